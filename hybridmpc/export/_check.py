"""Compares a running export with Python's own solve, which also gives the self-test."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from tqdm import tqdm

from hybridmpc._arrays import FloatArray
from hybridmpc.export._samples import for_controller, from_box
from hybridmpc.export._target import Target
from hybridmpc.mpc import MPC, compiled_controller
from hybridmpc.shortlists import Shortlist
from hybridmpc.solver import MIQP, Budget, Solution, Solver, Status, bounded_form

TOLERANCE = {"single": 1e-3, "double": 1e-6}
"""The default tolerance on an output, relative to the larger of its size and its scale."""

_SELFTEST_CASES = 8
# A sample that needs more nodes is skipped. A time limit would make the export irreproducible.
_MAX_NODES = 5_000
_CONCLUSIVE = (Status.optimal, Status.infeasible, Status.unbounded)


class PrecisionWarning(UserWarning):
    """An export disagrees with the double-precision solver."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `Export.check`.

    Attributes
    ----------
    samples, feasible : int
        The θ that were compared, and how many of them have a solution.
    ties : int
        Those with other outputs that cost the same.
    worst_error : float
        The largest error of an output elsewhere, measured as the check's tolerance is.
    failures : list of (ndarray, str)
        Each θ with a wrong status or too large an error, and what was wrong.
    """

    samples: int
    feasible: int
    ties: int
    worst_error: float
    failures: list[tuple[FloatArray, str]]

    def __str__(self) -> str:
        return (
            f"{self.samples} samples, {self.feasible} feasible: {len(self.failures)} failures, "
            f"{self.ties} ties, worst error {self.worst_error:.1e}"
        )


class SelftestCase(NamedTuple):
    """A θ with the status and the outputs to expect. `out` is None if only the status counts."""

    theta: FloatArray
    status: str
    out: FloatArray | None


class ReferenceSolver:
    """Computes the outputs that an export should give: a controller's first move, or a MIQP's x.

    `scales` holds the size below which an output's error is measured absolutely: 1, or the output's
    largest bound if that is less. With a fixed scale, any result in small units would pass. The
    cost has a scale of the same kind.
    """

    def __init__(self, source: MPC | MIQP) -> None:
        self._mpc = compiled_controller(source).exact if isinstance(source, MPC) else None
        self._problem = cast(MIQP, self._mpc.condensed.problem if self._mpc else source)
        n, p = self._problem.f_theta.shape
        self._to_out = np.eye(n, 1 + p + n, 1 + p)
        if self._mpc:
            self._to_out = np.asarray(self._mpc.readout.first_move)
        form = bounded_form(self._problem)
        sizes = np.minimum(np.maximum(np.abs(form.x_lower), np.abs(form.x_upper))[:n], 1)
        bound = np.abs(source.system.input_bounds).max(axis=0) if isinstance(source, MPC) else sizes
        self.scales: FloatArray = np.where(bound > 0, np.minimum(bound, 1), 1)
        terms = (self._problem.H.diagonal() * sizes + np.abs(self._problem.f)) * sizes
        self._cost_scale = min(float(terms.sum()), 1.0) or 1.0

    def box_samples(self, count: int, seed: int) -> list[FloatArray]:
        """Return θ from its declared box, or from ±1."""
        size, layout = self._problem.f_theta.shape[1], self._mpc.layout if self._mpc else None
        return list(itertools.islice(from_box(size, layout, seed), count))

    def samples(self, count: int, seed: int, box: Shortlist | None = None) -> list[FloatArray]:
        """Return θ to check at."""
        if self._mpc:
            return for_controller(self._mpc, count, seed, box)
        if box is None:
            return self.box_samples(count, seed)
        return list(itertools.islice(from_box(len(box.lower), None, seed, box), count))

    def solve(self, theta: FloatArray) -> tuple[Solution, FloatArray | None] | None:
        """Return the solution and its outputs, or None if the solve was inconclusive."""
        if self._mpc:  # As `MPC.solve` does, it settles the switching boundaries.
            solution, _, out = self._mpc.solve(theta, None, Budget(nodes=_MAX_NODES))
        else:
            solution = self._solver.solve(theta)
            out = solution.x
        return (solution, out) if solution.status in _CONCLUSIVE else None

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self._problem, node_limit=_MAX_NODES)

    def is_tie(self, theta: FloatArray, best: Solution, out: FloatArray, tolerance: float) -> bool:
        """Return whether the optimal cost is reached, to rounding, with the outputs near `out`."""
        assert best.x is not None
        margin = tolerance / 10 * np.maximum(np.abs(out), self.scales)
        parameters = np.concatenate([theta, out - margin, out + margin, 0 * out])
        near = self._perturbed_solver.solve(parameters)
        cost = best.objective
        if self._mpc:  # The objective lacks the cost's constant terms, which can be far larger.
            cost = float(self._mpc.condensed.cost(np.concatenate([[1], theta, best.x])))
        # A much lower cost is that of a boundary's wrong side, which these rows allow.
        excess = abs(near.objective - best.objective)
        return excess <= tolerance**2 * 10 * (self._cost_scale + abs(cost))

    def is_unique(
        self, theta: FloatArray, best: Solution, out: FloatArray, tolerance: float
    ) -> bool:
        """Return whether the outputs stay the same when a small linear cost ±εᵀout is added.

        At a tie they would jump to another optimum.
        """
        margin = 1e3 * np.maximum(np.abs(out), self.scales)
        slope = self._cost_scale + np.sqrt(self._cost_scale * abs(best.objective))
        tilt = tolerance / 100 * slope * np.linspace(0.5, 1, len(out)) / self.scales
        for sign in (1, -1):
            parameters = np.concatenate([theta, out - margin, out + margin, sign * tilt])
            x = self._perturbed_solver.solve(parameters).x
            if x is None or self.error_of(self._outputs_at(theta, x), out) > tolerance:
                return False
        return True

    def error_of(self, out: FloatArray, expected: FloatArray) -> float:
        """Return the largest error of an output, relative to its expected size or its scale."""
        return float((np.abs(out - expected) / np.maximum(np.abs(expected), self.scales)).max())

    def _outputs_at(self, theta: FloatArray, x: FloatArray) -> FloatArray:
        outputs: FloatArray = self._to_out @ np.concatenate([[1], theta, x])
        return outputs

    @cached_property
    def _perturbed_solver(self) -> Solver:
        """A solver whose parameters are θ, then the outputs' lower and upper bounds and costs."""
        problem, count = self._problem, len(self._to_out)
        p = problem.f_theta.shape[1]
        constant, of_theta, of_x = np.split(np.tile(self._to_out, (2, 1)), [1, 1 + p], axis=1)
        far = np.full(count, np.inf)
        old_rows = np.pad(problem.b_theta, ((0, 0), (0, 3 * count)))
        extended = MIQP(
            problem.H,
            problem.f,
            np.vstack([problem.A, of_x]),
            np.concatenate([problem.lower, -constant[:count, 0], -far]),
            np.concatenate([problem.upper, far, -constant[count:, 0]]),
            binary=problem.binary,
            f_theta=np.hstack([np.pad(problem.f_theta, ((0, 0), (0, 2 * count))), of_x[:count].T]),
            b_theta=np.vstack([old_rows, np.hstack([-of_theta, np.eye(2 * count, 3 * count)])]),
        )
        return Solver(extended, node_limit=_MAX_NODES)


