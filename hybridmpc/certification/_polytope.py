"""Polytopes by their vertices, on which the range of an affine function takes one product.

A point is (t, 1), and an affine function is the row of its coefficients.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from hybridmpc._arrays import FloatArray

THIN = 1e-8
"""Parts that are thinner than this, with the box as [-1, 1] in each entry, are not followed."""

# Functions that differ by less than THIN times this share of their size tie. Both are followed.
_TIE = 1e-2
# Each cut lies a little outside its place, by an amount of its own. So no vertex is ever on a cut,
# and each has exactly as many facets as there are dimensions.
_OUTWARDS = (THIN / 100 * (1 + np.arange(64) * 0.6180339887 % 1)).tolist()


class TooManyFacetsError(ArithmeticError):
    """The facets no longer fit into a word."""


class Polytope:
    """`facets` has, for each vertex, a bit for each facet that it lies on. `cuts` made it."""

    __slots__ = ("cuts", "facets", "vertices")

    def __init__(
        self, vertices: FloatArray, facets: NDArray[np.uint64], cuts: tuple[FloatArray, ...] = ()
    ) -> None:
        self.vertices, self.facets, self.cuts = vertices, facets, cuts

    @staticmethod
    def box(lower: FloatArray, upper: FloatArray) -> "Polytope":
        sides = np.array(list(product((0, 1), repeat=len(lower))))
        bits = 1 << (2 * np.arange(len(lower)) + sides)
        corners = np.column_stack([np.where(sides, upper, lower), np.ones(len(sides))])
        return Polytope(corners, bits.sum(axis=1).astype(np.uint64))

    def where(self, functions: FloatArray, size: float) -> "Polytope | None":
        """Return the part where all functions are non-negative, or None if that is thin.

        `size` is the magnitude of the terms that they were computed from.
        """
        norms = np.abs(functions).sum(axis=1, keepdims=True)
        part, functions = self, functions / (norms + _TIE * size + 1e-300)
        while len(functions):
            values = functions @ part.vertices.T
            least = values.min(axis=1)
            deepest = least.argmin()
            if least[deepest] >= -THIN:
                break
            cutting = least < -THIN
            if values[cutting].max(axis=1).min() <= THIN:
                return None
            cutting[deepest] = False
            part, functions = part._cut(functions[deepest], values[deepest]), functions[cutting]
        return part

    def maximal(self, parts: list["Polytope"]) -> list["Polytope"]:
        """Return those of its parts that lie in no other. Following ties makes many that do."""
        own = [part.cuts[len(self.cuts) :] for part in parts]
        if not all(own):
            return [self]
        values = np.concatenate(own) @ np.concatenate([part.vertices for part in parts]).T
        values = np.minimum.reduceat(values, np.cumsum([0, *map(len, own[:-1])]))
        starts = np.cumsum([0, *(len(part.vertices) for part in parts[:-1])])
        holds = np.minimum.reduceat(values, starts, axis=1) >= -2 * THIN
        spare = (holds & (~holds.T | np.tri(len(parts), k=-1, dtype=np.bool_).T)).any(axis=0)
        return [
            part for part, is_spare in zip(parts, spare.tolist(), strict=True) if not is_spare
        ] or parts

    def by_largest(
        self, functions: FloatArray, size: float, *, zero_first: bool = False
    ) -> Iterator[tuple[int, "Polytope"]]:
        """Yield each function's position, with the part on which no other is larger.

        With `zero_first`, the first function is zero and wins its ties.
        """
        values, tie = functions @ self.vertices.T, THIN * _TIE * size
        peaks, floor = values.max(axis=1), values.min(axis=1).max() - tie
        if zero_first:
            peaks[1:][peaks[1:] <= 10 * tie] = -np.inf
        rivals = (peaks >= floor).nonzero()[0]
        if len(rivals) > 1:
            values = values[rivals]
            lead = (values[:, None] - values).min(axis=2)
            rivals = rivals[lead.max(axis=0) <= tie]
        if len(rivals) <= 1:
            yield int(rivals[0]) if len(rivals) else 0, self
            return
        functions = functions[rivals]
        for position, function in zip(rivals.tolist(), functions, strict=True):
            if (part := self.where(function - functions, size)) is not None:
                yield position, part

    def _cut(self, function: FloatArray, values: FloatArray) -> "Polytope":
        used = int(np.bitwise_or.reduce(self.facets))
        bit = ~used & (used + 1)
        if bit.bit_length() > len(_OUTWARDS):
            raise TooManyFacetsError
        values = values + _OUTWARDS[bit.bit_length() - 1]
        inside = values >= 0
        kept, lost = inside.nonzero()[0], (~inside).nonzero()[0]
        # Two vertices span an edge if they share all facets but one.
        shared = self.facets[kept, None] & self.facets[lost]
        edges = (np.bitwise_count(shared) == self.vertices.shape[1] - 2).nonzero()
        start, end = kept[edges[0]], lost[edges[1]]
        first, here = values[start], self.vertices[start]
        crossings = here + (first / (first - values[end]))[:, None] * (self.vertices[end] - here)
        return Polytope(
            np.concatenate((self.vertices[kept], crossings)),
            np.concatenate((self.facets[kept], shared[edges] | np.uint64(bit))),
            (*self.cuts, function),
        )
