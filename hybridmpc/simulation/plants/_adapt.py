"""Chooses the adapter for a user's plant, and adapts MLD systems and functions."""

import sys
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from hybridmpc._checks import check_call
from hybridmpc.modeling import MLD, Signal, compiled_model, entries_of
from hybridmpc.simulation._signals import labels_of
from hybridmpc.simulation.plants._ode import OdePlant, ode_plant
from hybridmpc.simulation.plants._plant import (
    Plant,
    Sensor,
    Vector,
    check_period,
    match_names,
    plant_result,
)
from hybridmpc.simulation.plants._python_control import control_plant


def as_plant(plant: Any, model: MLD) -> Plant:
    """Adapt a user's plant to the controller's `model`, which is also the default plant."""
    if plant is None or plant is model:
        return _mld_plant(model)
    # A python-control system can exist only if its package is loaded, so there is no need to import
    # that. Such a system is callable, so it must be recognized before a function.
    control = sys.modules.get("control")
    if isinstance(plant, MLD):
        adapted = _other_mld_plant(plant, model)
    elif isinstance(plant, OdePlant):
        adapted = ode_plant(plant, model)
    elif control is not None and isinstance(plant, control.InputOutputSystem):
        adapted = control_plant(plant, model)
    elif callable(plant):
        adapted = _function_plant(plant, model)
    else:
        cure = "; call its compile()" if hasattr(plant, "compile") else ""
        raise TypeError(
            "plant must be an MLD, a function, an OdePlant or a python-control system, not "
            f"{type(plant).__name__}{cure}"
        )
    return _with_model_signals(adapted, model)


def _mld_plant(model: MLD) -> Plant:
    """Return an MLD system as a plant, in its own order of entries."""
    compiled = compiled_model(model)
    evaluate, nx = compiled.evaluate, model.nx

    def step(t: float, x: Vector, u: Vector, d: Vector) -> tuple[Vector, Vector]:
        values = evaluate(x + u + d)
        return values[:nx], values[nx:]

    size, modes = len(compiled.labels), compiled.modes
    derived = [n for n, each in model.signals.items() if each.kind in ("unknown", "aux", "output")]
    return Plant(
        step,
        dict(model.signals),
        {name: compiled.places[name] for name in derived},
        {name: size + index for index, name in enumerate(modes)},
        size + len(modes),
        sensors_of(model),
    )


def sensors_of(model: MLD) -> dict[str, Sensor]:
    """Return a sensor for each entry that a system computes, which is compiled on first use."""
    compiled = compiled_model(model)

    @cache
    def function(place: int) -> Callable[[Vector], Vector]:
        return compiled.partial_function([compiled.entries[place]])

    def read(place: int, t: float, x: Vector, u: Vector, d: Vector) -> float:
        return function(place)(x + u + d)[0]

    places = range(len(compiled.variables), len(compiled.labels))
    return {compiled.labels[place]: partial(read, place) for place in places}


def _with_model_signals(adapted: Plant, model: MLD) -> Plant:
    """Also record the model's auxiliaries, outputs and modes, evaluated at the plant's state.

    Where the plant has a signal of the same name, the plant's is kept.
    """
    nominal = _mld_plant(model)
    nx, nd, offset = model.nx, model.nd, nominal.width

    def step(t: float, x: Vector, u: Vector, d: Vector) -> tuple[Vector, Vector]:
        next_state, recorded = adapted.step(t, x, u, d)
        _, of_model = nominal.step(t, x[:nx], u, d[:nd])
        return next_state, of_model + recorded

    signals, columns, modes = dict(nominal.signals), dict(nominal.columns), dict(nominal.modes)
    for name, signal in adapted.signals.items():
        if name not in signals:
            signals[name] = signal
        elif (
            name not in columns or name not in adapted.columns or signal.size != signals[name].size
        ):
            raise ValueError(
                f"plant has the {signal.kind} {name!r} of size {signal.size}, which the "
                f"controller knows as {signals[name].kind} of size {signals[name].size}; "
                "rename one"
            )
    for name, place in adapted.columns.items():
        columns[name] = slice(place.start + offset, place.stop + offset)
        if name in modes:
            modes[name] = columns[name].start
    modes.update({name: index + offset for name, index in adapted.modes.items()})

    def of_model(sensor: Sensor) -> Sensor:
        return lambda t, x, u, d: sensor(t, x[:nx], u, d[:nd])

    sensors = {label: of_model(sensor) for label, sensor in nominal.sensors.items()}
    return Plant(step, signals, columns, modes, offset + adapted.width, sensors | adapted.sensors)


def _other_mld_plant(plant: MLD, model: MLD) -> Plant:
    """Adapt an MLD system other than the controller's, by permuting x, u and d."""
    check_period(plant.dt, model)
    inner = _mld_plant(plant)
    inputs = match_names(model.input_names, plant.input_names, "input")
    if plant.nu != model.nu:
        raise ValueError(
            f"plant has the inputs {list(plant.input_names)}, but the controller sets only "
            f"{list(model.input_names)}; declare the others as disturbances"
        )
    states = match_names(model.state_names, plant.state_names, "state")
    unmeasured_states = [index for index in range(plant.nx) if index not in states]
    states += unmeasured_states
    signals = _signals_holding(inner.signals, "state", unmeasured_states)
    # The plant may lack a disturbance of the model, or have one that the controller cannot see.
    known = list(model.disturbance_names)
    unmeasured = [index for index, name in enumerate(plant.disturbance_names) if name not in known]
    signals |= _signals_holding(inner.signals, "disturbance", unmeasured)
    known += [plant.disturbance_names[index] for index in unmeasured]
    signals |= {name: inner.signals[name] for name in inner.columns}
    state_order, input_order = np.argsort(states).tolist(), np.argsort(inputs).tolist()
    disturbance_order = [known.index(name) for name in plant.disturbance_names]

    def permuted(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda t, x, u, d: function(
            t,
            [x[i] for i in state_order],
            [u[i] for i in input_order],
            [d[i] for i in disturbance_order],
        )

    inner_step = permuted(inner.step)

    def step(t: float, x: Vector, u: Vector, d: Vector) -> tuple[Vector, Vector]:
        next_state, recorded = inner_step(t, x, u, d)
        return [next_state[i] for i in states], recorded

    sensors = {label: permuted(sensor) for label, sensor in inner.sensors.items()}
    return Plant(step, signals, inner.columns, inner.modes, inner.width, sensors)


def _signals_holding(
    signals: Mapping[str, Signal], kind: str, indices: list[int]
) -> dict[str, Signal]:
    """Return the signals that hold these entries of the stacked vector."""
    labels = labels_of(signals, kind)
    chosen = {labels[index] for index in indices}
    return {name: each for name, each in signals.items() if chosen.intersection(each.labels)}


def _function_plant(plant: Callable[..., Any], model: MLD) -> Plant:
    """Adapt a function of (x, u) or (x, u, d) that returns the next state."""
    names = ("x", "u", "d") if model.nd else ("x", "u")
    check_call(plant, "plant", *names)
    states = entries_of(model.signals, "state")

    def step(t: float, x: Vector, u: Vector, d: Vector) -> tuple[Vector, Vector]:
        next_state = plant(*map(np.array, (x, u, d)[: len(names)]))
        return plant_result(next_state, "the plant's next state", states).tolist(), []

    return Plant(step, {})
