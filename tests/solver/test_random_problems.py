import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.disguises import DISGUISES, disguised
from support.oracle import estimated_optimum, exact_optimum
from support.random_problems import KINDS, random_problem
from support.verdict import fault, violation

import hybridmpc as hm
from hybridmpc.solver import _core, prepare

seeds = st.sampled_from(range(1000))  # integers() would vary with the constants in the source


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, size=st.integers(2, 3))
@settings(max_examples=20)
def test_every_form_of_a_problem_has_the_enumerated_optimum(kind, seed, size):
    original, theta = random_problem(kind, seed, size)
    optimum = exact_optimum(original, theta)
    for name in DISGUISES:
        problem, factor = disguised(original, name, seed)
        solution = hm.solve(problem, theta)
        assert not fault(problem, theta, solution, optimum, factor=factor, original=original), name
    assert not fault(original, theta, hm.solve(original, theta, search="plain"), optimum)


@pytest.mark.parametrize("search", ["auto", "plain"])
def test_larger_problems_agree_with_clarabel(search):
    for seed in range(20):
        problem, _ = random_problem("strictly_convex", seed, 5)
        expected = estimated_optimum(problem)
        found = hm.solve(problem, search=search).objective
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-7)  # Clarabel's own tolerance


@pytest.mark.parametrize(
    ("kind", "seed", "size", "disguise"),
    [
        ("milp", 91, 4, "unchanged"),  # an optimum whose terms are all zero
        ("singular", 310, 3, "unchanged"),
        ("near_parallel", 1953, 2, "repeated"),  # propagation through tiny coefficients
        ("near_parallel", 1722, 2, "unchanged"),  # rows that are dependent only by rounding
        ("unbounded", 96, 4, "unchanged"),  # a ray with noise on bounded variables
        ("big_m", 1, 2, "unchanged"),  # regularization that dwarfs the cost
        ("badly_scaled", 1907, 4, "unchanged"),  # a remote free minimum
    ],
)
@pytest.mark.parametrize("search", ["auto", "plain"])
def test_hard_cases(kind, seed, size, disguise, search):
    original, theta = random_problem(kind, seed, size)
    problem, _ = disguised(original, disguise, seed)
    solution = hm.solve(problem, theta, search=search)
    assert not fault(problem, theta, solution, exact_optimum(original, theta), original=original)


@pytest.mark.parametrize("search", ["auto", "plain"])
@given(
    seed=seeds, kind=st.sampled_from(["strictly_convex", "big_m", "milp", "general_binary_rows"])
)
@settings(max_examples=25)
def test_limits_guesses_and_priorities_keep_results_valid(search, seed, kind):
    problem, _ = random_problem(kind, seed, 4)
    best, rng = hm.solve(problem).objective, np.random.default_rng(seed)
    guess, priorities = rng.random(len(problem.binary)) < 0.5, rng.random(len(problem.binary))
    guided = hm.solve(problem, search=search, guess=guess, priorities=priorities)
    assert guided.objective == pytest.approx(best, abs=1e-7)
    for limit in (
        {"node_limit": 0},
        {"node_limit": 2},
        {"iteration_limit": 3},
        {"absolute_gap": 2},
    ):
        solution = hm.solve(problem, search=search, guess=guess, **limit)
        assert solution.bound <= best + 1e-7
        assert solution.objective >= best - 1e-7
        assert solution.x is None or violation(problem, None, solution.x) < 1e-6
        assert solution.nodes <= limit.get("node_limit", np.inf)
        assert solution.iterations <= limit.get("iteration_limit", np.inf)


@given(seed=seeds, kind=st.sampled_from(list(KINDS)))
@settings(max_examples=60)
def test_the_portable_build_and_one_without_snapshots_agree(seed, kind):
    problem, theta = random_problem(kind, seed, 4)
    expected = hm.solve(problem, theta)
    engine = _core.AutoEngine(prepare(problem), portable=True, snapshot_limit=0)
    options, x = _core.Options(10, 10**6, 10**6, 0, 1e-12, False), np.empty(len(problem.f))
    result = engine.solve(options, np.zeros(0) if theta is None else theta, None, x)
    assert list(hm.Status)[result[0]] == expected.status
    assert result[2] == pytest.approx(expected.objective, abs=1e-6)


@given(seed=seeds, kind=st.sampled_from(["strictly_convex", "degenerate", "big_m", "milp"]))
@settings(max_examples=40)
def test_multipliers_satisfy_the_optimality_conditions(seed, kind):
    problem, _ = random_problem(kind, seed, 3)
    solution = hm.solve(problem)
    if solution.x is None:
        assert solution.multipliers is None
        return
    x, y = solution.x, solution.multipliers
    assert problem.H @ x + problem.f + problem.A.T @ y == pytest.approx(0, abs=1e-6)
    y[problem.binary] = 0
    assert (problem.A @ x)[y > 0] == pytest.approx(problem.upper[y > 0], abs=1e-6)
    assert (problem.A @ x)[y < 0] == pytest.approx(problem.lower[y < 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_what_rounding_leaves_of_zeros_in_the_rows_changes_nothing(seed):
    """Such terms once drew the unbounded slacks' units off by 2^70, and a wrong point passed."""
    rng, soft = np.random.default_rng(seed), dict.fromkeys(["x", "phi", "x_dot", "phi_dot"], 100)
    problem, theta = hm.systems.pendulum_mpc(horizon=3, soft=soft).problem, [-0.3, 0.1, -0.9, 0.2]
    is_real = ~problem.A[problem.binary].any(axis=0)
    has_several = np.count_nonzero(problem.A[:, is_real], axis=1) > 1
    residues = rng.normal(size=problem.A.shape) * 1e-17 ** rng.integers(1, 4, problem.A.shape)
    A = problem.A + residues * np.outer(has_several, is_real) * (
        rng.uniform(size=residues.shape) < 0.4
    )
    moved = {"binary": problem.binary, "f_theta": problem.f_theta, "b_theta": problem.b_theta}
    noisy = hm.solve(hm.MIQP(problem.H, problem.f, A, problem.lower, problem.upper, **moved), theta)
    assert noisy.objective == pytest.approx(estimated_optimum(problem, np.array(theta)), rel=1e-6)