def selftest_cases(reference: ReferenceSolver, tolerance: float) -> list[SelftestCase]:
    """Return a few cases with a unique optimum, and at most one with a tie or no optimum."""
    unique: list[SelftestCase] = []
    others: list[SelftestCase] = []
    for theta in reference.box_samples(8 * _SELFTEST_CASES, seed=1):
        if (answer := reference.solve(theta)) is None:
            continue
        best, out = answer
        if out is not None and reference.is_unique(theta, best, out, tolerance):
            unique.append(SelftestCase(theta, str(best.status), out))
        else:
            others.append(SelftestCase(theta, str(best.status), None))
        if len(unique) == _SELFTEST_CASES:
            break
    return [*unique, *others[:1]]


def compare(
    target: Target,
    reference: ReferenceSolver,
    thetas: Iterable[FloatArray],
    tolerance: float,
    *,
    budgeted: bool,
) -> Comparison:
    """Solve at each θ with both. An export with no node limit gets a generous one."""
    samples = feasible = ties = 0
    worst, failures = 0.0, []
    for theta in tqdm(list(thetas), desc="checking", unit="sample", delay=2, leave=False):
        if (answer := reference.solve(theta)) is None:
            continue
        best, expected = answer
        reply = target.solve(theta, node_limit=0 if budgeted else 20 * _MAX_NODES)
        samples, feasible = samples + 1, feasible + (expected is not None)
        # At a deadline the move is what counts, and not the proof.
        hurried = reply.counted is not None and reply.status.startswith("budget")
        agrees_on_a_point = (reply.out is None) == (expected is None)
        if reply.status != best.status and not (hurried and agrees_on_a_point):
            failures.append((theta, f"the status is {reply.status}, not {best.status}"))
        elif expected is not None and reply.out is not None:
            error = reference.error_of(reply.out, expected)
            if error > tolerance and reference.is_tie(theta, best, reply.out, tolerance):
                ties += 1
                continue
            worst = max(worst, error)
            if not error <= tolerance:
                cause = " at its budget" if hurried else ""
                failures.append((theta, f"an output is off by {error:.1e}{cause}"))
    return Comparison(samples, feasible, ties, worst, failures)
