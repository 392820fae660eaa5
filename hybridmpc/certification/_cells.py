"""The job of one worker: bound the work on a cell, and look for θ that come near the bound."""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.certification._analysis import Analysis, OutOfTimeError
from hybridmpc.certification._domain import Domain
from hybridmpc.certification._faces import Faces
from hybridmpc.certification._polytope import TooManyFacetsError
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
    parts: int


def examine(
    form: LeastDistance, domain: Domain, cells: FloatArray, deadline: float
) -> list[Outcome]:
    """Return each cell's outcome. Its bounds are `UNKNOWN` if it must be split or tried again."""
    faces, outcomes = Faces(form, domain.frame), []
    for cell in cells:
        if (part := domain.part(cell)) is None:
            outcomes.append(Outcome((0, 0), [], 0))
            continue
        analysis = Analysis(faces, part, deadline)
        try:
            bounds = analysis.work()[:2]
        except (OutOfTimeError, TooManyFacetsError):
            outcomes.append(Outcome((UNKNOWN, UNKNOWN), [], analysis.parts))
            continue
        middle = part.vertices[:, :-1].mean(axis=0)
        outcomes.append(Outcome(bounds, _witnesses(form, domain, cell, middle), analysis.parts))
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
