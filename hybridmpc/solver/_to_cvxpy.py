"""An MIQP as a cvxpy problem. Importing this module imports cvxpy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from hybridmpc._arrays import BoolArray, FloatArray, as_vector

if TYPE_CHECKING:
    from hybridmpc.solver._problem import MIQP


def to_cvxpy(problem: MIQP, theta: Any) -> cp.Problem:
    """Build the cvxpy problem; see `MIQP.to_cvxpy`."""
    n, p = problem.f_theta.shape
    if theta is not None:
        theta = as_vector(theta, "theta", p)
    elif p:
        theta = cp.Parameter(p, name="theta")
    x = cp.Variable(n, name="x")

    def affine(constant: FloatArray, slope: FloatArray) -> Any:
        return constant + slope @ theta if p else constant

    def slack(bound: FloatArray, rows: BoolArray) -> Any:
        return csr_array(problem.A[rows]) @ x - affine(bound[rows], problem.b_theta[rows])

    cost = affine(problem.f, problem.f_theta) @ x
    if (curved := np.flatnonzero(problem.H.diagonal())).size:
        cost += _quadratic_term(problem.H[np.ix_(curved, curved)], x[curved])

    lower, upper = problem.lower, problem.upper
    equal = lower == upper
    binary = np.isin(np.arange(lower.size), problem.binary) & (lower < upper)
    constraints = []
    if equal.any():
        constraints.append(slack(lower, equal) == 0)
    if (rows := np.isfinite(lower) & ~equal & ~binary).any():
        constraints.append(slack(lower, rows) >= 0)
    if (rows := np.isfinite(upper) & ~equal & ~binary).any():
        constraints.append(slack(upper, rows) <= 0)
    if binary.any():
        at_upper = cp.Variable(int(binary.sum()), boolean=True, name="at_upper")
        constraints.append(slack(lower, binary) == cp.multiply((upper - lower)[binary], at_upper))
    return cp.Problem(cp.Minimize(cost), constraints)


def _quadratic_term(H: FloatArray, x: cp.Expression) -> cp.Expression:
    root = np.sqrt(H.diagonal())
    if root.max() > 1e3 * root.min():
        # cvxpy drops small pivots when it factors H for a conic solver, whatever their units.
        H, x = H / np.outer(root, root), cp.multiply(root, x)
    return cp.quad_form(x, H / 2, assume_PSD=True)
