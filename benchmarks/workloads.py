"""The problems that are timed."""

import numpy as np

import hybridmpc as hm

RECOVERY = {"x0": [0, 0, -1, 0], "steps": 50, "events": {20: {"x_dot": -0.7}}}


def random_miqp(binaries, seed):
    """Return the arguments of an instance of Arnström and Axehill's random family."""
    rng, n, m = np.random.default_rng([seed, binaries]), 5 * binaries, 10 * binaries
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.geomspace(1, 1e-2, n)
    f = rng.normal(scale=100, size=n)
    f[:binaries] = -np.abs(f[:binaries])
    return {
        "H": axes @ axes.T,
        "f": f,
        "A": np.vstack([np.eye(binaries, n), rng.standard_normal((m, n))]),
        "lower": np.append(np.zeros(binaries), rng.uniform(-20, 0, m)),
        "upper": np.append(np.ones(binaries), rng.uniform(0, 20, m)),
        "binary": np.arange(binaries),
    }


def random_parametric(seed, binaries):
    """Return a problem with 8 variables, 10 dense rows and 3 parameters, each in [-1, 1]."""
    rng, n, m, p = np.random.default_rng(seed), 8, 10, 3
    root = rng.standard_normal((n, n))
    return hm.MIQP(
        root @ root.T + np.eye(n) / 4,
        rng.standard_normal(n),
        np.vstack([np.eye(binaries, n), rng.standard_normal((m, n))]),
        np.append(np.zeros(binaries), rng.uniform(-4, -1, m)),
        np.append(np.ones(binaries), rng.uniform(1, 4, m)),
        binary=range(binaries),
        f_theta=3 * rng.standard_normal((n, p)),
        b_theta=np.vstack([np.zeros((binaries, p)), rng.standard_normal((m, p)) / 2]),
    )


def closed_loop_thetas(mpc, x0, steps, *, events=None, **given):
    """Return the θ of each step of a run. `given` holds constant references and disturbances."""
    run = hm.simulate(mpc, x0, steps, events=events, **given)
    inputs = np.pad(run.inputs, ((0, 0), (1, 0)))
    return [
        mpc.theta(run.states[:, k], previous_input=inputs[:, : k + 1], **given)
        for k in range(run.steps)
    ]


def hybrid_problems():
    """Yield the name, the MIQP and closed-loop θ of each ready-made controller."""
    scenarios = {
        "pendulum": RECOVERY,
        "two_walls": {"x0": [0, 0, 1, 0], "steps": 20},
        "rotation": {"x0": [-6, 7], "steps": 12},
        "satellite": {"x0": [-0.5, 0, 0], "steps": 15},
        "thermostat": {"x0": [17, 0], "steps": 20, "reference": 21, "disturbance": 5},
        "obstacles": {"x0": [9, 8, 0, 0], "steps": 15},
        "converter": {"x0": [0, 0], "steps": 30, "reference": [20, 5]},
    }
    for name, scenario in scenarios.items():
        mpc = getattr(hm.systems, f"{name}_mpc")()
        yield name, mpc.problem, closed_loop_thetas(mpc, **scenario)


def pwa_controllers(formulation):
    """Yield the rotation and five random systems with three modes, each with some states."""
    rng = np.random.default_rng(0)
    yield (
        hm.systems.rotation_mpc(hm.systems.rotation(formulation=formulation)),
        rng.uniform(-3, 3, (20, 2)),
    )
    regions = [([[1, 0]], [0]), ([[-1, 0], [0, -1]], [0, 0]), ([[-1, 0], [0, 1]], [0, 0])]
    for _ in range(5):
        modes = [
            hm.Mode(
                rng.normal(0, 0.6, (2, 2)), rng.normal(size=(2, 1)), rng.normal(0, 0.25, 2), region
            )
            for region in regions
        ]
        box = {"state_bounds": (-4, 4), "input_bounds": (-1, 1)}
        system = hm.MLD.from_pwa(modes, formulation=formulation, **box)
        yield hm.MPC(system, 8, Q=1, R=1), rng.uniform(-3, 3, (20, 2))
