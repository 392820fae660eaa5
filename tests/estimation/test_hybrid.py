"""Modes, faults and discrete states, against enumeration and against the truth."""

import itertools
import math

import numpy as np
import pytest
from support.estimation import follow, kalman, least_squares, tank_estimator

import hybridmpc as hm


@pytest.mark.parametrize("seed", range(5))
def test_a_piecewise_affine_model_against_enumeration(seed):
    rng, m = np.random.default_rng(seed), hm.Model()
    A, c, C = rng.uniform(-0.8, 0.8, (2, 2, 2)), rng.uniform(-0.3, 0.3, (2, 2)), rng.normal(size=2)
    x = m.state("x", size=2, bounds=(-20, 20))
    m.next(x, hm.where(x[0] >= 0, A[1] @ x + c[1], A[0] @ x + c[0]))
    m.output("y", C @ x)
    estimator = hm.Estimator(
        m.compile(), ["y"], horizon=4, process_noise=0.2, measurement_noise=0.1
    )
    ys = 0.3 * rng.normal(size=5)
    for k, found in enumerate(follow(estimator, estimator.start([0.1, 0], uncertainty=0.5), ys)):
        at, results = np.eye(2 * k + 2).reshape(k + 1, 2, -1), []
        for modes in itertools.product((0, 1), repeat=k):
            moves = [(at[j + 1] - A[i] @ at[j]) / 0.2 for j, i in enumerate(modes)]
            matrix = np.vstack([at[0] / 0.5, *moves, C @ at / 0.1])
            target = np.concatenate([[0.2, 0], *(c[i] / 0.2 for i in modes), ys[: k + 1] / 0.1])
            faces = (1 - 2 * np.array(modes))[:, None] * at[:k, 0]
            results.append(least_squares(matrix, target, faces, np.zeros(k)))
        cost, best = min(results, key=lambda result: result[0])
        # The strict side of the boundary keeps a clearance of a millionth of the range.
        assert found.cost == pytest.approx(cost, abs=2e-3)
        assert found.state == pytest.approx(best[-2:], abs=5e-5)


@pytest.mark.parametrize("seed", range(4))
def test_faults_against_enumeration(seed):
    rng, chance = np.random.default_rng(seed), 0.2
    estimator = tank_estimator(horizon=5, measurement_noise=0.03, unknown={"leak": chance})
    ys = 1 - np.cumsum(rng.uniform(0, 0.1, (6, 1)), axis=0)
    estimates = follow(estimator, estimator.start([1], uncertainty=0.05), ys, [[0.05]] * 6)
    for k, found in enumerate(estimates):
        results = []
        for leaks in itertools.product((0, 1), repeat=k):
            at = np.eye(k + 1)
            moves = [(at[j + 1] - (0.95 - 0.1 * b) * at[j]) / 0.002 for j, b in enumerate(leaks)]
            matrix = np.vstack([at[0] / 0.05, *moves, at / 0.03])
            target = np.concatenate([[20], [25] * k, ys[: k + 1, 0] / 0.03])
            cost, best = least_squares(matrix, target, at[:0], np.zeros(0))
            cost += 2 * math.log((1 - chance) / chance) * np.abs(np.diff([0, *leaks])).sum()
            results.append((cost, best[-1], [0, *leaks][-1]))
        assert (found.cost, found["level"], found["leak"]) == pytest.approx(min(results), abs=1e-8)


@pytest.mark.parametrize("bound", [2e3, 1e6])
def test_fine_noise_beside_large_states(bound):
    m, rng = hm.Model(), np.random.default_rng(0)
    h, inflow = m.state("h", bounds=(0, bound)), m.input("inflow", bounds=(0, 300))
    spill = 0.3 * hm.maximum(h - 1000, 0) + hm.where(h >= 1100, 20, 0)
    m.next(h, h + inflow - spill - 0.1 * m.disturbance("leak", binary=True) * h)
    system, noise = m.compile(), {"process_noise": 1e-4, "measurement_noise": 1e-4}
    estimator = hm.Estimator(system, ["h"], horizon=4, unknown=["leak"], **noise)
    states, us = [np.array([900.0])], rng.uniform(0, 150, (30, 1))
    for k, u in enumerate(us[:-1]):
        states.append(system.step(states[-1], u, [k >= 15]) + 1e-4 * rng.normal())
    ys = states + 1e-4 * rng.normal(size=(30, 1))
    found = list(follow(estimator, estimator.start([800], uncertainty=100), ys, us))
    assert [each["leak"] for each in found] == [0] * 16 + [1] * 14
    assert np.abs(np.subtract([each.state for each in found], states)).max() < 4e-4


def test_an_active_bound_gives_the_constrained_optimum():
    m = hm.Model()
    m.next(x := m.state("x", bounds=(0, 9)), x)
    estimator = hm.Estimator(m.compile(), ["x"], horizon=4, process_noise=1, measurement_noise=1)
    ys, at = np.array([-3, 1, -4, 2, 1.5]), np.eye(5)
    *_, found = follow(estimator, estimator.start([1], uncertainty=1), ys)
    matrix, target = np.vstack([at[0], np.diff(at, axis=0), at]), np.append(at[0], ys)
    cost, best = least_squares(matrix, target, -at, np.zeros(5))
    one = np.eye(1)
    *_, (free, _) = kalman(np.ones(1), one, [(one, 0, one, one, y, one) for y in ys[:, None]])
    assert (found.cost, found["x"]) == pytest.approx((cost, best[-1]), abs=1e-8)
    assert abs(found["x"] - free[0]) > 0.05


