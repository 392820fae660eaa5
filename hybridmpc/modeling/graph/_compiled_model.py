"""A finished model, as the other layers see it."""

import copy
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray, read_only
from hybridmpc._entries import Entries
from hybridmpc.modeling.graph._affine import AffineForm
from hybridmpc.modeling.graph._evaluate import Evaluator, StepFunction
from hybridmpc.modeling.graph._graph import Graph
from hybridmpc.modeling.graph._magnitudes import Magnitudes
from hybridmpc.modeling.graph._nodes import Comparison, Variable
from hybridmpc.modeling.graph._resolution import Resolution

_LEVEL_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Signal:
    """A named quantity of a model, as listed in `MLD.signals`.

    Attributes
    ----------
    name : str
        As it was declared.
    kind : str
        "state", "input", "disturbance", "unknown", "aux" or "output".
    shape : tuple of int
        ``()`` for a scalar, ``(n,)`` for a vector.
    labels : tuple of str
        The name of each entry, such as ``"p[0]"``.
    lower, upper : ndarray of shape (size,)
        The declared bounds, infinite where there are none.
    unit : str
        For the labels of plots.
    binary : bool
        Whether its entries are 0 or 1.
    levels : tuple of float, or None
        The values of an input that has only a few.
    integer : bool
        Whether it was declared with ``integer=True``.
    """

    name: str
    kind: str
    shape: tuple[int, ...]
    labels: tuple[str, ...]
    lower: FloatArray
    upper: FloatArray
    unit: str = ""
    binary: bool = False
    levels: tuple[float, ...] | None = None
    integer: bool = False

    @property
    def size(self) -> int:
        """The number of entries."""
        return len(self.labels)


def entries_of(signals: Mapping[str, Signal], kind: str) -> Entries:
    """Return the converter of users' data to the stacked vector of one kind of signal."""
    return Entries({name: s.labels for name, s in signals.items() if s.kind == kind}, f"{kind}s")


