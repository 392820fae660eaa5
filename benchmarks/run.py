"""Time hybridmpc beside the peers that are installed, and print Markdown tables."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import shutil
import tempfile
import time
import timeit
from pathlib import Path

import certify
import estimator
import field
import firmware
import numpy as np
import varying
from models import CASES, MODELS
from peers import installed
from tables import heading, row
from workloads import RECOVERY, closed_loop_thetas, hybrid_problems, pwa_controllers, random_miqp

import hybridmpc as hm

REPEATS = 5


def within_budget(solve, cases, budget):
    """Return the results as an array, or None once they have taken more than the budget."""
    results = []
    for case in cases:
        results.append(solve(case))
        if not sum(result.seconds for result in results) <= budget:
            return None
    return np.array(results)


def misses(results, best):
    return int((~np.isclose(results[:, 1], best, rtol=1e-6, atol=1e-4)).sum())


def hybrid(options):
    solvers = installed()
    heading("ms, mean / worst", "binaries", *solvers, "faster peer over auto")
    for name, problem, thetas in hybrid_problems():
        best, cells, times = [hm.solve(problem, theta).objective for theta in thetas], [], {}
        for label, settings in solvers.items():
            tried = [
                (solve, within_budget(solve, thetas, options.budget))
                for solve in (s(problem) for s in settings)
            ]
            tried = [
                (misses(r, best), r[:, 0].sum(), r, solve) for solve, r in tried if r is not None
            ]
            if not tried:
                cells.append(f"over {1e3 * options.budget / len(thetas):.0f}")
                continue
            wrong, total, results, solve = min(tried, key=lambda entry: entry[:2])
            again = [
                [solve(theta).seconds for theta in thetas] for _ in range(REPEATS * (total < 0.3))
            ]
            times[label] = 1e3 * np.min([results[:, 0], *again], axis=0)
            note = f" ({wrong} wrong)" * bool(wrong)
            cells.append(f"{times[label].mean():.3g} / {times[label].max():.3g}{note}")
        peers = [seconds for label, seconds in times.items() if label not in ("auto", "plain")]
        ratios = [min(map(s, peers), default=np.nan) / s(times["auto"]) for s in (np.mean, np.max)]
        row(name, len(problem.binary), *cells, "{:.1f} / {:.1f}".format(*ratios))


def random(options):
    from matplotlib.figure import Figure

    solvers, curves = {label: settings[0] for label, settings in installed().items()}, {}
    labels = list(solvers)
    heading("binaries; median ms", *labels, "wrong")
    for size in options.sizes:
        instances = [random_miqp(size, seed) for seed in range(options.instances)]
        cells, best, wrong = dict.fromkeys(labels, "-"), None, []
        for label, prepare in list(solvers.items()):

            def solve(arguments, label=label, prepare=prepare):
                start = time.perf_counter()
                problem = hm.MIQP(**arguments)
                # Checking the data is part of our set-up, and no part of a peer's.
                start = start if label in ("auto", "plain") else time.perf_counter()
                result = prepare(problem)(np.zeros(0))
                own_clock = label in ("Gurobi", "SCIP")
                return result if own_clock else result._replace(seconds=time.perf_counter() - start)

            results = within_budget(solve, instances, options.budget * len(instances))
            if results is None:
                del solvers[label]  # It would only take longer at the next size.
                continue
            best = results[:, 1] if best is None else best
            wrong += [f"{label} {count}"] if (count := misses(results, best)) else []
            cells[label] = f"{1e3 * np.median(results[:, 0]):.3g}"
            curves.setdefault(label, {})[size] = np.percentile(results, (0, 50, 100), axis=0)
        row(size, *cells.values(), ", ".join(wrong) or "none")

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    colors = ("#0072B2", "#56B4E9", "#D55E00", "#009E73", "#CC79A7")
    panels = (0, "time [s]"), (2, "iterations"), (3, "nodes")
    for ax, (column, title) in zip(figure.subplots(1, 3), panels, strict=True):
        for (label, curve), color, marker in zip(curves.items(), colors, "osD^v", strict=False):
            least, median, most = np.array(list(curve.values()))[:, :, column].T
            ax.semilogy(list(curve), median, marker=marker, markersize=4, color=color, label=label)
            ax.fill_between(list(curve), least, most, color=color, alpha=0.15, linewidth=0)
        ax.set(xlabel="binaries", ylabel=title)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "random.png", dpi=100)


def growth(options):
    heading("horizon", "binaries", "build, s", "solve, ms mean / worst", "workspace, MB")
    for horizon in (6, 12, 24, 36, 48, 60):
        start = time.perf_counter()
        mpc = hm.systems.pendulum_mpc(horizon=horizon)
        built, thetas = time.perf_counter() - start, closed_loop_thetas(mpc, **RECOVERY)
        solver = hm.Solver(mpc.problem)
        ms = 1e3 * np.min([[solver.solve(t).solve_time for t in thetas] for _ in range(3)], axis=0)
        memory = f"{solver._search.workspace_bytes / 1e6:.3g}"
        row(horizon, 2 * horizon, f"{built:.2f}", f"{ms.mean():.3g} / {ms.max():.3g}", memory)


def python(options):
    def least(function, repeats):
        return min(timeit.repeat(function, number=1, repeat=repeats))

    def overhead():
        start = time.perf_counter()
        solution = solver.solve(theta)
        return time.perf_counter() - start - solution.solve_time

    mpc = hm.systems.pendulum_mpc()
    solver, theta = hm.Solver(mpc.problem), np.array([0, 0, -0.1, 0])
    heading("what", "time")
    row(
        "overhead of Solver.solve", f"{1e6 * np.median([overhead() for _ in range(20_000)]):.1f} µs"
    )
    row("the recovery task", f"{1e3 * least(lambda: hm.simulate(mpc, **RECOVERY), 200):.1f} ms")
    row("building two_walls_mpc", f"{least(hm.systems.two_walls_mpc, 2):.2f} s")
    for formulation in ("big-m", "hull"):
        means = [
            np.min(
                [[each.solve(x).solution.solve_time for x in states] for _ in range(5)], axis=0
            ).mean()
            for each, states in pwa_controllers(formulation)
        ]
        row(
            f"a solve of six PWA systems, {formulation}",
            ", ".join(f"{1e3 * t:.2g}" for t in means) + " ms",
        )


def board(options):
    if not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")):
        print("\nSkipped the board: it needs arm-none-eabi-gcc and qemu-system-arm.")
        return
    mpc = hm.systems.pendulum_mpc()
    states = np.random.default_rng(0).uniform(*mpc.system.state_bounds, (45_000, 4))
    with tempfile.TemporaryDirectory() as folder:
        export = hm.export_c(mpc, folder, name="pendulum", precision="single", check=False)
        with export.on_board() as target:
            counts = [target.solve(x).instructions for x in closed_loop_thetas(mpc, **RECOVERY)]
        print(f"\n{export.footprint()}")
        print(f"instructions: mean {np.mean(counts):,.0f}, worst {max(counts):,}")
        print(export.check(states.astype(np.float32)))


def certification(options):
    given = {"time_limit": 60 * options.minutes, "tightness": options.tightness}
    heading("problem", *certify.COLUMNS)
    for horizon in options.horizons:
        row(f"pendulum, horizon {horizon}", *certify.pendulum(horizon, **given))
    for seed, binaries in enumerate([0, 0, 2, 4, 6]):
        row(f"random, {binaries} binaries", *certify.random(seed, binaries, **given))


def main():
    parts = {part.__name__: part for part in (hybrid, random, growth, python, board, certification)}
    parts |= {"field": field.speed, "deadline": field.deadline, "warm": field.warm}
    parts |= {"update": varying.update, "attack": firmware.attack, "budget": firmware.budget}
    parts |= {"estimator": estimator.estimator}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--sizes", nargs="+", type=int, default=[2, 5, 10, 15, 20, 30, 40])
    parser.add_argument("--instances", type=int, default=5, help="of each size; the paper has 50")
    parser.add_argument("--budget", type=float, default=3, help="seconds for a solver on a system")
    parser.add_argument("--horizons", nargs="*", type=int, default=[1, 2, 3], help="to certify")
    parser.add_argument("--minutes", type=float, default=30, help="for one certification")
    parser.add_argument("--tightness", type=float, default=1.5, help="of a certification")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    group = parser.add_argument_group("field-sized models, in the parts field, deadline and warm")
    group.add_argument(
        "--models", nargs="+", metavar="WORD", help="those with a WORD in their name"
    )
    group.add_argument("--cases", type=int, default=CASES, help="of each model")
    group.add_argument("--limit", type=float, default=10, help="seconds for a solve")
    group.add_argument("--deadline", type=float, default=0.5, help="seconds for a hurried solve")
    group.add_argument("--steps", type=int, default=20, help="of a closed loop")
    options = parser.parse_args()
    for word in options.models or ():
        if not field.picked([word]):
            parser.error(f"no model has {word!r} in its name; they are {', '.join(MODELS)}")
    if not min(options.cases, options.limit, options.deadline, options.steps) > 0:
        parser.error("--cases, --limit, --deadline and --steps must be positive")
    if wrong := [name for name in options.only if parts[name](options)]:
        raise SystemExit(f"Answers differ, or a budget was broken, in: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
