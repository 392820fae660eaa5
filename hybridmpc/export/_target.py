"""A compiled export in a process: on this computer, or on an emulated board's serial port."""

from __future__ import annotations

import struct
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import whole_number
from hybridmpc._entries import Entries
from hybridmpc.estimation import (
    Estimate,
    Estimator,
    compiled_estimator,
    measurement_vector,
    vector_of,
)
from hybridmpc.export._c_syntax import MAX_LIMIT, STATUSES, render
from hybridmpc.export._toolchain import (
    C_FLAGS,
    cross_compiler,
    find_program,
    host_compiler,
    run_program,
)
from hybridmpc.mpc import MPC

# The messages of templates/server.c.j2. θ follows a request, and the outputs follow a reply.
_REQUEST = struct.Struct("<4i")  # node limit, iteration limit, warm start, max instructions
_REPLY = struct.Struct("<5iQ")  # status, has point, nodes, iterations, counted, instructions
_START, _UPDATE = -1, -2  # an estimator's requests, in the place of the warm start
_QEMU_OPTIONS = ("-M", "mps2-an386", "-display", "none", "-monitor", "none", "-nic", "none")


@dataclass(frozen=True, eq=False)
class Reply:
    """The result of one call of ``NAME_solve`` or ``NAME_update``.

    Attributes
    ----------
    status : str
        The status as the header names it, in lower case and without the prefix.
    out : ndarray or None
        The first move, or a MIQP's x. None without a point. An update always gives its estimate.
    nodes, iterations : int
    instructions : int or None
        On the emulated board, how many were executed, to within 40. These are not cycles.
    counted : int or None
        With `max_instructions`, the solver's own count of them, which errs on the high side.
    inputs : ndarray of shape (nu, N), or None
    cost : float or None
        With ``plan=True``, the planned inputs and their cost. None without a point.
    """

    status: str
    out: FloatArray | None
    nodes: int
    iterations: int
    instructions: int | None
    counted: int | None = None
    inputs: FloatArray | None = None
    cost: float | None = None


