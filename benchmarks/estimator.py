"""The estimator on the pendulum: its errors beside a linear Kalman filter's, and its time."""

import time

import numpy as np
from tables import heading, row

import hybridmpc as hm

NOISE, SEEDS, STEPS, PUSH = 1e-4, 10, 60, [0, 0, -0.8, 0]
AFTER_CONTACT = 5  # steps that still count as around it


def linear_filter(system, run, process_noise):
    """Return a Kalman filter's estimates on a run's data, and its seconds. It knows no wall."""
    matrices, C = system.matrices(), np.eye(2, 4)
    A, B, Q, R = matrices.A, matrices.B1, process_noise**2 * np.eye(4), NOISE**2 * np.eye(2)
    x, P, found, start = run.states[:, 0], np.zeros((4, 4)), [], time.perf_counter()
    for y, u in zip(run.measurements.T, run.inputs.T, strict=True):
        gain = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        found.append(x := x + gain @ (y - C @ x))
        x, P = A @ x + B @ u, A @ (P - gain @ C @ P) @ A.T + Q
    return np.transpose(found), (time.perf_counter() - start) / run.steps


def velocity_errors(runs, estimates):
    """Return the worst error of a velocity around the contact, and the RMS error elsewhere."""
    near, away = [], []
    for run, found in zip(runs, estimates, strict=True):
        contact, errors = np.flatnonzero(run["contact_force"]), (found - run.states[:, :-1])[2:]
        around = slice(contact[0], contact[-1] + 1 + AFTER_CONTACT)
        near.append(np.abs(errors[:, around]).max())
        away.append(np.delete(errors, around, axis=1))
    return f"{max(near):.2g}", f"{np.sqrt(np.mean(np.hstack(away) ** 2)):.2g}"


def update_times(estimator, runs):
    seconds = []
    for run in runs:
        estimate, before = estimator.start(PUSH, uncertainty=0), None
        for y, u in zip(run.measurements.T, run.inputs.T, strict=True):
            start = time.perf_counter()
            estimate, before = estimator.update(estimate, y, previous_input=before), u
            seconds.append(time.perf_counter() - start)
    return seconds


def estimator(options):
    """The closed loops have already prepared every window that the timed updates need."""
    mpc, noise = hm.systems.pendulum_mpc(horizon=15), {"measurement_noise": NOISE}
    errors = "worst velocity error at contact", "RMS elsewhere"
    heading("estimator", "recovered", *errors, "median ms", "worst ms")
    for horizon in (1, 2, 8, 4):
        hybrid = hm.Estimator(
            mpc.system, ["x", "phi"], horizon=horizon, process_noise=NOISE, **noise
        )
        runs = [
            hm.simulate(mpc, PUSH, STEPS, estimator=hybrid, seed=k, **noise) for k in range(SEEDS)
        ]
        recovered = sum(r.steps == STEPS and np.abs(r.states[:, -1]).max() < 0.05 for r in runs)
        millis = 1e3 * np.array(update_times(hybrid, runs))
        errors = velocity_errors(runs, [run.estimates for run in runs])
        times = f"{np.median(millis):.2g}", f"{millis.max():.2g}"
        row(f"hybrid, horizon {horizon}", f"{recovered} of {SEEDS}", *errors, *times)
    for process_noise in (NOISE, 0.1):  # on the data of the last loops
        estimates, seconds = zip(
            *(linear_filter(mpc.system, r, process_noise) for r in runs), strict=True
        )
        name = f"linear Kalman filter in NumPy, process noise {process_noise:g}"
        row(name, "", *velocity_errors(runs, estimates), f"{1e3 * np.median(seconds):.2g}", "")
