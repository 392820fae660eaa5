"""The solver of a window of one length.

The arrival root L and the pattern of missing samples are entries of A, which each solve writes into
a prepared problem. A missing sample's row gets a free variable, which takes up its error.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.estimation._formulate import ARRIVAL, MEASUREMENT, formulate
from hybridmpc.estimation._modes import StageModes
from hybridmpc.estimation._setup import Setup
from hybridmpc.horizon import VaryingRows, condense
from hybridmpc.solver import Budget, ChangingSolver, RowChange, Solution

_KEPT = 16  # preparations, each for an L of other sizes
_WIDTH = 6  # Deviations within this many powers of two share a preparation.
_ONE, _NO_ROWS, _NO_SHIFTS = np.ones(1), np.zeros(0, np.int64), np.zeros(0)


class Window:
    """A window of `steps` + 1 samples; see `formulate`. With `gaps`, some may be missing.

    Attributes
    ----------
    modes : list of StageModes
    guards : list of Guard
        The ranges of the entries of θ that its big-Ms rely on.
    """

    def __init__(self, setup: Setup, steps: int, is_open: bool, gaps: bool, limit: float) -> None:
        trajectory, estimated, arrival, free = formulate(
            setup, steps, limit=limit, is_open=is_open, gaps=gaps
        )
        program = trajectory.program
        form = self._form = condense(program)
        self._columns, self._last = trajectory.columns, estimated[-1]
        self.guards = trajectory.domain.guards
        modes = {id(stage): stage for stage in trajectory.stages}
        distinct = {key: StageModes(setup, stage) for key, stage in modes.items()}
        self.modes = [distinct[id(stage)] for stage in trajectory.stages]
        self._products = VaryingRows(trajectory, form) if program.varying else None

        def rows_of(kind: str) -> IndexArray:
            return np.flatnonzero([origin.kind == kind for origin in form.origins])

        # L is triangular in the Gaussian entries, and diagonal in the binary ones.
        below, beside = self._triangle = np.tril_indices(len(setup.gaussian))
        self._entries = np.append(setup.gaussian[below], setup.binary)
        self._order = np.argsort(np.append(setup.gaussian, setup.binary))
        columns = np.append(arrival[np.append(setup.gaussian[beside], setup.binary)], free)
        self._rows = np.append(rows_of(ARRIVAL)[self._entries], rows_of(MEASUREMENT)[: len(free)])
        self._variables = np.searchsorted(program.variables, columns)
        used = np.ones((steps + 1, len(setup.deferred)), np.bool_)
        used[-1] = is_open | ~setup.deferred
        self._used = np.flatnonzero(used)[: len(free)]
        self._solver = lru_cache(_KEPT)(self._prepare)

    def search(
        self, theta: FloatArray, root: FloatArray, doubts: FloatArray, missing: BoolArray
    ) -> Callable[[Budget], Solution]:
        """Prepare the search at θ, and return it.

        `root` and `doubts` are the two parts of L. `missing` has a row for each step.
        """
        gaps = missing.ravel()[self._used]
        values: FloatArray = np.concatenate((root[self._triangle], doubts, gaps), dtype=np.float64)
        change = RowChange(self._rows, self._variables, -values, _NO_ROWS, _NO_SHIFTS)
        deviations = [*map(math.sqrt, np.vecdot(root, root).tolist()), *doubts.tolist()]
        sizes = tuple(math.frexp(size)[1] // _WIDTH if size else None for size in deviations)
        classes: tuple[int, ...] = ()
        if self._products:
            coefficients = self._products.coefficients(theta)
            classes = self._products.size_classes(coefficients)
            change = _joined(change, self._products.change(theta, coefficients))
        solver = self._solver(sizes, classes)
        return lambda budget: solver.solve_changed(change, budget, theta, None)

    def points(self, theta: FloatArray, x: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        """Return the last ξ of a solution, and the v of each step."""
        columns = self._form.values @ np.concatenate((_ONE, theta, x))
        return columns[self._last], [columns[own] for own in self._columns]

    def _prepare(self, sizes: tuple[int | None, ...], classes: tuple[int, ...]) -> ChangingSolver:
        """Prepare for classes of size, and not for an earlier L, so that no history counts."""
        typical = np.array([0.0 if k is None else 2.0 ** (_WIDTH * (k + 0.5)) for k in sizes])
        values = np.append(typical[self._order][self._entries], np.ones(len(self._used)))
        values *= np.random.default_rng(0).uniform(0.9, 1, len(values))  # so that nothing cancels
        change = RowChange(self._rows, self._variables, -values, _NO_ROWS, _NO_SHIFTS)
        if self._products:
            change = _joined(change, self._products.typical(classes))
        return ChangingSolver(self._form.problem, change)


def _joined(first: RowChange, second: RowChange) -> RowChange:
    return RowChange._make(map(np.concatenate, zip(first, second, strict=True)))
