"""Exports with a budget of instructions, on the emulated board: do they keep it, and how well?"""

import tempfile
import time
import warnings

import numpy as np
from tables import heading, row

import hybridmpc as hm
from hybridmpc.export._samples import for_controller
from hybridmpc.mpc import compiled_controller

S = hm.systems
# The largest have short horizons here, as their workspace must fit the board.
ATTACKED = {
    **{name: {} for name in ("pendulum", "rotation", "satellite", "thermostat", "converter")},
    **{name: {} for name in ("obstacles", "two_walls", "box")},
    **{name: {"horizon": 6} for name in ("home", "car")},
}
BUDGETS = {
    "pendulum": 300_000,
    "rotation": 2_000_000,
    "satellite": 3_000_000,
    "thermostat": 3_000_000,
}
# The thermostat has many switching patterns, and a θ of 31 entries.
LEARNING = {"thermostat": {"samples": 100_000, "leaves": 150, "tries": 30}}
REACH = {"pendulum": [0.5, np.pi / 10, 1, 1], "rotation": [10, 10], "satellite": [0.5, 0.2, 1]}
AGREEMENT, LOOPS, STEPS, ROUNDS = 2e-3, 100, 40, 150


def exported(mpc, **options):
    return hm.export_c(mpc, tempfile.mkdtemp(), name="c", check=False, **options)


def knapsack(size):
    """In so small a problem the calls cost more than the loops. θ is the capacity."""
    weights = 2.0 * np.random.default_rng(0).integers(5, 40, size)
    rows = np.vstack([np.eye(size), weights]), [0] * size + [-np.inf], [1] * size + [0]
    moved = {"binary": range(size), "b_theta": np.eye(size + 1, 1, -size)}
    problem = hm.MIQP(
        np.zeros((size, size)), -weights - np.linspace(0.1, 0.9, size), *rows, **moved
    )
    return problem, np.linspace([0], weights.sum(), 150)


def attacked():
    """Yield the name of each problem, the problem, and θ to start from."""
    for name, given in ATTACKED.items():
        mpc = getattr(S, f"{name}_mpc")(**given)
        yield name, mpc, np.array(for_controller(compiled_controller(mpc), 150, 0))
    for size in (3, 6):
        yield f"knapsack of {size}", *knapsack(size)


def climb(board, starts, rounds, generator, budget_of):
    """Return the largest share of a budget that a local search makes a solve take."""

    def share(theta):
        budget = budget_of()
        return board.solve(theta, max_instructions=budget).instructions / budget

    scale = np.ptp(starts, axis=0) * (starts % 1 != 0).any(axis=0)
    worst = sorted(((share(theta), k) for k, theta in enumerate(starts)), reverse=True)[:4]
    best, points = [value for value, _ in worst], [starts[k] for _, k in worst]
    for k in generator.integers(len(points), size=rounds):
        step = scale * generator.normal(size=len(scale)) * 10 ** generator.uniform(-6, -1)
        if (value := share(points[k] + step)) >= best[k]:
            best[k], points[k] = value, points[k] + step
    return max(best)


def attack(options):
    """Budgets are drawn from 1 to 30 times the reserve, so that they end anywhere in the core."""
    columns = "reserve", "single", "with a shortlist", "double", "count over emulator, least"
    heading("largest share of a budget", *columns)
    warnings.simplefilter("ignore")
    generator, broken = np.random.default_rng(0), 0
    for name, mpc, starts in attacked():
        shares, ratios = [], []
        lists = hm.shortlist(mpc, starts.min(0), starts.max(0), thetas=starts, samples=600)
        for precision, listed in (("double", None), ("single", lists), ("single", None)):
            export = exported(
                mpc, precision=precision, max_instructions=2**31 - 1, shortlist=listed
            )
            reserve = export.reserve

            def budget_of(reserve=reserve):
                return int(reserve * 30 ** generator.uniform())

            with export.on_board() as board:
                shares.append(climb(board, starts, ROUNDS, generator, budget_of))
                replies = [
                    board.solve(theta, max_instructions=30 * reserve) for theta in starts[::3]
                ]
            ratios += [reply.counted / reply.instructions for reply in replies]
        broken += max(shares) > 1
        row(name, f"{reserve:,}", *(f"{each:.3f}" for each in shares[::-1]), f"{min(ratios):.2f}")
    return broken


def scenario(name, generator):
    """Return a start, and the other arguments of a closed loop."""
    if name == "thermostat":
        signals = {"reference": generator.uniform(18, 24), "disturbance": generator.uniform(-5, 10)}
        return [generator.uniform(15, 24), 0], signals | {"previous_input": generator.integers(2)}
    return generator.uniform(-1, 1, len(REACH[name])) * REACH[name], {}


