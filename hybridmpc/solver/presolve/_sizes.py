"""Estimates the size of each variable from a problem's data, whatever units they are in.

The sizes bring the terms of each row closest to each other. In logarithms that is least squares:
minimize the sum of ``(log|a_ij| + log size_j - level_i)²``, with a free level for each row. The
terms of known size, which are bounds and those of discrete variables, anchor the solution. A change
of units only shifts it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hybridmpc._arrays import BoolArray, FloatArray
from hybridmpc.solver.presolve._variable_bounds import BoundedForm

# In powers of two. A term this far below its row's real terms is noise, and a bound or a big-M this
# far above them is loose. Neither says anything of a size.
_NOISE, _LOOSE = 23, 16
_RESIDUE = 40  # the same as _NOISE, before any size is known
# A number outside this range may stand for zero or infinity. It counts once the others bear it out.
_PLAIN_NUMBERS = (-50, 23)
# How strongly a size is drawn, beside the pull of one term: to the variable's own bounds, to where
# it costs one, and to the user's unit. The last two only decide where there is no anchor.
_BOUND_PULL, _COST_PULL, _USER_PULL = 0.5, 1e-5, 1e-8
_MAX_FITS = 4
_MAX_EXPONENT = 200
_ABSENT = -1e4  # the logarithm of zero


class VariableSizes(NamedTuple):
    """Powers of two, and which of them are a guess because nothing anchors them."""

    sizes: FloatArray
    guessed: BoolArray


def variable_sizes(
    form: BoundedForm, root_diagonal: FloatArray, slope: FloatArray, shift: int = 0
) -> VariableSizes:
    """Return the sizes, given those of the cost's coefficients. Guesses grow by ``2**shift``."""
    real = real_variables(form)
    sizes = np.ones(len(real))  # The core rounds integers to whole numbers.
    sizes[form.binaries] = power_of_two(form.x_upper[form.binaries] - form.x_lower[form.binaries])
    guessed = np.zeros(len(real), np.bool_)
    if real.any():
        rows = np.concatenate([form.A, [root_diagonal, slope]])
        rows *= sizes
        logs, bounds = _log2(rows), np.concatenate([finite_size(form.lower, form.upper), [0, 0]])
        used = rows[:, real].any(axis=1)
        known = np.concatenate([logs[:, ~real], _log2(bounds)[:, None]], axis=1)
        cost = np.where(root_diagonal > 0, logs[-2], logs[-1])[real]
        exponents, guessed[real] = _robust_fit(
            logs[used][:, real],
            known[used],
            form.x_lower[real],
            form.x_upper[real],
            np.where(cost > _ABSENT, _COST_PULL, _USER_PULL),
            np.where(cost > _ABSENT, -cost, 0) + shift,
        )
        sizes[real] = np.exp2(exponents)
    return VariableSizes(sizes, guessed)


def real_variables(form: BoundedForm) -> BoolArray:
    """Return which variables are not discrete."""
    real = np.ones(form.A.shape[1], np.bool_)
    real[form.binaries] = real[form.integers] = False
    return real


def power_of_two(magnitude: FloatArray) -> FloatArray:
    """Round up to a power of two, and zero to one."""
    exponent = np.frexp(magnitude * (1 - 2.0**-53))[1]
    result: FloatArray = np.ldexp(1.0, np.minimum(np.maximum(exponent, -1000), 1000))
    return result


def finite_size(lower: FloatArray, upper: FloatArray) -> FloatArray:
    """Return the larger magnitude of the finite bounds, or zero."""
    sizes = np.abs([lower, upper])
    sizes[sizes == np.inf] = 0
    larger: FloatArray = np.maximum(sizes[0], sizes[1])
    return larger


def plain_part(magnitudes: FloatArray) -> FloatArray:
    """Return the magnitudes, with zero for those that may stand for zero or infinity."""
    return magnitudes * _is_plain(_log2(magnitudes))


def _robust_fit(
    terms: FloatArray,
    known: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    guess_pull: FloatArray,
    guess: FloatArray,
) -> tuple[FloatArray, BoolArray]:
    """Return the sizes' logarithms, and which are guessed. The terms are logarithms too.

    Only a fit shows which terms are noise or loose, so it is repeated without them.
    """
    own = _log2(finite_size(lower, upper))
    ceiling = np.where(np.isfinite(upper - lower) & (own > _ABSENT), np.ceil(own), _MAX_EXPONENT)
    counts = [_is_solid(terms), _is_plain(known), _is_plain(own)]
    for _ in range(_MAX_FITS):
        present, anchors, bounded = counts

        # The normal equations, with each row's level eliminated. A second right-hand side gives the
        # share of each size that comes from the guesses.
        entries, logs = present.astype(float), terms * present
        share = entries / (entries.sum(axis=1) + anchors.sum(axis=1))[:, None]
        system = -(share.T @ entries)
        system.flat[:: len(own) + 1] += entries.sum(axis=0) + _BOUND_PULL * bounded + guess_pull
        target = (logs.sum(axis=1) + (known * anchors).sum(axis=1)) @ share - logs.sum(axis=0)
        target += _BOUND_PULL * bounded * own + guess_pull * guess
        fitted, from_guess = dposv(system, np.array([target, guess_pull]).T, overwrite_a=True)[1].T
        exponents = np.maximum(np.minimum(fitted.round(), ceiling), -_MAX_EXPONENT)

        scaled = terms + exponents
        largest = scaled.max(axis=1, keepdims=True)
        new = [scaled > largest - _NOISE, _is_near(known - largest), _is_near(own - exponents)]
        if all(a.tobytes() == b.tobytes() for a, b in zip(counts, new, strict=True)):
            break
        counts = new
    return exponents, from_guess > 0.5


def _log2(values: FloatArray) -> FloatArray:
    logs: FloatArray = np.log2(
        np.abs(values), out=np.full(values.shape, _ABSENT), where=values != 0
    )
    return logs


def _is_plain(logs: FloatArray) -> BoolArray:
    return (logs > _PLAIN_NUMBERS[0]) & (logs < _PLAIN_NUMBERS[1])


def _is_solid(logs: FloatArray) -> BoolArray:
    """Return which terms are too large to be what rounding has left of a zero.

    Such a term is far below the others of both its row and its column. In a first fit it would
    pull the sizes so far that the true terms looked like the noise.
    """
    others = np.minimum(logs.max(axis=1, keepdims=True), logs.max(axis=0, initial=_ABSENT))
    solid: BoolArray = logs > np.maximum(others - _RESIDUE, _ABSENT)
    return solid


def _is_near(logs: FloatArray) -> BoolArray:
    return (logs > -_NOISE) & (logs < _LOOSE)
