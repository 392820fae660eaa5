"""Files that releases have written must keep opening. Never regenerate a fixture."""

import csv
import zipfile

import numpy as np
import pytest

import hybridmpc as hm

KINDS = {"miqp": hm.MIQP, "run": hm.Run, "certificate": hm.Certificate}


@pytest.fixture
def fixtures(root):
    return root / "tests" / "fixtures"


def test_version_1_of_a_miqp(fixtures):
    problem = hm.MIQP.load(fixtures / "miqp_v1.npz")
    assert hm.solve(problem, [0.7, 2]).x.tolist() == [1, 1]
    assert problem.lower.tolist() == [0, -np.inf]


def test_version_2_of_a_miqp_is_only_for_integers(fixtures, tmp_path):
    problem = hm.MIQP.load(fixtures / "miqp_v2.npz")
    assert hm.solve(problem, [-7.3, 0.4]).x.tolist() == [-7, 0.4]
    hm.MIQP.load(fixtures / "miqp_v1.npz").save(tmp_path / "again")
    assert np.load(tmp_path / "again")["version"] == 1


def test_version_1_of_a_run(fixtures, figures):
    run = hm.Run.load(fixtures / "run_v1.npz")
    assert run["contact_force"][5:7] == pytest.approx([15.48, 7.67], abs=0.01)
    assert (run.steps, run.signals["x"].unit, run.incidents[0].step) == (8, "m", 7)
    assert len(run.plot().axes) == 6


def test_version_1_of_a_run_keeps_its_obstacles(fixtures, figures):
    patches = hm.Run.load(fixtures / "run_v1_obstacles.npz").plot_phase().patches
    corners = [[*patch.get_xy().min(axis=0), *patch.get_xy().max(axis=0)] for patch in patches]
    assert np.array(corners) == pytest.approx(np.array([[5, 5, 7.5, 7.5], [1.5, 1, 4, 3.5]]))


def test_version_2_of_a_run(fixtures, figures):
    run = hm.Run.load(fixtures / "run_v2.npz")
    left_edges = [patch.get_xy()[:, 0].min() for patch in run.plot_phase().patches]
    assert left_edges == pytest.approx([-1, 0, 1])
    pytest.importorskip("pandas")
    assert str(run.to_frame().index[-1]) == "2025-03-30 04:00:00+02:00"


def test_version_3_of_a_run(fixtures, tmp_path):
    run = hm.Run.load(fixtures / "run_v3.npz")
    assert (run.measured, run.estimated) == (("level",), ("level", "leak"))
    assert (run.estimate("leak").tolist(), run.estimator_statuses[-1]) == (
        [0, 0, 0, 1, 1, 1],
        "optimal",
    )
    assert (run.measurements[0, -1], run.estimates[0, -1]) == pytest.approx(
        (0.9966, 0.9997), abs=1e-4
    )
    earlier = hm.Run.load(fixtures / "run_v1.npz")
    earlier.save(tmp_path / "again")
    again = hm.Run.load(tmp_path / "again")
    assert (again.estimates, again.thetas) == (None, None)
    assert (again.states == earlier.states).all()


def test_version_1_of_a_certificate(fixtures):
    certificate = hm.Certificate.load(fixtures / "certificate_v1.npz")
    assert (certificate.max_nodes, certificate.worst_nodes.nodes) == (3, 3)
    assert certificate.lookup([0.5, 0.5])[1] == 3
    assert certificate.covers(hm.MIQP.load(fixtures / "miqp_v1.npz"))


def test_a_released_certificate_of_the_pendulum_still_exports(fixtures, tmp_path):
    certificate = hm.Certificate.load(fixtures / "certificate_v1_pendulum.npz")
    mpc = hm.systems.pendulum_mpc(horizon=1)
    hm.export_c(mpc, tmp_path, name="pendulum", certificate=certificate, check=False)
    assert (certificate.max_iterations, certificate.max_nodes) == (29, 7)
    assert (tmp_path / "pendulum.c").exists()


def test_a_released_certificate_without_clearances_exports_and_holds(fixtures, tmp_path):
    certificate = hm.Certificate.load(fixtures / "certificate_v1_pendulum_2.npz")
    mpc, rng = hm.systems.pendulum_mpc(horizon=2), np.random.default_rng(0)
    states = rng.uniform(*mpc.system.state_bounds, (3000, 4))
    states[::2, 1] = -np.abs(states[::2, 1]) / 10 + 0.1
    states[::2] *= rng.uniform(size=(1500, 1)) ** 4
    states[::2, 0] = np.maximum(states[::2, 1] - 0.5, -0.5)  # on the wall
    export = hm.export_c(mpc, tmp_path, name="p", certificate=certificate, check=False)
    with export.on_host() as target:
        for x in [*states, [-0.5, 0, 0, 0]]:
            reply, (iterations, nodes) = target.solve(x), certificate.lookup(x)
            assert reply.status in ("optimal", "infeasible")
            assert (reply.iterations <= iterations, reply.nodes <= nodes) == (True, True)


