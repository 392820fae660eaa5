"""Finds hyperplanes that separate samples."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray

_BINS = 32  # of the quick look at each direction
_MAX_SAMPLES, _MAX_CLASSES = 4_000, 48  # of one fit
_PAIRED_CLASSES = 4
_RIDGE, _NEWTON_STEPS = 1e-6, 12
_NEAREST_SHARES, _MIN_NEAREST = (1, 0.3, 0.1, 0.03), 40


class Split(NamedTuple):
    """The hyperplane ``direction @ θ == threshold``."""

    direction: FloatArray
    threshold: float

    def is_above(self, thetas: FloatArray) -> BoolArray:
        """Return the side of each row."""
        return thetas @ self.direction > self.threshold


def purest_split(thetas: FloatArray, classes: IndexArray, directions: FloatArray) -> Split | None:
    """Return the split that leaves the least entropy, if any lowers it.

    It lies along one of the directions, or along one that separates two of the commonest classes.
    """
    some = np.s_[:: len(classes) // _MAX_SAMPLES + 1]
    _, codes, counts = np.unique(classes[some], return_inverse=True, return_counts=True)
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    thetas, codes = thetas[some], np.minimum(ranks[codes], _MAX_CLASSES)  # The rarest count as one.
    for pair in combinations(range(min(len(counts), _PAIRED_CLASSES)), 2):
        both = np.isin(codes, pair)
        signs = np.where(codes[both] == pair[0], 1.0, -1.0)
        directions = np.vstack([directions, _logistic_direction(thetas[both], signs)])
    levels = thetas @ directions.T
    width, (size, columns) = codes.max() + 1, levels.shape
    order = levels.argsort(axis=0, kind="stable")
    bins = np.arange(size)[:, None] * _BINS // size + _BINS * np.arange(columns)
    table = np.bincount((bins * width + codes[order]).ravel(), minlength=columns * _BINS * width)
    rough = _entropies(table.reshape(columns, _BINS, width)).min(axis=1)
    best, found = -1e-9, None
    for column in np.argsort(rough, kind="stable")[:3].tolist():
        entropies = _entropies(np.eye(width)[codes[order[:, column]]])
        change, threshold = _best_cut(levels[order[:, column], column], entropies - entropies[-1])
        if change < best:
            best, found = change, Split(directions[column], threshold)
    return found


def refitted(split: Split, thetas: FloatArray, gains: FloatArray) -> Split:
    """Return a split that is no worse, where a sample gains that much by lying above it.

    Logistic regression on ever fewer of the nearest samples approaches the best one.
    """
    thetas, gains = thetas[gains != 0], gains[gains != 0]
    forgone = gains[~split.is_above(thetas)].sum()
    for share in _NEAREST_SHARES if len(gains) > 1 else ():
        distances = np.abs(thetas @ split.direction - split.threshold)
        count = max(int(share * len(gains)), _MIN_NEAREST + 2 * len(split.direction))
        near = np.argsort(distances, kind="stable")[: count : count // _MAX_SAMPLES + 1]
        direction = _logistic_direction(thetas[near], gains[near])
        order = np.argsort(levels := thetas @ direction, kind="stable")
        loss, threshold = _best_cut(levels[order], gains[order].cumsum())
        if loss < forgone - 1e-9:
            forgone, split = loss, Split(direction, threshold)
    return split


def _best_cut(levels: FloatArray, losses: FloatArray) -> tuple[float, float]:
    """Return the least of the losses of a cut after each of the ascending levels, and that cut.

    Levels that differ by little more than single precision's rounding are not parted.
    """
    apart = np.diff(levels) > 1e-6 * np.abs(levels).max()
    if not apart.any():
        return np.inf, 0.0
    place = np.where(apart, losses[:-1], np.inf).argmin()
    return losses[place], float(levels[place : place + 2].mean())


def _logistic_direction(thetas: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the direction from the samples of negative weight to those of positive weight."""
    spread = np.where(np.ptp(thetas, axis=0) > 0, thetas.std(axis=0), np.inf)
    features = np.column_stack([(thetas - thetas.mean(axis=0)) / spread, np.ones(len(thetas))])
    shares, fit = np.abs(weights) / np.abs(weights).sum(), np.zeros(features.shape[1])
    for _ in range(_NEWTON_STEPS):
        chance = expit(features @ fit)
        hessian = (features.T * (shares * chance * (1 - chance))) @ features
        gradient = features.T @ (shares * (chance - (weights > 0))) + _RIDGE * fit
        fit -= np.linalg.solve(hessian + _RIDGE * np.eye(len(fit)), gradient)
    direction: FloatArray = fit[:-1] / spread
    return direction


def _entropies(counts: FloatArray | IndexArray) -> FloatArray:
    """Return the entropy that is left by a cut after each row of counts by class."""
    below = counts.cumsum(axis=-2)
    sides = np.array([below, below[..., -1:, :] - below])
    totals = sides.sum(axis=-1)
    left: FloatArray = (xlogy(totals, totals) - xlogy(sides, sides).sum(axis=-1)).sum(axis=0)
    return left
