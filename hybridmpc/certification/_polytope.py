"""Polytopes by their vertices, on which the range of an affine function is plain to see.

A point is (t, 1), and an affine function is the row of its coefficients. A polytope is the first
`count` columns of `points`, with a word for each that has a bit for every facet that it lies on.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from hybridmpc._arrays import FloatArray
from hybridmpc.certification._compile import compiled

Words = NDArray[np.int64]

THIN = 1e-8
"""Parts that are thinner than this, with the box as [-1, 1] in each entry, are not followed."""

TIE = 1e-2
"""Functions that differ by less than THIN times this share of their terms are both followed."""

EMPTY, OVERFLOW = 0, -1


def box(lower: FloatArray, upper: FloatArray, room: int) -> tuple[FloatArray, Words, int]:
    """Return a box in arrays with room for that many vertices."""
    sides = np.array(list(product((0, 1), repeat=len(lower))))
    points, facets = np.ones((len(lower) + 1, room)), np.zeros(room, np.int64)
    points[:-1, : len(sides)] = np.where(sides, upper, lower).T
    facets[: len(sides)] = (1 << (2 * np.arange(len(lower)) + sides)).sum(axis=1)
    return points, facets, len(sides)


@compiled
def evaluate(
    function: FloatArray, points: FloatArray, count: int, values: FloatArray
) -> tuple[float, float]:
    """Fill in the values at the vertices, and return the least and the largest."""
    last = len(function) - 1
    for v in range(count):
        values[v] = function[last]
    for k in range(last):
        for v in range(count):
            values[v] += function[k] * points[k, v]
    least = most = values[0]
    for v in range(1, count):
        least, most = min(least, values[v]), max(most, values[v])
    return least, most


@compiled
def scale(function: FloatArray, size: float) -> float:
    """Return what THIN is relative to. `size` is the magnitude of the function's own terms."""
    unit = TIE * size
    for coefficient in function:
        unit += abs(coefficient)
    return unit


@compiled
def copy(
    points: FloatArray, facets: Words, start: int, count: int, to: FloatArray, words: Words, at: int
) -> None:
    """Copy `count` vertices from `start` to the place `at` of other arrays."""
    for k in range(len(points)):
        for v in range(count):
            to[k, at + v] = points[k, start + v]
    for v in range(count):
        words[at + v] = facets[start + v]


@compiled
def restrict(
    function: FloatArray,
    size: float,
    keep_thin: bool,
    points: FloatArray,
    facets: Words,
    count: int,
    values: FloatArray,
) -> int:
    """Cut a polytope down, in place, to where the function is non-negative. Return its count."""
    unit = scale(function, size)
    least, most = evaluate(function, points, count, values)
    if least >= -THIN * unit or (keep_thin and most <= 0):
        return count
    if most <= THIN * unit and not keep_thin:
        return EMPTY

    used, place = 0, 0
    for v in range(count):
        used |= facets[v]
    while place < 63 and used >> place & 1:
        place += 1
    # Each cut lies a little outside its place, by an amount of its own. So no vertex is ever on a
    # cut, and each has exactly as many facets as there are dimensions.
    offset = THIN / 100 * unit * (1 + place * 0.6180339887 % 1)
    end = count
    for lost in range(count):
        if values[lost] + offset >= 0:
            continue
        for kept in range(count):
            own = facets[lost] & ~facets[kept]  # Along an edge, all facets but one are shared.
            if own & (own - 1) or values[kept] + offset < 0:
                continue
            if end == len(facets) or place == 63:
                return OVERFLOW
            share = (values[kept] + offset) / (values[kept] - values[lost])
            for k in range(len(points)):
                points[k, end] = points[k, kept] + share * (points[k, lost] - points[k, kept])
            facets[end] = facets[lost] ^ own | 1 << place
            end += 1
    total = 0
    for v in range(end):
        if v >= count or values[v] + offset >= 0:
            for k in range(len(points)):
                points[k, total] = points[k, v]
            facets[total] = facets[v]
            total += 1
    return total
