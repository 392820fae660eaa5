"""A controller and its estimator as one python-control system."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.estimation import Estimate, Estimator, compiled_estimator, vector_of
from hybridmpc.modeling import MLD
from hybridmpc.simulation._observer import Wiring, first_estimate
from hybridmpc.simulation._signals import control_labels
from hybridmpc.simulation._simulate import SimulationWarning
from hybridmpc.simulation.scenario import resting_input
from hybridmpc.solver import Status


class ControllerFunctions(NamedTuple):
    """A controller's block, before python-control wraps it. Its state ends with its last input."""

    update: Callable[[float, FloatArray, FloatArray, Any], FloatArray]
    output: Callable[[float, FloatArray, FloatArray, Any], FloatArray]
    inputs: list[str]
    states: int


def with_estimator(
    controller: ControllerFunctions, system: MLD, estimator: Estimator, start: Any, name: str
) -> Any:
    """See `control_block`. The state is the controller's, and then the packed estimate."""
    import control

    wiring, compiled = Wiring(estimator, system), compiled_estimator(estimator)
    setup, split, rest = compiled.setup, controller.states, resting_input(system)
    if start is None:
        start = np.clip(0.0, *estimator.system.state_bounds)
    first = first_estimate(estimator, start)
    others = [label for label in controller.inputs if label not in estimator.names]
    inputs = list(dict.fromkeys([*estimator.measured, *others, *setup.known.labels]))
    known = [inputs.index(label) for label in setup.known.labels]
    sources = [[*estimator.names, *inputs].index(label) for label in controller.inputs]

    # python-control calls a block several times a step, until the signals of the loop settle.
    @lru_cache(maxsize=16)
    def estimate_at(state: bytes, given: bytes) -> Estimate:
        own, signals = np.frombuffer(state), np.frombuffer(given)
        last = compiled.unpacked(own[split:]) if own[split:].any() else first
        before = (own[split - system.nu : split] + rest)[wiring.inputs]
        return compiled.update(last, signals[: setup.measured.size], signals[known], before)

    def evaluate(state: FloatArray, given: FloatArray) -> tuple[Estimate, FloatArray]:
        # Entries that wait for the input are left out, or the loop would have to settle on them.
        signals = np.array(given, np.float64)
        signals[: setup.measured.size][setup.deferred] = np.nan
        estimate = estimate_at(np.asarray(state, np.float64).tobytes(), signals.tobytes())
        return estimate, np.concatenate([vector_of(estimate), given])[sources]

    def output(t: float, state: FloatArray, given: FloatArray, params: Any) -> FloatArray:
        estimate, seen = evaluate(state, given)
        return np.append(controller.output(t, state[:split], seen, params), vector_of(estimate))

    def update(t: float, state: FloatArray, given: FloatArray, params: Any) -> FloatArray:
        compiled.read_disturbance(np.asarray(given, np.float64)[known], f"the input of {name}")
        estimate, seen = evaluate(state, given)
        if estimate.status is not Status.optimal:
            message = f"the estimator of {name} ended {estimate.status} at t = {t:g}, and predicted"
            warnings.warn(message, SimulationWarning, stacklevel=2)
        packed = compiled.packed(compiled.completed(estimate, np.asarray(given)))
        return np.append(controller.update(t, state[:split], seen, params), packed)

    outputs = [*system.input_names, *(f"est_{label}" for label in estimator.names)]
    names = control_labels([*inputs, *outputs])
    return control.nlsys(
        update,
        output,
        inputs=names[: len(inputs)],
        outputs=names[len(inputs) :],
        states=split + len(compiled.packed(first)),
        dt=system.dt,
        name=name,
    )
