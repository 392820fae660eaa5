"""The job of one worker: bound the work on a cell, and look for θ that come near the bound."""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.certification._domain import Domain
from hybridmpc.certification._errors import UnfinishedError
from hybridmpc.solver import _core
from hybridmpc.solver._least_distance import LeastDistance

UNKNOWN = -1
_SAMPLES = 100
_ROUNDS = 4
_UNLIMITED = 2**62


class Outcome(NamedTuple):
    """Pairs are (iterations, nodes). `witnesses` has the worst θ for each, and their counts."""

    bounds: tuple[int, int]
    witnesses: list[tuple[FloatArray, tuple[int, int]]]


def examine(
    form: LeastDistance, domain: Domain, cells: FloatArray, deadline: float
) -> list[Outcome]:
    """Return each cell's outcome. Its bounds are `UNKNOWN` if it must be split or tried again."""
    from hybridmpc.certification._analysis import Analysis  # Numba is slow to import.

    analysis, outcomes = Analysis(form, domain, deadline), []
    for cell in cells:
        try:
            found = analysis.bound(cell)
        except UnfinishedError:
            outcomes.append(Outcome((UNKNOWN, UNKNOWN), []))
            continue
        witnesses = _witnesses(form, domain, cell, found[2]) if found else []
        outcomes.append(Outcome(found[:2] if found else (0, 0), witnesses))
    return outcomes


def _witnesses(
    form: LeastDistance, domain: Domain, cell: FloatArray, middle: FloatArray
) -> list[tuple[FloatArray, tuple[int, int]]]:
    """Run the real solver at samples, which close in on the worst ones so far."""
    engine, x = _core.PlainEngine(form), np.empty(form.variables)
    options = _core.Options(np.inf, _UNLIMITED, _UNLIMITED, 0.0, 0.0, False)
    generator, reach = np.random.default_rng(0), (cell[1] - cell[0]) / 2
    worst = np.array([cell.mean(axis=0)] * 2)
    for _ in range(_ROUNDS):
        cloud = worst[:, None] + reach * generator.uniform(-1, 1, (2, _SAMPLES // 2, len(reach)))
        points = np.vstack([middle, worst, *cloud]).clip(cell[0], cell[1])
        points = points[domain.contains(domain.thetas(points))]
        results = [engine.solve(options, theta, None, x) for theta in domain.thetas(points)]
        counts = [(result[5], result[4]) for result in results]
        best = [counts.index(max(counts)), counts.index(max(counts, key=lambda pair: pair[::-1]))]
        worst, reach = points[best], reach / 3
    return [(theta, counts[k]) for theta, k in zip(domain.thetas(worst), best, strict=True)]
