import subprocess
from dataclasses import replace

import numpy as np
import pytest

import hybridmpc as hm

QUIET = {"n_jobs": 1, "progress": False}


def nearest(size):
    """The corner of the unit cube that is nearest to θ, with its binaries written as -x."""
    eye = np.eye(size)
    return hm.MIQP(eye, np.zeros(size), -eye, -1, 0, binary=range(size), f_theta=-eye)


@pytest.fixture(scope="module")
def learnt(pendulum):
    box = pendulum.system.state_bounds
    return hm.shortlist(pendulum, *box, thetas=[[-0.5, 0, 0, 0]], samples=20_000, **QUIET)


def test_it_learns_the_orthants_and_the_firmware_tries_them(tmp_path):
    problem = nearest(9)
    lower, upper = [0] * 3 + [0.6] * 5 + [0], [1] * 8 + [0.4]
    lists = hm.shortlist(problem, lower, upper, samples=4_000, leaves=8, tries=1, **QUIET)
    assert (lists.leaves, lists.helps) == (8, True)
    assert lists.miss_rate < 0.02
    options = {"shortlist": lists, "node_limit": 1, "check": False}
    with hm.export_c(problem, tmp_path, name="n", **options).on_host() as target:
        for theta in np.random.default_rng(0).uniform(lower, upper, (50, 9)):
            if np.abs(theta - 0.5).min() > 0.02:
                assert (lists.lookup(theta) == [theta < 0.5]).all()
                assert (target.solve(theta).out == (theta > 0.5)).all()
        assert target.solve(np.zeros(9), node_limit=99).out.sum() == 0  # A miss misleads nothing.


def test_a_tree_of_one_leaf_is_exported(tmp_path):
    lists = hm.shortlist(nearest(2), 0.6, 1, samples=200, **QUIET)
    export = hm.export_c(nearest(2), tmp_path, name="n", shortlist=lists)
    assert (lists.leaves, lists.miss_rate, export.check(20).failures) == (1, 0, [])
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-O2", "-c", "n.c"]
    subprocess.run(["cc", *strict], cwd=tmp_path, check=True)
    assert "0.6 <= theta[1] <= 1" in (tmp_path / "n.h").read_text()


def test_it_gives_the_pendulum_a_move_at_rest_on_the_wall(pendulum, learnt, tmp_path):
    state, options = [-0.5, 0, 0, 0], {"precision": "single", "max_instructions": 300_000}
    replies = []
    for name, lists in (("bare", None), ("listed", learnt)):
        export = hm.export_c(pendulum, tmp_path, name=name, shortlist=lists, check=False, **options)
        with export.on_host() as target:
            replies.append(target.solve(state))
    assert [reply.status for reply in replies] == ["budget_no_point", "budget_with_point"]
    assert replies[1].out == pytest.approx(pendulum.solve(state).u, abs=2e-3)
    assert learnt.miss_rates.keys() == {"uniform", "boundaries", "own"}


def test_it_says_where_it_does_not_help_unless_it_is_told_where_to_look():
    options = {"samples": 3_000, "leaves": 4, "tries": 2, **QUIET}
    with pytest.warns(hm.ShortlistWarning, match="does not help"):
        assert not hm.shortlist(nearest(8), 0, 1, **options).helps
    lists = hm.shortlist(nearest(8), 0, 1, thetas=[[0.9] * 8, [0.1] * 8], **options)
    assert lists.miss_rates["uniform"] > 0.5
    assert lists.miss_rate == lists.miss_rates["own"] < 0.01


def test_it_is_repeatable_and_comes_back_from_its_file(tmp_path):
    first, second = (hm.shortlist(nearest(3), 0, 1, samples=9_000, n_jobs=n) for n in (1, 2))
    second.save(tmp_path / "lists")
    loaded = hm.Shortlist.load(tmp_path / "lists")
    assert str(loaded) == str(first)
    assert all(map(np.array_equal, first._tree, loaded._tree))
    assert loaded.covers(nearest(3))


@pytest.mark.parametrize(
    ("field", "change"),
    [
        ("children", np.zeros_like),
        ("classes", lambda c: c + 99),
        ("starts", np.flip),
        ("axes", np.diff),
    ],
)
def test_a_damaged_tree_is_refused(field, change, learnt, tmp_path):
    tree = learnt._tree._replace(**{field: change(getattr(learnt._tree, field))})
    replace(learnt, _tree=tree).save(tmp_path / "lists")
    with pytest.raises(hm.FileFormatError, match="inconsistent"):
        hm.Shortlist.load(tmp_path / "lists")


def test_mistakes_name_their_cause(pendulum, learnt, tmp_path):
    with pytest.raises(ValueError, match="learnt for another problem"):
        hm.export_c(hm.systems.pendulum_mpc(R=2), tmp_path, name="p", shortlist=learnt)
    with pytest.raises(ValueError, match="'phi' needs a finite"):
        hm.shortlist(pendulum, -1, [1, np.inf, 1, 1])
    with pytest.raises(ValueError, match="no sample of the box is feasible"):
        hm.shortlist(pendulum, 0.9, 0.95, samples=100, **QUIET)
    with pytest.raises(ValueError, match="both binaries and parameters"):
        hm.shortlist(hm.MIQP(np.eye(1), [0], None, None, None, f_theta=[[1]]), 0, 1)


def test_the_check_samples_its_box_and_the_last_own_thetas_test_it(tmp_path):
    own = np.repeat([[0.9, 0.9], [0.1, 0.9]], [450, 50], axis=0)
    with pytest.warns(hm.ShortlistWarning):
        lists = hm.shortlist(nearest(2), 0.8, 1, thetas=own, samples=1_000, **QUIET)
    assert lists.miss_rates == {"uniform": 0, "own": 1}
    export = hm.export_c(nearest(2), tmp_path, name="n", shortlist=lists, check=False)
    assert np.min(export._reference.samples(20, 0, lists)) >= 0.8


def test_the_reference_of_an_integer_is_sampled_between_whole_numbers():
    m = hm.Model()
    stock, order = m.state("stock", integer=True, bounds=(0, 9)), m.input("order", binary=True)
    m.next(stock, stock + order)
    mpc = hm.MPC(m.compile(), 1, Q=1, terminal_cost=1, track="stock")
    lists = hm.shortlist(mpc, [3, 3], [3, 4], samples=2_000, leaves=2, tries=1, **QUIET)
    assert [lists.lookup([3, wanted]).item() for wanted in (3.48, 3.52)] == [False, True]
    with pytest.raises(ValueError, match="all 2 entries of θ: 'stock'"):
        hm.shortlist(mpc, [0, 0, 0], 9)
