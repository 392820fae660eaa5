import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.estimation import follow, pendulum_estimator, tank, tank_estimator

import hybridmpc as hm


def loaded_mass(bias=0.0):
    m = hm.Model(dt=0.1)
    x, v = m.state("x", bounds=(-5, 5)), m.state("v", bounds=(-5, 5))
    F, load = m.input("F", bounds=(-4, 4)), m.disturbance("load", bounds=(-2, 2))
    m.derivative([x, v], [v, F - v + load])
    m.output("y", x + bias)
    m.output("a", F - v + load)
    return m.compile()


def mass_loop(measured=("y",)):
    system = loaded_mass()
    mpc = hm.MPC(system, 12, weights={"x": 10, "v": 0.1}, track=["x"], move_weights={"F": 0.01})
    noise = {"process_noise": 1e-3, "measurement_noise": 1e-2}
    return mpc, hm.Estimator(system, measured, horizon=3, unknown=["load"], **noise)


@pytest.fixture(scope="module")
def leaking():
    mpc, estimator = hm.MPC(tank(), 3, Q=1, track=["level"]), tank_estimator()
    options = {"reference": 1, "disturbance": {"leak": lambda t: t >= 30}, "estimator": estimator}
    options |= {"process_noise": 0.002, "measurement_noise": 0.01}
    return hm.sweep(mpc, {"seed": range(5)}, x0=[1], steps=40, progress=False, **options).runs


def test_the_pendulum_recovers_through_contact_on_positions_alone():
    mpc, estimator = hm.systems.pendulum_mpc(horizon=15), pendulum_estimator()
    for seed in range(10):
        options = {"estimator": estimator, "measurement_noise": 1e-4, "seed": seed}
        run = hm.simulate(mpc, [0, 0, -0.8, 0], 60, **options)
        assert (run.status, run.incidents) == ("completed", ())
        assert run["contact_force"].max() > 1
        assert np.abs(run.states[:, -1]).max() < 0.05
        assert np.abs(run.estimates - run.states[:, :-1]).max() < 5e-3


def test_a_leak_is_flagged_within_three_steps_and_not_before(leaking):
    for run in leaking:
        assert not run.estimate("leak")[:31].any()
        assert run.estimate("leak")[33:].all()


def test_a_constant_load_leaves_no_offset_and_the_plants_own_sensor_counts():
    mpc, estimator = mass_loop()
    options = {"estimator": estimator, "reference": 1, "disturbance": 1.5}
    run = hm.simulate(mpc, [0, 0], 150, **options)
    assert (run["x"][-1], run.estimate("load")[-1]) == pytest.approx((1, 1.5), abs=1e-6)
    biased = hm.simulate(mpc, [0, 0], 150, plant=loaded_mass(0.25), **options)
    assert biased["x"][-1] == pytest.approx(0.75, abs=1e-6)


def test_the_loop_gives_the_estimator_what_a_user_would():
    mpc, estimator = mass_loop(["a", "y"])
    start = estimator.start([0.3, 0], uncertainty=0.5)
    options = {"reference": 1, "disturbance": 1, "measurement_noise": {"y": 0.01}, "delay": 1}
    run = hm.simulate(mpc, [0, 0], 9, estimator=estimator, initial_estimate=start, **options)
    assert (run.measurements[0] == run["a"]).all()
    assert 0 < np.abs(run.measurements[1] - run["y"]).max() < 0.05
    expected = [each.state for each in follow(estimator, start, run.measurements.T, run.inputs.T)]
    assert_allclose(run.estimates.T, expected, atol=1e-12)
    assert_allclose(run.predicted_states[:, :, 0], expected, atol=1e-12)


