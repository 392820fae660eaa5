"""The arguments of `Estimator.start` and `Estimator.update`, checked and put in order."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray, as_vector, is_scalar
from hybridmpc._entries import Entries
from hybridmpc._labels import listed, warn_user
from hybridmpc._noise import covariance_root
from hybridmpc.estimation._estimate import Memory
from hybridmpc.estimation._kalman import Belief, triangular
from hybridmpc.estimation._setup import Setup, change_cost
from hybridmpc.horizon import BoundsWarning, Guard

_WRONG_AT_START = 0.01  # the probability of a wrong binary state, unless the user tells it


def initial_memory(
    setup: Setup, state: Any, uncertainty: Any, argument: str = "uncertainty"
) -> Memory:
    """Return the prior that the user gave, with no sample yet."""
    names, is_state = setup.estimated, setup.is_state
    lower, upper = (side[setup.places] for side in setup.model.usable_box)
    mean = np.clip(0.0, lower, upper)
    centred = (mean != 0) & np.isfinite(upper - lower)
    mean[centred] = (lower[centred] + upper[centred]) / 2
    mean[setup.whole] = mean[setup.whole].round()
    given = names.some(state, "state", setup.nx)
    for k in range(setup.nx):
        if k not in given:
            raise ValueError(f"state has no value for {names.labels[k]!r}")
    mean[list(given)] = list(given.values())
    for k in setup.whole.tolist():
        mean[k] = setup.model.discrete_value(int(setup.places[k]), float(mean[k]))

    is_binary = np.isin(np.arange(names.size), setup.binary)
    root, named = np.zeros((names.size, names.size)), np.zeros(names.size, np.bool_)
    if uncertainty is not None:
        by_scalar = is_state & ~(is_binary | setup.counted)
        root, named = covariance_root(uncertainty, argument, names, by_scalar, setup.nx)
    deviations = np.linalg.norm(root, axis=0)
    for k in np.flatnonzero(setup.counted & (deviations > 0)).tolist():
        raise ValueError(
            f"{argument} doubts the integer {names.labels[k]!r}, which can be estimated only "
            "within bounds; declare some, or leave it out"
        )
    vague = ~named & ~is_binary & (~is_state | (uncertainty is None))
    root[vague, vague] = setup.spreads[vague]

    is_certain = uncertainty is not None and is_scalar(uncertainty) and not np.any(uncertainty)
    costs = setup.change_costs.copy()
    for position, k in enumerate(setup.binary.tolist()):
        if named[k]:  # A binary that is wrong with the probability p has the variance p (1 - p).
            costs[position] = change_cost(0.5 - math.sqrt(max(0.25 - deviations[k] ** 2, 0)))
        elif is_state[k]:
            costs[position] = change_cost(0.0 if is_certain else _WRONG_AT_START)
    width = setup.measured.size + setup.known.size + setup.inputs.size
    prior = Belief(mean, triangular(root.T[setup.gaussian]))
    return Memory(prior, costs**-0.5, np.zeros((0, width)))


def measurement_vector(names: Entries, value: Any, argument: str) -> FloatArray:
    """Return a measurement in order. None, and any kind of missing value, becomes NaN."""
    if type(value) is np.ndarray and value.shape == (names.size,) and value.dtype.char == "d":
        return value
    if value is None:
        return np.full(names.size, np.nan)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(np.float64), np.nan)
    cells = np.array(names.ordered(value, argument), dtype=object)
    if cells.size != names.size or cells.squeeze().ndim > 1:
        raise ValueError(
            f"{argument} must have the {names.size} entries {listed(names.labels)}, but has shape "
            f"{cells.shape}"
        )
    return numbers_with_gaps(cells.ravel().tolist(), argument)


def numbers_with_gaps(cells: list[Any], argument: str) -> FloatArray:
    """Return numbers that may be infinite, with NaN for those that are missing."""
    # pandas' NA is neither equal nor unequal to itself.
    gaps = [c is None or type(c).__name__ == "NAType" or (is_scalar(c) and c != c) for c in cells]
    filled = [0.0 if gap else cell for cell, gap in zip(cells, gaps, strict=True)]
    return np.where(gaps, np.nan, as_vector(filled, argument, len(cells), infinite=True))


class KnownSignals:
    """Reads the inputs, or the known disturbances, of one step.

    `guards` are the ranges that the big-Ms rely on, by position among these entries.
    """

    def __init__(
        self, setup: Setup, names: Entries, places: Sequence[int], guards: list[Guard]
    ) -> None:
        model = self._model = setup.model
        self._names, self._guards = names, guards
        discrete = {*model.levels, *model.integers}
        self._discrete = [(k, place) for k, place in enumerate(places) if place in discrete]

    def __call__(self, value: Any, argument: str) -> FloatArray:
        names = self._names
        if value is None:
            if names.size:
                raise ValueError(f"{argument} is missing; the model needs {listed(names.labels)}")
            return np.zeros(0)
        vector = names.vector(value, argument)
        for k, place in self._discrete:
            vector[k] = self._model.discrete_value(place, float(vector[k]))
        for k, lower, upper in self._guards:
            if not lower <= vector[k] <= upper:
                warn_user(
                    f"{argument} has {names.labels[k]!r} outside its declared bounds, which the "
                    "model's logic relies on, so the estimate may be wrong. Declare wider bounds",
                    BoundsWarning,
                )
        return vector
