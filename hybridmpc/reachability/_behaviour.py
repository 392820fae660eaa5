"""The trajectories that count: from the initial set, within the bounds and the requirements.

A trajectory is an array with a row (x, u, d) for each step. Its last step is *open* if the question
reads the inputs or disturbances there. Otherwise only its state has a meaning.
"""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.horizon import Block, BoundsWarning, ThetaLayout, select
from hybridmpc.modeling import (
    AffineForm,
    CompiledModel,
    ModelError,
    literal_form,
)
from hybridmpc.reachability._sets import Region, as_region

_ROUNDING = 1e-9  # A state may pass a bound by a tie, and by this share of its largest value.


class Behaviour:
    """A system and its initial set. `model` has no margin, and a graph that may be added to.

    The entries of x₀ that the initial set fixes are the `theta` of `layout`.
    """

    def __init__(self, original: CompiledModel, initial: Any) -> None:
        self.original = original
        region = as_region(self.original, initial, "initial")
        self._fixed = _fixed_states(self.original, region)
        region = region._replace(
            intervals={k: pair for k, pair in region.intervals.items() if k not in self._fixed}
        )
        model = self.model = original.with_own_graph()
        self.initial = region.literal(model)
        if reads_signals(model, [self.initial]):
            raise ValueError("initial reads an input or a disturbance, but must be a set of states")
        entries = (select(model, model.labels[place], "initial") for place in self._fixed)
        self.layout = ThetaLayout(model, [Block("state", entry) for entry in entries])
        self._ties = np.array([model.resolution.tie(AffineForm.of(i)) for i in model.variables])
        self.theta = np.array([*self._fixed.values()])

    def rules(self, step: int, last: int, goal: int, is_open: bool) -> dict[str, int]:
        """Return the formulas that hold at a step of a trajectory that ends in `goal`."""
        model = self.model
        rules = [
            rule
            for rule in model.requirements.values()
            if is_open or step < last or not model.graph.reads_input([rule])
        ]
        rules += [self.initial] * (step == 0) + [goal] * (step == last)
        return {str(rule): rule for rule in rules}

    def replay(self, planned: FloatArray, goal: int, is_open: bool) -> FloatArray | None:
        """Return what `MLD.step` makes of a plan's x₀, u and d, or None if that breaks a rule."""
        model, last = self.model, len(planned) - 1
        lower, upper = model.box
        points = np.clip(planned, lower, upper) + 0.0
        points[0, list(self._fixed)] = self.theta
        try:
            for step, point in enumerate(points):
                if step:
                    following = self.original.evaluate(points[step - 1].tolist())
                    point[model.states] = following[model.states]
                for place, levels in model.levels.items():
                    point[place] = levels[np.abs(np.array(levels) - point[place]).argmin()]
                point[model.integers] = point[model.integers].round() + 0.0
            room = self._ties + _ROUNDING * np.abs(points).max(axis=0)
            if (np.maximum(lower - points, points - upper) > room).any():
                return None
            for start, stop in {(0, 1), (1, max(last, 1)), (last, last + 1)}:
                rules = map(literal_form, self.rules(start, last, goal, is_open).values())
                if not values_along(model, [*rules], points[start:stop]).all():
                    return None
        except ModelError:  # The system has no mode there.
            return None
        return points


def reads_signals(model: CompiledModel, nodes: Iterable[int]) -> bool:
    """Return whether some nodes depend on more than the state."""
    return any(variable.kind != "state" for variable in model.graph.variables(nodes))


def values_along(
    model: CompiledModel, forms: Sequence[AffineForm], points: FloatArray
) -> FloatArray:
    """Return a row for each form, with its value at each point."""
    if not model.graph.reads_input(index for form in forms for index in form.terms):
        model = replace(model, unknowns=(), definitions=()) if model.unknowns else model
    evaluate = model.function(forms)
    return np.reshape([*map(evaluate, points.tolist())], (len(points), len(forms))).T


def _fixed_states(model: CompiledModel, initial: Region) -> dict[int, float]:
    """Return the entries of x₀ that have one value, and check all against their bounds."""
    fixed = {}
    for place, (lower, upper) in initial.intervals.items():
        if place >= model.states.stop:
            continue
        label, least, most = model.labels[place], model.box.lower[place], model.box.upper[place]
        declared = f"its declared bounds [{least:g}, {most:g}]"
        if lower > most or upper < least:
            raise ValueError(f"initial puts {label!r} outside {declared}; declare wider ones")
        if -np.inf < lower < least or most < upper < np.inf:
            warnings.warn(
                f"initial lets {label!r} pass {declared}, and only the part within them counts",
                BoundsWarning,
                stacklevel=4,
            )
        if lower == upper:
            is_fraction = place in model.integers and lower % 1
            if is_fraction or lower not in model.levels.get(place, (lower,)):
                raise ValueError(
                    f"initial gives {label!r} the value {lower:g}, which it cannot have"
                )
            fixed[place] = lower
    return fixed