def test_the_python_control_block_agrees_with_simulate():
    control, (mpc, estimator) = pytest.importorskip("control"), mass_loop()
    system, start = mpc.system, estimator.start([0.3, 0], uncertainty=0.5)
    plant = control.nlsys(
        lambda t, x, u, p: system.step(x, u, [1]),
        lambda t, x, u, p: x[:1],
        inputs=["F"],
        outputs=["y"],
        states=2,
        dt=0.1,
    )
    block = hm.control_block(mpc, estimator=estimator, initial_estimate=start)
    loop = control.interconnect(
        [plant, block], inputs=["ref_x"], outputs=["F", "est_load"], check_unused=False
    )
    response = control.input_output_response(loop, 0.1 * np.arange(10), 1)
    options = {"estimator": estimator, "initial_estimate": start, "reference": 1, "disturbance": 1}
    run = hm.simulate(mpc, [0, 0], 10, **options)
    assert_allclose(response.outputs, [run["F"], run.estimate("load")], atol=1e-8)


def test_tables_files_and_plots_hold_the_estimates(leaking, tmp_path, figures):
    run = leaking[0]
    run.save(tmp_path / "run")
    copy = hm.Run.load(tmp_path / "run")
    for name, value in vars(run).items():
        if name != "signals":
            np.testing.assert_equal(getattr(copy, name), value, name)
    drawn = [line.get_ydata() for line in copy.plot("level").axes[0].lines]
    for row in (run.estimates[0], run.measurements[0]):
        assert any(np.array_equal(row, each) for each in drawn)
    assert "RMS error of the estimates: level" in run.summary()
    run.to_csv(tmp_path / "run.csv")
    with open(tmp_path / "run.csv", encoding="utf-8", newline="") as file:
        assert float(next(csv.DictReader(file))["measured level"]) == run.measurements[0, 0]
    pytest.importorskip("pandas")
    estimator = tank_estimator()
    table = estimator.run(run.to_frame(), estimator.start([1], uncertainty=0))
    assert_allclose(table["level"][:-1], run.to_frame()["estimated level"][:-1], atol=1e-12)


def test_a_failed_update_is_an_incident_and_mistakes_are_named():
    mpc = hm.MPC(tank(), 2, Q=1, track=["level"])
    estimator = tank_estimator(["full"], process_noise=0, unknown=())
    options = {"estimator": estimator, "reference": 0.5, "disturbance": 0}
    run = hm.simulate(mpc, [0.5], 3, events={2: [1.9]}, **options)
    assert [each.kind for each in run.incidents] == ["event", "no_estimate"]
    with pytest.raises(ValueError, match="binary signal 'full'"):
        hm.simulate(mpc, [1], 1, measurement_noise=[0.1], **options)
    with pytest.raises(ValueError, match="the controller gets its estimate"):
        hm.simulate(mpc, [1], 1, forecast=0, **options | {"estimator": tank_estimator()})
    with pytest.raises(ValueError, match="no estimator"):
        hm.simulate(mpc, [1], 1, initial_estimate=[1])
    with pytest.raises(ValueError, match="estimator is sampled every 0.1"):
        hm.simulate(mpc, [1], 1, estimator=pendulum_estimator(horizon=1))


def test_samples_drop_out_and_an_outlier_is_reported(tmp_path):
    errors = iter([0.0, np.nan, 0, 0, 0.5, 0])
    mpc, estimator = hm.MPC(tank(), 3, Q=1, track=["level"]), tank_estimator()
    given = {"reference": 1, "disturbance": {"leak": 0}, "estimator": estimator}
    run = hm.simulate(mpc, [1], 6, **given, measurement_noise=lambda rng: {"level": next(errors)})
    assert np.isnan(run.measurements[0]).tolist() == [False, True, *[False] * 4]
    assert run.estimates[0, :4] == pytest.approx(run["level"][:4])
    run.save(tmp_path / "run.npz")
    assert hm.Run.load(tmp_path / "run.npz").poor_fits.tolist() == [4, 5]
    assert "2 of 6 estimates fit the model and its noise poorly" in run.summary()
    table = estimator.run(run.to_frame().iloc[:6], estimator.start([1], uncertainty=0))
    assert table["fits"].tolist() == [True] * 4 + [False] * 2
