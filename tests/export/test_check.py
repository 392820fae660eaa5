"""The check compares with the controller's own solve, at the states that its loops visit."""

import shutil
import subprocess

import numpy as np
import pytest

import hybridmpc as hm
from hybridmpc.export._samples import for_controller
from hybridmpc.mpc import compiled_controller


def jump(**options):
    """At x = 1 the strict side would be cheaper, and the bare MIQP takes it."""
    m = hm.Model()
    x, u = m.state("x", bounds=(-5, 5)), m.input("u", bounds=(-1, 1))
    m.next(x, hm.where(x >= 1, 3, 0) + u)
    return hm.MPC(m.compile(), 1, terminal_cost=1, R=1, **options)


@pytest.mark.parametrize("options", [{}, {"solver_options": {"node_limit": 1, "absolute_gap": 9}}])
def test_a_right_move_on_a_boundary_is_not_blamed(options, tmp_path):
    assert hm.solve(jump().problem, [1]).x[0] == pytest.approx(0)
    export = hm.export_c(jump(**options), tmp_path, name="jump", check=False)
    with export.on_host() as target:
        assert target.solve([1]).out == pytest.approx([-1])
    result = export.check([[1]])
    assert (result.samples, result.failures, result.ties) == (1, [], 0)


def test_the_samples_reach_rest_and_the_wall(pendulum):
    x, phi, *_ = thetas = np.transpose(for_controller(compiled_controller(pendulum), 300, 0))
    assert thetas.shape == (4, 300)
    assert (np.abs(phi - x - 0.5) < 1e-12).sum() >= 5
    assert (np.abs(thetas[1::2]).max(axis=0) < 0.02).sum() >= 10


def test_an_error_that_only_a_settled_loop_shows_is_found(tmp_path):
    """Near its reference, the move is a small difference of large terms."""
    m = hm.Model(dt=0.004)
    p, v, a = m.state("p"), m.state("v", bounds=(-8, 8)), m.state("a", bounds=(-40, 40))
    m.derivative([p, v, a], [v, a, m.input("jerk", bounds=(-9e3, 9e3))])
    costs = {"Q": [1e4, 0, 0], "R": 1e-6, "terminal_cost": [1e7, 0.1, 0.01]}
    mpc = hm.MPC(m.compile(), 45, track="p", **costs)
    with pytest.warns(hm.PrecisionWarning):
        hm.export_c(mpc, tmp_path, name="filter", precision="single")


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs a cross compiler")
def test_a_cross_compiler_in_cc_is_passed_over(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "arm-none-eabi-gcc -mcpu=cortex-m4")
    assert hm.export_c(jump(), tmp_path, name="jump").check(12).samples == 12


def test_the_header_states_the_certified_set_and_can_test_for_it(tmp_path):
    problem = hm.MIQP(np.eye(2), [0, 0], np.eye(2), 0, 1, binary=[0], f_theta=-np.eye(2))
    box = {"A": [[1, 1]], "b": [0.75], "n_jobs": 1, "progress": False}
    certificate = hm.certify(problem, [-0.25, 0], [0.5, 0.625], **box)
    hm.export_c(problem, tmp_path, name="p", certificate=certificate, check=False)
    assert "0 <= theta[1] <= 0.625" in (tmp_path / "p.h").read_text()
    (tmp_path / "main.c").write_text("""#include "p.h"
        int main(void) {
            double points[][2] = {{0.5, 0.25}, {0.5, 0.5}, {-0.5, 0}, {0, 0.7}};
            int inside = 0;
            for (int k = 0; k < 4; k++) inside |= p_is_certified(points[k]) << k;
            return inside;
        }""")
    subprocess.run(["cc", "-Wall", "-Werror", "main.c", "p.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"], check=False).returncode == 0b0001


def test_single_precision_solves_the_pendulum_at_rest_on_its_wall(pendulum, tmp_path):
    states, work = [[-0.5, 0, 0, 0], [-0.5, 1e-6, 0, 0], [-0.4999, 0, 0, 0]], []
    rng = np.random.default_rng(0)
    offsets = rng.normal(size=(300, 4)) * 10 ** rng.uniform(-7, -2, (300, 1))
    nearby = np.float32(np.column_stack([np.abs(offsets[:, 0]) - 0.5, offsets[:, 1:]]))
    for precision in ("single", "double"):
        export = hm.export_c(
            pendulum, tmp_path, name=precision[0], precision=precision, check=False
        )
        with export.on_host() as target:
            replies = [*map(target.solve, [*states, *nearby])]
        assert {reply.status for reply in replies} == {"optimal"}
        for state, reply in zip(states, replies[:3], strict=True):
            assert reply.out == pytest.approx(pendulum.solve(state).u, abs=2e-3)
        work.append(np.array([reply.iterations for reply in replies]))
    assert (work[0] <= 3 * work[1]).all()


@pytest.mark.slow
def test_it_finds_that_single_precision_cannot_settle_two_walls_on_a_wall(tmp_path):
    """The status there must be an admission, and no wrong claim."""
    mpc = hm.systems.two_walls_mpc()
    export = hm.export_c(mpc, tmp_path, name="w", precision="single", check=False)
    with pytest.warns(hm.PrecisionWarning):
        result = export.check(60)
    for (x, phi, *_), fault in result.failures:
        assert abs(phi - x) == pytest.approx(0.5)
        assert fault == "the status is numerical_error, not optimal"


def test_a_box_that_is_nearly_all_infeasible_is_still_checked(tmp_path):
    export = hm.export_c(hm.systems.home_mpc(horizon=3), tmp_path, name="h", check=False)
    assert export.check(30).feasible >= 10


def test_a_check_that_compares_no_moves_says_so(tmp_path):
    m = hm.Model()
    x, u = m.state("x", bounds=(0, 1)), m.input("u", bounds=(0, 1))
    m.next(x, 0.5 * u)
    m.require(abs(x - 0.7) <= 1e-6)
    with pytest.warns(hm.PrecisionWarning, match="compared no moves"):
        hm.export_c(hm.MPC(m.compile(), 1, Q=1), tmp_path, name="n")
