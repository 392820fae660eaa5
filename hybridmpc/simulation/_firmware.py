"""A running export in the place of the Python controller or estimator."""

import math
import time
from typing import Any, Protocol, runtime_checkable

from hybridmpc._arrays import FloatArray
from hybridmpc.estimation import Estimator
from hybridmpc.mpc import MPC, CompiledController, Plan
from hybridmpc.solver import Solution, Status

# The header's statuses that Python does not have.
_STATUSES = {
    "budget_with_point": Status.iteration_limit,
    "budget_no_point": Status.iteration_limit,
    "invalid_theta": Status.numerical_error,
    "out_of_range": Status.numerical_error,
}


@runtime_checkable
class Firmware(Protocol):
    """What a closed loop needs of a `Target`."""

    mpc: MPC | None

    def solve(self, theta: FloatArray, *, warm_start: bool) -> Any:
        """Return a `Reply`."""


@runtime_checkable
class FirmwareEstimator(Protocol):
    """What a closed loop needs of an estimator's `Target`."""

    estimator: Estimator | None

    def start(self, state: Any) -> None:
        """Empty the window."""

    def update(self, measurement: Any, *, previous_input: Any, disturbance: Any) -> Any:
        """Return a `Reply`."""


def status_of(reply: Any) -> Status:
    """Return the status of a `Reply` as Python names it."""
    return _STATUSES.get(reply.status) or Status(reply.status)


class FirmwarePlan(Plan):
    """One solve of an export. It has no states, and a cost and inputs only on request."""

    def __init__(
        self,
        controller: CompiledController,
        theta: FloatArray,
        firmware: Firmware,
        warm_start: bool,
    ) -> None:
        start = time.perf_counter()
        reply = firmware.solve(theta, warm_start=warm_start)
        status = status_of(reply)
        work = reply.nodes, reply.iterations, time.perf_counter() - start
        solution = Solution(status, None, math.inf, -math.inf, *work, None, None, b"")
        super().__init__(controller, theta, solution, None, reply.out)
        self.reply, self.inputs = reply, reply.inputs
        if reply.out is not None:
            self.cost = math.nan if reply.cost is None else reply.cost
