"""The optimum of a small MIQP, by enumerating its binaries. Shares no code with the solver.

`exact_optimum` works in integer arithmetic and has no tolerance at all. `estimated_optimum` is
several times faster, but an interior-point method can misjudge a degenerate problem.

Both return the optimal cost: ``inf`` if the problem is infeasible, ``-inf`` if it is unbounded.
"""

import itertools
import math
from fractions import Fraction

import clarabel
import numpy as np
from scipy.sparse import csc_array


def at_parameter(problem, theta):
    """Return f, lower and upper at θ."""
    theta = np.zeros(0) if theta is None else np.asarray(theta, float)
    shift = problem.b_theta @ theta
    return problem.f + problem.f_theta @ theta, problem.lower + shift, problem.upper + shift


def assignments(problem):
    """Every choice of bounds for the binary rows, where 1 is the upper bound."""
    return itertools.product((0, 1), repeat=len(problem.binary))


def exact_optimum(problem, theta=None):
    """The optimum for exactly these floating-point data. H must be exactly semidefinite."""
    return float(min(exact_costs(problem, theta).values()))


def exact_costs(problem, theta=None):
    """The optimal cost of each assignment, as a Fraction or ±inf."""
    f, lower, upper = at_parameter(problem, theta)
    if (lower > upper).any():
        return dict.fromkeys(assignments(problem), math.inf)

    # Rows G x <= h + steps @ assignment.
    step = np.zeros((len(lower), len(problem.binary)))
    step[problem.binary, range(len(problem.binary))] = (upper - lower)[problem.binary]
    upper[problem.binary] = lower[problem.binary]
    above, below = np.isfinite(upper), np.isfinite(lower)
    G = np.vstack([problem.A[above], -problem.A[below]])
    h = np.concatenate([upper[above], -lower[below]])
    steps = np.vstack([step[above], -step[below]])

    # With x = S v and v >= 0, the optimality conditions are a linear complementarity problem.
    n = len(f)
    S = np.hstack([np.eye(n), -np.ones((n, 1))]).astype(int).astype(object)
    (H, f, G, h, steps), denominator = _integers(problem.H, f, G, h, steps)
    GS = G @ S
    zero = lambda *shape: np.zeros(shape, object)  # noqa: E731
    conditions = _Complementarity(
        np.block([[S.T @ H @ S, GS.T], [-GS, zero(len(h), len(h))]]),
        np.block(
            [
                [(S.T @ f)[:, None], zero(n + 1, 1 + steps.shape[1])],
                [zero(len(h), 1), h[:, None], steps],
            ]
        ),
    )

    costs = {}
    for assignment in assignments(problem):
        # Without its linear term the cost is bounded, so only the rows can deny a solution.
        if (z := conditions.solve((1, 1, *assignment))) is None:
            feasible = conditions.solve((0, 1, *assignment)) is not None
            costs[assignment] = -math.inf if feasible else math.inf
        else:
            x, d = S @ z[: n + 1], conditions.denominator
            costs[assignment] = Fraction(x @ H @ x + 2 * d * (f @ x), 2 * d * d * denominator)
    return costs


def _integers(*arrays):
    """Multiply floats by their common denominator, a power of two."""
    ratios = [[value.as_integer_ratio() for value in array.ravel().tolist()] for array in arrays]
    common = max(denominator for ratio in ratios for _, denominator in ratio)
    scaled = [[top * (common // bottom) for top, bottom in ratio] for ratio in ratios]
    return [
        np.array(s, object).reshape(a.shape) for s, a in zip(scaled, arrays, strict=True)
    ], common


class _Complementarity:
    """Finds z >= 0 with w = M z + Q c >= 0 and w'z = 0, for a positive semidefinite M.

    This is the least-index criss-cross method (den Hertog, Roos and Terlaky), which is finite
    however degenerate the data, and goes on from the last basis when c changes. The table holds
    integers over one common denominator, so every division is exact.
    """

    def __init__(self, M, Q):
        self.size = len(M)
        self.table = np.hstack([M, Q])
        self.denominator = 1
        self.z_is_basic = np.zeros(self.size, bool)

    def solve(self, c):
        """Return z times the denominator, or None if there is no solution."""
        c = np.array(c, object)
        while True:
            values = self.table[:, self.size :] @ c
            negative = np.flatnonzero(values < 0)
            if negative.size == 0:
                return np.where(self.z_is_basic, values, 0)
            k = negative[0]
            if self.table[k, k] != 0:
                self._swap(k)
                continue
            helpful = np.flatnonzero(self.table[k, : self.size] > 0)
            if helpful.size == 0:
                return None
            s = helpful[0]
            if s > k and self.table[s, s] != 0:
                self._swap(s)
            else:
                self._swap_pair(k, s)

    def _swap(self, k):
        self._pivot(k, k)
        self.z_is_basic[k] ^= True

    def _swap_pair(self, k, s):
        self._pivot(k, s)
        self._pivot(s, k)
        self.table[[k, s]] = self.table[[s, k]]
        self.table[:, [k, s]] = self.table[:, [s, k]]
        self.z_is_basic[[k, s]] ^= True

    def _pivot(self, row, column):
        old, pivot = self.table, self.table[row, column]
        new = (old * pivot - np.outer(old[:, column], old[row])) // self.denominator
        new[row], new[:, column] = -old[row], old[:, column]
        new[row, column] = self.denominator
        self.table, self.denominator = (new, pivot) if pivot > 0 else (-new, -pivot)


_SETTINGS = clarabel.DefaultSettings()
_SETTINGS.verbose = False
_SETTINGS.presolve_enable = False
_SETTINGS.max_threads = 1


def estimated_optimum(problem, theta=None):
    """The optimum by Clarabel, or NaN where it is unsure."""
    f, lower, upper = at_parameter(problem, theta)
    if (lower > upper).any():
        return math.inf
    binary = np.zeros(len(lower), bool)
    binary[problem.binary] = True
    equal = (lower == upper) & ~binary
    above, below = np.isfinite(upper) & ~equal & ~binary, np.isfinite(lower) & ~equal & ~binary
    A = np.vstack([problem.A[binary], problem.A[equal], problem.A[above], -problem.A[below]])
    rest = np.concatenate([lower[equal], upper[above], -lower[below]]).tolist()
    cones = [
        clarabel.ZeroConeT(int(binary.sum() + equal.sum())),
        clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
    ]
    P, A = _compressed(np.triu(problem.H)), _compressed(A)

    best, solver = math.inf, None
    for sides in itertools.product(*zip(lower[binary], upper[binary], strict=True)):
        if solver is None:
            solver = clarabel.DefaultSolver(P, f, A, [*sides, *rest], cones, _SETTINGS)
        else:
            solver.update(b=[*sides, *rest])
        result = solver.solve()
        if result.status == clarabel.SolverStatus.Solved:
            best = min(best, result.obj_val)
        elif result.status == clarabel.SolverStatus.DualInfeasible:
            return -math.inf
        elif result.status != clarabel.SolverStatus.PrimalInfeasible:
            return math.nan
    return best


def _compressed(matrix):
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return csc_array((matrix[rows, columns], rows, starts), shape=matrix.shape)
