"""Oracles and small plants for the estimator's tests."""

import itertools

import numpy as np

import hybridmpc as hm


def kalman(x, P, steps):
    """Yield the textbook filter's mean and covariance.

    Each step is (A, c, Q, C, y, R). The first has no prediction, and NaN entries of y are missing.
    """
    for k, (A, c, Q, C, y, R) in enumerate(steps):
        if k:
            x, P = A @ x + c, A @ P @ A.T + Q
        seen = ~np.isnan(y)
        C, R = C[seen], R[np.ix_(seen, seen)]
        gain = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        rest = np.eye(len(x)) - gain @ C
        x, P = x + gain @ (y[seen] - C @ x), rest @ P @ rest.T + gain @ R @ gain.T
        yield x, P


def least_squares(matrix, target, faces, limits):
    """Minimize |matrix z - target|² with faces z <= limits, by trying every active set."""
    best, size = (np.inf, None), matrix.shape[1]
    for active in map(list, itertools.product([False, True], repeat=len(faces))):
        rows = faces[active]
        kkt = np.block([[matrix.T @ matrix, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
        z = np.linalg.solve(kkt, np.append(matrix.T @ target, limits[active]))[:size]
        if (faces @ z <= limits + 1e-10).all() and (
            cost := ((matrix @ z - target) ** 2).sum()
        ) < best[0]:
            best = cost, z
    return best


def tank():
    """A tank that loses a tenth of its level a step while it leaks."""
    m = hm.Model()
    level, inflow = m.state("level", bounds=(0, 2)), m.input("inflow", bounds=(0, 0.3))
    leak = m.disturbance("leak", binary=True)
    m.next(level, 0.95 * level + inflow - 0.1 * leak * level)
    m.output("full", level >= 1.2)
    return m.compile()


def tank_estimator(measured=("level",), **options):
    defaults = {
        "horizon": 4,
        "process_noise": 0.002,
        "measurement_noise": 0.01,
        "unknown": ["leak"],
    }
    return hm.Estimator(tank(), measured, **defaults | options)


def pendulum_estimator(**options):
    defaults = {"horizon": 4, "process_noise": 1e-4, "measurement_noise": 1e-4}
    return hm.Estimator(hm.systems.pendulum(), ["x", "phi"], **defaults | options)


def follow(estimator, estimate, ys, us=None, ds=None):
    """Yield the estimate after each measurement."""
    for k, y in enumerate(ys):
        before = us[k - 1] if k and us is not None else None
        d = None if ds is None else ds[k]
        yield (estimate := estimator.update(estimate, y, previous_input=before, disturbance=d))
