"""An estimator between the plant and the controller: the sensors, and the wiring by name."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc._labels import listed
from hybridmpc.estimation import Estimate, Estimator, compiled_estimator, vector_of
from hybridmpc.modeling import MLD, compiled_model
from hybridmpc.mpc import CompiledController
from hybridmpc.simulation._firmware import FirmwareEstimator, status_of
from hybridmpc.simulation._signals import labels_of
from hybridmpc.simulation.plants import Plant, Sensor, Vector, check_period, sensors_of
from hybridmpc.solver import Status


class Observation(NamedTuple):
    """What the estimator made of one step."""

    values: FloatArray  # its states, and then its unknown disturbances
    status: Status
    instructions: int | None = None
    fits: bool = True  # An export does not tell.


class Wiring:
    """How an estimator's signals are matched with those of a controller's `system`.

    Attributes
    ----------
    states : list of int
        The position in an estimate of each state of the controller.
    inputs : list of int
        The position among the controller's inputs of each of the estimator's.
    hidden : dict
        The position in an estimate of each disturbance that the controller gets from it, by label.
    """

    def __init__(self, estimator: Estimator, system: MLD) -> None:
        if not isinstance(estimator, Estimator):
            raise TypeError(f"estimator must be an Estimator, not {type(estimator).__name__}")
        own = estimator.system
        check_period(own.dt, system, "estimator")
        self.states = positions(system.state_names, estimator.names, "controller", "estimator")
        self.inputs = positions(own.input_names, system.input_names, "estimator", "controller")
        names = enumerate(estimator.names)
        self.hidden = {label: k for k, label in names if label in system.disturbance_names}


class Observer:
    """Measures a plant at each step, and keeps the estimate up to date."""

    def __init__(self, estimator: Any, system: MLD, plant: Plant, start: Any) -> None:
        self._firmware: FirmwareEstimator | None = None
        if isinstance(estimator, FirmwareEstimator):
            if estimator.estimator is None:
                raise ValueError("estimator is the export of a controller or a MIQP")
            self._firmware, estimator = estimator, estimator.estimator
        self.estimator: Estimator = estimator
        self.wiring = Wiring(estimator, system)
        self._compiled, self._start = compiled_estimator(estimator), start
        setup, disturbances = self._compiled.setup, labels_of(plant.signals, "disturbance")
        self._known = positions(setup.known.labels, disturbances, "estimator", "plant")
        self._variables = [*labels_of(plant.signals, "state"), *disturbances]
        self._deferred = setup.deferred.tolist()
        self._sensors = [self._sensor(label, system, plant) for label in estimator.measured]
        self._estimate: Estimate

    def begin(self, x0: Vector) -> None:
        """Set the first estimate: the user's, or else the plant's state with no uncertainty."""
        estimator, start = self.estimator, self._start
        if start is None:
            names, states = estimator.system.state_names, self._variables[: len(x0)]
            if missing := [label for label in names if label not in states]:
                raise ValueError(f"the plant has no state {missing[0]!r}; give initial_estimate")
            start = estimator.start([x0[states.index(label)] for label in names], uncertainty=0)
        self._estimate = first_estimate(estimator, start)
        if self._firmware:
            self._firmware.start(self._estimate)

    def measure(self, t: float, x: Vector, u: Vector, d: Vector, *, deferred: bool) -> FloatArray:
        """Return the measured entries that depend on the input, or the others. The rest are NaN."""
        sensors = zip(self._sensors, self._deferred, strict=True)
        return np.array([read(t, x, u, d) if own == deferred else np.nan for read, own in sensors])

    def update(self, y: FloatArray, before: Vector, d: Vector) -> Observation:
        """Take in a measurement, with the input that led up to it and the plant's disturbances."""
        compiled = self._compiled
        known = compiled.read_disturbance(np.array([d[k] for k in self._known]), "disturbance")
        u = compiled.read_input(np.array([before[k] for k in self.wiring.inputs]), "the input")
        if self._firmware:
            reply = self._firmware.update(y, previous_input=u, disturbance=known)
            return Observation(reply.out, status_of(reply), reply.instructions)
        self._estimate = compiled.update(self._estimate, y, known, u)
        assert self._estimate.status is not None
        return Observation(
            vector_of(self._estimate), self._estimate.status, fits=self._estimate.fits
        )

    def complete(self, y: FloatArray, late: FloatArray) -> FloatArray:
        """Take in the entries that waited for the input, and return the whole measurement."""
        if any(self._deferred):
            y = np.where(self._deferred, late, y)
            self._estimate = self._compiled.completed(self._estimate, y)
        return y

    def _sensor(self, label: str, system: MLD, plant: Plant) -> Sensor:
        """Read the plant's own signal, or else evaluate the estimator's at the plant's state."""
        if label in self._variables:
            position = self._variables.index(label)
            return lambda t, x, u, d: (x + d)[position]
        if label in plant.sensors:
            return plant.sensors[label]
        own = self.estimator.system
        model = compiled_model(own)
        offered = [*self._variables, *system.input_names]
        read = model.places_read([model.entries[model.labels.index(label)]])
        order = np.zeros(len(model.variables), np.int64)
        order[read] = positions(
            [model.labels[k] for k in read], offered, f"signal {label!r}", "plant"
        )
        sensor = sensors_of(own)[label]
        # A model's sensor only joins x, u and d, so they may come as one.
        return lambda t, x, u, d: sensor(t, [(x + d + u)[k] for k in order], [], [])


def estimated_thetas(controller: CompiledController, wiring: Wiring) -> tuple[list[int], list[int]]:
    """Return the entries of θ that are estimated disturbances, and where an estimate has each."""
    labels, hidden = controller.model.labels, wiring.hidden
    pairs = [
        (position, hidden[labels[place]])
        for position, (kind, place) in enumerate(controller.layout.entries)
        if kind == "disturbance" and labels[place] in hidden
    ]
    return [position for position, _ in pairs], [source for _, source in pairs]


def first_estimate(estimator: Estimator, start: Any) -> Estimate:
    """Return `initial_estimate`, which is from `Estimator.start` or else a guess at the state."""
    if not isinstance(start, Estimate):
        return estimator.start(start)
    compiled_estimator(estimator).check_own(start, "initial_estimate")
    if start.status is not None:
        raise ValueError(
            "initial_estimate has already seen a measurement; pass "
            "estimator.start(estimate.state, uncertainty=estimate.covariance)"
        )
    return start


def positions(wanted: Sequence[str], offered: Sequence[str], taker: str, giver: str) -> list[int]:
    """Return where each of the `wanted` labels is among the `offered` ones."""
    for label in wanted:
        if label not in offered:
            raise ValueError(
                f"the {taker} needs {label!r}, but the {giver} has only {listed(offered) or 'none'}"
                "; give the signals the same names"
            )
    return [offered.index(label) for label in wanted]
