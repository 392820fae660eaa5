"""The options of a simulation, checked and tabulated by step."""

from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray, check_entries
from hybridmpc._checks import whole_number
from hybridmpc.estimation import Estimator, compiled_estimator
from hybridmpc.modeling import Signal
from hybridmpc.mpc import MPC, compiled_controller
from hybridmpc.simulation._signals import slices_of, unbounded
from hybridmpc.simulation.plants import Plant
from hybridmpc.simulation.scenario._named_values import StateLayout, input_history, state_jumps
from hybridmpc.simulation.scenario._noise import draw_noise
from hybridmpc.simulation.scenario._time_series import series_by_name, tabulate
from hybridmpc.trajectories import time_index

_MAX_STEPS = 1_000_000


class Scenario:
    """All that acts on a closed loop from outside. Each table has a row for each step.

    Attributes
    ----------
    steps, delay, x0, layout
    events, impulses : dict
        ``{step: {index of the state: value}}``.
    history : ndarray
        The inputs before step 0, oldest first: enough for the delay and for θ.
    process_noise, measurement_noise : ndarray or None
        The latter is on the measured signals of the estimator, if there is one.
    references, disturbances : dict of ndarray
        A table for each signal. It extends a horizon beyond the last step, for the previews.
    time_index : pandas index or None
        The dates of those tables, if they have any.
    """

    def __init__(
        self,
        mpc: MPC,
        plant: Plant,
        x0: Any,
        steps: int,
        *,
        events: Any,
        impulses: Any,
        reference: Any,
        disturbance: Any,
        forecast: Any,
        previous_input: Any,
        process_noise: Any,
        measurement_noise: Any,
        seed: int | None,
        delay: int,
        estimator: Estimator | None = None,
    ) -> None:
        system = mpc.system
        self.steps = steps = whole_number(steps, "steps", 0, _MAX_STEPS)
        width = compiled_controller(mpc).variables + (system.nx + system.nu) * (mpc.horizon + 1)
        check_entries((self.steps, width), "the record of the plans for this many steps")
        self.delay = delay = whole_number(delay, "delay", 0, _MAX_STEPS)
        check_entries((delay, system.nu), "the queue of inputs for this delay")
        self.layout = layout = StateLayout(plant.signals, system.nx)
        self.x0 = layout.initial(x0)
        self.events = state_jumps(events, "events", layout.assignments)
        self.impulses = state_jumps(impulses, "impulses", layout.increments)
        self.history = input_history(
            system, previous_input, max(compiled_controller(mpc).history_length, delay, 1)
        )

        self.process_noise = self.measurement_noise = None
        seed = None if seed is None else whole_number(seed, "seed", 0)
        if process_noise is not None or measurement_noise is not None:
            # Two streams, so that adding one kind of noise leaves the other as it was.
            first, second = np.random.SeedSequence(seed).spawn(2)
            if process_noise is not None:
                self.process_noise = draw_noise(
                    process_noise, "process_noise", layout, steps, first
                )
            if measurement_noise is not None:
                sensed = layout
                if estimator is not None:
                    names = compiled_estimator(estimator).setup.measured
                    sensed = StateLayout(estimator.system.signals, names.size, names)
                self.measurement_noise = draw_noise(
                    measurement_noise, "measurement_noise", sensed, steps, second
                )

        def tables(given: Any, argument: str, wanted: dict[str, Signal]) -> Any:
            return tabulate(given, argument, wanted, steps + mpc.horizon + 1, system.dt)

        tracked = {
            p.name: system.signals.get(p.name) or unbounded(p.name, "reference")
            for p in mpc.parameters
            if p.kind == "reference"
        }
        self.references: dict[str, FloatArray] = tables(
            series_by_name(reference, "reference", tracked), "reference", tracked
        )
        # Disturbances that only the plant has default to zero. The controller previews a forecast
        # where there is one, and otherwise the true disturbance.
        of_plant = {name: plant.signals[name] for name in slices_of(plant.signals, "disturbance")}
        of_model = {name: signal for name, signal in of_plant.items() if name in system.signals}
        unmeasured = {n: np.zeros((s.size, 1)) for n, s in of_plant.items() if n not in of_model}
        actual = unmeasured | series_by_name(disturbance, "disturbance", of_plant)
        self.disturbances: dict[str, FloatArray] = tables(actual, "disturbance", of_plant)
        forecasts = series_by_name(forecast, "forecast", of_model)
        for name in forecasts:
            if set(of_model[name].labels) <= set(estimator.names if estimator else ()):
                raise ValueError(f"forecast names {name!r}, but the controller gets its estimate")
        previewed = self.disturbances | tables(
            forecasts, "forecast", {n: of_model[n] for n in forecasts}
        )

        self.time_index = time_index(disturbance, forecast, reference)
        sources = {"reference": self.references, "disturbance": previewed}
        self._previews = [(p, sources[p.kind][p.name]) for p in mpc.parameters if p.kind in sources]
        inputs = slices_of(system.signals, "input")
        self._past_inputs = [
            (p, inputs[p.name]) for p in mpc.parameters if p.kind == "previous_input"
        ]
        self._theta_size = len(mpc.theta_names)

    def theta(self, step: int, measured: list[float], commands: list[list[float]]) -> FloatArray:
        """Return θ at a step. `commands` holds `history`, and then every command so far."""
        if len(measured) == self._theta_size:
            return np.array(measured)
        theta = np.empty(self._theta_size)
        theta[: len(measured)] = measured
        for block, table in self._previews:
            theta[block.slice] = table[step : step + block.steps].ravel()
        for block, place in self._past_inputs:
            theta[block.slice] = [u for move in commands[-block.steps :] for u in move[place]]
        return theta
