"""What an assignment of the binaries implies for every θ, so that firmware need not find it out.

With its binaries fixed, pairs of big-M rows become equalities, and many other rows follow from a
parallel one. ``core/auto/qp/reduced.c`` solves what is left.
"""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.solver import NO_BOUND, Prepared

REDUNDANT, UNDECIDED = np.inf, -np.inf  # as hm_shortlist in core/auto/problem.h has them
_ROUNDOFF = 1e-10  # of a row's largest entry, or of a direction's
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

    `defining` marks the MIQP's rows that only define the model's terms. Their big-M holds at every
    feasible point, so that leaving one out admits no other.
    """

    def __init__(self, form: Prepared, defining: BoolArray) -> None:
        n, self._form = form.variables, form
        self._first = first = n - form.binaries
        rows = np.hstack([form.by_row.dense(n), -form.theta_shift.dense(form.rows).T])
        rows = np.vstack([np.eye(n, rows.shape[1]), rows])
        self._rows, self._binaries = np.delete(rows, np.s_[first:n], axis=1), rows[:, first:n]
        bounds = np.array([form.lower, form.upper])
        self._bounds = np.where(np.abs(bounds) < NO_BOUND, bounds, np.copysign(np.inf, bounds))
        self._spans = self._binaries * np.diff(self._bounds[:, first:n], axis=0)
        self._spans[:n] = 0
        alone = np.count_nonzero(self._spans, axis=1) == 1
        self._can_go = alone & np.append(np.zeros(n, bool), defining[form.row_origin])
        free = (form.next_in_group >= 0) & self._spans[self._can_go].any(axis=0)
        self.comparisons = [b for b in np.argsort(form.positions).tolist() if free[b]]

    def __call__(self, assignment: BoolArray) -> Implications:
        """Reduce the QP of an assignment, which has an entry for each binary row of the MIQP."""
        form, first = self._form, self._first
        upper = assignment[form.positions] ^ form.mirrored
        values = np.choose(upper, self._bounds[:, first : form.variables])
        rows = _ParallelRows(self._rows.copy(), self._bounds - self._binaries @ values)
        equalities: dict[int, float] = {}
        while found := rows.equalities(first):
            for c, level in found:
                value = rows.eliminate(c, level, first)
                if value is not None:
                    equalities[c] = round(value + self._binaries[c] @ values, 12) + 0.0
            rows.regroup()
        pattern, touched = upper.astype(np.int8), np.zeros(len(self._rows), bool)
        undecided: list[int] = []
        for b in self.comparisons:
            shift = self._spans[:, b] * (-1 if upper[b] else 1)
            if dropped := rows.drop_comparison(shift, self._can_go, touched):
                undecided += dropped
                pattern[b], touched = 2, touched | (shift != 0)
        kept = {*equalities, *undecided, *rows.needed()}
        redundant = [c for c in range(form.variables, len(self._rows)) if c not in kept]
        key = pattern.tobytes() + repr(sorted(equalities)).encode()
        return Implications(equalities, redundant, undecided, key)


class _ParallelRows:
    """Constraints on ``rows @ (x, θ)``, in groups that bound the same direction.

    Group 0 has the rows that are zero, and hold if their bounds admit 0.
    """

    def __init__(self, rows: FloatArray, bounds: FloatArray) -> None:
        self._rows, self._bounds = rows, bounds
        self._noise = _ROUNDOFF * np.abs(rows).max(axis=1, keepdims=True)
        self._offsets = np.zeros(len(rows))  # what eliminations have taken from the bounds
        self.regroup()

    def regroup(self) -> None:
        rows = self._rows
        rows[np.abs(rows) <= self._noise] = 0
        is_zero, weights = ~rows.any(axis=1), np.sqrt(np.arange(2, 2 + rows.shape[1]))
        # Unequal weights keep the leading entry unique where entries tie up to round-off.
        leads = rows[np.arange(len(rows)), (np.abs(rows) * (1 + 1e-4 * weights)).argmax(axis=1)]
        self._leads = np.where(is_zero, 1, leads)
        units = rows / self._leads[:, None]
        order = np.lexsort([units @ np.sin(weights), ~is_zero])
        differs = np.abs(np.diff(units[order], axis=0, prepend=0)).max(axis=1) > _ROUNDOFF
        self._groups: IndexArray = differs.cumsum()[order.argsort()]

    def equalities(self, continuous: int) -> list[tuple[int, float]]:
        """Return a constraint for each direction that has one value left, and that value."""
        (low, high), found = self._ranges(), []
        for group in np.flatnonzero(np.abs(high - low) <= _ROUNDOFF * 1e-2).tolist():
            c = int((self._groups == group).argmax())
            if self._rows[c, :continuous].any():
                found.append((c, low[group] * self._leads[c] + self._offsets[c]))
        return found

    def eliminate(self, c: int, value: float, continuous: int) -> float | None:
        """Solve an equality for a variable, and substitute it. None if it says nothing new."""
        row = self._rows[c].copy()
        if abs(row[j := np.abs(row[:continuous]).argmax()]) <= self._noise[c]:
            return None
        factors = self._rows[:, j] / row[j]
        self._offsets += factors * (value - self._offsets[c])
        self._rows -= np.outer(factors, row)
        return value

    def drop_comparison(
        self, shift: FloatArray, can_go: BoolArray, touched: BoolArray
    ) -> list[int]:
        """Drop the rows of a binary whose other value only continues the range of one direction.

        That value adds `shift` to the rows. `touched` marks those of binaries dropped before.
        """
        ranges, flipped = self._ranges(), self._ranges(shift)
        changed = np.array(~np.isclose(ranges, flipped, rtol=0, atol=_ROUNDOFF).all(axis=0))
        changed[0] = flipped[0, 0] > _ROUNDOFF or flipped[1, 0] < -_ROUNDOFF
        if changed[0] or changed.sum() != 1:
            return []
        members = changed[self._groups]
        (low, below), (above, high) = sorted(
            each[:, changed.argmax()].tolist() for each in (ranges, flipped)
        )
        rows = members & (shift != 0)
        adjacent = low < below and above < high and abs(above - below) <= _CLEARANCE * (high - low)
        if not (adjacent and can_go[rows].all()) or touched[members | (shift != 0)].any():
            return []
        self._bounds[:, rows] = [[-np.inf], [np.inf]]
        dropped: list[int] = np.flatnonzero(rows).tolist()
        return dropped

    def needed(self) -> list[int]:
        """Return the first of the tightest constraints on each side of each direction."""
        ends, found = self._ends(), []
        for side, sign in enumerate((1, -1)):
            order = np.lexsort([-sign * ends[side], self._groups])
            tightest = order[np.diff(self._groups[order], prepend=-1) > 0]
            least = np.where(self._groups[tightest] == 0, _ROUNDOFF, -np.inf)
            found += tightest[sign * ends[side, tightest] > least].tolist()
        return found

    def _ends(self, shift: FloatArray | float = 0.0) -> FloatArray:
        return np.sort((self._bounds - self._offsets - shift) / self._leads, axis=0)

    def _ranges(self, shift: FloatArray | float = 0.0) -> FloatArray:
        """Return the lower and the upper bound of each group's direction."""
        ends, count = self._ends(shift), self._groups.max() + 1
        ranges = np.array([np.full(count, -np.inf), np.full(count, np.inf)])
        np.maximum.at(ranges[0], self._groups, ends[0])
        np.minimum.at(ranges[1], self._groups, ends[1])
        return ranges
