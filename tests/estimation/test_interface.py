"""Names, gaps, failures, logs and purity."""

import pickle

import numpy as np
import pytest
from support.estimation import follow, pendulum_estimator, tank_estimator

import hybridmpc as hm


@pytest.fixture(scope="module")
def estimator():
    return tank_estimator(["level", "full"])


def test_an_update_depends_on_its_arguments_alone(estimator):
    ys, us = [[1 - 0.03 * k, 0] for k in range(9)], [[0.05]] * 9
    first = list(follow(estimator, estimator.start([1], uncertainty=0.1), ys, us))
    list(follow(estimator, estimator.start([0.2], uncertainty=1e-7), ys, us))
    copy, estimate = pickle.loads(pickle.dumps((estimator, first[6])))
    for which, before in (estimator, first[6]), (copy, estimate):
        again = which.update(before, ys[7], previous_input=us[6])
        assert (again.state, again.cost) == (first[7].state, first[7].cost)


def test_names_and_gaps_in_any_container(estimator):
    pd, start = pytest.importorskip("pandas"), estimator.start({"level": 1}, uncertainty=0.1)
    expected = estimator.update(start, np.array([0.9, np.nan])).state
    for y in (
        {"full": None, "level": 0.9},
        pd.Series({"full": np.nan, "level": 0.9}),
        pd.Series({"full": pd.NA, "level": 0.9}),
        np.ma.array([0.9, 1], mask=[False, True]),
    ):
        assert estimator.update(start, y).state == expected
    assert estimator.update(start, None).state == [1]


@pytest.mark.parametrize("y", [[1, 0.5], [np.inf, 0], [1e200, 0]])
def test_what_nothing_explains_gives_the_prediction_and_is_then_forgotten(estimator, y):
    ys, us = [[1, 0], [1, 0], y, [1, 0]], [[0.05], [0.06], [0.04]]
    _, before, failed, after = follow(estimator, estimator.start([1], uncertainty=0.1), ys, us)
    assert (failed.status, failed.cost, after.status) == ("infeasible", np.inf, "optimal")
    assert failed.state == estimator.system.step(before.state, us[1], [0])
    assert failed.covariance[0, 0] == pytest.approx(0.95**2 * before.covariance[0, 0] + 0.002**2)


@pytest.mark.parametrize("limit", ["time_limit", "node_limit", "iteration_limit"])
def test_a_limit_gives_the_prediction(limit):
    estimator = pendulum_estimator(**{limit: 1e-9 if limit == "time_limit" else 1})
    start = estimator.start([-0.45, 0.04, -0.5, 0], uncertainty=0.1)
    found = list(follow(estimator, start, [[-0.45, 0.04], [-0.49, 0.05], [-0.5, 0]], [[0.2]] * 2))
    k = max(k for k, each in enumerate(found) if each.status == limit)
    assert k > 0
    assert (found[k].state == estimator.system.step(found[k - 1].state, [0.2])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measured": ["levl"]}, "Did you mean 'level'"),
        ({"measured": ["level", "level"]}, "'level' twice"),
        ({"measured": ["inflow"]}, "the input 'inflow'"),
        ({"measured": []}, "empty"),
        ({"unknown": ["level"]}, "the state 'level'"),
        ({"unknown": {"leak": 2}}, "probability"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**6}, "at most 1,000"),
        ({"process_noise": {"leak": 0.1}}, "unknown={'leak'"),
        ({"process_noise": [1, 2, 3]}, "process_noise must be a vector of length 1"),
        ({"measurement_noise": -1}, "'level' is a standard deviation"),
        ({"measured": ["full"], "measurement_noise": [0.1]}, "binary signal 'full'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tank_estimator(**options)


def test_bad_arguments_are_named(estimator):
    start = estimator.start([1])
    first = estimator.update(start, [1, 0])
    for arguments, options, message in [
        ((start, [1]), {}, "2 entries 'level', 'full'"),
        ((start, {"level": 1}), {}, "no value for 'full'"),
        ((start, {"level": 1, "ful": 0}), {}, "Did you mean 'full'"),
        ((first, [1, 0]), {}, "previous_input is missing"),
        ((first, [1, 0]), {"previous_input": [np.nan]}, "previous_input"),
        ((start, [1, 0]), {"disturbance": {"leak": 0}}, "not among the known disturbances"),
        ((pendulum_estimator(horizon=1).start([0] * 4), [1, 0]), {}, "another estimator"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator.update(*arguments, **options)
    with pytest.warns(UserWarning, match="ignores previous_input"):
        estimator.update(start, [1, 0], previous_input=[0.1])
    with pytest.raises(KeyError, match="'inflow' depends on an input"):
        first["inflow"]


def test_an_unknown_gain_is_refused_and_an_input_beyond_the_logic_warns():
    m = hm.Model()
    x, u = m.state("x", bounds=(-5, 5)), m.input("u", bounds=(-1, 1))
    m.next(x, m.disturbance("gain", bounds=(0, 1)) * x + hm.where(x >= 0, u, 0))
    options = {"horizon": 2, "process_noise": 0.1, "measurement_noise": 0.1}
    with pytest.raises(ValueError, match=r"gain.*not linear"):
        hm.Estimator(m.compile(), ["x"], unknown=["gain"], **options)
    estimator = hm.Estimator(m.compile(), ["x"], **options)
    with pytest.warns(hm.BoundsWarning, match="'u' outside"):
        estimator.update(estimator.start([0]), [0], disturbance=[1], input=[3])


def test_a_log_gives_a_table(estimator):
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2025-01-01", periods=6, freq="min")
    level, inflow = [1, 1, np.nan, 0.9, 0.82, 0.75], [0.05] * 5 + [np.nan]
    log = pd.DataFrame({"note": "-", "inflow": inflow, "full": False, "level": level}, index)
    start = estimator.start([1], uncertainty=0.1)
    table = estimator.run(log, start)
    expected = list(follow(estimator, start, [[y, 0] for y in level], inflow))
    assert list(table) == ["level", "leak", "std level", "std leak", "status", "cost", "fits"]
    assert table.index.equals(index)
    assert table["level"].tolist() == [each["level"] for each in expected]
    assert table["leak"].tolist() == [0, 0, 0, 1, 1, 1]
    assert estimator.run(log.to_dict("list"), start)["cost"].tolist() == table["cost"].tolist()
    with pytest.raises(ValueError, match="lacks one of the inputs: 'inflow'"):
        estimator.run(log.drop(columns="inflow"), start)
    with pytest.raises(ValueError, match="nan for 'inflow' at 2025-01-01 00:00"):
        estimator.run(log.assign(inflow=inflow[::-1]), start)
    with pytest.warns(UserWarning, match="do not rise evenly"):
        estimator.run(log.drop(index[2]), start)


def test_the_model_must_be_compiled():
    with pytest.raises(TypeError, match="compile"):
        hm.Estimator(hm.Model(), ["x"], horizon=1, process_noise=1, measurement_noise=1)
