"""What an assignment of the binaries implies for every θ, so that firmware need not find it out.

With its binaries fixed, pairs of big-M rows become equalities, and many other rows follow from a
parallel one. ``core/auto/qp/reduced.c`` solves what is left.
"""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray
from hybridmpc.shortlists._parallel_rows import ROUNDOFF, ParallelRows
from hybridmpc.solver import NO_BOUND, Prepared

REDUNDANT, UNDECIDED = np.inf, -np.inf  # as hm_shortlist in core/auto/problem.h has them
_CLEARANCE = 1e-4  # The widest gap between the sides of a comparison, as a share of their range.


class Implications(NamedTuple):
    """The reduced QP of an assignment. Constraints are numbered as in the core: variables first.

    Attributes
    ----------
    equalities : dict of float
        Independent constraints, each with the one value that is left to it.
    redundant : list of int
        The rows that follow from the others.
    undecided : list of int
        The rows of the comparisons whose outcome makes no difference, such as that of b in
        ``a & b`` where a is false. They are left out, and their binaries are read off the solution.
    pattern : bytes
        The same for all assignments that differ only in those binaries.
    """

    equalities: dict[int, float]
    redundant: list[int]
    undecided: list[int]
    pattern: bytes

    def values(self) -> dict[int, float]:
        """Return each constraint's entry in the core's table."""
        marks = dict.fromkeys(self.redundant, REDUNDANT) | dict.fromkeys(self.undecided, UNDECIDED)
        return self.equalities | marks


class Reducer:
    """Finds the `Implications` of assignments of one prepared problem.

    `defining` marks the MIQP's rows that only define a model's terms, and `moves` its variables
    that are inputs. A bare MIQP has neither, and no binary of it is left undecided.

    Attributes
    ----------
    comparisons : list of int
        The core's binaries that may be.
    """

    def __init__(self, form: Prepared, defining: BoolArray, moves: BoolArray) -> None:
        n, self._form = form.variables, form
        self._first = first = n - form.binaries
        rows = np.hstack([form.by_row.dense(n), -form.theta_shift.dense(form.rows).T])
        rows = np.vstack([np.eye(n, rows.shape[1]), rows])
        self._rows, self._binaries = np.delete(rows, np.s_[first:n], axis=1), rows[:, first:n]
        bounds = np.array([form.lower, form.upper])
        self._bounds = np.where(np.abs(bounds) < NO_BOUND, bounds, np.copysign(np.inf, bounds))
        self._spans = self._binaries * np.diff(self._bounds[:, first:n], axis=0)
        self._spans[:n] = 0
        self._auxiliary = ~moves[form.origin[:first]]
        self._defining = np.append(np.zeros(n, bool), defining[form.row_origin])
        self._alone = self._defining & (np.count_nonzero(self._spans, axis=1) == 1)
        free = (form.next_in_group >= 0) & self._spans[self._alone].any(axis=0)
        self.comparisons = [b for b in np.argsort(form.positions).tolist() if free[b]]

    def __call__(self, assignment: BoolArray) -> Implications:
        """Reduce the QP of an assignment, which has an entry for each binary row of the MIQP."""
        form, first = self._form, self._first
        upper = assignment[form.positions] ^ form.mirrored
        fixed = self._binaries @ np.choose(upper, self._bounds[:, first : form.variables])
        rows = ParallelRows(self._rows, self._bounds - fixed, first)
        levels = rows.eliminate_equalities(self._auxiliary)
        equalities = {c: round(level + fixed[c], 12) + 0.0 for c, level in levels.items()}
        pattern, touched = upper.astype(np.int8), np.zeros(len(fixed), bool)
        undecided: list[int] = []
        for b in self.comparisons:
            shift = self._spans[:, b] * (-1 if upper[b] else 1)
            sides = self._sides(rows, shift)
            # Two binaries that share rows may each make no difference, and yet do so together.
            if sides is not None and not touched[sides | (shift != 0)].any():
                rows.drop(sides & (shift != 0))
                undecided += np.flatnonzero(sides & (shift != 0)).tolist()
                pattern[b], touched = 2, touched | (shift != 0)
        kept = {*equalities, *undecided, *rows.needed()}
        redundant = [c for c in range(form.variables, len(fixed)) if c not in kept]
        key = pattern.tobytes() + repr(sorted(equalities)).encode()
        return Implications(equalities, redundant, undecided, key)

    def _sides(self, rows: ParallelRows, shift: FloatArray) -> BoolArray | None:
        """Return the rows along the direction that a binary compares, if it makes no difference.

        Its other value adds `shift` to the rows. That must keep the equalities, and continue the
        range of one direction. Any other row that it moves must be a big-M on the inputs and θ
        alone, which holds for every trajectory.
        """
        if not rows.keeps_equalities(shift):
            return None
        ranges, flipped = rows.ranges(), rows.ranges(shift)
        changed = np.array(~np.isclose(ranges, flipped, rtol=0, atol=ROUNDOFF).all(axis=0))
        changed[0] = False
        if flipped[0, 0] > ROUNDOFF or flipped[1, 0] < -ROUNDOFF:
            return None
        adjacent = [g for g in np.flatnonzero(changed) if _adjoin(ranges[:, g], flipped[:, g])]
        if len(adjacent) != 1:
            return None
        sides: BoolArray = rows.groups == adjacent[0]
        others = changed[rows.groups] & ~sides & (shift != 0)
        reads_auxiliaries = rows.rows[others, : self._first][:, self._auxiliary].any()
        is_plain = self._alone[sides & (shift != 0)].all() and self._defining[others].all()
        return sides if is_plain and not reads_auxiliaries else None


def _adjoin(one: FloatArray, other: FloatArray) -> bool:
    """Return whether two ranges meet at an end, but for the clearance of a comparison."""
    (low, below), (above, high) = sorted([one.tolist(), other.tolist()])
    meet = np.isfinite(above - below) and abs(above - below) <= _CLEARANCE * min(high - low, 1e3)
    return bool(meet and low < below and above < high)
