import numpy as np
import pytest

import hybridmpc as hm
from hybridmpc.certification import _certify
from hybridmpc.certification._analysis import Analysis
from hybridmpc.certification._domain import as_domain
from hybridmpc.solver import _core
from hybridmpc.solver._least_distance import least_distance

QUIET = {"n_jobs": 1, "progress": False}


def random_parametric(seed, binaries):
    rng, n, m, p = np.random.default_rng(seed), 4, 6, 2 + seed % 2
    root = rng.normal(size=(n, n))
    return hm.MIQP(
        root @ root.T + np.eye(n) / 4,
        rng.normal(size=n),
        np.vstack([np.eye(binaries, n), rng.normal(size=(m, n))]),
        np.r_[np.zeros(binaries), -rng.uniform(0.5, 2, m)],
        np.r_[np.ones(binaries), rng.uniform(0.5, 2, m)],
        binary=range(binaries),
        f_theta=3 * rng.normal(size=(n, p)),
        b_theta=np.vstack([np.zeros((binaries, p)), rng.normal(size=(m, p)) / 2]),
    )


def assert_sound_and_tight(certificate, problem, thetas):
    solver = hm.Solver(problem, search="plain")
    counts = np.array([(found.iterations, found.nodes) for found in map(solver.solve, thetas)])
    assert (counts <= certificate._bounds_at(thetas)).all()
    assert certificate.lookup(thetas[0]) == tuple(certificate._bounds_at(thetas[:1])[0])
    assert (
        certificate.max_iterations
        <= 1.5 * solver.solve(certificate.worst_iterations.theta).iterations
    )
    assert certificate.max_nodes <= 1.5 * solver.solve(certificate.worst_nodes.theta).nodes


@pytest.mark.parametrize("binaries", [0, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_random_problems(seed, binaries):
    problem = random_parametric(seed, binaries)
    thetas = np.random.default_rng(seed).uniform(-1, 1, (1500, problem.f_theta.shape[1]))
    assert_sound_and_tight(hm.certify(problem, -1, 1, **QUIET), problem, thetas)


def test_the_pendulum():
    mpc = hm.systems.pendulum_mpc(horizon=1)
    box = mpc.system.state_bounds
    thetas = np.vstack([np.random.default_rng(0).uniform(*box, (3000, 4)), np.zeros(4), *box])
    assert_sound_and_tight(hm.certify(mpc, *box, **QUIET), mpc.problem, thetas)


@pytest.mark.parametrize("source", ["random", "pendulum"])
def test_the_analysis_takes_the_steps_of_the_c_core(source):
    mpc = hm.systems.pendulum_mpc(horizon=3)
    problem = random_parametric(1, 3) if source == "random" else mpc.problem
    form, identical = least_distance(problem), 0
    engine, options = _core.PlainEngine(form), _core.Options(9, 999, 999, 0, 0, False)
    box = (-1, 1) if source == "random" else mpc.system.state_bounds
    for theta in np.random.default_rng(0).uniform(*box, (150, form.parameters)):
        log = np.zeros(999, np.int32)
        nodes, iterations = engine.solve(options, theta, None, np.empty(form.variables), log)[4:6]
        analysis = Analysis(form, as_domain(len(theta), theta, theta, None, None), np.inf, log=9999)
        bounds = analysis.bound(np.array([[-1.0], [1.0]]))
        # A node whose cost ties with the incumbent's is cut by the core, and not by the analysis.
        steps = iter(analysis.log)
        assert all(step in steps for step in log[:iterations].tolist())
        assert bounds[0] >= iterations
        assert bounds[1] >= nodes
        identical += analysis.log == log[:iterations].tolist() and bounds[:2] == (iterations, nodes)
    assert identical >= (150 if source == "random" else 75)


def test_a_polytope_and_a_slice(figures):
    problem = random_parametric(0, 2)
    triangle = {"A": [[-1, 0], [0, -1], [1, 1]], "b": [0, 0, 1]}
    certificate = hm.certify(problem, **triangle, **QUIET)
    thetas = np.random.default_rng(0).dirichlet([1, 1, 1], 500)[:, :2]
    assert_sound_and_tight(certificate, problem, thetas)
    with pytest.raises(ValueError, match="outside the certified set"):
        certificate.lookup([0.9, 0.9])
    shown = certificate.plot().collections[0].get_array()
    assert shown.count() / shown.size == pytest.approx(0.5, abs=0.02)
    assert shown.max() == certificate.max_iterations


def test_an_interrupted_certification_claims_nothing_and_resumes(tmp_path, monkeypatch):
    problem, examine, calls = random_parametric(1, 3), _certify.examine, iter(range(99))
    whole = hm.certify(problem, -1, 1, n_jobs=2, progress=False)

    def interrupted(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return examine(*arguments)

    assert not hm.certify(problem, -1, 1, time_limit=0, **QUIET).complete
    monkeypatch.setattr(_certify, "examine", interrupted)
    hm.certify(problem, -1, 1, **QUIET).save(tmp_path / "part")
    part = hm.Certificate.load(tmp_path / "part")
    assert (part.complete, part.max_iterations, part.max_nodes) == (False, None, None)
    with pytest.raises(ValueError, match="incomplete"):
        part.lookup([0, 0, 0])
    with pytest.raises(ValueError, match="incomplete"):
        hm.export_c(problem, tmp_path, name="box", certificate=part)
    with pytest.raises(ValueError, match="another problem or another set"):
        hm.certify(problem, -1, 2, resume=part)
    assert np.array_equal(hm.certify(problem, -1, 1, resume=part, **QUIET)._bounds, whole._bounds)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.filterwarnings("error")
def test_an_export_takes_the_bounds_as_its_budget(precision, tmp_path):
    mpc = hm.systems.pendulum_mpc(horizon=1)
    certificate = hm.certify(mpc, *mpc.system.state_bounds, **QUIET)
    hm.export_c(mpc, tmp_path, name="box", precision=precision, certificate=certificate)
    assert f"BOX_ITERATION_LIMIT {certificate.max_iterations}L" in (tmp_path / "box.h").read_text()
    with pytest.raises(ValueError, match="another problem"):
        hm.export_c(
            hm.systems.pendulum_mpc(horizon=1, R=2), tmp_path, name="box", certificate=certificate
        )


def test_what_cannot_be_covered_is_refused():
    with pytest.raises(hm.CertificationError, match="not strictly convex"):
        hm.certify(hm.MIQP(None, [1], [[1]], 0, 1, f_theta=[[1]]), -1, 1)
    with pytest.raises(hm.CertificationError, match="the limit is 10"):
        hm.certify(hm.MIQP([[1]], [1], None, None, None, f_theta=np.ones((1, 40))), -1, 1)
    with pytest.raises(ValueError, match=r"θ\[1\] is unbounded"):
        hm.certify(random_parametric(0, 0), -1, [1, np.inf])
