import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import expm

import hybridmpc as hm

# Three regions of the plane: left, and the upper and lower halves of the right.
REGIONS = [([[1, 0]], [0]), ([[-1, 0], [0, -1]], [0, 0]), ([[-1, 0], [0, 1]], [0, 0])]
BOX = {"state_bounds": (-4, 4), "input_bounds": (-1, 1)}


def random_modes(seed):
    rng = np.random.default_rng(seed)
    return [
        hm.Mode(
            rng.normal(size=(2, 2)) / 2, rng.normal(size=(2, 1)), rng.normal(size=2) / 4, region
        )
        for region in REGIONS
    ]


def best_over_sequences(modes, x0, horizon):
    costs = []
    for sequence in itertools.product(modes, repeat=horizon):
        if (np.dot(sequence[0].region[0], x0) > sequence[0].region[1]).any():
            continue
        x, u = (
            cp.Variable((horizon + 1, 2), bounds=[-4, 4]),
            cp.Variable((horizon, 1), bounds=[-1, 1]),
        )
        rows = [x[0] == x0]
        for k, mode in enumerate(sequence):
            rows += [np.array(mode.region[0]) @ x[k] <= mode.region[1]]
            rows += [x[k + 1] == mode.A @ x[k] + mode.B @ u[k] + mode.c]
        costs.append(
            cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), rows).solve("CLARABEL")
        )
    return min(costs)


@pytest.mark.parametrize("seed", range(3))
def test_both_formulations_agree_with_enumeration(seed):
    modes, x0 = random_modes(seed), np.random.default_rng(seed).uniform(-2, 2, 2)
    expected = best_over_sequences(modes, x0, 3)
    for formulation in ("big-m", "hull"):
        system = hm.MLD.from_pwa(modes, formulation=formulation, **BOX)
        plan = hm.MPC(system, 3, Q=1, R=1).solve(x0)
        assert plan.cost == pytest.approx(expected, abs=1e-6)
        assert plan.states[:, 1] == pytest.approx(system.step(x0, plan.u))
        assert plan["mode"][0] == pytest.approx(system.evaluate(x0, plan.u)["mode"])


def test_a_continuous_mode_is_sampled_exactly():
    A = np.array([[0, 1], [-4, -1]])
    system = hm.MLD.from_pwa([hm.Mode(A, continuous=True)], state_bounds=(-1, 1), dt=0.3)
    assert system.step([1, 0]) == pytest.approx(expm(0.3 * A)[:, 0])


def test_gaps_and_overlaps_are_reported():
    with pytest.warns(hm.ModelWarning, match=r"gap, for instance at \[4.0, -4.0"):
        system = hm.MLD.from_pwa(random_modes(0)[:2], **BOX)
    with pytest.raises(hm.ModelError, match="No mode of 'mode' holds"):
        system.step([1, -1], [0])
    assert hm.MPC(system, 1).solve([1, -1]).status == "infeasible"
    with pytest.raises(hm.ModelError, match="mode 0 and mode 'wide' overlap"):
        hm.MLD.from_pwa([random_modes(0)[0], hm.Mode(np.eye(2), name="wide")], **BOX)


def test_textbook_matrices():
    # x+ = 0.8 |x| + u, with delta = [x >= 0] and z = delta x, as in Bemporad and Morari (1999).
    E2, E3 = [10, -10, -10, -10, 10, 10], [0, 0, 1, -1, 1, -1]
    E4, E5 = [1, -1, 0, 0, 1, -1], [10, 0, 0, 0, 10, 10]
    system = hm.MLD.from_matrices(-0.8, 1, 0, 1.6, None, E2, E3, E4, E5, input_bounds=(-1, 1))
    assert [system.step([x], [0.5])[0] for x in (-5, 2)] == pytest.approx([4.5, 2.1])
    assert hm.MPC(system, 2, Q=1).solve([-5]).states[0] == pytest.approx([-5, 3, 1.4])
    with pytest.raises(hm.ModelError, match="No delta and z"):
        system.step([50], [0])


@pytest.mark.parametrize("name", ["pendulum", "rotation", "thermostat", "converter"])
def test_matrices_go_out_and_back(name):
    system = getattr(hm.systems, name)()
    twin, rng = hm.MLD.from_matrices(**vars(system.matrices())), np.random.default_rng(0)

    def draw(kind):
        signals = [s for s in system.signals.values() if s.kind == kind]
        return [
            rng.choice(s.levels or (0, 1))
            if s.binary or s.levels
            else rng.uniform(max(a, -30), min(b, 30))
            for s in signals
            for a, b in zip(s.lower, s.upper, strict=True)
        ]

    for _ in range(50):
        point = draw("state"), draw("input"), draw("disturbance")
        assert twin.step(*point) == pytest.approx(system.step(*point), abs=1e-7)


def test_given_big_ms_are_trusted_only_within_the_bounds():
    m = hm.Model()
    x = m.state("x", bounds=(-2, 2))
    m.next(x, abs(x) / 2 + m.input("u", bounds=(-1, 1)))
    system = m.compile()
    twin = hm.MPC(hm.MLD.from_matrices(**vars(system.matrices()), state_bounds=(-2, 2)), 1, Q=1)
    assert twin.solve([2]).cost == pytest.approx(4)
    assert hm.MPC(system, 1, Q=1).solve([2.2]).cost == pytest.approx(2.2**2 + 0.1**2)
    with pytest.warns(hm.BoundsWarning, match=r"above \[-2, 2\]"):
        assert twin.solve([2.2]).status == "infeasible"


@pytest.mark.filterwarnings("error::hybridmpc.BoundsWarning")
def test_modes_that_overlap_beyond_the_bounds_are_trusted_only_within_them():
    def controller(regions):
        modes = [hm.Mode(a, 1, region=r) for a, r in zip((0.5, 0.1), regions, strict=True)]
        system = hm.MLD.from_pwa(modes, **BOX)
        return hm.MPC(system, 1, terminal_cost=1)

    with pytest.warns(hm.BoundsWarning, match=r"above \[-4, 4\]"):
        controller([None, ([[-1]], [-4.5])]).solve([5])
    # These regions end at the input's bounds, which does not keep the state from straying.
    boxed = [([[sign, 0], [0, 1], [0, -1]], [0, 1, 1]) for sign in (-1, 1)]
    assert controller(boxed).solve([5]).cost == pytest.approx(1.5**2)
