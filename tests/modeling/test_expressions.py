import pickle

import control
import numpy as np
import pytest

import hybridmpc as hm


def binaries(build, **options):
    """Count the binaries of one step of a model with the states x and y."""
    m = hm.Model()
    x, y = m.state("x", bounds=(-2, 2)), m.state("y", bounds=(-2, 2))
    u = m.input("u", bounds=(-1, 1))
    m.next(y, y + u)
    following = build(m, x, y, u)
    m.next(x, x if following is None else following)
    return m.compile().matrices().B2.shape[1]


@pytest.mark.parametrize(
    ("expected", "build"),
    [
        (0, lambda m, x, y, u: m.require(abs(x) <= 1)),
        (0, lambda m, x, y, u: m.require(abs(x) + hm.maximum(y, u, 0) <= 1)),
        (0, lambda m, x, y, u: m.require(hm.minimum(x, y) >= -1)),
        (
            0,
            lambda m, x, y, u: m.require(
                hm.interpolate(x, [-2, 0, 2], [2, 0, 1], extrapolate=True) <= y
            ),
        ),
        (0, lambda m, x, y, u: hm.where(x >= -3, x, y)),
        (1, lambda m, x, y, u: m.require(abs(x) >= 1)),
        (1, lambda m, x, y, u: hm.where(x >= 0, y, 0) + hm.where(2 * x < 0, u, 0)),
        (2, lambda m, x, y, u: hm.contact(x, y, stiffness=1, damping=0.1)),
        (3, lambda m, x, y, u: m.require(hm.outside([x, y], box=([0, 0], [1, 1])))),
    ],
)
def test_no_more_binaries_than_needed(expected, build):
    assert binaries(build) == expected


def test_a_big_m_sees_what_intervals_cannot():
    m = hm.Model()
    x, on = m.state("x", bounds=(-10, 10)), m.input("on", binary=True)
    m.next(x, on * (abs(x) - hm.maximum(x, 0) + x))  # max(x, 0), though intervals say [-20, 20]
    assert np.abs(m.compile().matrices().E1).max() == pytest.approx(10)


def test_vectors_follow_numpy():
    rng = np.random.default_rng(0)
    A, B, point, move = (
        rng.normal(size=(3, 3)),
        rng.normal(size=(3, 2)),
        rng.normal(size=3),
        [0.3, -2],
    )

    def update(x, u):
        mixed = np.hstack([x[::-1][:2], x.sum()]) / 2 - np.ones(3) * u[1]
        return (
            A @ x + u @ B.T + np.maximum(mixed, 0) + np.where(x >= 0, np.abs(x), np.clip(x, -1, 1))
        )

    m = hm.Model()
    x, u = m.state("x", size=3, bounds=(-5, 5)), m.input("u", size=2, bounds=(-3, 3))
    m.next(x, update(x, u))
    assert m.compile().step(point, move) == pytest.approx(update(point, np.array(move)))


def test_sampling_matches_closed_forms():
    m = hm.Model(dt=0.5)
    x, u = m.state("x"), m.input("u")
    m.derivative(x, -2 * x + u + 1)
    assert m.compile().step([3], [1]) == pytest.approx(1 + 2 * np.exp(-1))
    assert m.compile(method="euler").step([3], [1]) == pytest.approx(1)


def test_an_automaton_and_its_signals():
    m = hm.Model()
    lit, press = m.state("lit", binary=True), m.input("press", binary=True)
    m.output("power", 60 * lit)
    m.next(lit, lit ^ press)
    m.require(~(lit & press), name="stay on")
    system = pickle.loads(pickle.dumps(m.compile()))
    assert [system.step([s], [p])[0] for s in (0, 1) for p in (0, 1)] == [0, 1, 1, 0]
    assert system.evaluate([1], [0]) == {"lit": 1, "press": 0, "power": 60}
    assert (system.violations([1], [1]), system.violations([1], [0])) == (["stay on"], [])
    with pytest.raises(ValueError, match="'press' is 0.5"):
        system.step([0], [0.5])


@pytest.mark.parametrize("sampled", [False, True])
def test_a_python_control_part_responds_as_it_does_there(sampled):
    part = control.ss(control.tf([1, 2], [1, 3, 5]))
    m = hm.Model(dt=0.1)
    m.output("y", m.linear(part.sample(0.1) if sampled else part, m.input("u"), name="filter"))
    system, x, outputs = m.compile(), np.zeros(2), []
    for _ in range(20):
        outputs.append(system.evaluate(x, [1])["y"])
        x = system.step(x, [1])
    assert outputs == pytest.approx(control.step_response(part, np.arange(20) / 10).outputs)


def test_the_views_show_the_model_and_escape_names():
    m = hm.Model()
    x = m.state("<b>x", bounds=(0, 2))
    m.next(x, hm.where(x >= 1, 0, x + m.input("u", levels=[0, 1])))
    system = m.compile()
    assert "next <b>x = where(<b>x >= 1, 0, <b>x + u)" in str(system)
    assert "2 binaries" in str(system)
    assert "4 of them binary" in str(hm.MPC(system, 2))
    for shown in (m, system, hm.MPC(system, 2)):
        assert "&lt;b&gt;x" in shown._repr_html_()
        assert "<b>x" not in shown._repr_html_()


def test_shared_terms_can_nest_deeply():
    m = hm.Model()
    x, on = m.state("x", bounds=(0, 50)), m.input("on", size=40, binary=True)
    total = x
    for switch in on:
        total = hm.where(switch, total + 1, total)
    m.next(x, hm.where(total >= 45, 0, total))
    assert m.compile().step([2], np.ones(40)) == [42]


def test_norms_and_transposes_follow_numpy():
    def value(x):
        table = np.vstack([x, 2 * x[::-1]])
        norms = np.linalg.norm(x, 1) + 10 * np.linalg.norm(x, ord=np.inf)
        return table.T @ [1, 3] + x.T @ [1, 2, 3] + norms + np.amax(x) - 2 * np.amin(x)

    m, point = hm.Model(), np.array([0.5, -2, 1])
    x = m.state("x", size=3, bounds=(-5, 5))
    m.next(x, value(x))
    assert m.compile().step(point) == pytest.approx(value(point))
    assert binaries(lambda m, x, y, u: m.require(np.linalg.norm(np.hstack([x, y]), 1) <= 1)) == 0


@pytest.mark.parametrize(
    "term",
    [
        lambda x, gear: np.interp(gear, [-1, 2, 4], [0.9, -0.2, 0.5]) * x,
        lambda x, gear: x * abs(gear - 1),
        lambda x, gear: x / gear + 1 / (gear + 2),
    ],
)
def test_a_function_of_a_level_input_multiplies_and_divides(term):
    m, levels = hm.Model(), [-1, 2, 4]
    x = m.state("x", bounds=(-9, 9))
    m.next(x, term(x, m.input("gear", levels=levels)))
    system = m.compile()
    assert [system.step([1.5], [g])[0] for g in levels] == pytest.approx(
        [term(1.5, g) for g in levels]
    )
    mpc = hm.MPC(system, 2, terminal_cost=1)
    assert len(mpc.problem.binary) == 4
    assert mpc.solve([1.5]).cost == pytest.approx(
        min(term(term(1.5, g), h) ** 2 for g in levels for h in levels)
    )
