"""Rewritings of a problem that leave its optimum alone, apart from a known factor."""

import numpy as np

import hybridmpc as hm


def _rebuilt(problem, rows=None, row_scale=1.0, units=1.0, cost=1.0):
    """Take `rows`, scale them and the cost, and substitute x = units * y."""
    rows = np.arange(len(problem.A)) if rows is None else rows
    scale = np.broadcast_to(row_scale, len(rows))
    units = np.broadcast_to(units, len(problem.f))
    ends = np.array([problem.lower[rows], problem.upper[rows]]) * scale
    lower, upper = np.where(scale > 0, ends, ends[::-1])
    return hm.MIQP(
        cost * problem.H * np.outer(units, units),
        cost * problem.f * units,
        scale[:, None] * problem.A[rows] * units,
        lower,
        upper,
        binary=np.isin(rows, problem.binary),
        f_theta=cost * problem.f_theta * units[:, None],
        b_theta=scale[:, None] * problem.b_theta[rows],
    ), cost


def _unchanged(problem, rng):
    return problem, 1.0


def _shuffled(problem, rng):
    return _rebuilt(problem, rows=rng.permutation(len(problem.A)))


def _repeated(problem, rng):
    m = len(problem.A)
    rows = np.r_[:m, rng.integers(max(m, 1), size=m)]
    return _rebuilt(problem, rows, row_scale=np.r_[[1] * m, rng.choice([1, -1, 3, 0.1], m)])


def _rescaled_rows(problem, rng):
    m = len(problem.A)
    scale = rng.choice([-1, 1], m) * 10 ** rng.uniform(-5, 5, m)
    # A row of zeros has no unit of its own, so scaling it down would shrink its bounds to nothing.
    return _rebuilt(problem, row_scale=np.where(problem.A.any(axis=1), scale, 1))


def _rescaled_cost(problem, rng):
    return _rebuilt(problem, cost=10 ** rng.uniform(-8, 8))


def _rescaled_variables(problem, rng):
    return _rebuilt(problem, units=10 ** rng.uniform(-3, 3, len(problem.f)))


DISGUISES = {
    "unchanged": _unchanged,
    "shuffled": _shuffled,
    "repeated": _repeated,
    "rescaled_rows": _rescaled_rows,
    "rescaled_cost": _rescaled_cost,
    "rescaled_variables": _rescaled_variables,
}


def disguised(problem, name, seed):
    """Return the rewritten problem, and the factor on its optimum."""
    return DISGUISES[name](problem, np.random.default_rng(seed))
