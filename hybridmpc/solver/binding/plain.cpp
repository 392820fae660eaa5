// Binds the plain search, and owns its memory.
#include "run.hpp"

extern "C" {
#include "../core/plain/plain.h"
}

namespace {

hm_plain_problem read_problem(const Fields &fields) {
    return {fields.value<int>("variables"),    fields.value<int>("rows"),
            fields.value<int>("binaries"),     fields.value<int>("parameters"),
            fields.array<double>("normals"),   fields.array<double>("lower"),
            fields.array<double>("upper"),     fields.array<double>("shift"),
            fields.array<double>("tolerance"), fields.array<int>("binary"),
            fields.array<double>("transform"), fields.array<double>("centre"),
            fields.array<double>("offset")};
}

struct Workspace {
    Workspace(size_t n, size_t m, size_t b)
        : reals(HM_PLAIN_REALS(n, m, b)), indices(HM_PLAIN_INDICES(n, m, b)),
          flags(HM_PLAIN_FLAGS(n, m, b)) {}

    std::vector<double> reals;
    std::vector<int> indices;
    std::vector<signed char> flags;
};

using Log = nb::ndarray<int, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

class PlainEngine {
  public:
    explicit PlainEngine(nb::object form)
        : fields_(std::move(form)), problem_(read_problem(fields_)) {
        Pool<Workspace>::Loan workspace = borrow();
        workspace_bytes = sizeof(double) * workspace->reals.size() +
                          sizeof(int) * workspace->indices.size() + workspace->flags.size();
    }

    nb::tuple solve(const Options &options, nb::handle parameters, Guess guess, nb::handle point,
                    std::optional<Log> log) {
        Doubles theta(parameters, problem_.parameters),
            x(point, problem_.variables, PyBUF_WRITABLE);
        const unsigned char *flags = guess_flags(guess, problem_.binaries);
        Pool<Workspace>::Loan workspace = borrow();
        hm_plain_memory memory{workspace->reals.data(), workspace->indices.data(),
                               workspace->flags.data(), log ? log->data() : nullptr,
                               log ? long(log->size()) : 0};
        return run(options, [&](const hm_settings *settings, hm_result *result) {
            hm_plain_solve(&problem_, settings, &memory, theta.data(), flags, x.data(), result);
        });
    }

    size_t workspace_bytes;

  private:
    Pool<Workspace>::Loan borrow() {
        return {pool_, [&] {
                    return std::make_unique<Workspace>(problem_.variables, problem_.rows,
                                                       problem_.binaries);
                }};
    }

    Fields fields_;
    hm_plain_problem problem_;
    Pool<Workspace> pool_;
};

} // namespace

void bind_plain(nb::module_ &module) {
    nb::class_<PlainEngine>(module, "PlainEngine")
        .def(nb::init<nb::object>(), nb::arg("form"))
        .def("solve", &PlainEngine::solve, nb::arg("options"), nb::arg("theta"),
             nb::arg("guess").none(), nb::arg("x"), nb::arg("log").noconvert().none() = nb::none())
        .def_ro("workspace_bytes", &PlainEngine::workspace_bytes);
}
