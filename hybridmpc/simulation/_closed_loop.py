"""The closed loop, one step at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc.modeling import NoSolutionError, entries_of, shapes_of
from hybridmpc.mpc import MPC, Plan, compiled_controller, plan_at, stack_plans
from hybridmpc.simulation._firmware import Firmware, FirmwarePlan
from hybridmpc.simulation._observer import Observation, Observer, estimated_thetas
from hybridmpc.simulation._run import Run
from hybridmpc.simulation._run_data import Incident
from hybridmpc.simulation._signals import slices_of
from hybridmpc.simulation.plants import IntegrationFailure, Plant
from hybridmpc.simulation.scenario import Scenario
from hybridmpc.solver import Status
from hybridmpc.trajectories import Dates

_MAX_STATE_NORM = 1e30


@dataclass(slots=True)
class StepRecord:
    """One completed step."""

    plan: Plan
    measurement: list[float]
    applied_input: list[float]  # With a delay, this is an earlier step's command.
    recorded: list[float]  # Auxiliaries, outputs and modes; see `Plant`.
    next_state: list[float]  # After noise, and after the next step's events and impulses.
    observation: Observation | None


class ClosedLoop:
    """A controller and a plant in feedback.

    A step is recorded only once it is complete, so the run is consistent after any interruption.
    """

    def __init__(
        self,
        mpc: MPC,
        plant: Plant,
        scenario: Scenario,
        on_failure: str | Callable[..., Any],
        warm_start: bool,
        firmware: Firmware | None = None,
        observer: Observer | None = None,
    ) -> None:
        self._firmware, self._observer = firmware, observer
        self._mpc, self._plant, self._scenario = mpc, plant, scenario
        self._controller = compiled_controller(mpc)
        self._on_failure, self._warm_start = on_failure, warm_start
        self._nx, self._dt = mpc.system.nx, mpc.system.dt
        tables = [np.zeros((scenario.steps, 0))]
        tables += [table[: scenario.steps] for table in scenario.disturbances.values()]
        self._disturbances = np.hstack(tables).tolist()
        self.status = "completed"
        self.incidents: list[Incident] = []
        self._commands: list[list[float]] = scenario.history.tolist()
        self._x0 = self._apply_jumps(0, scenario.x0)
        self._steps: list[StepRecord] = []
        self._last_solved: int | None = None  # The latest step that had a solution.
        if observer is not None:
            observer.begin(self._x0)
            self._estimated_thetas = estimated_thetas(self._controller, observer.wiring)

    def end(self, status: str, message: str) -> bool:
        """Record why the run ends early. Returns False, for `advance` to pass on."""
        self.status = status
        self.incidents.append(Incident(len(self._steps), status, message))
        return False

    def advance(self) -> bool:
        """Do the next step, and return whether the run can go on."""
        scenario, step = self._scenario, len(self._steps)
        x = self._steps[-1].next_state if step else self._x0
        t, d, observer = step * self._dt, self._disturbances[step], self._observer
        noise, observation = scenario.measurement_noise, None
        if observer is None:
            measured = x[: self._nx] if noise is None else (x + noise[step])[: self._nx].tolist()
            theta = scenario.theta(step, measured, self._commands)
        else:
            error = 0.0 if noise is None else noise[step]
            before = self._commands[-1 - scenario.delay] if step else self._commands[-1]
            try:
                y = observer.measure(t, x, before, d, deferred=False) + error
            except NoSolutionError as failure:
                return self.end("diverged", str(failure))
            observation = observer.update(y, before, d)
            if observation.status is not Status.optimal:
                message = f"the estimator ended {observation.status}; its prediction was used"
                self.incidents.append(Incident(step, "no_estimate", message))
            measured = observation.values[observer.wiring.states].tolist()
            theta = scenario.theta(step, measured, self._commands)
            places, sources = self._estimated_thetas
            theta[places] = observation.values[sources]
        if self._firmware is None:
            self._controller.domain.check(theta.tolist())
            previous = self._steps[-1].plan if self._warm_start and step else None
            plan = plan_at(self._controller, theta, previous)
            ended: str = plan.status
        else:
            plan = FirmwarePlan(
                self._controller, theta, self._firmware, self._warm_start and step > 0
            )
            ended = plan.reply.status

        if plan.u is not None:
            command, self._last_solved = plan.u.tolist(), step
            if plan.status is not Status.optimal:
                message = f"the solve ended {ended}; its best plan so far was applied"
                self.incidents.append(Incident(step, "suboptimal", message))
        elif self._on_failure == "stop":
            return self.end("no_solution", f"the solve ended {ended}; the run stopped")
        else:
            command, action = self._fallback(step, measured, plan)
            message = f"the solve ended {ended}; {action}"
            self.incidents.append(Incident(step, "no_solution", message))
        self._commands.append(command)
        u = self._commands[-1 - scenario.delay]

        try:
            next_state, recorded = self._plant.step(t, x, u, d)
            if observer is not None:
                late = observer.measure(t, x, u, d, deferred=True) + error
                measured = observer.complete(y, late).tolist()
        except (IntegrationFailure, NoSolutionError) as failure:
            return self.end("diverged", str(failure))
        if not math.hypot(*next_state) < _MAX_STATE_NORM:
            return self.end("diverged", "the plant's next state is not finite, or beyond 1e30")
        if scenario.process_noise is not None:
            next_state = (next_state + scenario.process_noise[step]).tolist()
        next_state = self._apply_jumps(step + 1, next_state)
        self._steps.append(StepRecord(plan, measured, u, recorded, next_state, observation))
        return True

    def result(self) -> Run:
        """Return the completed steps as a `Run`."""
        plant, scenario, steps, count = self._plant, self._scenario, self._steps, len(self._steps)
        system, plans = self._mpc.system, [step.plan for step in steps]

        def as_columns(vectors: list[list[float]], size: int) -> FloatArray:
            return np.array(vectors).reshape(count, size).T

        sources = {
            "state": np.array([self._x0, *(step.next_state for step in steps)]).T,
            "input": as_columns([step.applied_input for step in steps], system.nu),
        }
        recorded = as_columns([step.recorded for step in steps], plant.width)
        values = {name: recorded[place] for name, place in plant.columns.items()}
        values |= {name: rows[:count].T for name, rows in scenario.disturbances.items()}
        for kind, rows in sources.items():
            values |= {name: rows[place] for name, place in slices_of(plant.signals, kind).items()}

        costs, predicted_states, predicted_inputs = stack_plans(self._controller, plans)
        counts = [plan.reply.instructions for plan in plans if isinstance(plan, FirmwarePlan)]
        first = len(scenario.history)
        constraints = self._controller.options.constraints
        estimator = self._observer and self._observer.estimator
        seen = len(estimator.measured) if estimator else system.nx
        return Run(
            status=self.status,
            dt=system.dt,
            signals={
                name: constraints.with_limits(signal) for name, signal in plant.signals.items()
            },
            modes={name: self._mode_of(name, recorded[row]) for name, row in plant.modes.items()},
            references={name: rows[: count + 1].T for name, rows in scenario.references.items()},
            measurements=as_columns([step.measurement for step in steps], seen),
            commands=as_columns(self._commands[first : first + count], system.nu),
            predicted_states=predicted_states,
            predicted_inputs=predicted_inputs,
            statuses=tuple(plan.status for plan in plans),
            costs=costs,
            solve_times=np.array([plan.solution.solve_time for plan in plans]),
            nodes=np.array([plan.solution.nodes for plan in plans], dtype=np.int64),
            iterations=np.array([plan.solution.iterations for plan in plans], dtype=np.int64),
            instructions=np.array(counts, np.int64) if counts and None not in counts else None,
            thetas=np.reshape(
                [plan.theta for plan in plans], (count, self._controller.layout.size)
            ),
            incidents=tuple(self.incidents),
            _values=values,
            _shapes=shapes_of(self._controller.model, constraints.formulas.values()),
            _dates=Dates.of(scenario.time_index, count + 1),
            **self._estimation(),
        )

    def _estimation(self) -> dict[str, Any]:
        """Return the fields of a `Run` that only an estimator fills."""
        if self._observer is None:
            return {}
        estimator = self._observer.estimator
        found = [step.observation for step in self._steps if step.observation]
        values = np.reshape([each.values for each in found], (len(found), len(estimator.names))).T
        counts = [each.instructions for each in found]
        return {
            "measured": estimator.measured,
            "estimated": estimator.names,
            "estimates": values[: estimator.system.nx],
            "estimator_statuses": tuple(each.status for each in found),
            "poor_fits": np.flatnonzero([not each.fits for each in found]),
            "estimator_instructions": np.array(counts) if counts and None not in counts else None,
            "_estimated_disturbances": values[estimator.system.nx :],
        }

    def _apply_jumps(self, step: int, x: list[float]) -> list[float]:
        """Return the state after this step's events and impulses, and log them."""
        scenario = self._scenario
        if step not in scenario.events and step not in scenario.impulses:
            return x
        x, labels = list(x), scenario.layout.labels
        for index, value in scenario.events.get(step, {}).items():
            x[index] = value
            self.incidents.append(Incident(step, "event", f"{labels[index]} was set to {value:g}"))
        for index, value in scenario.impulses.get(step, {}).items():
            x[index] += value
            if value:
                message = f"{labels[index]} changed by {value:g}"
                self.incidents.append(Incident(step, "impulse", message))
        return x

    def _fallback(self, step: int, measured: list[float], plan: Plan) -> tuple[list[float], str]:
        """Return the command for a step with no solution, and how it was chosen."""
        if callable(self._on_failure):
            move = self._on_failure(np.array(measured), plan)
            inputs = entries_of(self._mpc.system.signals, "input")
            vector = inputs.vector(move, "the input from on_failure")
            return vector.tolist(), "the fallback chose the input"
        if self._on_failure == "plan" and (solved := self._last_solved) is not None:
            planned = self._steps[solved].plan.inputs
            if planned is None:
                return self._commands[-1], "the last input was held, as the export lacks plan=True"
            if step - solved < self._mpc.horizon:
                move = self._controller.readout.admissible(planned[:, step - solved].tolist())
                return move, f"the plan of step {solved} was followed"
        return self._commands[-1], "the last input was held"

    def _mode_of(self, name: str, values: FloatArray) -> IndexArray:
        """Return a mode as integers.

        A plant may record a signal of the mode's name, such as a contact force. The mode is then
        1 wherever that signal is not zero.
        """
        column = self._plant.columns.get(name)
        is_signal = column is not None and column.start == self._plant.modes[name]
        return np.array(values != 0 if is_signal else values, dtype=np.int64)
