"""A python-control system as the plant."""

from functools import partial
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc._entries import Entries
from hybridmpc._labels import only_count
from hybridmpc.modeling import MLD
from hybridmpc.simulation._signals import control_label, control_labels, unbounded
from hybridmpc.simulation.plants._ode import OdePlant, default_tolerances
from hybridmpc.simulation.plants._plant import (
    Plant,
    Sensor,
    Vector,
    check_period,
    match_names,
    plant_result,
)


def control_plant(plant: Any, model: MLD) -> Plant:
    """Adapt a state-space or nonlinear system, whose state the controller measures."""
    import control

    if not isinstance(plant, control.NonlinearIOSystem):
        raise TypeError(
            f"plant is a {type(plant).__name__}, which has no state for the controller to "
            "measure; write it with control.ss in the coordinates of the model"
        )
    if plant.dt is None:
        raise ValueError(
            "plant has dt=None, which leaves open whether it is continuous; give it dt=0 or "
            f"dt={model.dt:g}"
        )
    if plant.dt is not True and plant.dt != 0:
        check_period(plant.dt, model)
    wanted = control_labels(model.state_names)
    states = match_names(wanted, _state_names(plant, wanted), "state")
    unmeasured_states = [index for index in range(plant.nstates) if index not in states]
    states += unmeasured_states
    state_order = np.argsort(states)
    input_order, unmeasured = _connect_inputs(plant, model)
    own = Entries(plant.state_labels, "states of the plant")
    if plant.dt == 0 and isinstance(plant, control.StateSpace):
        plant = plant.sample(model.dt, method="zoh")
    integrator = OdePlant(plant.dynamics)
    atol = default_tolerances(model, len(unmeasured_states))[state_order]

    def step(t: float, x: Vector, u: Vector, d: Vector) -> tuple[Vector, Vector]:
        state, held = np.array(x)[state_order], np.array(u + d)[input_order]
        next_state: FloatArray
        if plant.dt == 0:
            next_state = integrator._advance(t, model.dt, state, held, names=own, atol=atol)[0]
        else:
            result = plant.dynamics(t, state, held)
            next_state = plant_result(result, "the plant's next state", own)
        return next_state[states].tolist(), []

    def output(row: int, t: float, x: Vector, u: Vector, d: Vector) -> float:
        outputs = plant.output(t, np.array(x)[state_order], np.array(u + d)[input_order])
        return float(np.ravel(outputs)[row])

    # Labels that only count the outputs do not say which of the model's signals they are.
    outputs = [] if only_count(plant.output_labels) else plant.output_labels
    sensors: dict[str, Sensor] = {
        label: partial(output, outputs.index(control_label(label)))
        for signal in model.signals.values()
        for label in signal.labels
        if control_label(label) in outputs
    }
    extra = [unbounded(plant.state_labels[index], "state") for index in unmeasured_states]
    extra += [unbounded(label, "disturbance") for label in unmeasured]
    if both := set(unmeasured) & {plant.state_labels[index] for index in unmeasured_states}:
        raise ValueError(f"plant has a state and an input called {both.pop()!r}; rename one")
    return Plant(step, {signal.name: signal for signal in extra}, sensors=sensors)


def _state_names(plant: Any, wanted: list[str]) -> list[str]:
    """Return the labels of the plant's states, or the `wanted` names that these stand for.

    ``interconnect`` puts the name of a block before those of its states, as in "cart_x". A state
    with no such name may go by that of an output that equals it.
    """
    import control

    labels = list(plant.state_labels)
    if len(labels) != plant.nstates:
        raise ValueError(f"plant has {plant.nstates} states, but some share a label; rename them")
    missing = sorted(set(wanted) - set(labels), key=len, reverse=True)
    delimiter = control.config.defaults.get("iosys.state_name_delim", "_")
    names = [
        label
        if label in wanted
        else next((name for name in missing if label.endswith(delimiter + name)), label)
        for label in labels
    ]
    # Of two blocks that both have a state "x", neither is known to be the one.
    names = [n if names.count(n) == 1 else label for n, label in zip(names, labels, strict=True)]
    if isinstance(plant, control.StateSpace):
        for output, row, direct in zip(plant.output_labels, plant.C, plant.D, strict=False):
            read = np.flatnonzero(row)
            is_state = len(read) == 1 and row[read[0]] == 1 and not direct.any()
            if is_state and output in set(wanted) - set(names) and names[read[0]] not in wanted:
                names[read[0]] = output
    return names


def _connect_inputs(plant: Any, model: MLD) -> tuple[list[int], list[str]]:
    """Return the index in (u, d) of each of the plant's inputs, and those that the model lacks.

    The latter become unmeasured disturbances. But if the plant has as many inputs as u and d
    together, and no disturbance's name among them, they are taken to be u and d in order.
    """
    labels = list(plant.input_labels)
    known = control_labels([*model.input_names, *model.disturbance_names])
    if set(known[: model.nu]) <= set(labels):
        unmeasured = [label for label in labels if label not in known]
        if len(labels) != len(known) or len(unmeasured) != model.nd:
            return [(known + unmeasured).index(label) for label in labels], unmeasured
    wanted = known[: model.nu] if len(labels) == model.nu else known
    return np.argsort(match_names(wanted, labels, "input")).tolist(), []
