"""The square-root Kalman filter along given modes, which sums up what has left the window.

A covariance is held as a root L, with ``P = L Lᵀ``. So it stays positive semidefinite when its
deviations are many orders apart, or zero, and the MIQP takes it as it is.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc.estimation._modes import AffineMap, AffineMode, EstimatedMode, ModeKey
from hybridmpc.estimation._setup import INTEGER_DRIFT, Setup
from hybridmpc.modeling import ModelError

_MAX_ROUNDS = 1000  # of the Riccati iteration
_EXPLAINED = 1e-26  # A variance that has shrunk to this share is only rounding.
_ROUNDING = 1e-12  # of the terms of a row
# A row may be active if its slack is below these shares of its terms and of its deviation.
_ACTIVE, _NEAR = 1e-11, 1e-2


class Belief(NamedTuple):
    """An estimate of ξ, and the root of the covariance of its Gaussian entries."""

    mean: FloatArray
    root: FloatArray


class FilterStep(NamedTuple):
    """The filter's step from one sample to the next, in the mode that has this `key`."""

    key: ModeKey
    following: Belief  # the prior of the next sample
    was_projected: bool


def filtered(
    setup: Setup,
    prior: Belief,
    modes: Sequence[EstimatedMode],
    readings: FloatArray,
    earlier: Sequence[FilterStep],
) -> tuple[list[FilterStep], Belief]:
    """Return the steps through a window, and the Gaussian entries given all of its readings.

    The `earlier` steps are kept, up to the first one whose mode has been revised.
    """
    steps, belief = list(earlier), prior
    for step, (key, mode, solved, at) in enumerate(modes):
        if step < len(steps) and steps[step].key == key:
            belief = steps[step].following
            continue
        v = solved.copy()
        root = _corrected(setup, belief, mode, v, at, readings[step])
        if step < len(modes) - 1:
            # The filter knows no inequality, so a mean outside the mode's region is moved into it.
            # That keeps what a bound or a binary measurement has told of the state.
            if is_outside := bool((mode.region.matrix @ v).min(initial=0) < 0):
                v[at] += _projection(mode.region, root, v, solved)
            belief = Belief(mode.next.matrix @ v, _next_root(setup, mode, root))
            steps[step:] = [FilterStep(key, belief, is_outside)]
    return steps, Belief(v[at], root)


def is_exact(modes: Sequence[EstimatedMode], steps: Sequence[FilterStep], last: Belief) -> bool:
    """Return whether the filter has solved the window's problem, as no inequality is active."""
    if any(step.was_projected for step in steps):
        return False
    deviations = np.linalg.norm(last.root, axis=1)
    for _, mode, v, _ in modes:
        rows, slopes = mode.region
        room = _ACTIVE * (np.abs(rows) @ np.abs(v)) + _NEAR * (np.abs(slopes) @ deviations)
        if not (mode.is_determined and (rows @ v > room).all()):
            return False
    return bool((rows @ v + slopes @ (last.mean - v[modes[-1].gaussian]) >= 0).all())


def extrapolated(setup: Setup, last: Belief, u: FloatArray, d: FloatArray) -> Belief:
    """Return the model's own prediction, for a step of which no solve has given the mode.

    The root goes through the model by central differences. An integer gains some doubt, as it may
    be what was wrong.
    """
    model, nx = setup.model, setup.nx
    point = np.zeros(len(model.variables))
    point[model.inputs], point[setup.known_places] = u, d

    def step(estimate: FloatArray) -> FloatArray:
        point[setup.places] = estimate
        with suppress(ModelError):  # Where the model has no next state, the estimate is held.
            following = np.append(model.evaluate(point.tolist())[:nx], estimate[nx:])
            if np.abs(following).max() < 1e30:
                return following
        return estimate

    offsets = np.zeros((last.root.shape[1], len(last.mean)))
    offsets[:, setup.gaussian] = last.root.T
    spread = np.reshape([step(last.mean + o) - step(last.mean - o) for o in offsets], offsets.shape)
    doubt = np.diag(
        INTEGER_DRIFT * (np.isin(setup.gaussian, setup.whole) & ~setup.counted[setup.gaussian])
    )
    root = np.hstack([spread.T[setup.gaussian] / 2, setup.process_root, doubt])
    return Belief(step(last.mean), triangular(root))