class Box(NamedTuple):
    """A lower and an upper bound for each entry of a vector."""

    lower: FloatArray
    upper: FloatArray


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """What `Model.compile` has checked and discretized.

    The entries of all signals are numbered in one flat list that starts with (x, u, d). A *place*
    is a position in that list, and an *index* is the number of a node of the graph.
    """

    graph: Graph
    dt: float
    margin: float
    signals: dict[str, Signal]  # states, inputs and disturbances first, in this order
    forms: dict[str, tuple[AffineForm, ...]]  # the entries of each signal
    next: tuple[AffineForm, ...]  # the next value of each state
    requirements: dict[str, int]  # a literal for each name
    modes: dict[str, AffineForm]  # the discrete signals that plots shade
    equations: tuple[str, ...]  # as the user wrote them
    # Requirements determine the unknowns, or in a system of matrices the `definitions`, all >= 0.
    unknowns: tuple[int, ...] = ()
    definitions: tuple[AffineForm, ...] = ()
    # The variables beyond whose declared bounds the equations may have no solution, or several.
    valid_only_in_bounds: frozenset[Variable] = frozenset()
    find_unknowns: Evaluator | None = None  # from (x, u, d), if requirements determine them

    @cached_property
    def entries(self) -> list[AffineForm]:
        """The value at each place."""
        return [form for name in self.signals for form in self.forms[name]]

    @cached_property
    def signal_at(self) -> list[Signal]:
        """The signal that each place belongs to."""
        return [signal for signal in self.signals.values() for _ in signal.labels]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The name of each place, such as "p[0]"."""
        return tuple(label for signal in self.signals.values() for label in signal.labels)

    @cached_property
    def places(self) -> dict[str, slice]:
        """The places of each signal."""
        signals = self.signals.values()
        stops = np.cumsum([signal.size for signal in signals]).tolist()
        return {s.name: slice(stop - s.size, stop) for s, stop in zip(signals, stops, strict=True)}

    @cached_property
    def states(self) -> slice:
        """The places of x."""
        return self._places_of("state", 0)

    @cached_property
    def inputs(self) -> slice:
        """The places of u."""
        return self._places_of("input", self.states.stop)

    @cached_property
    def disturbances(self) -> slice:
        """The places of d."""
        return self._places_of("disturbance", self.inputs.stop)

    @cached_property
    def variables(self) -> list[int]:
        """The index of each entry of (x, u, d)."""
        return [index for form in self.entries[: self.disturbances.stop] for index in form.terms]

    @cached_property
    def box(self) -> Box:
        """The declared bounds of (x, u, d)."""
        sides = zip(*((s.lower, s.upper) for s in self.signals.values()), strict=True)
        return Box(*(read_only(np.concatenate(side)[: len(self.variables)]) for side in sides))

    @cached_property
    def magnitudes(self) -> Magnitudes:
        """The sizes of the variables, as the equations tell them."""
        forms = (*self.next, *self.entries, *self.definitions)
        roots = [*(i for form in forms for i in form.terms), *map(abs, self.requirements.values())]
        dynamics = dict(zip(self.variables, self.next, strict=False))
        return Magnitudes(self.graph, dynamics, self.definitions, self.graph.reachable(roots))

    @cached_property
    def usable_box(self) -> Box:
        """`box` without the bounds that stand for infinity, and so can give no big-M."""
        found = self.magnitudes.largest_usable_bounds()
        limits = np.array([found.get(index, np.inf) for index in self.variables])
        lower, upper = self.box
        return Box(
            np.where(lower < -limits, -np.inf, lower), np.where(upper > limits, np.inf, upper)
        )

    @cached_property
    def levels(self) -> dict[int, tuple[float, ...]]:
        """The values that each binary or level entry of (x, u, d) can take, by place."""
        return {
            place: signal.levels or (0.0, 1.0)
            for place, signal in enumerate(self.signal_at[: len(self.variables)])
            if signal.levels or signal.binary
        }

    @cached_property
    def integers(self) -> list[int]:
        """The places of the integers in (x, u, d), and of the disturbances that they add up."""
        declared = [signal.integer for signal in self.signal_at]
        counted = itertools.compress(self.next, declared)
        added = set(self.graph.real_terms(index for form in counted for index in form.terms))
        return [
            place
            for place, index in enumerate(self.variables)
            if declared[place] or (index in added and place not in self.levels)
        ]

    @cached_property
    def stepped(self) -> dict[int, tuple[float, ...]]:
        """The levels of each input that takes a binary for every step between two, by index.

        Any other integer input takes binary digits, and a binary for each comparison. So it is
        stepped where that would be no fewer, as when it multiplies a real.
        """
        graph, roots = self.graph, [i for form in (*self.next, *self.entries) for i in form.terms]
        nodes = map(graph.__getitem__, graph.reachable([*roots, *self.requirements.values()]))
        compared = Counter(tuple(n.form.terms) for n in nodes if isinstance(n, Comparison))
        found = {}
        for place in range(self.inputs.start, self.inputs.stop):
            signal, index = self.signal_at[place], self.variables[place]
            if signal.levels:
                found[index] = signal.levels
            elif signal.integer:
                lower, upper = (int(side[place]) for side in self.box)
                if 0 < upper - lower <= compared[index,] + (upper - lower).bit_length():
                    found[index] = tuple(map(float, range(lower, upper + 1)))
        return found

    @cached_property
    def determining(self) -> dict[str, int]:
        """The requirements that read an unknown. They are physics, so the plant obeys them too."""
        unknowns = set(self.unknowns)
        rules = self.requirements.items() if unknowns else ()
        return {name: rule for name, rule in rules if unknowns & {*self.graph.reachable([rule])}}

    @cached_property
    def evaluate(self) -> StepFunction:
        """The function from (x, u, d) to the next state, all `entries`, and the `modes`."""
        return self.function([*self.next, *self.entries, *self.modes.values()])

    @cached_property
    def resolution(self) -> Resolution:
        """The distances from a boundary that decide ties."""
        return Resolution(self.graph, dict(zip(self.variables, self.next, strict=False)))

    def function(self, forms: Sequence[AffineForm]) -> StepFunction:
        """Return the function from the list (x, u, d) to some forms."""
        unknowns = (self.unknowns, self.definitions, self.resolution, self.find_unknowns)
        return StepFunction(self.graph, self.variables, forms, *unknowns)

    def partial_function(self, forms: Sequence[AffineForm]) -> StepFunction:
        """Like `function`, but the unknowns are solved for only if the forms read one."""
        read = self.graph.reachable(index for form in forms for index in form.terms)
        if set(self.unknowns).intersection(read):
            return self.function(forms)
        return StepFunction(self.graph, self.variables, forms, (), (), self.resolution)

    def places_read(self, forms: Sequence[AffineForm]) -> list[int]:
        """Return the entries of (x, u, d) that some forms depend on: all, through an unknown."""
        read = set(self.graph.reachable(index for form in forms for index in form.terms))
        reads_all = not read.isdisjoint(self.unknowns)
        return [place for place, index in enumerate(self.variables) if reads_all or index in read]

    def discrete_value(self, place: int, value: float) -> float:
        """Return what a binary, level or integer entry of (x, u, d) stands for, rounding aside."""
        nearest = self._nearest_level if place in self.levels else self._nearest_integer
        return nearest(place, value)

    def with_own_graph(self) -> "CompiledModel":
        """Return this model with no margin, and with a graph that the caller may change."""
        graph = copy.copy(self.graph)
        vars(graph).update({name: copy.copy(part) for name, part in vars(graph).items()})
        return replace(self, graph=graph, margin=0.0)

    def _nearest_integer(self, place: int, value: float) -> float:
        nearest = float(round(value))
        if abs(nearest - value) > _LEVEL_TOLERANCE:
            raise ValueError(f"{self.labels[place]!r} is {value!r}; it must be a whole number")
        lower, upper = (side[place] for side in self.box)
        if self.variables[place] in self.graph.enumerated and not lower <= nearest <= upper:
            raise ValueError(
                f"{self.labels[place]!r} is {value:g}, but as a factor or an index it must lie "
                f"within its bounds, [{lower:g}, {upper:g}]"
            )
        return nearest

    def _nearest_level(self, place: int, value: float) -> float:
        levels = self.levels[place]
        if value in levels:
            return value
        nearest = min(levels, key=lambda level: abs(level - value))
        if abs(nearest - value) > _LEVEL_TOLERANCE * (levels[-1] - levels[0]):
            allowed = ", ".join(f"{level:g}" for level in levels)
            raise ValueError(f"{self.labels[place]!r} is {value:g}; it must be one of {allowed}")
        return nearest

    def _places_of(self, kind: str, start: int) -> slice:
        return slice(start, start + sum(signal.kind == kind for signal in self.signal_at))
