"""An estimator's options, checked: what is measured, what is estimated, and with what noise.

The *estimated vector* ξ holds the states, and then the unknown disturbances. Its binary entries
have a cost for changing. All others, the integers too, have a Gaussian prior.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray, is_scalar
from hybridmpc._checks import flag, whole_number
from hybridmpc._entries import Entries, by_name
from hybridmpc._labels import labelled
from hybridmpc._noise import Noise, covariance_root
from hybridmpc.horizon import SignalSelection, select, signals_of
from hybridmpc.modeling import (
    MLD,
    AffineForm,
    CompiledModel,
    Product,
    compiled_model,
    entries_of,
    form_text,
    shorten,
)
from hybridmpc.solver import MAX_SPAN

MAX_HORIZON = 1000

# The defaults of how readily an estimated entry changes in a step.
CHANGE_PROBABILITY = 1e-4  # of a binary, which then takes 4.3 standard deviations of evidence
INTEGER_DRIFT = 0.25  # about as much
_DRIFT_SHARE = 0.02  # of a real disturbance's spread, which is half of its range
_LEAST_COST = 1e-4  # of a change that is as likely as not


class Setup:
    """What an `Estimator` was built from.

    Attributes
    ----------
    model : CompiledModel
        The system's, with no margin.
    estimated, measured, known, inputs : Entries
        The names of ξ, of a measurement, of the known disturbances and of u.
    places, measured_places, known_places : ndarray
        The model's places of the first three.
    gaussian, binary : ndarray
        The positions in ξ of the two kinds of entries.
    whole : ndarray
        Those of its binaries and integers.
    counted : (n,) mask
        The integer states with too many values to search among. Each is counted on from its start.
    deferred : (ny,) mask
        The measured entries that depend on the input of their own step.
    noiseless : (ny,) mask
        The binary ones.
    process_root, measurement_root : ndarray
        G and V with ``G Gᵀ = Q`` and ``V Vᵀ = R``. G has a row for each Gaussian entry.
    change_costs : ndarray
        Of each binary entry: twice the log odds against a change.
    spreads : ndarray
        For each entry of ξ, a standard deviation that stands for knowing nothing.
    rules : dict
        The literal of each requirement that an estimate obeys.
    """

    def __init__(
        self,
        system: MLD,
        measured: Any,
        horizon: int,
        process_noise: Any,
        measurement_noise: Any,
        unknown: Any,
        requirements: bool,
    ) -> None:
        if not isinstance(system, MLD):
            cure = "; call its compile()" if hasattr(system, "compile") else ""
            raise TypeError(f"system must be an MLD, not {type(system).__name__}{cure}")
        self.system, self.horizon = system, whole_number(horizon, "horizon", 1, MAX_HORIZON)
        model = self.model = compiled_model(system).with_own_graph()
        is_rated = isinstance(unknown, Mapping) or labelled(unknown) is not None
        rates = by_name(unknown, "unknown") if is_rated else {}
        hidden = _unknown_disturbances(model, list(rates) if is_rated else unknown)
        self.estimated, self.places = _stacked([*signals_of(model, "state"), *hidden], "estimates")
        self.known, self.known_places = _stacked(_others(model, self.places), "known disturbances")
        self.inputs, self.nx = entries_of(model.signals, "input"), system.nx

        sensors = _sensors(model, measured, self.places)
        self.measured, self.measured_places = _stacked(sensors, "measured signals")
        forms = [model.entries[place] for place in self.measured_places.tolist()]
        self.deferred = np.array([model.graph.reads_input(f.terms) for f in forms]) & (
            system.nu > 0
        )
        self.noiseless = np.array([model.signal_at[p].binary for p in self.measured_places])

        is_binary = np.array([model.signal_at[place].binary for place in self.places])
        is_integer = np.isin(self.places, model.integers)
        self.gaussian, self.binary = np.flatnonzero(~is_binary), np.flatnonzero(is_binary)
        self.whole = np.flatnonzero(is_binary | is_integer)
        self.spreads = _spreads(model, self.places)
        spans = np.diff(model.box, axis=0)[0, self.places]
        self.counted = is_integer & self.is_state & ~(spans < MAX_SPAN)
        self.spreads[self.counted] = 0
        self.rules = self._rules(flag(requirements, "requirements"))
        _isolate_coefficients(self)

        self.measurement_root = self._measurement_root(measurement_noise)
        self.change_costs = np.full(len(self.binary), change_cost(CHANGE_PROBABILITY))
        self.process_root = self._process_root(process_noise, rates, is_binary, is_integer)

    @property
    def is_state(self) -> BoolArray:
        """Whether each entry of ξ is a state."""
        return np.asarray(self.places < self.nx)

    def _rules(self, all_of_them: bool) -> dict[str, int]:
        """Return the requirements that bear on the estimate. One on the data alone says nothing."""
        model, graph = self.model, self.model.graph
        decided = {*(model.variables[place] for place in self.places), *model.unknowns}
        rules = model.requirements if all_of_them else model.determining
        parts = {
            name: [k for k in graph.conjuncts(rule) if not decided.isdisjoint(graph.reachable([k]))]
            for name, rule in rules.items()
        }
        return {name: graph.all_of(own) for name, own in parts.items() if own}

    def _measurement_root(self, given: Any) -> FloatArray:
        real = ~(self.noiseless | np.isin(self.measured_places, self.model.integers))
        root, _ = _gaussian(given, "measurement_noise", self.measured, real, self.measured.size)
        for k in np.flatnonzero(self.noiseless & root.any(axis=0)).tolist():
            raise ValueError(
                f"measurement_noise gives the binary signal {self.measured.labels[k]!r} a standard "
                "deviation, but a binary reading is taken as exact; leave it out, or give it 0"
            )
        return root[root.any(axis=1)].T

    def _process_root(
        self, given: Any, rates: dict[str, Any], is_binary: BoolArray, is_integer: BoolArray
    ) -> FloatArray:
        """Return G, with the drift of the unknown disturbances, and set their `change_costs`."""
        names, is_state = self.estimated, self.is_state
        real = is_state & ~(is_binary | is_integer)
        root, named = _gaussian(given, "process_noise", names, real, self.nx)
        for k in np.flatnonzero((is_binary | is_state & is_integer) & root.any(axis=0)).tolist():
            cure = f"give its probability of a change as unknown={{{names.labels[k]!r}: ...}}"
            if is_state[k]:
                cure = "leave it out, and model what changes it as an unknown disturbance"
            raise ValueError(
                f"process_noise cannot act on {names.labels[k]!r}, which is discrete; {cure}"
            )
        drifts = names.assign({n: r for n, r in rates.items() if r is not None}, "unknown")
        for k in np.flatnonzero(~is_state).tolist():
            label, default = names.labels[k], _DRIFT_SHARE * self.spreads[k]
            if is_binary[k]:
                if not 0 < (chance := drifts.get(k, CHANGE_PROBABILITY)) <= 0.5:
                    raise ValueError(
                        f"unknown[{label!r}] is the probability that this binary changes in a "
                        f"step, so it must be above 0 and at most 0.5, not {chance:g}"
                    )
                self.change_costs[self.binary == k] = change_cost(chance)
            elif named[k] and k in drifts:
                raise ValueError(f"both process_noise and unknown give the drift of {label!r}")
            elif not named[k]:
                root[k, k] = drifts.get(k, INTEGER_DRIFT if is_integer[k] else default)
                if root[k, k] < 0:
                    raise ValueError(
                        f"unknown[{label!r}] is a standard deviation, so it cannot be negative"
                    )
        return root[root.any(axis=1)].T[self.gaussian]


def change_cost(probability: float) -> float:
    """Return the cost of an event, on the scale on which a residual of k σ costs k²."""
    if probability == 0:
        return math.inf
    return max(2 * math.log((1 - probability) / probability), _LEAST_COST)


def _gaussian(given: Any, argument: str, names: Entries, real: BoolArray, leading: int) -> Noise:
    if given is None or callable(given):
        raise TypeError(
            f"{argument} must be standard deviations or a covariance matrix, not "
            + ("None" if given is None else "a function")
        )
    return covariance_root(given, argument, names, real, leading)


def _listed_names(names: Any, argument: str) -> list[Any]:
    if isinstance(names, str):
        return [names]
    if is_scalar(names) and not isinstance(names, Iterable):
        raise TypeError(f"{argument} must be a list of names, not {type(names).__name__}")
    if isinstance(names, set | frozenset) and argument == "measured":
        raise TypeError("measured sets the order of a measurement, so it cannot be a set")
    return [str(name) if isinstance(name, str) else name for name in names]


def _stacked(signals: list[SignalSelection], what: str) -> tuple[Entries, IndexArray]:
    places = [place for signal in signals for place in signal.places.tolist()]
    return Entries({s.name: s.labels for s in signals}, what), np.array(places, np.int64)


def _unknown_disturbances(model: CompiledModel, names: Any) -> list[SignalSelection]:
    """Return them in the model's order."""
    names = _listed_names(() if names is None else names, "unknown")
    found = [select(model, name, "unknown") for name in names]
    for signal in found:
        if signal.kind != "disturbance":
            raise ValueError(
                f"unknown names the {signal.kind} {signal.name!r}, but takes only disturbances"
                + ". Every state is estimated anyway" * (signal.kind == "state")
            )
    _refuse_repeats(model, found, "unknown")
    return sorted(found, key=lambda signal: signal.places[0])


