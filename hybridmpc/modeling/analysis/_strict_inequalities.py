"""Where the rows put the two sides of a boundary.

Rows describe closed sets, and a solver meets them only to its tolerance. So with ε for the
clearance of `Resolution`, the sides of ``g >= 0`` are written as::

                             closed side     strict side
    a plan can steer g       g >= 0          g <= -ε
    it cannot                g >= -ε/2       g <= -ε/2
    g is measured            g >= 0          g <= 0

An optimum that presses against a side then lies well within what the model gives that side, and a
value that the plan has to take as it comes falls into no gap. In single precision, the sides of
a steered comparison each move by a further ε.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from hybridmpc.modeling.analysis._given import Given
from hybridmpc.modeling.graph import (
    AffineForm,
    Comparison,
    CompiledModel,
    Maximum,
    Variable,
    Where,
    forms_of,
)

_MAX_VALUES = 4096  # A discrete form with more values than this is treated as real.
_MAX_SUMS = 16 * _MAX_VALUES  # that are worked out to add one term
_LEEWAY = 0.99  # of a tie, so that a plan which uses it all is still safe from rounding


class Threshold(NamedTuple):
    """A side is ``expression >= value``.

    A plan that has no other way may waive `clearance`, and go past the boundary by `leeway`.
    """

    value: float
    clearance: float = 0.0
    leeway: float = 0.0

    @property
    def floor(self) -> float:
        """The value with the clearance waived."""
        return self.value - self.clearance


class Thresholds:
    """Chooses the threshold of each side of a boundary. `read` are the nodes that a step reads.

    A *counter* is a state that only adds up constants, discrete values and known signals, such as
    a timer. It lands exactly on its thresholds, so the user's margin does not apply to it.
    """

    def __init__(
        self, model: CompiledModel, given: Given, read: Iterable[int] = (), *, single: bool = False
    ) -> None:
        self._model, self._graph, self._given, self._read = model, model.graph, given, read
        self._single = single
        self._node_values: dict[int, set[float] | None] = {}
        self._next = dict(zip(model.variables[model.states], model.next, strict=True))
        self.counters = set(self._next)
        while others := {i for i in self.counters if not self._is_count(self._next[i], set())}:
            self.counters -= others

    def of(self, literal: int, *, exact: bool) -> Threshold:
        """Return the threshold of ``sign(literal) * form``, for a comparison or its negation.

        `exact` says that the plant acts on the comparison, so that a margin applies on both sides.
        """
        (form,), strict = forms_of(self._graph[literal]), literal < 0
        if (values := self._values(form) or self._values_near_zero(form)) is not None:
            # A discrete form: the threshold is its nearest value on that side.
            zero = -self._model.resolution.tie(form)
            side = [-v for v in values if v < zero] if strict else [v for v in values if v >= zero]
            return Threshold(min(side, default=max(map(abs, values)) or form.norm))
        # Half of an equality has no margin, which would make the equality impossible.
        movable = strict or (exact and (-form).direction() not in self._compared)
        margin = 0.0
        if movable and self._model.margin and not self._given.determines(abs(literal)):
            counts = all(self._is_count(AffineForm.of(index), set()) for index in form.terms)
            margin = 0.0 if counts else self._model.margin * form.norm
        if movable and self._single and not strict and self._given.steers(form):
            margin = max(margin, self._model.resolution.clearance(form))
        return self.of_side(abs(literal), form, margin, strict=strict)

    def of_side(self, node: int, form: AffineForm, margin: float, *, strict: bool) -> Threshold:
        """Return the threshold of one side of a node's boundary ``form = 0``."""
        given, resolution = self._given, self._model.resolution
        if given.exact:
            return Threshold(0.0)
        if (given.evaluated or given.measured) and given.determines(node):
            # The model itself judges a measurement, before the solve or after it.
            tie = 0.0 if strict else resolution.tie(form)
            return Threshold(-tie) if given.evaluated else Threshold(0.0, leeway=tie)
        clearance = resolution.clearance(form)
        if not margin and not given.steers(form):
            return Threshold(clearance / 2, clearance / 2) if strict else Threshold(-clearance / 2)
        if strict:
            clearance *= 2 if self._single else 1
            return Threshold(max(clearance, margin), max(clearance - margin, 0.0))
        return (
            Threshold(margin) if margin else Threshold(0.0, leeway=_LEEWAY * resolution.tie(form))
        )

    @cached_property
    def _compared(self) -> set[AffineForm]:
        """The comparisons in use. The graph also holds those that a user made and threw away."""
        model = self._model
        roots = [i for form in (*model.next, *model.entries) for i in form.terms]
        used = self._graph.reachable([*roots, *model.requirements.values(), *self._read])
        nodes = map(self._graph.__getitem__, used)
        return {node.form.direction() for node in nodes if isinstance(node, Comparison)}

    def _values(self, form: AffineForm) -> set[float] | None:
        """Return all that a form of binaries and levels can be, or None if that is too many."""
        values = {form.constant}
        for index, coefficient in form.terms.items():
            if index not in self._node_values:
                self._node_values[index] = self._values_of_node(index)
            own = self._node_values[index]
            if own is None or len(values) > _MAX_VALUES or len(values) * len(own) > _MAX_SUMS:
                return None
            values = {float(f"{a + coefficient * b:.14g}") for a in values for b in own}
        return values

    def _values_near_zero(self, form: AffineForm) -> set[float] | None:
        """Return the values round zero of a form of whole numbers, if they are evenly spaced."""
        if not form.terms or not self._graph.is_whole(AffineForm(dict.fromkeys(form.terms, 1.0))):
            return None
        shares = [value / form.norm for value in form.terms.values()]
        fractions = [Fraction(share).limit_denominator(_MAX_VALUES) for share in shares]
        parts = math.lcm(*(fraction.denominator for fraction in fractions))
        exact = (math.isclose(a, b, rel_tol=1e-14) for a, b in zip(shares, fractions, strict=True))
        if parts > _MAX_VALUES or not all(exact):
            return None
        spacing = form.norm / parts
        nearest = math.remainder(form.constant, spacing)
        if abs(nearest) <= self._model.resolution.tie(form):
            nearest = 0.0
        return {nearest - spacing, nearest, nearest + spacing}

    def _values_of_node(self, index: int) -> set[float] | None:
        node = self._graph[index]
        if self._graph.is_logical(index):
            return {0.0, 1.0}
        if isinstance(node, Where):
            a, b = self._values(node.if_true), self._values(node.if_false)
            return None if a is None or b is None else a | b
        return set(node.levels) if isinstance(node, Variable) and node.levels else None

    def _is_count(self, form: AffineForm, visited: set[int]) -> bool:
        """Return whether a form only adds up counters, known signals and discrete values."""
        for index, coefficient in form.terms.items():
            node = self._graph[index]
            if self._graph.is_logical(index):
                continue
            if isinstance(node, Variable) and (
                node.levels or node.integer or self._given.is_known_signal(node)
            ):
                continue
            if abs(coefficient) != 1:
                return False
            if index in self.counters or index in visited:
                continue
            if not isinstance(node, Where | Maximum):
                return False
            visited.add(index)
            if not all(self._is_count(part, visited) for part in forms_of(node)):
                return False
        return True