def test_a_binary_sensor_is_remembered_beyond_the_window():
    m = hm.Model()
    x = m.state("x", bounds=(-10, 10))
    m.next(x, x + m.input("u", bounds=(-1, 1)))
    m.output("passed", x >= 1)
    noise = {"process_noise": 1e-3, "measurement_noise": 0}
    estimator = hm.Estimator(m.compile(), ["passed"], horizon=2, **noise)
    truth = 0.55 + 0.1 * np.arange(25)
    *_, last = follow(estimator, estimator.start([-3], uncertainty=5), truth >= 1, [0.1] * 25)
    assert (last["x"], last["passed"]) == (pytest.approx(truth[-1], abs=0.1), 1)


def test_wrong_binary_and_integer_states_are_corrected():
    m, rng = hm.Model(), np.random.default_rng(0)
    x, on = m.state("x", bounds=(-20, 20)), m.state("on", binary=True)
    n, flip = m.state("n", integer=True, bounds=(0, 9)), m.input("flip", binary=True)
    m.next([x, n], [0.5 * x + 3 * on + 0.7 * n, n])
    m.next(on, on ^ flip)
    system = m.compile()
    estimator = hm.Estimator(system, ["x"], horizon=3, process_noise=0.01, measurement_noise=0.02)
    states, us = [np.array([0, 1, 6.0])], rng.integers(2, size=(12, 1))
    for u in us[:-1]:
        states.append(system.step(states[-1], u))
    ys = np.array(states)[:, 0] + 0.02 * rng.normal(size=12)
    start = estimator.start([0, 0, 2], uncertainty={"x": 0.1, "n": 3})
    found = np.array([each.state for each in follow(estimator, start, ys, us)])
    assert (found[3:, 1:] == np.array(states)[3:, 1:]).all()


def test_a_counter_without_bounds_is_counted_on():
    m = hm.Model()
    x, n = m.state("x", bounds=(-5, 5)), m.state("n", integer=True)
    m.next([x, n], [-x, n + (x >= 0)])
    estimator = hm.Estimator(m.compile(), "x", horizon=2, process_noise=0.1, measurement_noise=0.1)
    found = follow(estimator, estimator.start([1, 7], uncertainty=0.5), [1, -1] * 4)
    assert [each["n"] for each in found] == [7, 8, 8, 9, 9, 10, 10, 11]
    with pytest.raises(ValueError, match="'n', which can be estimated only within bounds"):
        estimator.start([1, 7], uncertainty={"n": 1})


def test_an_integer_fault_is_counted():
    m = hm.Model()
    x, broken = m.state("x", bounds=(0, 20)), m.disturbance("broken", integer=True, bounds=(0, 3))
    m.next(x, 0.5 * x + 4 - broken)
    noise = {"process_noise": 0.01, "measurement_noise": 0.01}
    estimator = hm.Estimator(m.compile(), ["x"], horizon=2, unknown=["broken"], **noise)
    ys = [8, 8.01, 8, 7.99, 6, 5.01, 4.5]
    found = [each["broken"] for each in follow(estimator, estimator.start([8]), ys)]
    assert found == [0, 0, 0, 0, 2, 2, 2]


def test_rigid_contact_from_positions():
    system, rng = hm.systems.box(), np.random.default_rng(0)
    states, us = [np.array([-2, 0.8, 1, 0])], [[0.5, 1]] * 14
    for u in us[:-1]:
        states.append(system.step(states[-1], u))
    noise = {"process_noise": {"x_dot": 1e-3, "z_dot": 1e-3}, "measurement_noise": 1e-4}
    estimator = hm.Estimator(system, ["x", "z"], horizon=3, **noise)
    ys = np.array(states)[:, :2] + 1e-4 * rng.normal(size=(14, 2))
    found = [each.state for each in follow(estimator, estimator.start([0, 0.5, 0, 0]), ys, us)]
    assert states[-1][1:] == pytest.approx([0, 0, 0], abs=1e-9)  # It has landed, and sticks.
    assert np.abs(np.subtract(found, states))[2:].max() < 5e-3


def test_requirements_hold_unless_they_are_waived():
    m = hm.Model()
    m.next(x := m.state("x", size=2, bounds=(-5, 5)), x)
    m.require(abs(x[0]) + abs(x[1]) <= 1)
    for requirements, expected in (True, 0.5), (False, 2):
        noise = {"process_noise": 1, "measurement_noise": 1e-3}
        estimator = hm.Estimator(m.compile(), "x", horizon=1, requirements=requirements, **noise)
        *_, last = follow(estimator, estimator.start([0, 0]), [[2, 2]] * 4)
        assert last.state == pytest.approx([expected] * 2, abs=1e-5)
