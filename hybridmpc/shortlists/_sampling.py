"""Draws θ from a box: uniformly, near switching boundaries, and near given points."""

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.shortlists._assignments import Assignments

_BLUR = 3e-5  # of the box


class Sampler:
    """Each method returns `count` θ as rows. Discrete entries take only their own values."""

    def __init__(
        self, problem: Assignments, lower: FloatArray, upper: FloatArray, seed: int
    ) -> None:
        self._problem, self._lower, self._upper = problem, lower, upper
        self._generator = np.random.default_rng(seed)
        self._real = lower < upper
        self._real[[*problem.levels, *problem.integers]] = False

    def uniform(self, count: int) -> FloatArray:
        generator, lower, upper = self._generator, self._lower, self._upper
        thetas = generator.uniform(lower, upper, (count, len(lower)))
        for k, levels in self._problem.levels.items():
            within = [level for level in levels if lower[k] <= level <= upper[k]]
            thetas[:, k] = generator.choice(within or levels, count)
        thetas[:, self._problem.integers] = thetas[:, self._problem.integers].round()
        return thetas

    def slow(self, count: int) -> FloatArray:
        """Draw θ at all distances from zero, where a regulator spends its time."""
        thetas, rest = self.uniform(count), np.clip(0, self._lower, self._upper)
        shares = self._generator.uniform(size=(count, 1)) ** 3
        return np.where(self._real, rest + shares * (thetas - rest), thetas)

    def on_boundaries(self, count: int) -> FloatArray:
        """Move one entry of each θ onto a boundary, and then most of them a little off it."""
        slow, others = self._onto_boundaries(self.slow(count - count // 2)), self.uniform(2 * count)
        others = self._onto_boundaries(others)
        # Many of the uniform ones leave the box that way. Those that stay come first.
        is_outside = ((others < self._lower) | (others > self._upper)).any(axis=1)
        return self.near(np.vstack([slow, others[is_outside.argsort(kind="stable")]]), count)

    def near(self, points: FloatArray, count: int) -> FloatArray:
        """Take the points in turn, and move each by up to a few hundredths of the box."""
        thetas = np.resize(points, (count * bool(len(points)), len(self._lower)))
        shares = 10 ** self._generator.uniform(-4, -1.3, (len(thetas), 1))
        shares[self._generator.uniform(size=len(thetas)) < 0.1] = 0
        noise = shares * (self._upper - self._lower) * self._generator.normal(size=thetas.shape)
        moved: FloatArray = np.clip(thetas + noise * self._real, self._lower, self._upper)
        return moved

    def among(self, points: FloatArray, count: int) -> FloatArray:
        """Draw θ like the user's own, which often lie in a thin part of the box.

        A preview, for one, is smooth. So most move only part of the way to another of the points.
        """
        if not len(points):
            return points
        starts, ends = points[self._generator.integers(len(points), size=(2, count))]
        shares = 10 ** self._generator.uniform(-3, -0.5, (count, 1))
        between = (starts + shares * (ends - starts) * self._real)[count // 4 :]
        return np.vstack([between, self.near(starts, count // 4)])

    def blurred(self, thetas: FloatArray) -> FloatArray:
        """Move θ by more than an export rounds a split, so that no split is finer than that."""
        noise = self._generator.normal(size=thetas.shape)
        return thetas + _BLUR * (self._upper - self._lower) * noise

    def _onto_boundaries(self, thetas: FloatArray) -> FloatArray:
        rows = self._problem.boundaries
        if len(choices := np.argwhere((rows[:, 1:] != 0) & self._real)):
            row, place = self._generator.choice(choices, len(thetas)).T
            levels = rows[row, 0] + np.vecdot(rows[row, 1:], thetas)
            thetas[np.arange(len(thetas)), place] -= levels / rows[row, 1 + place]
        return thetas
