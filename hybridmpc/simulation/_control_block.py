"""A controller as a python-control system."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.estimation import Estimate, Estimator
from hybridmpc.mpc import MPC, Values, compiled_controller, plan_at
from hybridmpc.simulation._estimator_block import ControllerFunctions, with_estimator
from hybridmpc.simulation._signals import control_labels, slices_of
from hybridmpc.simulation._simulate import SimulationWarning
from hybridmpc.simulation.scenario import resting_input


def control_block(
    mpc: MPC,
    *,
    name: str = "mpc",
    estimator: Estimator | None = None,
    initial_estimate: Estimate | Values | None = None,
) -> Any:
    """Return the controller as a discrete-time python-control system, for ``interconnect``.

    Its inputs are the model's states, the references (as ``ref_`` and the name) and the
    disturbances; previews are held constant. Its outputs are the model's inputs. Dots in names
    become underscores, and names that then clash are refused. Its own state holds the past inputs,
    and zero means at rest. Where there is no plan it holds the last input, with a
    `SimulationWarning`.

    With an `estimator`, its measured signals take the place of the states and of the unknown
    disturbances, and the estimates are further outputs, as ``est_`` and the name. The block's state
    then holds the window too. Zero stands for `initial_estimate`, as in `simulate`, which by
    default is ``estimator.start`` of the state nearest to zero.
    """
    if not isinstance(mpc, MPC):
        raise TypeError(f"mpc must be an MPC, not {type(mpc).__name__}")
    if estimator is None and initial_estimate is not None:
        raise ValueError("initial_estimate was given, but no estimator")
    import control

    system, controller = mpc.system, compiled_controller(mpc)
    nu, past_steps, rest = system.nu, max(controller.history_length, 1), resting_input(system)
    places = slices_of(system.signals, "input")
    labels: list[str] = []
    sources = []  # For each entry of θ, its index in (the block's inputs, its states).
    for block in mpc.parameters:
        if block.kind != "previous_input":
            signal = system.signals.get(block.name)
            own = signal.labels if signal else (block.name,)
            sources += [*range(len(labels), len(labels) + block.size)] * block.steps
            labels += ["ref_" * (block.kind == "reference") + label for label in own]
        else:
            past = len(labels) + np.arange(past_steps * nu).reshape(past_steps, nu)
            sources += past[-block.steps :, places[block.name]].ravel().tolist()

    # python-control calls a block several times a step, until the signals of the loop settle.
    @lru_cache(maxsize=16)
    def first_move(key: bytes) -> FloatArray | None:
        theta = np.frombuffer(key).copy()
        return plan_at(controller, theta).u if (np.abs(theta) < 1e30).all() else None

    def evaluate(state: FloatArray, given: FloatArray) -> tuple[FloatArray, FloatArray, Any]:
        history = state.reshape(past_steps, nu) + rest  # The state is the deviation from rest.
        theta = np.concatenate([given, history.ravel()])[sources].astype(np.float64)
        return theta, history, first_move(theta.tobytes())

    def output(t: float, state: FloatArray, given: FloatArray, params: Any) -> FloatArray:
        _, history, move = evaluate(state, given)
        return np.array(history[-1] if move is None else move)

    def update(t: float, state: FloatArray, given: FloatArray, params: Any) -> FloatArray:
        # `output` also sees trial values of the signals, so failures are reported only here.
        theta, history, move = evaluate(state, given)
        controller.domain.check(theta.tolist())
        if move is None:
            message = f"{name} found no plan at t = {t:g}, and held its last input"
            warnings.warn(message, SimulationWarning, stacklevel=2)
        next_state: FloatArray = (
            np.vstack([history[1:], history[-1] if move is None else move]) - rest
        )
        return next_state.ravel()

    if estimator is not None:
        inner = ControllerFunctions(update, output, labels, past_steps * nu)
        return with_estimator(inner, system, estimator, initial_estimate, name)
    names = control_labels([*labels, *system.input_names])
    return control.nlsys(
        update,
        output,
        inputs=names[:-nu],
        outputs=names[-nu:],
        states=past_steps * nu,
        dt=system.dt,
        name=name,
    )
