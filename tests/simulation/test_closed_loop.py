"""`simulate` and `control_block` against a plain loop around `MPC.solve`.

There are three states and three inputs, because a permutation of two is its own inverse.
"""

import control
import numpy as np
import pytest

import hybridmpc as hm

DT, STEPS, X0 = 0.5, 7, [1.0, -0.5, 0.3]
STATES, INPUTS, LOADS = ["a", "b", "c"], ["u", "v", "w"], ["d", "e"]
_rng = np.random.default_rng(0)
A, B = 0.4 * _rng.normal(size=(3, 3)), _rng.normal(size=(3, 5))  # B takes the inputs and the loads.
TRUE_A = A + 0.1 * _rng.normal(size=(3, 3))
LOAD = _rng.uniform(-0.5, 0.5, (2, STEPS))


def linear_model(A, states=STATES, inputs=INPUTS, loads=LOADS):
    """The same system, whatever the order in which its signals are declared."""
    m = hm.Model(DT)
    for name in states:
        m.state(name, bounds=(-9, 9))
    for name in inputs:
        m.input(name, bounds=(-1, 1))
    for name in loads:
        m.disturbance(name)
    x, given = ([m[name] for name in names] for names in (STATES, INPUTS + LOADS))
    m.next(x, A @ np.hstack(x) + B @ np.hstack(given))
    return m.compile()


@pytest.fixture(scope="module")
def mpc():
    return hm.MPC(linear_model(A), 3, Q=1, R=[0.1, 0.2, 0.3])


def shuffled_control_plant():
    x, given = [1, 2, 0], [4, 2, 0, 3, 1]
    labels = {"states": [STATES[i] for i in x], "inputs": [(INPUTS + LOADS)[i] for i in given]}
    return control.ss(TRUE_A[np.ix_(x, x)], B[np.ix_(x, given)], np.eye(3), 0, DT, **labels)


def nominal(k, x, given):
    return TRUE_A @ x + B @ given


def ramped(k, x, given):
    """The integral of ``t B given`` over step k."""
    return x + B @ given * DT**2 * (k + 0.5)


PLANTS = {
    "model": (lambda: linear_model(TRUE_A, "bca", "wuv", "ed"), nominal),
    "function": (lambda: lambda x, u, d: TRUE_A @ x + B @ [*u, *d], nominal),
    "python-control": (shuffled_control_plant, nominal),
    "time-varying ode": (lambda: hm.OdePlant(lambda t, x, u, d: t * B @ [*u, *d]), ramped),
    "time-varying python-control": (
        lambda: control.nlsys(lambda t, x, u, p: t * B @ u, None, states=3, inputs=5),
        ramped,
    ),
    "time-varying and sampled": (
        lambda: control.nlsys(
            lambda t, x, u, p: t / 4 * x + B @ u, None, states=3, inputs=5, dt=DT
        ),
        lambda k, x, given: k * DT / 4 * x + B @ given,
    ),
}


@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_receives_the_time_and_each_signal_by_name(mpc, name):
    make, step = PLANTS[name]
    states = [np.array(X0)]
    for k, d in enumerate(LOAD.T):
        states.append(step(k, states[-1], [*mpc.solve(states[-1], disturbance=d).u, *d]))
    run = hm.simulate(mpc, X0, STEPS, plant=make(), disturbance=LOAD)
    assert run.states == pytest.approx(np.transpose(states), abs=1e-6)


def test_an_ode_plant_records_the_mean_over_each_step(mpc):
    plant = hm.OdePlant(
        lambda t, x, u, d: [1, 0, 0], averages={"mean": lambda t, x, u, d: t + x[0]}
    )
    run = hm.simulate(mpc, X0, 4, plant=plant, disturbance=0)
    assert run["mean"] == pytest.approx(X0[0] + 2 * DT * (np.arange(4) + 0.5))


@pytest.mark.parametrize("policy", ["hold", "plan", "function"])
def test_all_options_at_once(policy):
    system, rng = linear_model(A), np.random.default_rng(1)
    options = {"track": ["c", "a"], "preview": ["a", "e"], "move_weights": {"w": 2, "u": 1}}
    mpc = hm.MPC(system, 3, Q=1, R=0.1, **options)
    process, sensor = 0.05 * rng.normal(size=(2, STEPS, 3))
    sensor[2:6, 0] += 500  # No plan exists at these steps, one more than a plan can cover.
    past, forecast = rng.uniform(-1, 1, (3, 4)), rng.uniform(-1, 1, 5)

    def fallback(x, plan):
        return np.sin(x)

    def from_table(table):
        rows = iter(table)
        return lambda rng: next(rows)

    run = hm.simulate(
        mpc,
        X0,
        STEPS,
        events={0: {"c": 0.8}, 3: {"b": 2}},
        impulses={3: {"b": -0.5, "a": 0.2}},
        reference=lambda t: [0.3, np.cos(t)],
        disturbance={"e": LOAD[1], "d": LOAD[0]},
        forecast={"e": forecast},
        previous_input=past,
        process_noise=from_table(process),
        measurement_noise=from_table(sensor),
        delay=2,
        on_failure=fallback if policy == "function" else policy,
    )

    x, commands, spare = np.array([*X0[:2], 0.8]), [*past.T], []
    for k in range(STEPS):
        if k == 3:
            x = np.array([x[0] + 0.2, 2 - 0.5, x[2]])
        assert run.states[:, k] == pytest.approx(x)
        plan = mpc.solve(
            x + sensor[k],
            reference={"c": 0.3, "a": np.cos(DT * np.arange(k, k + 4))},
            disturbance={"d": LOAD[0, k], "e": forecast[np.minimum(np.arange(k, k + 4), 4)]},
            previous_input=commands[-1],
        )
        assert (plan.u is None) == (2 <= k < 6)
        if plan.u is not None:
            command, *spare = plan.inputs.T
        elif policy == "function":
            command = np.sin(x + sensor[k])
        else:
            command = spare.pop(0) if policy == "plan" and spare else commands[-1]
        commands.append(command)
        assert run.commands[:, k] == pytest.approx(command)
        assert run.inputs[:, k] == pytest.approx(commands[-3])
        assert run.costs[k] == pytest.approx(plan.cost)
        x = A @ x + B @ [*commands[-3], *LOAD[:, k]] + process[k]
    assert run.states[:, -1] == pytest.approx(x)
    assert run.references["a"][0] == pytest.approx(np.cos(run.time))


