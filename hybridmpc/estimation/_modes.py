"""The affine system that a step is once its binaries are fixed, and the region in which it holds.

It is read off the step's own rows, and so is the mode that the solver chose, even on a boundary.
With the binaries fixed, the two sides of a big-M pair meet in an equality. Gaussian elimination
with these gives each real auxiliary as a function of (x, u, d). That also serves for the unknowns
of a rigid contact, and for a system that is given by its matrices.
"""

import hashlib
from typing import NamedTuple, TypeAlias

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.estimation._formulate import stage_positions
from hybridmpc.estimation._setup import Setup
from hybridmpc.horizon import Coefficients
from hybridmpc.modeling import Stage

_ROUNDING = 1e-12  # A sum that is this small a share of its terms is zero.

ModeKey: TypeAlias = tuple[bytes, bytes]
"""A stage's digest, and the values of its binaries and of its known coefficients."""


class AffineMap(NamedTuple):
    """A map of a stage's v, and its slopes along the Gaussian entries of ξ."""

    matrix: FloatArray
    slopes: FloatArray


class AffineMode(NamedTuple):
    """The measured signals, the next ξ, and the rows that are non-negative within the mode.

    Unless it `is_determined`, there is an auxiliary that the rows only bound, and `region` lacks
    those that read it.
    """

    outputs: AffineMap
    next: AffineMap
    region: AffineMap
    is_determined: bool


class EstimatedMode(NamedTuple):
    """One step of a solved window."""

    key: ModeKey
    mode: AffineMode
    v: FloatArray
    gaussian: IndexArray  # where the Gaussian entries of ξ are in v


class StageModes:
    """The modes of one stage. Stages with equal rows give equal keys, wherever they are."""

    def __init__(self, setup: Setup, stage: Stage) -> None:
        model, width = setup.model, stage.rows.shape[1]
        self._stage, positions = stage, stage_positions(setup)
        self.gaussian = positions[setup.gaussian]
        leading = np.r_[model.states, model.disturbances]  # the places of v's entries before w
        self._disturbances = slice(1 + setup.nx, 1 + len(leading))
        is_binary = np.append([model.signal_at[place].binary for place in leading], stage.binary)
        self._fixed = 1 + np.flatnonzero(is_binary)
        self._auxiliary = np.append(np.zeros(1 + len(leading), bool), stage.input_of < 0)
        self._auxiliary[self._fixed] = False

        unit = np.eye(width)
        rows = np.vstack([stage.rows, unit[1 + len(leading) :], unit[positions]])
        lower, upper = (side[setup.places] for side in model.usable_box)
        lower = np.concatenate([np.zeros(len(stage.rows)), stage.lower, lower])
        upper = np.concatenate([stage.row_upper, stage.upper, upper])
        sides = np.vstack([rows, -rows])
        sides[:, 0] += np.append(-lower, upper)
        self._sides = sides[np.isfinite(sides[:, 0])]

        self._outputs = np.nan_to_num(stage.signals[setup.measured_places])
        self._next = unit[positions]  # An unknown disturbance is expected to stay as it is.
        self._next[: len(stage.next)] = stage.next
        parts = (self._sides, self._outputs, self._next, self._fixed)
        self._digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
        self._coefficients = stage.products and Coefficients(
            stage.products.coefficients, f"'{stage.products.names[0]}'", model=model
        )

    def key(self, v: FloatArray) -> ModeKey:
        """Return what determines the mode at a point."""
        values = v[self._fixed].round() + 0.0
        if self._coefficients:
            values = np.append(values, self._coefficients.at(v[None, self._disturbances]))
        return self._digest, values.tobytes()

    def mode(self, key: ModeKey) -> AffineMode:
        """Return the mode with this key."""
        binaries, coefficients = np.split(np.frombuffer(key[1]), [len(self._fixed)])
        unit = np.eye(len(self._auxiliary))
        substitution, following = unit.copy(), self._next.copy()  # v = substitution @ v
        substitution[self._fixed] = np.outer(binaries, unit[0])
        equalities = []
        if products := self._stage.products:
            values = coefficients[:, None] * products.factors
            equalities = list(values - unit[products.columns])
            following[: len(products.in_next)] += products.in_next @ values

        undetermined = self._auxiliary.copy()
        while True:
            left = undetermined.sum()
            for equality in equalities + _opposed(self._sides, substitution, undetermined):
                row = _product(equality, substitution)[0]
                for pivot in np.flatnonzero(undetermined & (row != 0))[-1:]:
                    elimination = unit.copy()
                    elimination[pivot] -= row / row[pivot]
                    substitution = _product(substitution, elimination)[0]
                    undetermined[pivot] = False
            if undetermined.sum() in (0, left):
                break

        # What the equalities leave open keeps the value that the solver gave it. It may only be a
        # bound on a term, so its rows do not limit the region.
        region = _product(self._sides, substitution)[0]
        region = region[region[:, self.gaussian].any(axis=1) & ~region[:, undetermined].any(axis=1)]
        maps = (_product(rows, substitution)[0] for rows in (self._outputs, following))
        outputs, next_, inside = (AffineMap(m, m[:, self.gaussian]) for m in (*maps, region))
        return AffineMode(outputs, next_, inside, not undetermined.any())


def _product(left: FloatArray, right: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a matrix product with exact zeros where its terms cancel, and its rounding error."""
    product, error = left @ right, _ROUNDING * (np.abs(left) @ np.abs(right))
    return np.where(np.abs(product) > error, product, 0.0), error


def _opposed(sides: FloatArray, substitution: FloatArray, free: BoolArray) -> list[FloatArray]:
    """Return the rows with a free variable that have an opposite, and so are equalities."""
    rows, error = _product(sides, substitution)
    last = np.where(free & (rows != 0), np.arange(len(free)), 0).max(axis=1, initial=0)
    found = []
    for column in np.unique(last[last > 0]):
        own = np.flatnonzero(last == column)
        slopes = rows[own, column, None]
        scaled, room = rows[own] / np.abs(slopes), error[own] / np.abs(slopes)
        for k in np.flatnonzero(slopes > 0):
            if (np.abs(scaled + scaled[k]) <= room + room[k]).all(axis=1).any():
                found.append(sides[own[k]])
    return found