def thetas_of(name, mpc, count, generator):
    """Return θ of the scenarios, and the same moved to within about 1 % of a boundary."""
    thetas = np.array(
        [mpc.theta(x, **rest) for x, rest in (scenario(name, generator) for _ in range(count))]
    )
    rows, near = compiled_controller(mpc).measured_boundaries, thetas.copy()
    if not len(rows):
        return thetas, near[:0]
    # The first boundary is the pendulum's wall, and the first state moves onto it.
    near[:, 0] -= (rows[0, 0] + near @ rows[0, 1:]) / rows[0, 1]
    near[:, 0] += 0.01 * np.ptp(thetas[:, 0]) * generator.normal(size=count)
    return thetas, near


def agreement(mpc, target, thetas):
    """Return the share of the feasible θ at which the first move is Python's."""
    controller, right = compiled_controller(mpc), []
    for theta in thetas.astype(np.float32).astype(float):
        if (move := controller.solve(theta, None, None)[2]) is not None:
            out = target.solve(theta).out
            right.append(out is not None and np.abs(out - move).max() <= AGREEMENT)
    return f"{np.mean(right):.2%} of {len(right):,}" if right else "-"


def lost_loops(name, mpc, target, generator):
    """Of the loops that end well in Python, count those that cost the firmware a tenth more."""
    lost = kept = 0
    while kept < LOOPS:
        x0, rest = scenario(name, generator)
        ours = hm.simulate(mpc, x0, STEPS, **rest, progress=False)
        if ours.status == "completed":
            run = hm.simulate(target, x0, STEPS, **rest, on_failure="plan", progress=False)
            errors = [
                np.abs(each.states - rest.get("reference", 0))[0].sum() for each in (run, ours)
            ]
            failed = run.status != "completed" or errors[0] > 1.1 * errors[1]
            lost, kept = lost + failed, kept + 1
    return lost


def learn(name, mpc, generator):
    """Return a shortlist: over the task's range, or from the θ of closed loops."""
    if name in REACH:
        return hm.shortlist(mpc, -np.array(REACH[name]), REACH[name])
    starts = (scenario(name, generator) for _ in range(600))
    own = np.vstack([hm.simulate(mpc, x0, 20, **rest).thetas for x0, rest in starts])
    return hm.shortlist(mpc, own.min(0), own.max(0), thetas=own, **LEARNING[name])


def near_rest(mpc, target, generator):
    """Return the pendulum's agreement ever nearer to rest on the wall, where all sequences tie."""
    spreads = np.array([0.05, 0.02, 0.005, 0.002])
    moves = spreads[:, None, None] * generator.normal(size=(len(spreads), 4_000, 4))
    moves[..., 0] = np.abs(moves[..., 0])
    shares = (agreement(mpc, target, np.add([-0.5, 0, 0, 0], each)) for each in moves)
    return ", ".join(f"{share} at {spread}" for spread, share in zip(spreads, shares, strict=True))


def budget(options):
    moves = "right move, uniform", "near a boundary", f"of {LOOPS} loops, lost"
    heading("single precision", "budget", "worst found", *moves, "flash + RAM", "learning, s")
    warnings.simplefilter("ignore")
    for name, limit in BUDGETS.items():
        mpc, generator = getattr(S, f"{name}_mpc")(), np.random.default_rng(1)
        start = time.perf_counter()
        lists = learn(name, mpc, generator)
        seconds = f"{time.perf_counter() - start:.0f}"
        sets = thetas_of(name, mpc, 50_000 if name == "pendulum" else 4_000, generator)
        for label, given, learning in ((name, None, "-"), ("with a shortlist", lists, seconds)):
            export = exported(mpc, precision="single", max_instructions=limit, shortlist=given)
            size, starts = export.footprint(), np.vstack([each[:100] for each in sets])
            with export.on_board() as board:
                worst = climb(board, starts, ROUNDS, generator, lambda limit=limit: limit)
            with export.on_host() as target:
                shares = [agreement(mpc, target, thetas) for thetas in sets]
                lost = lost_loops(name, mpc, target, np.random.default_rng(2))
                if name == "pendulum" and given:
                    resting = near_rest(mpc, target, generator)
            cells = f"{limit:,}", f"{worst * limit:,.0f}", *shares, lost
            row(label, *cells, f"{size.flash + size.ram:,}", learning)
    print(f"\nThe pendulum with a shortlist, by the spread round rest on the wall: {resting}")
