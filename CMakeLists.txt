cmake_minimum_required(VERSION 3.18...4.0)
project(hybridmpc LANGUAGES C CXX)

option(HYBRIDMPC_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_C_STANDARD 99)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_C_VISIBILITY_PRESET hidden)

find_package(Python 3.11 COMPONENTS Interpreter Development.Module REQUIRED)
find_package(nanobind CONFIG REQUIRED)

if(HYBRIDMPC_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -g)
  add_link_options(-fsanitize=address,undefined)
endif()

set(SOLVER hybridmpc/solver)
file(GLOB PLAIN_SOURCES CONFIGURE_DEPENDS ${SOLVER}/core/plain/*.c)
file(GLOB BINDING_SOURCES CONFIGURE_DEPENDS ${SOLVER}/binding/*.cpp)

nanobind_add_module(_core NOMINSIZE NOSTRIP ${BINDING_SOURCES} ${PLAIN_SOURCES})
install(TARGETS _core LIBRARY DESTINATION ${SOLVER})
