"""Constraints in groups that bound the same direction, as equalities are substituted into them."""

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray

ROUNDOFF = 1e-10  # of a row's largest entry


class ParallelRows:
    """The constraints ``bounds[0] <= rows @ (x, θ) <= bounds[1]``. x has `variables` entries.

    Attributes
    ----------
    rows : ndarray
    groups : ndarray of int
        Of each row. Group 0 has those that are zero, which hold if their bounds admit 0.
    """

    def __init__(self, rows: FloatArray, bounds: FloatArray, variables: int) -> None:
        self.rows, self._bounds, self._variables = rows.copy(), bounds, variables
        self._noise = ROUNDOFF * np.abs(rows).max(axis=1, keepdims=True)
        self._offsets = np.zeros(len(rows))  # what the substitutions have taken from the bounds
        self._pins: list[tuple[BoolArray, FloatArray, FloatArray]] = []  # members, ends and leads
        self._regroup()

    def eliminate_equalities(self, preferred: BoolArray) -> dict[int, float]:
        """Solve each direction with one value left for a variable, if possible a preferred one.

        Return a row for each, and its value.
        """
        found: dict[int, float] = {}
        while True:
            (low, high), ends, count = self.ranges(), self._ends(), len(found)
            levels = low[self.groups] * self._leads + self._offsets
            for group in np.flatnonzero(np.abs(high - low) <= ROUNDOFF / 100):
                members = self.groups == group
                if self._substitute(c := int(members.argmax()), levels[c], preferred):
                    found[c] = levels[c]
                    self._pins.append((members, ends[:, members], self._leads[members]))
            if len(found) == count:
                return found
            self._regroup()

    def keeps_equalities(self, shift: FloatArray) -> bool:
        """Return whether they all still hold if that is added to the rows."""
        for members, ends, leads in self._pins:
            low, high = ends - shift[members] / leads
            if max(abs(low.max() - ends[0].max()), abs(high.min() - ends[1].min())) > ROUNDOFF:
                return False
        return True

    def ranges(self, shift: FloatArray | float = 0.0) -> FloatArray:
        """Return the lower and the upper bound of each group's direction."""
        ends, count = self._ends(shift), self.groups.max() + 1
        ranges = np.array([np.full(count, -np.inf), np.full(count, np.inf)])
        np.maximum.at(ranges[0], self.groups, ends[0])
        np.minimum.at(ranges[1], self.groups, ends[1])
        return ranges

    def drop(self, rows: BoolArray) -> None:
        """Take those rows' bounds away."""
        self._bounds[:, rows] = [[-np.inf], [np.inf]]

    def needed(self) -> list[int]:
        """Return the first of the tightest rows on each side of each direction."""
        ends, found = self._ends(), []
        for side, sign in enumerate((1, -1)):
            order = np.lexsort([-sign * ends[side], self.groups])
            tightest = order[np.diff(self.groups[order], prepend=-1) > 0]
            least = np.where(self.groups[tightest] == 0, ROUNDOFF, -np.inf)
            found += tightest[sign * ends[side, tightest] > least].tolist()
        return found

    def _ends(self, shift: FloatArray | float = 0.0) -> FloatArray:
        return np.sort((self._bounds - self._offsets - shift) / self._leads, axis=0)

    def _substitute(self, c: int, value: float, preferred: BoolArray) -> bool:
        """Substitute row c = value. Return False if it has no variable left to solve for."""
        row = self.rows[c].copy()
        sizes = np.abs(row[: self._variables])
        if not (sizes > self._noise[c]).any():
            return False
        j = np.where(preferred, sizes, 1e-4 * sizes).argmax()
        factors = self.rows[:, j] / row[j]
        self._offsets += factors * (value - self._offsets[c])
        self.rows -= np.outer(factors, row)
        return True

    def _regroup(self) -> None:
        rows = self.rows
        rows[np.abs(rows) <= self._noise] = 0
        is_zero, weights = ~rows.any(axis=1), np.sqrt(np.arange(2, 2 + rows.shape[1]))
        # Unequal weights keep the leading entry unique where entries tie up to round-off.
        leads = rows[np.arange(len(rows)), (np.abs(rows) * (1 + 1e-4 * weights)).argmax(axis=1)]
        self._leads = np.where(is_zero, 1, leads)
        units = rows / self._leads[:, None]
        order = np.lexsort([units @ np.sin(weights), ~is_zero])  # Equal ones become neighbours.
        differs = np.abs(np.diff(units[order], axis=0, prepend=0)).max(axis=1) > ROUNDOFF
        self.groups: IndexArray = differs.cumsum()[order.argsort()]
