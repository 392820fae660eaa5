"""The θ at which an export is checked.

Uniform samples seldom come near rest or a switching boundary, and a real loop lives there. So a
controller also gets θ from its own closed loops, and θ that are moved onto a boundary.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.horizon import ThetaLayout
from hybridmpc.mpc import CompiledController
from hybridmpc.shortlists import Shortlist
from hybridmpc.solver import Budget

_SAMPLES_OF_A_LOOP = 6
_ITERATIONS_OF_A_LOOP = 20_000  # A time limit would make the check irreproducible.
_TRIES = 4  # starts for each sample that is wanted


def from_box(
    size: int, layout: ThetaLayout | None, seed: int, box: Shortlist | None = None
) -> Iterator[FloatArray]:
    """Yield θ from a shortlist's box, its declared one or ±1, more densely towards the middle."""
    lower, upper = layout.bounds if layout else (np.full(size, -1.0), np.ones(size))
    if box is not None:
        lower, upper = box.lower, box.upper
    low = np.where(np.isfinite(lower), lower, np.minimum(upper, 1) - 2)
    high = np.where(np.isfinite(upper), upper, np.maximum(low, -1) + 2)
    generator = np.random.default_rng(seed)
    for _ in itertools.count() if size else range(1):
        spread = generator.uniform(-1, 1, size) * generator.uniform(0.05, 1)
        theta = (low + high) / 2 + spread * (high - low) / 2
        for place, levels in layout.levels.items() if layout else ():
            theta[place] = generator.choice(levels)
        for place in layout.integers if layout else ():
            theta[place] = round(theta[place])
        # Both solvers get the same θ only if single precision holds it exactly.
        yield theta.astype(np.float32).astype(np.float64)


def for_controller(
    controller: CompiledController, count: int, seed: int, box: Shortlist | None = None
) -> list[FloatArray]:
    """Return `count` θ, of which up to a third are from closed loops and a sixth on boundaries."""
    layout, generator = controller.layout, np.random.default_rng(seed)
    draws = from_box(layout.size, layout, seed, box)
    uniform = list(itertools.islice(draws, count))
    # Where most of the box is infeasible, as with many requests in a preview, quiet θ are not.
    quiet = (_nearer_zero(layout, theta, generator) for theta in uniform)
    origins = itertools.chain(itertools.islice(draws, _TRIES * count), quiet)
    loops = (_from_loop(controller, theta) for theta in origins)
    visited = list(itertools.islice(itertools.chain.from_iterable(loops), count // 3))
    starts = generator.permutation([*visited, *uniform])
    moved = (_on_boundary(controller, theta, generator) for theta in starts)
    edges = list(itertools.islice((theta for theta in moved if theta is not None), count // 6))
    return [*uniform[: count - len(visited) - len(edges)], *visited, *edges]


def _nearer_zero(
    layout: ThetaLayout, theta: FloatArray, generator: np.random.Generator
) -> FloatArray:
    """Return θ with most of its entries as near to zero as their bounds and levels allow."""
    rest = np.clip(0, *layout.bounds)
    for place, levels in layout.levels.items():
        rest[place] = min(levels, key=abs)
    return np.where(generator.uniform(size=len(theta)) < generator.uniform(0, 0.5), theta, rest)


def _from_loop(controller: CompiledController, theta: FloatArray) -> Iterator[FloatArray]:
    """Yield some θ of the closed loop with the model, at constant references and disturbances."""
    layout, model, theta = controller.layout, controller.model, theta.copy()
    for block in layout.parameters:
        if block.kind != "previous_input":
            theta[block.slice] = np.tile(theta[block.slice][: block.size], block.steps)
    stride, budget = controller.options.horizon // 2 + 1, Budget(iterations=_ITERATIONS_OF_A_LOOP)
    for step in range(1, stride * _SAMPLES_OF_A_LOOP + 1):
        _, z, move = controller.solve(theta, None, budget)
        if z is None or move is None:
            return
        theta = theta.copy()
        theta[model.states] = controller.readout.replayed_states(z)[:, 1]
        for block in layout.parameters:
            if block.kind == "previous_input":
                first = layout.entries[block.start].place - model.inputs.start
                latest = move[first : first + block.size]
                theta[block.slice] = np.append(theta[block.slice][block.size :], latest)
        if not all(low <= theta[k] <= high for k, low, high in controller.domain.guards):
            return
        if step % stride == 0:
            yield theta


def _on_boundary(
    controller: CompiledController, theta: FloatArray, generator: np.random.Generator
) -> FloatArray | None:
    """Return θ with one real entry moved onto a boundary, or None if that is out of its bounds."""
    layout, rows = controller.layout, controller.measured_boundaries
    movable = rows[:, 1:] != 0
    movable[:, [*layout.levels, *layout.integers]] = False
    if not movable.any():
        return None
    row, place = generator.choice(np.argwhere(movable))
    theta = theta.copy()
    theta[place] -= rows[row] @ np.append(1, theta) / rows[row, 1 + place]
    return (
        theta if layout.bounds.lower[place] <= theta[place] <= layout.bounds.upper[place] else None
    )
