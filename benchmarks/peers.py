"""Each solver as a function from a problem to a function from θ to a `Result`.

Only solving is timed: for Gurobi and SCIP by their own clocks, so that building their models does
not count. daqp keeps its workspace between calls.
"""

import importlib.util
import math
import time
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import hybridmpc as hm

TIME_LIMIT = 5.0
DAQP_WEIGHTS = (0, 1e-6, 1e-4, 1e-2)


class Result(NamedTuple):
    seconds: float
    objective: float
    iterations: float
    nodes: float


def at(problem, theta):
    shift = problem.b_theta @ theta
    return problem.f + problem.f_theta @ theta, problem.lower + shift, problem.upper + shift


def cost(problem, theta, x):
    return math.inf if x is None else x @ (problem.H @ x / 2 + at(problem, theta)[0])


def ours(problem, search):
    solver = hm.Solver(problem, search=search, time_limit=TIME_LIMIT)

    def solve(theta):
        start = time.perf_counter()
        found = solver.solve(theta)
        return Result(time.perf_counter() - start, found.objective, found.iterations, found.nodes)

    return solve


def daqp(problem, weight=0):
    """`weight` regularizes the binaries exactly. daqp takes leading unit rows as plain bounds."""
    import daqp

    rows = problem.A[problem.binary]
    pull = weight * rows.T @ (problem.lower + problem.upper)[problem.binary] / 2
    size = min(problem.A.shape)
    is_unit = (problem.A[:size] == np.eye(size, len(problem.f))).all(axis=1)
    sense = np.where(problem.lower == problem.upper, 5, 0).astype(np.intc)
    sense[problem.binary] = 16
    model = daqp.Model()
    slack = min(weight * len(rows) / 8, 2e-5)
    model.settings = {"iter_limit": 10**8, "time_limit": TIME_LIMIT, "abs_subopt": slack}
    general = problem.A[np.append(is_unit, False).argmin() :].copy()
    bounds = problem.upper.clip(max=1e30), problem.lower.clip(-1e30)
    model.setup(problem.H + weight * rows.T @ rows, problem.f - pull, general, *bounds, sense)

    def solve(theta):
        f, lower, upper = at(problem, theta)
        data = {"f": f - pull, "bupper": upper.clip(max=1e30), "blower": lower.clip(-1e30)}
        start = time.perf_counter()
        model.update(**data)
        x, _, flag, info = model.solve()
        seconds = time.perf_counter() - start
        objective = cost(problem, theta, x if flag > 0 else None)
        return Result(seconds, objective, info["iterations"], info["nodes"])

    return solve


def _variables(problem, lower, upper):
    """Return the variables' bounds, which are binary, and the rows that are no such bound."""
    n = len(problem.f)
    is_bound = (np.count_nonzero(problem.A, axis=1) == 1) & (problem.A.sum(axis=1) == 1)
    low, high, columns = np.full(n, -np.inf), np.full(n, np.inf), problem.A.argmax(axis=1)
    np.maximum.at(low, columns[is_bound], lower[is_bound])
    np.minimum.at(high, columns[is_bound], upper[is_bound])
    return low, high, np.where(np.isin(np.arange(n), columns[problem.binary]), "B", "C"), ~is_bound


@cache
def _gurobi_environment():
    import gurobipy

    options = {"OutputFlag": 0, "Threads": 1, "MIPGap": 0, "MIPGapAbs": 1e-6}
    return gurobipy.Env(params=options | {"TimeLimit": TIME_LIMIT})


def gurobi(problem):
    import gurobipy

    def solve(theta):
        f, lower, upper = at(problem, theta)
        low, high, kinds, general = _variables(problem, lower, upper)
        model = gurobipy.Model(env=_gurobi_environment())
        x = model.addMVar(len(f), lb=low, ub=high, vtype=kinds)
        for sense, bound in ((">", lower), ("<", upper)):
            rows = general & np.isfinite(bound)
            model.addMConstr(problem.A[rows], x, sense, bound[rows])
        model.setMObjective(problem.H / 2, f, 0.0, x, x, x)
        try:
            model.optimize()
        except gurobipy.GurobiError:  # The bundled licence ends at 200 variables.
            return Result(*[math.nan] * 4)
        objective = model.ObjVal if model.SolCount else math.inf
        return Result(model.Runtime, objective, model.IterCount, model.NodeCount)

    return solve


def scip(problem):
    import pyscipopt

    values, vectors = np.linalg.eigh(problem.H)
    roots = (vectors * np.sqrt(values.clip(0))).T[values > 1e-14 * values.max()]

    def solve(theta):
        f, lower, upper = at(problem, theta)
        *columns, general = _variables(problem, lower, upper)
        model = pyscipopt.Model()
        model.hideOutput()
        model.setParam("limits/time", TIME_LIMIT)
        x = [model.addVar(lb=a, ub=b, vtype=str(kind)) for a, b, kind in zip(*columns, strict=True)]

        def times(row):
            return pyscipopt.quicksum(row[j] * x[j] for j in np.flatnonzero(row))

        for row, a, b in zip(problem.A[general], lower[general], upper[general], strict=True):
            model.addCons(pyscipopt.ExprCons(times(row), lhs=max(a, -1e20), rhs=min(b, 1e20)))
        # SCIP takes only a linear objective, and does best with one square at a time.
        terms, squares = ([model.addVar(lb=bound) for _ in roots] for bound in (None, 0))
        for root, term, square in zip(roots, terms, squares, strict=True):
            model.addCons(term == times(root))
            model.addCons(term * term <= square)
        model.setObjective(times(f) + pyscipopt.quicksum(squares) / 2)
        model.optimize()
        objective = model.getObjVal() if model.getNSols() else math.inf
        return Result(
            model.getSolvingTime(), objective, model.getNLPIterations(), model.getNNodes()
        )

    return solve


def installed():
    """Return each solver's settings to try, by name."""
    peers = {
        ("daqp", "daqp"): [partial(daqp, weight=weight) for weight in DAQP_WEIGHTS],
        ("Gurobi", "gurobipy"): [gurobi],
        ("SCIP", "pyscipopt"): [scip],
    }
    found = {search: [partial(ours, search=search)] for search in ("auto", "plain")}
    return found | {
        name: s for (name, module), s in peers.items() if importlib.util.find_spec(module)
    }