def _others(model: CompiledModel, places: IndexArray) -> list[SignalSelection]:
    """Return the disturbances, or the entries of them, that are not among `places`."""
    found = []
    for signal in signals_of(model, "disturbance"):
        left = [model.labels[place] for place in signal.places if place not in places]
        whole = len(left) == len(signal)
        found += [signal] if whole else [select(model, label, "unknown") for label in left]
    return found


def _sensors(model: CompiledModel, names: Any, estimated: IndexArray) -> list[SignalSelection]:
    found = [select(model, name, "measured") for name in _listed_names(names, "measured")]
    if not found:
        raise ValueError("measured is empty; name at least one signal")
    for signal in found:
        if not (signal.derived or np.isin(signal.places, estimated).all()):
            raise ValueError(
                f"measured names the {signal.kind} {signal.name!r}, which update is given exactly. "
                "Leave it out" + ", or list it in unknown too" * (signal.kind == "disturbance")
            )
    _refuse_repeats(model, found, "measured")
    return found


def _refuse_repeats(model: CompiledModel, signals: list[SignalSelection], argument: str) -> None:
    places = [place for signal in signals for place in signal.places.tolist()]
    if len(set(places)) < len(places):
        raise ValueError(f"{argument} names {model.labels[max(places, key=places.count)]!r} twice")


