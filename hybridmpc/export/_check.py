"""Compares a running export with the double-precision solver."""

from collections.abc import Iterable
from dataclasses import dataclass

from tqdm import tqdm

from hybridmpc._arrays import FloatArray
from hybridmpc.export._reference import MOST_NODES, Reference
from hybridmpc.export._target import Target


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


def compare(
    target: Target,
    reference: Reference,
    thetas: Iterable[FloatArray],
    tolerance: float,
    *,
    budgeted: bool,
) -> Comparison:
    """Solve at each θ on both sides. An export with no budget of its own is given a wide one."""
    samples = feasible = ties = 0
    worst, failures = 0.0, []
    for theta in tqdm(list(thetas), desc="checking", unit="sample", delay=2, leave=False):
        if (answer := reference.solve(theta)) is None:
            continue
        best, expected = answer
        reply = target.solve(theta, node_limit=0 if budgeted else 20 * MOST_NODES)
        samples, feasible = samples + 1, feasible + (expected is not None)
        if reply.status != best.status:
            failures.append((theta, f"the status is {reply.status}, not {best.status}"))
        elif expected is not None and reply.out is not None:
            error = reference.error_of(reply.out, expected)
            if error > tolerance and reference.is_tie(theta, best, reply.out, tolerance):
                ties += 1
                continue
            worst = max(worst, error)
            if not error <= tolerance:
                failures.append((theta, f"an output is off by {error:.1e}"))
    return Comparison(samples, feasible, ties, worst, failures)
