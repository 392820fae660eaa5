"""The public `simulate`: it checks its options, and runs the closed loop to its end."""

import warnings
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, Literal

from numpy.typing import ArrayLike

from hybridmpc._arrays import FloatArray
from hybridmpc._checks import check_call, one_of
from hybridmpc.estimation import Estimate, Estimator
from hybridmpc.mpc import MPC, Plan, Values
from hybridmpc.simulation._closed_loop import ClosedLoop
from hybridmpc.simulation._firmware import Firmware, FirmwareEstimator
from hybridmpc.simulation._observer import Observer
from hybridmpc.simulation._run import Run
from hybridmpc.simulation.plants import as_plant
from hybridmpc.simulation.scenario import Scenario

_SECONDS_BEFORE_BAR = 2.0


class SimulationWarning(UserWarning):
    """A run ended before its last step, or some runs of a sweep failed."""


def simulate(
    mpc: MPC | Firmware,
    x0: Values,
    steps: int,
    *,
    plant: Any = None,
    estimator: Estimator | FirmwareEstimator | None = None,
    initial_estimate: Estimate | Values | None = None,
    events: Mapping[int, Values] | None = None,
    impulses: Mapping[int, Values] | None = None,
    reference: Any = None,
    disturbance: Any = None,
    forecast: Any = None,
    previous_input: Values | None = None,
    process_noise: Any = None,
    measurement_noise: Any = None,
    seed: int | None = 0,
    delay: int = 0,
    on_failure: Literal["stop", "hold", "plan"] | Callable[[FloatArray, Plan], ArrayLike] = "stop",
    warm_start: bool = False,
    progress: bool = True,
) -> Run:
    """Run a controller in closed loop.

    The steps done so far are never lost. Ctrl-C returns them, and an exception from one of your
    functions carries them as its attribute ``run``.

    Parameters
    ----------
    mpc : MPC or Target
        The controller, or its export, running on this computer or on the emulated board.
    x0 : array_like of shape (nx,), or dict by name
    steps : int
        At most a million.
    plant : optional
        By default the controller's own model. Otherwise another `MLD`, a function ``(x, u)`` that
        returns the next state (``(x, u, d)`` with disturbances), an `OdePlant`, or a python-control
        system. States are matched by name, or else by position.
    estimator : Estimator or Target, optional
        It gets the plant's measured signals, and the controller gets its states and its unknown
        disturbances, which a preview holds. Signals are matched by name.
    initial_estimate : Estimate, or a state, optional
        From `Estimator.start`, which a state is passed to. By default the true state, for certain.
    events, impulses : dict, optional
        ``{step: {state: value}}``. Before that step is solved, an event sets the state, and an
        impulse adds to it.
    reference, disturbance : optional
        By name: a constant, a trajectory with one column a step whose last value is held, or a
        function of time. The controller previews them if it was built to.
    forecast : optional
        What the controller is told of the disturbances, if that is not the truth.
    previous_input : optional
        The input before step 0. By default the admissible one nearest to zero.
    process_noise, measurement_noise : optional
        Gaussian, by its standard deviation (a number, a vector or a dict by name) or its
        covariance matrix; or a function that takes a NumPy generator and returns one draw.
        With an estimator, `measurement_noise` is on its measured signals, and else on the states.
    seed : int or None
        Of the noise. None draws different noise on every call.
    delay : int
        The steps that an input takes to reach the plant. The controller is not told.
    on_failure : {"stop", "hold", "plan"} or callable
        For a step with no solution: end the run with a `SimulationWarning`, hold the last input,
        follow the last plan and then hold, or apply what ``on_failure(x, plan)`` returns.
    warm_start : bool
        Whether each solve starts from the plan before.
    progress : bool
        Whether a run that takes over two seconds shows a bar.

    Examples
    --------
    >>> import hybridmpc as hm
    >>> run = hm.simulate(hm.systems.pendulum_mpc(), [0, 0, -1, 0], steps=10)
    >>> run["contact_force"].round(1)
    array([ 0. ,  0. ,  0. ,  0. ,  0. , 15.5,  7.7,  0. ,  0. ,  0. ])
    """
    firmware = None
    if not isinstance(mpc, MPC) and isinstance(mpc, Firmware):
        if mpc.mpc is None:
            raise ValueError("mpc is the export of a MIQP; a closed loop needs that of an MPC")
        firmware, mpc = mpc, mpc.mpc
    if not isinstance(mpc, MPC):
        cure = "; start it with on_host() or on_board()" * hasattr(mpc, "on_host")
        raise TypeError(f"mpc must be an MPC, not {type(mpc).__name__}{cure}")
    if callable(on_failure):
        check_call(on_failure, "on_failure", "x", "plan")
    else:
        one_of(on_failure, "on_failure", ("stop", "hold", "plan"))
    adapted = as_plant(plant, mpc.system)
    observer = None
    if estimator is not None:
        observer = Observer(estimator, mpc.system, adapted, initial_estimate)
    elif initial_estimate is not None:
        raise ValueError("initial_estimate was given, but no estimator")
    scenario = Scenario(
        mpc,
        adapted,
        x0,
        steps,
        events=events,
        impulses=impulses,
        reference=reference,
        disturbance=disturbance,
        forecast=forecast,
        previous_input=previous_input,
        process_noise=process_noise,
        measurement_noise=measurement_noise,
        seed=seed,
        delay=delay,
        estimator=observer.estimator if observer else None,
    )
    loop = ClosedLoop(mpc, adapted, scenario, on_failure, warm_start, firmware, observer)
    try:
        _run_steps(loop, scenario.steps, progress)
    except KeyboardInterrupt:
        loop.end("interrupted", "the run was interrupted")
    except Exception as error:
        loop.end("error", f"{type(error).__name__}: {error}")
        error.run = loop.result()  # type: ignore[attr-defined]
        error.add_note(f"At step {loop.incidents[-1].step}. The run so far is this error's .run")
        raise
    if loop.status != "completed":
        warnings.warn(
            f"The run ended early, at {loop.incidents[-1]}", SimulationWarning, stacklevel=2
        )
    return loop.result()


def _run_steps(loop: ClosedLoop, steps: int, progress: bool) -> None:
    """Advance the loop. A progress bar costs more than a short run, so it is created late."""
    done, show_bar_at = 0, perf_counter() + _SECONDS_BEFORE_BAR
    while done < steps and not (progress and perf_counter() > show_bar_at):
        if not loop.advance():
            return
        done += 1
    if done < steps:
        from tqdm import tqdm

        with tqdm(initial=done, total=steps, desc="simulating", unit="step", leave=False) as bar:
            for _ in range(done, steps):
                if not loop.advance():
                    return
                bar.update()