def _spreads(model: CompiledModel, places: IndexArray) -> FloatArray:
    """Return half of each entry's range, or without one the size that the equations tell."""
    lower, upper = (side[places] for side in model.usable_box)
    spreads: FloatArray = (upper - lower) / 2
    if not np.isfinite(spreads).all():
        sizes = model.magnitudes.sizes()
        told = [sizes.get(model.variables[place]) or 1.0 for place in places.tolist()]
        spreads = np.where(np.isfinite(spreads), spreads, told)
    return spreads


def _isolate_coefficients(setup: Setup) -> None:
    """Leave each product a coefficient that is known, or refuse it.

    The graph takes a product of two disturbances as known, with either as its coefficient.
    """
    model, graph = setup.model, setup.model.graph
    hidden = {model.variables[place] for place in setup.places[setup.nx :].tolist()}
    forms = [*model.next, *(model.entries[place] for place in setup.measured_places)]

    def is_hidden(form: AffineForm) -> bool:
        return not hidden.isdisjoint(graph.reachable(form.terms))

    for index in graph.reachable(
        [*(i for form in forms for i in form.terms), *setup.rules.values()]
    ):
        node = graph[index]
        if not (isinstance(node, Product) and is_hidden(AffineForm.of(index))):
            continue
        coefficient, factor = node.coefficient, node.factor
        if node.is_known and is_hidden(coefficient):
            coefficient, factor = factor, coefficient
        if is_hidden(coefficient) or node.divides:
            text = shorten(form_text(graph, AffineForm.of(index), expand=True))
            raise ValueError(
                f"'{text}' is not linear in what is estimated. A real unknown disturbance may be "
                "added, or multiplied by a discrete signal or a known disturbance. Write its "
                "effect as such a term, or make it binary or an integer, and the last factor of "
                "its product"
            )
        graph.nodes[index] = Product(coefficient, factor, is_known=False)