def test_the_plain_search_takes_the_path_that_released_certificates_bound(fixtures):
    """These are the counts of the first release."""
    solver = hm.Solver(hm.MIQP.load(fixtures / "miqp_v1_pendulum_3.npz"), search="plain")
    solutions = map(solver.solve, [[-0.5, 0, 0, 0], [-0.45, 0.04, -0.2, 0.1], [0.2, 0.1, 0, -0.3]])
    assert [(each.nodes, each.iterations) for each in solutions] == [(127, 479), (13, 44), (13, 37)]


def test_a_certificate_of_an_earlier_formulation_opens_and_is_refused(fixtures, tmp_path):
    certificate = hm.Certificate.load(fixtures / "certificate_v1_battery.npz")
    m = hm.Model()
    x, u = m.state("x", bounds=(-2, 2)), m.input("u", bounds=(-1, 1))
    m.next(x, x + hm.where(u >= 0, 0.9 * u, u / 0.9))
    mpc = hm.MPC(m.compile(), 1, Q=1, R=1)
    assert certificate.lookup([0.5])[1] <= certificate.max_nodes == 3
    with pytest.raises(ValueError, match="rows.*have changed.*certify it again"):
        hm.export_c(mpc, tmp_path, name="battery", certificate=certificate)
    renewed = hm.certify(mpc, -1, 1, progress=False, n_jobs=1)
    assert renewed.covers(mpc)


def test_version_1_of_an_export_can_be_replaced(fixtures, tmp_path):
    (tmp_path / "old.h").write_bytes((fixtures / "export_v1.txt").read_bytes())
    hm.export_c(hm.MIQP([[1]], [1], None, None, None), tmp_path, name="old", check=False)
    assert "1 variables" in (tmp_path / "old.h").read_text()


def test_a_run_comes_back_whole(tmp_path):
    mpc = hm.systems.thermostat_mpc(horizon=3)
    run = hm.simulate(
        mpc, [20, 0], 4, reference=21, disturbance=5, events={2: [99, 0]}, on_failure="hold"
    )
    run.save(tmp_path / "run")
    copy = hm.Run.load(tmp_path / "run")
    for name, value in vars(run).items():
        if name != "signals":
            np.testing.assert_equal(getattr(copy, name), value, name)
    np.testing.assert_equal([*map(vars, copy.signals.values())], [*map(vars, run.signals.values())])


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_newer_and_foreign_files_are_refused(kind, fixtures, tmp_path):
    source, path = fixtures / f"{kind}_v1.npz", tmp_path / "file.npz"
    content, arrays = source.read_bytes(), dict(np.load(source))
    for damaged in (b"", content[: len(content) // 2], content[:80] + b"\0" * 30 + content[110:]):
        path.write_bytes(damaged)
        with pytest.raises(hm.FileFormatError, match="damaged"):
            KINDS[kind].load(path)
    last = zipfile.ZipFile(source).namelist()[-1].removesuffix(".npy")
    changes = {"newer": {"version": 99}, "holds a": {"format": "other"}, "pickled": {last: [None]}}
    for message, change in changes.items():
        np.savez(path, **(arrays | change))
        with pytest.raises(hm.FileFormatError, match=message):
            KINDS[kind].load(path)


def test_a_failed_save_leaves_the_old_file(fixtures, tmp_path, monkeypatch):
    (tmp_path / "kept").write_text("before")
    problem = hm.MIQP.load(fixtures / "miqp_v1.npz")
    monkeypatch.setattr(np.lib.format, "write_array", lambda *a, **k: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        problem.save(tmp_path / "kept")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["before"]


def test_csv_keeps_digits_and_text(tmp_path):
    m = hm.Model()
    x = m.state('=HYPERLINK("a,b")')
    m.next(x, x + m.input("φ\nu"))
    run = hm.simulate(hm.MPC(m.compile(), 2, Q=1, R=1), [1 / 3], 2)
    run.to_csv(tmp_path / "run.csv")
    with open(tmp_path / "run.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:3] == ["time", '\'=HYPERLINK("a,b")', "φ\nu"]
    assert [float(row[1]) for row in rows] == run.states[0].tolist()
    assert rows[-1][2] == ""


def test_version_1_of_a_shortlist(fixtures):
    lists, eye = hm.Shortlist.load(fixtures / "shortlist_v1.npz"), np.eye(2)
    assert lists.covers(hm.MIQP(eye, [0, 0], eye, 0, 1, binary=[0, 1], f_theta=-eye))
    assert (lists.leaves, lists.upper.tolist(), lists.helps) == (4, [1, 1], True)
    assert lists.lookup([0.9, 0.2]).tolist() == [[True, False]]
