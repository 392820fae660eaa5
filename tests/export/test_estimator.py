import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from support.estimation import follow, kalman, pendulum_estimator, tank, tank_estimator

import hybridmpc as hm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_linear_model_gives_the_steady_kalman_filter(tmp_path):
    A, B, C = np.array([[1, 0.1], [0, 0.9]]), np.array([[0, 0.05], [0.1, 0]]), np.eye(1, 2)
    m, rng = hm.Model(), np.random.default_rng(0)
    x = m.state("x */", size=2, bounds=(-50, 50))
    m.next(x, A @ x + B[:, 0] * m.input("u") + B[:, 1] * m.disturbance("d"))
    noise = {"process_noise": 0.1, "measurement_noise": 0.2}
    estimator = hm.Estimator(m.compile(), ["x */[0]"], horizon=3, **noise)
    Q, R = 0.01 * np.eye(2), 0.04 * np.eye(1)
    P = solve_discrete_are(A.T, C.T, Q, R)
    P -= P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P)
    ys, given = rng.normal(size=(12, 1)), rng.normal(size=(12, 2))
    ys[0] = ys[-2] = np.nan  # So the guess is the steady filter's estimate.
    steps = [(A, B @ given[k - 1], Q, C, y, R) for k, y in enumerate(ys)]
    with hm.export_c(estimator, tmp_path, name="e").on_host() as target:
        target.start([1, 2])
        for k, (mean, _) in enumerate(kalman(np.array([1, 2.0]), P, steps)):
            reply = target.update(ys[k], previous_input=given[k - 1, 0], disturbance=given[k, 1])
            assert (reply.status, reply.out) == ("optimal", pytest.approx(mean, abs=1e-8))


@pytest.fixture(scope="module")
def of_tank(tmp_path_factory):
    estimator, folder = tank_estimator(["level", "full"], horizon=3), tmp_path_factory.mktemp("c")
    return hm.export_c(estimator, folder, name="tank", precision="single", arrival=0.005)


def test_the_start_up_is_pythons_even_where_the_steps_to_come_would_overflow(of_tank):
    ys, us = [[1.99, 1], [1.9, 1], [np.nan, 1], [1.82, np.nan]], [[0.01], [0.3], [0.01]]
    with of_tank.on_host() as target:
        start = target.estimator.start([1.98], uncertainty=0.005)
        target.start(start)
        for k, expected in enumerate(follow(target.estimator, start, ys, us)):
            out = target.update(ys[k], previous_input=us[k - 1]).out
            assert_allclose(out, [expected["level"], expected["leak"]], atol=1e-4)


def test_a_leak_is_flagged_and_a_failure_gives_the_prediction(of_tank):
    mpc = hm.MPC(tank(), 3, Q=1, track=["level"])
    options = {"reference": 1, "disturbance": {"leak": lambda t: 10 <= t < 20}}
    with of_tank.on_host() as target:
        run = hm.simulate(mpc, [1], 30, estimator=target, measurement_noise=0.01, **options)
        assert run.estimate("leak").tolist() == [0, *run["leak"][:-1]]
        last = run.estimates[0, -1]
        for y, status in ([1, 0.5], "infeasible"), ([np.inf, 0], "invalid_theta"):
            reply, last = target.update(y, previous_input=[0.06]), 0.95 * last + 0.06
            assert (reply.status, reply.out[0]) == (status, pytest.approx(last))
        assert target.update([1.03, 0], previous_input=[0.06]).status == "optimal"


def test_the_example_and_the_self_test_are_strict_c(of_tank):
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion"]
    for source in ("example/tank_main.c", "test/tank_selftest.c"):
        command = ["cc", *flags, source, "tank.c", "-lm", "-o", "program"]
        subprocess.run(command, cwd=of_tank.folder, check=True)
        done = subprocess.run([of_tank.folder / "program"], capture_output=True, text=True)
        assert done.returncode == 0
    assert "9 of 9 cases right" in done.stdout


def test_the_pendulum_recovers_on_one_program_with_both(tmp_path):
    export = hm.export_c(pendulum_estimator(), tmp_path, name="p", precision="single")
    mpc = hm.systems.pendulum_mpc(horizon=15)
    with hm.export_c(mpc, tmp_path, name="c", check=False).on_host(estimator=export) as both:
        run = hm.simulate(both, [0, 0, -0.8, 0], 60, estimator=both, measurement_noise=1e-4)
    assert (run.incidents, run["contact_force"].max() > 1) == ((), True)
    assert np.abs(run.estimates - run.states[:, :-1]).max() < 0.01


def test_what_firmware_cannot_do_is_refused(tmp_path):
    m = hm.Model()
    x, u = m.state("x"), m.input("u")
    m.next(x, m.disturbance("keep", bounds=(0, 1)) * x + u)
    m.output("y", x + u)
    for measured, message in ("y", "'y', which depends on the input"), ("x", "constant matrices"):
        estimator = hm.Estimator(
            m.compile(), measured, horizon=1, process_noise=1, measurement_noise=1
        )
        with pytest.raises(ValueError, match=message):
            hm.export_c(estimator, tmp_path, name="e")
    with pytest.raises(ValueError, match="an estimator takes no plan"):
        hm.export_c(estimator, tmp_path, name="e", plan=True)


def test_the_default_arrival_passes_over_a_mode_that_shows_nothing(tmp_path):
    """The gauge is saturated in the middle of the bounds. Below, the filter is a steady one."""
    m, rng = hm.Model(), np.random.default_rng(0)
    p = m.state("p", bounds=(0, 25))
    m.next(p, p + m.input("u", bounds=(-1, 1)))
    m.output("gauge", hm.minimum(p, 10))
    noise = {"process_noise": 0.01, "measurement_noise": 0.1}
    export = hm.export_c(hm.Estimator(m.compile(), "gauge", horizon=1, **noise), tmp_path, name="g")
    predicted = solve_discrete_are([[1]], [[1]], [[1e-4]], [[1e-2]]).item()
    gain, expected = predicted / (predicted + 1e-2), 5.0
    with export.on_host() as target:
        target.start([expected])
        target.update([np.nan])
        for y in 5 + 0.1 * rng.normal(size=10):
            expected += gain * (y - expected)
            assert target.update([y], previous_input=[0]).out == pytest.approx([expected])
    assert "#define G_MEASUREMENT_GAUGE 0" in (tmp_path / "g.h").read_text()