def test_the_block_and_the_simulator_remember_each_input_as_long_as_it_needs():
    m = hm.Model()
    x, trim = m.state("x"), m.input("trim", bounds=(0.1, 1))
    on, d = m.input("on", binary=True), m.disturbance("d")
    m.next(x, 0.5 * x + trim + on + d)
    options = {"move_weights": {"trim": 3}, "min_up": {"on": 3}, "min_down": {"on": 2}}
    mpc = hm.MPC(m.compile(), 3, Q=1, track="x", preview=True, **options)
    wanted = np.array([4, 0, 0, 0, 4, 4, 4, 0, 0, 0, 4, 4.0])

    states, inputs = [0.0], [[0.1, 0]]  # At rest, an input is as near to zero as it may be.
    for reference in wanted:
        given = {
            "reference": reference,
            "disturbance": -0.2,
            "previous_input": np.transpose(inputs),
        }
        inputs.append(mpc.solve(states[-1:], **given).u)
        states.append(0.5 * states[-1] + sum(inputs[-1]) - 0.2)
    expected = np.transpose(inputs[1:])
    assert np.count_nonzero(np.diff(expected[1])) >= 3

    signals = [states[:-1], wanted, np.full(len(wanted), -0.2)]
    response = control.input_output_response(hm.control_block(mpc), np.arange(12.0), signals)
    assert response.outputs == pytest.approx(expected)
    unpreviewed = hm.MPC(mpc.system, 3, Q=1, track="x", **options)
    run = hm.simulate(unpreviewed, [0], 12, reference=wanted, disturbance=-0.2)
    assert run.inputs == pytest.approx(expected)


@pytest.mark.parametrize("noise", [None, lambda rng: {"lag": 5, "x": 0.1}])
@pytest.mark.parametrize("kind", ["model", "python-control"])
def test_the_controller_sees_no_state_or_disturbance_that_only_the_plant_has(kind, noise):
    m = hm.Model()
    x = m.state("x")
    m.next(x, x + m.input("u") + m.disturbance("d"))
    mpc = hm.MPC(m.compile(), 2, Q=1, R=1)

    A, B = np.array([[0.5, 0], [1, 1]]), np.array([[1, 0.5, 0], [0, 0, 1]])
    plant = control.ss(A, B, np.eye(2), 0, 1, states=["lag", "x"], inputs=["gust", "u", "d"])
    if kind == "model":
        m = hm.Model()
        x = np.hstack([m.state("lag"), m.state("x")])
        m.next(x, A @ x + B @ np.hstack([m.disturbance("gust"), m.input("u"), m.disturbance("d")]))
        plant = m.compile()

    states, loads = [[0.4, 1]], {"d": 0.2, "gust": LOAD[0]}
    for gust in LOAD[0]:
        (u,) = mpc.solve([states[-1][1] + (0.1 if noise else 0)], disturbance=0.2).u
        states.append(A @ states[-1] + B @ [gust, u, 0.2])
    scenario = {"plant": plant, "disturbance": loads, "measurement_noise": noise}
    run = hm.simulate(mpc, {"lag": 0.4, "x": 1}, STEPS, **scenario)
    assert run.states == pytest.approx(np.transpose(states)[::-1])
    assert run["gust"] == pytest.approx(LOAD[0])


@pytest.mark.parametrize(
    ("previous", "expected"),
    [
        (None, [[0.5, 0.5], [-2, -2], [0, 0], [0, 0]]),
        ({"free": [7, 8, 9], "on": 1}, [[0.5, 0.5], [-2, -2], [8, 9], [1, 1]]),
    ],
)
def test_before_step_0_an_input_is_as_given_or_else_the_nearest_to_zero(previous, expected):
    m = hm.Model()
    inputs = m.input("gear", levels=[-3, -1, 0.5, 2]), m.input("cold", bounds=(-5, -2))
    m.next(m.state("x"), sum(inputs) + m.input("free") + m.input("on", binary=True))
    run = hm.simulate(hm.MPC(m.compile(), 1, R=1), [0], 2, delay=2, previous_input=previous)
    assert run.inputs.tolist() == expected


def test_a_run_keeps_the_theta_of_each_solve(tmp_path):
    mpc, given = hm.systems.thermostat_mpc(horizon=4), {"reference": 21, "disturbance": 5}
    run = hm.simulate(mpc, [18, 0], 6, **given, previous_input=0)
    run.save(tmp_path / "run.npz")
    last = mpc.theta(run.states[:, 5], **given, previous_input=run.inputs[:, :5])
    assert hm.Run.load(tmp_path / "run.npz").thetas[5] == pytest.approx(last)
