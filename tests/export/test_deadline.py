"""A budget of instructions, against the emulator's own count."""

import shutil

import numpy as np
import pytest

import hybridmpc as hm

S = hm.systems
needs_board = pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs the cross compiler and the emulator",
)


def export(source, folder, precision="single", **options):
    return hm.export_c(source, folder, name="c", precision=precision, check=False, **options)


def unbounded_variables():
    """Flat directions with no near bound take the primal method, and 34 variables refactoring."""
    rng, n = np.random.default_rng(0), 34
    L, A = rng.normal(size=(n, 3)), np.vstack([np.eye(n), rng.normal(size=(40, n))])
    lower, upper = np.r_[np.zeros(4), np.full(n - 4, -1e3), -np.ones(40)], np.ones(n + 40)
    upper[4:n] = 1e3
    moved = {"binary": range(4), "f_theta": rng.normal(size=(n, 4))}
    return hm.MIQP(L @ L.T, np.zeros(n), A, lower, upper, **moved)


@needs_board
@pytest.mark.parametrize(
    ("source", "options", "least"),
    [
        (S.pendulum_mpc, {}, 4.5e4),
        (S.pendulum_mpc, {"snapshot_bytes": 9000, "plan": True, "warm_start": True}, 6e4),
        (S.pendulum_mpc, {"shortlist": [[-0.5, 0, 0, 0]]}, 4e4),
        pytest.param(S.pendulum_mpc, {"precision": "double"}, 2e6, marks=pytest.mark.slow),
        pytest.param(unbounded_variables, {}, 6e5, marks=pytest.mark.slow),
    ],
)
def test_no_solve_takes_more_than_its_budget(source, options, least, tmp_path):
    rng, statuses = np.random.default_rng(0), set()
    source, options = source(), {"max_instructions": 10**9} | options
    if own := options.get("shortlist"):  # This short a budget also leaves the relaxations out.
        lists = hm.shortlist(source, own[0], own[0], thetas=own, samples=100, n_jobs=1)
        options |= {"shortlist": lists, "max_instructions": 300_000}
    with export(source, tmp_path, **options).on_board() as board:
        for _ in range(80):
            theta = [-0.5, 0, 0, 0] + rng.normal(size=4) * 10 ** rng.uniform(-5, -0.7)
            budget = int(least * 40 ** rng.uniform())
            reply = board.solve(theta, max_instructions=budget, warm_start=True)
            assert reply.instructions <= min(budget, reply.counted)
            assert reply.instructions >= budget / 8 or "budget" not in reply.status
            statuses.add(reply.status)
    assert {"budget_no_point", "budget_with_point"} <= statuses


def test_a_budget_never_makes_a_status_untrue(pendulum, tmp_path):
    rng, statuses = np.random.default_rng(1), set()
    with export(pendulum, tmp_path, "double", max_instructions=10**9, plan=True).on_host() as c:
        for x in rng.uniform(*pendulum.system.state_bounds, (600, 4)):
            reply = c.solve(x, max_instructions=int(1.1e6 * 12 ** rng.uniform()))
            plan = pendulum.solve(x)
            statuses.add(reply.status)
            if "budget" not in reply.status:
                assert reply.status == plan.status
            if reply.out is not None:
                assert reply.cost >= plan.cost * (1 - 1e-9)
                assert reply.status != "optimal" or reply.cost == pytest.approx(plan.cost)
    assert len(statuses) == 4


def test_budgets_that_cannot_be_kept_are_refused(pendulum, tmp_path):
    with pytest.raises(ValueError, match=r"must hold back 3\d,\d{3}"):
        export(pendulum, tmp_path, max_instructions=20_000)
    with pytest.raises(ValueError, match='need search="auto"'):
        export(pendulum, tmp_path, max_instructions=10**6, search="plain")
    with pytest.warns(hm.PrecisionWarning, match="budget of instructions is too small"):
        hm.export_c(pendulum, tmp_path, name="c", precision="single", max_instructions=50_000)


@needs_board
def test_the_emulated_board_stands_in_for_the_controller(pendulum, tmp_path):
    with export(pendulum, tmp_path, max_instructions=10**6, plan=True).on_board() as board:
        run = hm.simulate(board, [0, 0, -1, 0], 12)
    expected = hm.simulate(pendulum, [0, 0, -1, 0], 12)
    assert run.states == pytest.approx(expected.states, abs=1e-3)
    assert run.costs == pytest.approx(expected.costs, rel=1e-2)
    assert run.predicted_inputs == pytest.approx(expected.predicted_inputs, abs=1e-2)
    assert f"worst {run.instructions.max():,}" in run.summary()
    run.save(tmp_path / "run.npz")
    assert (hm.Run.load(tmp_path / "run.npz").instructions == run.instructions).all()
    assert expected.instructions is None


def test_a_loop_follows_the_last_plan_where_the_budget_leaves_none(pendulum, tmp_path):
    with export(pendulum, tmp_path, iteration_limit=16, plan=True).on_host() as target:
        run = hm.simulate(target, [0, 0, -1, 0], 3, events={2: [-0.5, 0, 0, 0]}, on_failure="plan")
    assert "budget_no_point; the plan of step 1 was followed" in run.incidents[-1].message
    assert run.inputs[0, 2] == run.predicted_inputs[1, 0, 1]


@needs_board
@pytest.mark.parametrize("size", [2, 6])
def test_tiny_problems_keep_their_budgets_at_any_theta(size, tmp_path):
    """There the calls cost more than the loops. A huge θ takes a proof's slowest path."""
    rng, weights = np.random.default_rng(0), np.array([64, 46, 38, 22, 28, 12])[:size]
    moved = {"f_theta": np.outer(weights, [0, 1]), "b_theta": np.eye(size + 1, 2, -size)}
    rows = np.vstack([np.eye(size), weights]), [0] * size + [-np.inf], [1] * size + [0]
    knapsack = hm.MIQP(np.eye(size), -weights - 0.7, *rows, binary=range(size), **moved)
    firmware = export(knapsack, tmp_path, max_instructions=10**6)
    with firmware.on_board() as board:
        for k in range(200):
            theta = [rng.uniform(0, weights.sum()), -(k % 2) * 10 ** rng.uniform(0, 10)]
            budget = int(firmware.reserve * 10 ** rng.uniform())
            reply = board.solve(theta, max_instructions=budget)
            assert reply.instructions <= reply.counted <= budget