class Target:
    """A compiled export in a process of its own, from `Export.on_host` or `Export.on_board`.

    Use it in a ``with`` block, or call `close`. In `simulate`, it can take the place of the
    controller or the estimator that was exported.

    Attributes
    ----------
    mpc : MPC or None
        The controller that was exported, if it was one.
    estimator : Estimator or None
        Likewise.
    """

    def __init__(
        self, _sources: list[Path], _context: dict[str, Any], _observer: Any, _board: bool
    ) -> None:
        self._board, self._deadline = _board, _context["deadline"]
        self._theta = Entries(_context["problem"].theta_names, "entries of θ")
        self.mpc: MPC | None = _context["mpc"]
        self.estimator: Estimator | None = _observer and _observer["window"].estimator
        self._estimate_type = _real_type(_observer or _context)
        self._has_started, self._is_first = False, True
        self._steps = len(_context["problem"].output_map) if _context["problem"].cost else 0
        self._out_size = _context["outputs"]
        self._type = _real_type(_context)
        self._scratch = tempfile.TemporaryDirectory()
        command = _build(
            Path(self._scratch.name), _sources, _context | {"observer": _observer}, _board
        )
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        self._receive(1)  # The server sends one byte when it is ready.

    def solve(
        self,
        theta: ArrayLike = (),
        *,
        node_limit: int = 0,
        iteration_limit: int = 0,
        warm_start: bool = False,
        max_instructions: int = 0,
    ) -> Reply:
        """Call ``NAME_solve``. The options set the workspace's fields; 0 is the export's budget."""
        values = self._theta.vector(theta, "theta", infinite=True)
        request = _REQUEST.pack(
            whole_number(node_limit, "node_limit", 0, MAX_LIMIT),
            whole_number(iteration_limit, "iteration_limit", 0, MAX_LIMIT),
            bool(warm_start),
            self._budget(max_instructions),
        )
        self._send(request + values.astype(self._type).tobytes())
        reply = self._receive(_REPLY.size)
        status, has_point, nodes, iterations, counted, instructions = _REPLY.unpack(reply)
        count = self._out_size * (1 + self._steps) + bool(self._steps)
        numbers = np.frombuffer(self._receive(count * self._type.itemsize), self._type)
        out, plan = np.split(numbers.astype(np.float64), [self._out_size])
        has_plan = has_point and self._steps
        return Reply(
            list(STATUSES)[status],
            out if has_point else None,
            nodes,
            iterations,
            instructions if self._board else None,
            counted if self._deadline else None,
            plan[:-1].reshape(self._steps, -1).T if has_plan else None,
            float(plan[-1]) if has_plan else None,
        )

    def start(self, state: Any) -> None:
        """Call an estimator's ``NAME_start``, with a state or the result of `Estimator.start`."""
        estimator = self._own_estimator()
        first = state if isinstance(state, Estimate) else estimator.start(state)
        compiled_estimator(estimator).check_own(first, "state")
        self._send(
            _REQUEST.pack(0, 0, _START, 0) + vector_of(first).astype(self._estimate_type).tobytes()
        )
        self._has_started = self._is_first = True

    def update(
        self, measurement: Any, *, previous_input: Any = None, disturbance: Any = None
    ) -> Reply:
        """Call ``NAME_update``, with the arguments of `Estimator.update`.

        The reply's `out` is the estimate, in the order of `Estimator.names`.
        """
        compiled = compiled_estimator(self._own_estimator())
        if not self._has_started:
            raise ValueError("call start before the first update")
        setup = compiled.setup
        y = measurement_vector(setup.measured, measurement, "measurement")
        u = np.zeros(setup.inputs.size)
        if not self._is_first:
            u = compiled.read_input(previous_input, "previous_input")
        d = compiled.read_disturbance(disturbance, "disturbance")
        real, self._is_first = self._estimate_type, False
        self._send(
            _REQUEST.pack(0, 0, _UPDATE, 0) + np.concatenate([y, u, d]).astype(real).tobytes()
        )
        status, _, nodes, iterations, counted, executed = _REPLY.unpack(self._receive(_REPLY.size))
        out = np.frombuffer(self._receive(setup.estimated.size * real.itemsize), real)
        counts = executed if self._board else None, counted if counted >= 0 else None
        return Reply(list(STATUSES)[status], out.astype(np.float64), nodes, iterations, *counts)

    def _own_estimator(self) -> Estimator:
        if self.estimator is None:
            raise ValueError("this is not the export of an Estimator; call solve")
        return self.estimator

    def _send(self, request: bytes) -> None:
        assert self._process.stdin is not None
        self._process.stdin.write(request)
        self._process.stdin.flush()

    def close(self) -> None:
        """End the process, and remove what was built."""
        with self._process:
            self._process.kill()
        self._scratch.cleanup()

    def __enter__(self) -> Target:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_process"):
            self.close()

    def _budget(self, max_instructions: int) -> int:
        if not (budget := whole_number(max_instructions, "max_instructions", 0, MAX_LIMIT)):
            return 0
        if self._deadline is None:
            raise ValueError("this export counts no instructions; give export_c max_instructions")
        return whole_number(budget, "max_instructions", self._deadline.reserve, MAX_LIMIT)

    def _receive(self, count: int) -> bytes:
        assert self._process.stdout is not None
        data = self._process.stdout.read(count)
        if len(data) < count:
            raise RuntimeError(f"the exported program ended with status {self._process.wait()}")
        return data


def _real_type(context: dict[str, Any]) -> np.dtype[Any]:
    return np.dtype("<f4" if context["real"] == "float" else "<f8")


def _build(scratch: Path, sources: list[Path], context: dict[str, Any], board: bool) -> list[str]:
    """Compile the libraries with a server around them, and return the command that starts it."""
    (scratch / "server.c").write_text(render("server.c", board=board, **context))
    program = str(scratch / "program")
    includes = [f"-I{source.parent}" for source in sources]
    inputs = [*C_FLAGS, *includes, "server.c", *map(str, sources), "-lm", "-o", program]
    if not board:
        if (compiler := host_compiler()) is None:
            raise FileNotFoundError("no C compiler was found; install one, or name it in CC")
        run_program([*compiler, *inputs], scratch)
        return [program]
    emulator = find_program("qemu-system-arm", "qemu-system-arm")
    (scratch / "board.ld").write_text(render("board.ld"))
    run_program([*cross_compiler(), "-nostartfiles", "-Tboard.ld", *inputs], scratch)
    # With -icount, the board's clock advances by one nanosecond for each instruction.
    port = ["-chardev", "stdio,id=port,signal=off", "-serial", "chardev:port"]
    return [emulator, *_QEMU_OPTIONS, *port, "-icount", "shift=0", "-no-reboot", "-kernel", program]