def steady_root(setup: Setup, at: EstimatedMode) -> FloatArray:
    """Return the root that the filter settles to after each measurement, if it stays in a mode.

    Where the measurements leave a state unobserved, the iteration ends once that is plain.
    """
    spreads, y = setup.spreads[setup.gaussian], np.zeros(setup.measured.size)
    prior, before = Belief(np.zeros(len(setup.places)), np.diag(spreads)), np.zeros((1, 1))
    for _ in range(_MAX_ROUNDS):
        root = _corrected(setup, prior, at.mode, at.v.copy(), at.gaussian, y)
        covariance, sizes = root @ root.T, np.linalg.norm(root, axis=1)
        is_settled = (np.abs(covariance - before) <= _ROUNDING * np.outer(sizes, sizes)).all()
        if is_settled or (sizes > 10 * spreads).any():
            break
        prior, before = prior._replace(root=_next_root(setup, at.mode, root)), covariance
    return triangular(root)


def _next_root(setup: Setup, mode: AffineMode, root: FloatArray) -> FloatArray:
    spread = mode.next.slopes[setup.gaussian] @ root
    return triangular(np.concatenate((spread, setup.process_root), axis=1))


def triangular(root: FloatArray) -> FloatArray:
    """Return a lower triangular root of the same covariance. `root` is at least as wide as high."""
    size = len(root)
    if not size:
        return np.zeros((0, 0))
    factor: FloatArray = dgeqrf(root.T)[0][:size].T * _lower_triangle(size)
    return factor


def _corrected(
    setup: Setup, prior: Belief, mode: AffineMode, v: FloatArray, at: IndexArray, y: FloatArray
) -> FloatArray:
    """Put the mean given `y` into ``v[at]``, and return the root. NaN entries of `y` are missing.

    The joint root of (y, ξ) is orthogonalized against one measured entry after the other. That is
    modified Gram-Schmidt, and needs no inverse of a covariance that may be singular.
    """
    ny, n = len(y), len(at)
    v[at] = prior.mean[setup.gaussian]
    joint = np.zeros((ny + n, n + setup.measurement_root.shape[1]))
    joint[:ny, :n], joint[ny:, :n] = mode.outputs.slopes @ prior.root, prior.root
    joint[:ny, n:] = setup.measurement_root
    mean = np.concatenate((mode.outputs.matrix @ v, v[at]))
    floors = _EXPLAINED * np.vecdot(joint, joint)
    for k, value in enumerate(y.tolist()):
        if value == value and (cross := joint @ joint[k])[k] > floors[k]:
            gain = cross / cross[k]
            mean += gain * (value - mean[k])
            joint -= gain[:, None] * joint[k]
    v[at], root = mean[ny:], joint[ny:]
    root[np.vecdot(root, root) <= floors[ny:]] = 0
    return root


@cache
def _lower_triangle(size: int) -> FloatArray:
    return np.tri(size)


def _projection(
    region: AffineMap, root: FloatArray, v: FloatArray, solved: FloatArray
) -> FloatArray:
    """Return the most likely move of v into a region, which is widened to hold the `solved` point.

    It is ``L e`` for the least e with ``slopes L e >= -values``. The dual of that least-distance
    problem is a non-negative least-squares problem.
    """
    from scipy.optimize import nnls

    values = region.matrix @ v + _ROUNDING * (np.abs(region.matrix) @ np.abs(v))
    values -= np.minimum(region.matrix @ solved, 0)
    normals = region.slopes @ root
    lengths = np.linalg.norm(normals, axis=1)
    movable = lengths > _ROUNDING * (np.abs(region.slopes) @ np.linalg.norm(root, axis=1))
    distances = -values[movable] / lengths[movable]
    if (farthest := distances.max(initial=0)) > 0:
        dual = np.vstack([normals[movable].T / lengths[movable], distances / farthest])
        target = np.eye(len(dual))[-1]
        with suppress(RuntimeError):  # It did not converge.
            residual = dual @ nnls(dual, target)[0] - target
            if residual[-1] < -_ROUNDING:
                move: FloatArray = root @ residual[:-1] * (-farthest / residual[-1])
                return move
    return np.zeros(len(root))
