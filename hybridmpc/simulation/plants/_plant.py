"""The interface between the closed loop and a plant, and the checks that adapters share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from hybridmpc._arrays import FloatArray, as_vector
from hybridmpc._entries import Entries
from hybridmpc._labels import only_count, warn_by_position
from hybridmpc.modeling import MLD, Signal

Vector: TypeAlias = list[float]  # At these sizes, lists are faster than arrays.
Sensor: TypeAlias = Callable[[float, Vector, Vector, Vector], float]
"""The value of one signal at (t, x, u, d)."""


@dataclass
class Plant:
    """A plant whose vectors are ordered as in the controller's model.

    Attributes
    ----------
    step : callable
        ``step(t, x, u, d)`` returns the next state, and `width` further values to record.
    signals : dict of Signal
        In x and d, the model's entries come first, then those that only the plant has.
    columns, modes : dict
        The slice of each auxiliary and output, and the index of each mode, in the recorded values.
    sensors : dict
        By label, the auxiliaries and outputs that can be read at an instant, without a step.
    """

    step: Callable[[float, Vector, Vector, Vector], tuple[Vector, Vector]]
    signals: dict[str, Signal]
    columns: dict[str, slice] = field(default_factory=dict)
    modes: dict[str, int] = field(default_factory=dict)
    width: int = 0
    sensors: dict[str, Sensor] = field(default_factory=dict)


def match_names(wanted: Sequence[str], offered: Sequence[str], kind: str) -> list[int]:
    """Return the index of each of the model's entries among the plant's.

    Entries are matched by name if the plant has all the names. Otherwise they are matched by
    position, unless the same name appears at two different positions. Names such as "x[0]" that
    only count the entries say nothing, and any others that go unused give a warning.
    """
    if all(offered.count(name) == 1 for name in wanted):
        return [offered.index(name) for name in wanted]
    if len(wanted) == len(offered) and all(
        name == other or offered.count(name) != 1
        for name, other in zip(wanted, offered, strict=True)
    ):
        if len(wanted) > 1 and not only_count(offered):
            warn_by_position(f"the {kind} of the plant", offered, wanted)
        return list(range(len(wanted)))
    raise ValueError(
        f"plant has the {kind}s {list(offered)}, which match the controller's {list(wanted)} "
        "neither by name nor in number and order; give them the same names"
    )


def check_period(dt: float, model: MLD, what: str = "plant") -> None:
    """Refuse a plant or an estimator that is sampled at another rate than the controller."""
    if not math.isclose(dt, model.dt, rel_tol=1e-9):
        raise ValueError(
            f"{what} is sampled every {dt:g} and the controller every {model.dt:g}; give both "
            "the same dt"
        )


def plant_result(value: Any, name: str, states: Entries) -> FloatArray:
    """Convert what a user's plant returned. NaN passes: the simulator reports it as divergence."""
    size = states.size
    if value is None:
        raise TypeError(f"{name} is None; the function must return a vector of length {size}")
    if type(value) is not np.ndarray or value.dtype.names:
        value = states.ordered(value, name)
        if isinstance(value, np.ma.MaskedArray):  # Masked arithmetic hides NaN behind the mask.
            value = np.ma.filled(value.astype(np.float64), np.nan)
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        return as_vector(value, name, size)
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{name} must be a vector of length {size}, but has shape {array.shape}")
    return array.reshape(size)
