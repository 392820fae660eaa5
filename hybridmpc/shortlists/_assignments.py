"""The MIQP that an export solves, as a function from θ to assignments of its binaries."""

import math
from collections import Counter
from functools import cached_property

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray
from hybridmpc.certification import fingerprint
from hybridmpc.modeling import AffineForm
from hybridmpc.mpc import MPC, compiled_controller, embedded_problem
from hybridmpc.shortlists._implications import Reducer
from hybridmpc.solver import MIQP, Solver, Status, assignment_at, prepare, refuse_integers

_MAX_NODES = 20_000  # A θ that needs more is skipped. A time limit would not be repeatable.
_SAME_COST = 1e-7  # of the objective


def numbered(names: list[str]) -> list[str]:
    """Return the binaries' names, made different by a count of those that share one."""
    seen: Counter[str] = Counter()
    return [f"{name} #{seen.update([name]) or seen[name]}" for name in names]


class Assignments:
    """Solves the problem freely, or with all binaries fixed. It pickles.

    Attributes
    ----------
    theta_names, binary_names : sequence of str
    levels, integers
        The entries of θ that take only separate values; see `ThetaLayout`.
    boundaries : ndarray
        Rows over (1, θ) that are zero where the measured state is on a switching boundary.
    """

    def __init__(self, source: MPC | MIQP) -> None:
        self.levels: dict[int, tuple[float, ...]] = {}
        self.integers: list[int] = []
        if isinstance(source, MPC):
            controller = compiled_controller(source)
            controller.require_fixed_matrices("shortlist")
            embedded, model = (
                embedded_problem(controller, "double", verbatim=False),
                controller.model,
            )
            self.problem, names = embedded.problem, embedded.binary_names
            self._marks = embedded.defining, embedded.moves
            self.theta_names, self.boundaries = source.theta_names, controller.measured_boundaries
            layout = controller.layout
            # The reference of a discrete signal may lie between its values.
            real = {k for k, (kind, _) in enumerate(layout.entries) if kind == "reference"}
            self.levels = {k: levels for k, levels in layout.levels.items() if k not in real}
            self.integers = [k for k in layout.integers if k not in real]
            self._measure = model.function([*map(AffineForm.of, embedded.nodes)])
            # The measured terms read no input, so any entry of θ can stand in for one.
            nx, measured = source.system.nx, controller.measured_positions
            self._point = measured[:nx] + [0] * source.system.nu + measured[nx:]
        elif isinstance(source, MIQP):
            refuse_integers(source, "shortlist")
            self.problem, names, size = source, [""] * len(source.binary), source.f_theta.shape[1]
            self.theta_names = tuple(f"θ[{k}]" for k in range(size))
            self.boundaries = np.zeros((0, 1 + size))
            self._marks = np.zeros(len(source.A), bool), np.zeros(len(source.f), bool)
        else:
            raise TypeError(f"mpc_or_miqp must be an MPC or a MIQP, not {type(source).__name__}")
        self.binary_names, self.fingerprint = numbered(names), fingerprint(self.problem)

    def directions(self) -> FloatArray:
        """Return the directions in θ that the rows and the cost vary along, and the axes."""
        size, problem = len(self.theta_names), self.problem
        rows = [np.eye(size), self.boundaries[:, 1:], problem.b_theta, problem.f_theta]
        rows.append(np.linalg.pinv(problem.H, hermitian=True) @ problem.f_theta)
        found = np.vstack([part[:, :size] for part in rows])
        found = found[found.any(axis=1)]
        found /= found[np.arange(len(found)), np.abs(found).argmax(axis=1), None]
        _, first = np.unique(np.round(found, 5), axis=0, return_index=True)
        return found[np.sort(first)]

    def reducer(self) -> Reducer:
        """Return what tells which assignments firmware solves as one."""
        return Reducer(prepare(self.problem, runs=False), *self._marks)

    def best(self, theta: FloatArray) -> tuple[float, BoolArray] | None:
        """Return the optimal objective and its assignment, or None if there is none."""
        parameters = self._parameters(theta)
        solution = self._free.solve(parameters)
        if solution.status != Status.optimal or solution.x is None:
            return None
        return solution.objective, assignment_at(self.problem, parameters, solution.x)

    def attains(self, theta: FloatArray, assignment: BoolArray, objective: float) -> bool:
        """Return whether an assignment is as good as the optimal objective."""
        found = self._fixed.solve(np.append(self._parameters(theta), assignment)).objective
        return found <= objective or math.isclose(found, objective, rel_tol=_SAME_COST)

    def _parameters(self, theta: FloatArray) -> FloatArray:
        if len(theta) == self.problem.f_theta.shape[1]:
            return theta
        return np.append(theta, self._measure(theta[self._point].tolist()))

    @cached_property
    def _free(self) -> Solver:
        return Solver(self.problem, node_limit=_MAX_NODES)

    @cached_property
    def _fixed(self) -> Solver:
        """The binary rows are equalities, which further parameters move from end to end."""
        problem, rows = self.problem, self.problem.binary
        upper, spans = problem.upper.copy(), np.zeros((len(problem.A), len(rows)))
        upper[rows] = problem.lower[rows]
        spans[rows, np.arange(len(rows))] = (problem.upper - problem.lower)[rows]
        f_theta = np.pad(problem.f_theta, ((0, 0), (0, len(rows))))
        moved = {"f_theta": f_theta, "b_theta": np.hstack([problem.b_theta, spans])}
        return Solver(MIQP(problem.H, problem.f, problem.A, problem.lower, upper, **moved))
