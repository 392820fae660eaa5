"""The C compilers, and the memory that an export takes on a Cortex-M4."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_CORTEX_M4 = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")
C_FLAGS = ("-std=c99", "-O2", "-fno-math-errno")


def host_compiler() -> list[str] | None:
    """Return the command of this computer's C compiler, if it has one.

    In a firmware project, CC often names a cross compiler. That one is passed over.
    """
    for command in (shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]):
        if command and (path := shutil.which(command[0])) and _builds_for_host(path, *command[1:]):
            return command
    return None


@cache
def _builds_for_host(*command: str) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "probe.c").write_text("int main(void) { return 0; }\n")
        try:
            run_program([*command, "probe.c", "-o", "probe"], scratch)
            run_program([Path(scratch, "probe")], scratch)
        except (OSError, RuntimeError):
            return False
    return True


def find_program(name: str, package: str) -> str:
    """Return the path of a program. If it is missing, the error names its Debian package."""
    if (path := shutil.which(name)) is None:
        raise FileNotFoundError(f"{name} is not installed; on Debian or Ubuntu it is in {package}")
    return path


def cross_compiler() -> list[str]:
    """Return the command that compiles for a Cortex-M4 with its floating-point unit."""
    packages = "gcc-arm-none-eabi and libnewlib-arm-none-eabi"
    return [find_program("arm-none-eabi-gcc", packages), *_CORTEX_M4]


def run_program(command: Sequence[str | Path], folder: str | Path) -> str:
    """Run a program, and return what it printed."""
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr[-2000:]}")
    return done.stdout


@dataclass(frozen=True)
class Footprint:
    """Bytes on a Cortex-M4, from ``arm-none-eabi-gcc``. C library routines are not counted.

    Attributes
    ----------
    code, data : int
        The solver's instructions, and the constant data. Both lie in flash.
    workspace : int
        The size of ``NAME_workspace``, or of ``NAME_estimator``. The library has no other RAM.
    stack : int
        The deepest chain of calls.
    """

    code: int
    data: int
    workspace: int
    stack: int

    @property
    def flash(self) -> int:
        """Code and data."""
        return self.code + self.data

    @property
    def ram(self) -> int:
        """Workspace and stack."""
        return self.workspace + self.stack

    def __str__(self) -> str:
        return (
            f"flash {self.flash:,} bytes (code {self.code:,}, data {self.data:,}); "
            f"RAM {self.ram:,} bytes (workspace {self.workspace:,}, stack {self.stack:,})"
        )


def footprint(source: Path, memory: str, optimization: str) -> Footprint:
    """Compile the library with one object of the type `memory`, and read the sections' sizes."""
    compiler, size = cross_compiler(), find_program("arm-none-eabi-size", "gcc-arm-none-eabi")
    with tempfile.TemporaryDirectory() as scratch:
        probe = Path(scratch, "probe.c")
        probe.write_text(f'#include "{source.name}"\n{memory} probe = {{0}};\n')
        options = [*C_FLAGS, optimization, "-fcallgraph-info=su", f"-I{source.parent}"]
        run_program([*compiler, *options, "-c", "probe.c"], scratch)
        sections = re.findall(
            r"^\.(\w+)\S*\s+(\d+)", run_program([size, "-A", "probe.o"], scratch), re.M
        )
        stack = _deepest_stack(Path(scratch, "probe.ci").read_text(errors="replace"))
    code, data, workspace = (
        sum(int(count) for section, count in sections if section in kinds)
        for kinds in (("text",), ("rodata",), ("data", "bss"))
    )
    return Footprint(code, data, workspace, stack)


def _deepest_stack(graph: str) -> int:
    """Return the largest sum of stack frames on a path of GCC's call graph, which is acyclic."""
    frames = dict(re.findall(r'node: \{ title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)

    @cache
    def depth(function: str) -> int:
        below = (depth(callee) for caller, callee in calls if caller == function)
        return int(frames.get(function, 0)) + max(below, default=0)

    return max(map(depth, frames))
