"""The QPs of listed assignments, against Python's own solve and against enumeration."""

import itertools
import shutil

import numpy as np
import pytest

import hybridmpc as hm
from hybridmpc.shortlists._assignments import Assignments

QUIET = {"n_jobs": 1, "progress": False}


def bumper(horizon=4, unit=1.0, **options):
    """A mass and a spring that it touches only while it is deep enough and not leaving fast."""
    m = hm.Model(dt=0.1)
    x, v = m.state("x", bounds=(-2 * unit, 2 * unit)), m.state("v", bounds=(-3 * unit, 3 * unit))
    u = m.input("u", bounds=(-2 * unit, 2 * unit))
    touches = (x >= 0.5 * unit) & (v >= -0.2 * unit)
    m.derivative([x, v], [v, u - hm.where(touches, 30 * (x - 0.5 * unit) + 2 * v, 0)])
    return hm.MPC(m.compile(), horizon, **({"Q": unit**-2, "R": 0.1 * unit**-2} | options))


def far_optimum():
    """The cost is linear in y up to a kink at 500 + 100 θ, so only the primal method finds it."""
    rows = [[1, 0, 0], [0, 1, 0], [50, -1, 1], [0, 0, 1]]  # δ, y, and t >= y - 50 δ - kink
    moved = {"binary": [0], "b_theta": [[0], [0], [-100], [0]], "f_theta": [[100], [0], [0]]}
    return hm.MIQP(np.zeros((3, 3)), [0, -1, 2], rows, [0, 0, -500, 0], [1, *[np.inf] * 3], **moved)


@pytest.mark.parametrize(
    ("options", "precision"),
    [
        ({}, "double"),
        ({"unit": 1e3}, "single"),
        ({"soft": {"x": 100, "v": 100}}, "double"),
        ({"Q": hm.OneNorm(1), "R": hm.OneNorm(0.1)}, "double"),
    ],
)
def test_the_lists_alone_give_the_optimum(options, precision, tmp_path):
    """The search ends at its root, which by itself leaves many states unsolved."""
    mpc = bumper(**options)
    reach = options.get("unit", 1) * np.array([[0.2, -1], [0.8, 1]])
    lists = hm.shortlist(mpc, *reach, samples=3_000, leaves=16, **QUIET)
    given = {"precision": precision, "plan": True, "node_limit": 1, "check": False}
    states = np.random.default_rng(0).uniform(*reach, (100, 2))
    costs, shares = np.array([mpc.solve(x).cost for x in states]), []
    for name, listed in (("bare", None), ("listed", lists)):
        with hm.export_c(mpc, tmp_path, name=name, shortlist=listed, **given).on_host() as target:
            found = np.array([target.solve(x).cost or np.inf for x in states])
        tolerance = 1e-4 if precision == "single" else 1e-7
        assert (found >= costs * (1 - tolerance)).all()
        shares.append(np.mean(found <= costs * (1 + tolerance)))
    assert shares[0] < 0.8 < 0.97 <= shares[1]


def test_a_listed_assignment_with_a_far_optimum_is_solved(tmp_path):
    lists = hm.shortlist(far_optimum(), 0, 1, samples=300, leaves=1, **QUIET)
    export = hm.export_c(far_optimum(), tmp_path, name="f", shortlist=lists, check=False)
    source = tmp_path / "f.c"  # Without the search, only the lists can give the point.
    source.write_text(source.read_text().replace(" explore(&tree", " if (0) explore(&tree"))
    with export.on_host() as target:
        assert target.solve([0.2]).out == pytest.approx([1, 570, 0])
        assert target.solve([0.9]).out == pytest.approx([0, 590, 0])


def test_a_comparison_that_makes_no_difference_is_left_undecided():
    """At each step, `a & b` is true in one way and false in two, and not in three."""
    problem = Assignments(bumper(horizon=3))
    reduce = problem.reducer()
    found = [reduce(np.array(bits)) for bits in itertools.product([False, True], repeat=4)]
    assert len({each.pattern for each in found}) == 3 * 3
    assert {len(each.equalities) for each in found} == {2}  # the force at each later step
    assert not found[-1].undecided


def test_rows_that_a_user_wrote_are_never_left_out():
    """x is in [0, 1] or in [1, 2], so without this row it could be anywhere."""
    problem = hm.MIQP(
        np.diag([1, 0]), [0, 0], [[0, 1], [1, -1]], 0, 1, binary=[0], f_theta=[[1], [0]]
    )
    assert Assignments(problem).reducer()(np.array([True]))[:3] == ({}, [], [])


def test_a_search_without_relaxations_is_exact_when_given_time(tmp_path):
    mpc = bumper()
    lists = hm.shortlist(mpc, [-2, 0.5], [-1, 1], samples=300, **QUIET)  # It never sees the spring.
    given = {"precision": "single", "shortlist": lists, "plan": True, "check": False}
    export = hm.export_c(mpc, tmp_path, name="b", max_instructions=100_000, **given)
    assert "USES_RELAXATIONS 0" in (tmp_path / "b.c").read_text()
    statuses = set()
    with export.on_host() as target:
        for x in np.random.default_rng(0).uniform(*mpc.system.state_bounds, (200, 2)):
            reply, plan = target.solve(x, max_instructions=10**8), mpc.solve(x)
            statuses.add(reply.status)
            assert reply.status == plan.status
            assert reply.out is None or reply.cost == pytest.approx(plan.cost, rel=1e-3)
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("qemu-system-arm"), reason="needs the emulator")
def test_the_pendulum_keeps_300_000_instructions_in_22_kilobytes(pendulum, tmp_path):
    lower, upper = pendulum.system.state_bounds
    lists = hm.shortlist(pendulum, lower, upper, **QUIET)
    given = {"precision": "single", "max_instructions": 300_000, "check": False}
    export = hm.export_c(pendulum, tmp_path, name="p", shortlist=lists, **given)
    assert export.footprint().flash + export.footprint().ram <= 22_000

    rng = np.random.default_rng(5)
    uniform, wall = rng.uniform(lower, upper, (2, 20_000, 4))
    wall[:, 0] = wall[:, 1] - 0.5 + 0.01 * rng.normal(size=len(wall))
    rest = np.add([-0.5, 0, 0, 0], 0.02 * rng.normal(size=(8_000, 4)))
    with export.on_host() as host, export.on_board() as board:
        for states in (uniform, wall, rest):
            states = states[states[:, 0] >= -0.5].astype(np.float32).astype(float)
            moves = [(x, u) for x in states if (u := pendulum.solve(x).u) is not None]
            right = [
                (out := host.solve(x).out) is not None and abs(out - u) <= 2e-3 for x, u in moves
            ]
            assert sum(map(bool, right)) >= 0.995 * len(moves) > 3_000
            assert max(board.solve(x).instructions for x, _ in moves[:100]) <= 300_000
