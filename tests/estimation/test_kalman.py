"""Where the modes are known and no bound is active, the estimate is a Kalman filter's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.estimation import follow, kalman
from support.random_models import LEVELS, random_model

import hybridmpc as hm

# The size of the states, their bounds, and the process noise, measurement noise and uncertainty.
UNITS = {
    "plain": (1, None, 0.1, 0.1, 1),
    "fine noise": (1e3, 1e5, 1e-4, 1e-4, 0.01),
    "tiny": (1e-6, 1e-3, 1e-9, 1e-8, 1e-6),
    "huge": (1e8, 1e11, 1e5, 1e4, 1e7),
    "no process noise": (1, 1e3, 0, 0.01, 1),
    "certain start": (1, 1e3, 0.1, 0.01, 0),
}


@pytest.mark.parametrize("horizon", [1, 2, 7])
@pytest.mark.parametrize("units", UNITS)
def test_a_linear_model_with_gaps_and_full_covariances(units, horizon):
    size, bound, q, r, p = UNITS[units]
    rng, m = np.random.default_rng(horizon), hm.Model()
    A, B, C = rng.normal(size=(3, 3)), 0.1 * size * rng.normal(size=(3, 1)), rng.normal(size=(2, 3))
    A *= 1.02 / np.abs(np.linalg.eigvals(A)).max()
    x = m.state("x", size=3, bounds=bound and (-bound, bound))
    m.next(x, A @ x + B @ m.input("u", size=1))
    m.output("y", C @ x)
    G, V = q * rng.normal(size=(3, 2)) * [[1], [0], [1]], r * rng.normal(size=(2, 2))
    noise = {"process_noise": G @ G.T, "measurement_noise": V @ V.T}
    estimator = hm.Estimator(m.compile(), ["y"], horizon=horizon, **noise)

    guess, us, ys = size * rng.normal(size=3), rng.normal(size=(20, 1)), []
    state = guess + p * rng.normal(size=3)
    for u in us:
        ys.append(np.where(rng.random(2) < 0.2, np.nan, C @ state + V @ rng.normal(size=2)))
        state = A @ state + B @ u + G @ rng.normal(size=2)
    steps = [(A, B @ us[k - 1], G @ G.T, C, y, V @ V.T) for k, y in enumerate(ys)]
    estimates = follow(estimator, estimator.start(guess, uncertainty=p), ys, us)
    for found, (mean, P) in zip(estimates, kalman(guess, p**2 * np.eye(3), steps), strict=True):
        assert found.status == "optimal"
        assert_allclose(found.state, mean, rtol=0, atol=1e-8 * min(size, 1) + 1e-12 * size)
        assert_allclose(found.covariance, P, rtol=0, atol=1e-8 * np.abs(P).max())


def test_known_coefficients_discrete_inputs_and_a_drifting_load():
    m, rng = hm.Model(), np.random.default_rng(0)
    x, gear = m.state("x", bounds=(-50, 50)), m.input("gear", levels=[0, 1, 3])
    load = m.disturbance("load", bounds=(-9, 9))
    keep, on = m.disturbance("keep", bounds=(0.5, 1)), m.input("on", binary=True)
    m.next(x, keep * x - 0.1 * gear * x + load * keep + on * load)
    m.output("y", keep * x)
    noise = {"process_noise": {"load": 0.2, "x": 0.1}, "measurement_noise": 0.3}
    estimator = hm.Estimator(m.compile(), "y", horizon=3, unknown="load", **noise)
    us = np.column_stack([rng.choice([0, 1, 3], 15), rng.integers(2, size=15)])
    ds, ys = rng.uniform(0.5, 1, (15, 1)), rng.normal(size=(15, 1))
    steps = []
    for k, y in enumerate(ys):
        (g, o), (d,) = us[k - 1], ds[k - 1]
        A, C = np.array([[d - 0.1 * g, d + o], [0, 1]]), np.array([[ds[k, 0], 0]])
        steps.append((A, 0, np.diag([0.01, 0.04]), C, y, np.array([[0.09]])))
    start = estimator.start({"x": 1, "load": 0.5}, uncertainty=[1, 2])
    expected = kalman(np.array([1, 0.5]), np.diag([1.0, 4]), steps)
    for found, (mean, P) in zip(follow(estimator, start, ys, us, ds), expected, strict=True):
        assert [found["x"], found.disturbances["load"]] == pytest.approx(mean, abs=1e-8)
        assert_allclose(found.covariance, P, atol=1e-8)


def test_a_signal_that_reads_the_input_counts_once_that_is_known():
    m, rng = hm.Model(), np.random.default_rng(0)
    x, u = m.state("x"), m.input("u")
    m.next(x, 0.9 * x + u)
    m.output("y", x + 2 * u)
    estimator = hm.Estimator(m.compile(), ["y"], horizon=2, process_noise=1, measurement_noise=1)
    us, ys, one = rng.normal(size=(8, 1)), rng.normal(size=(8, 1)), np.eye(1)
    steps = [(0.9 * one, us[k - 1], one, one, y - 2 * us[k], one) for k, y in enumerate(ys)]
    means = np.array([mean for mean, _ in kalman(np.zeros(1), one, steps)])
    start = prompt = estimator.start([0], uncertainty=1)
    for y, applied, mean in zip(ys, us, means, strict=True):
        prompt = estimator.update(prompt, y, input=applied)
        assert prompt.state == pytest.approx(mean, abs=1e-10)
    late = [each.state for each in follow(estimator, start, ys, us)]
    assert_allclose(late[1:], (0.9 * means + us)[:-1], atol=1e-10)


def test_a_jump_of_a_billion_deviations_is_still_followed():
    m = hm.Model()
    m.next(x := m.state("x"), x)
    estimator = hm.Estimator(
        m.compile(), "x", horizon=2, process_noise=1e-9, measurement_noise=1e-9
    )
    ys, one = np.array([[0], [0], [1.0], [1], [1]]), 1e-18 * np.eye(1)
    expected = kalman(np.zeros(1), one, [(np.eye(1), 0, one, np.eye(1), y, one) for y in ys])
    estimates = follow(estimator, estimator.start([0], uncertainty=1e-9), ys)
    assert_allclose([e.state for e in estimates], [mean for mean, _ in expected], atol=1e-8)


# The last two have tables whose slopes cancel only to rounding.
@pytest.mark.parametrize("seed", [*range(8), 136, 482])
def test_random_hybrid_models_are_filtered_along_their_true_modes(seed):
    system, step, _ = random_model(seed)
    rng, sigma = np.random.default_rng(seed), 1e-5
    noise = {"process_noise": sigma, "measurement_noise": sigma}
    estimator = hm.Estimator(system, ["x", "y"], horizon=2, requirements=False, **noise)
    states, us, steps = [np.array([*rng.uniform(-1, 1, 2), 1])], [], []
    A, c, eye = None, None, np.eye(2)
    while len(us) < 8 and not {"x", "y"} & {*system.violations(states[-1], [0, 0, 0], [0, 0, 0])}:
        x, u = states[-1], [rng.uniform(-1, 1), rng.integers(2), rng.choice(LEVELS)]
        steps.append(
            (A, c, sigma**2 * eye, eye, x[:2] + sigma * rng.normal(size=2), sigma**2 * eye)
        )
        states.append(np.array(step(x, u)))
        A = np.transpose([step(x + dx, u) - states[-1] for dx in 1e-6 * np.eye(2, 3)])[:2] / 1e-6
        c = states[-1][:2] - A @ x[:2]
        us.append(u)
    start = estimator.start(states[0], uncertainty=sigma)
    estimates = follow(estimator, start, [each[4] for each in steps], us, us)
    expected = kalman(states[0][:2], sigma**2 * eye, steps)
    for found, (mean, P), true in zip(estimates, expected, states, strict=False):
        assert found.state == pytest.approx([*mean, true[2]], abs=1e-8)
        assert_allclose(found.covariance[:2, :2], P, atol=1e-6 * sigma**2)
