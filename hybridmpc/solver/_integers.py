"""General integer variables: their ranges, and their binary digits."""

import math
from collections.abc import Callable

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray

MAX_SPAN = 2**21
"""An integer takes fewer steps than this, so that a row's tolerance stays far below one step."""

_WORTH_AN_LP = 2**10
_ROUNDING = 1e-9
_LP_ACCURACY = 1e-6


def round_inwards(lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the least and the greatest integer within the bounds, forgiving rounding errors."""
    return np.ceil(lower - _ROUNDING) + 0.0, np.floor(upper + _ROUNDING)


def narrow_integer_bounds(
    integer: IndexArray,
    rows: tuple[FloatArray, FloatArray, FloatArray],
    lb: FloatArray,
    ub: FloatArray,
    describe: Callable[[int], str],
) -> None:
    """Make `lb` and `ub` finite integers at `integer`, using the `rows` (A, lower, upper).

    Raises a ValueError, with the variable named by `describe`, where the range is too wide.
    """
    A, lower, upper = rows
    for row in np.flatnonzero(np.count_nonzero(A, axis=1) == 1):
        column = np.flatnonzero(A[row])[0]
        if column in integer:
            least, greatest = sorted((lower[row] / A[row, column], upper[row] / A[row, column]))
            lb[column], ub[column] = max(lb[column], least), min(ub[column], greatest)
    lb[integer], ub[integer] = round_inwards(lb[integer], ub[integer])

    for column in integer.tolist():
        if ub[column] - lb[column] > _WORTH_AN_LP:
            lb[column], ub[column] = _range_over_relaxation(column, rows, lb, ub)
        span = ub[column] - lb[column]
        if math.isinf(span):
            side = "lower" if math.isinf(lb[column]) else "upper"
            raise ValueError(
                f"integer variable {describe(column)} has no {side} bound, and the constraints "
                "imply none; give it one"
            )
        if span >= MAX_SPAN:
            raise ValueError(
                f"integer variable {describe(column)} ranges from {lb[column]:.0f} to "
                f"{ub[column]:.0f}, and the limit is {MAX_SPAN:,} values; give it tighter bounds"
            )


def digit_weights(span: float) -> FloatArray:
    """Return the powers of two whose sums cover 0 to `span`, or none if one binary row does.

    The largest comes first, so that branching in order bisects the range.
    """
    digits = int(span).bit_length() if span > 1 else 0
    return np.ldexp(np.ones(digits), np.arange(digits)[::-1])


def _range_over_relaxation(
    column: int, rows: tuple[FloatArray, FloatArray, FloatArray], lb: FloatArray, ub: FloatArray
) -> tuple[float, float]:
    """Bound one variable by two LPs, a little outwards. The rows themselves stay in force."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    A, lower, upper = rows
    # HiGHS drops small entries, so rows of any scale go in with a largest entry of 1.
    scale = np.abs(A).max(axis=1, initial=0.0)
    scale[scale == 0] = 1
    constraints = [LinearConstraint(A / scale[:, None], lower / scale, upper / scale)]
    ends = [float(lb[column]), float(-ub[column])]
    for side, sign in enumerate((1.0, -1.0)):
        # Without presolve, HiGHS tells an infeasible LP from an unbounded one.
        result = milp(
            sign * np.eye(1, lb.size, column)[0],
            constraints=constraints if len(A) else None,
            bounds=Bounds(lb, ub),
            options={"presolve": False},
        )
        if result.status == 2:  # No point is feasible, so any range will do.
            value = float(np.clip(0.0, lb[column], ub[column]))
            return value, value
        if result.status == 0 and result.fun is not None:
            slack = _LP_ACCURACY * max(1.0, abs(result.fun))
            ends[side] = max(ends[side], math.ceil(result.fun - slack))
    return ends[0], -ends[1]
