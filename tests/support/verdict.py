"""Judges a solution from the problem's data and a known optimum. It trusts no solver."""

import math

import numpy as np

import hybridmpc as hm
from support.oracle import at_parameter, exact_optimum

FEASIBILITY = 1e-6  # of a row's length, or of one if that is more
_SLACK = 2.0**-20  # the same, as a number that the exact oracle can take


def violation(problem, theta, x):
    _, lower, upper = at_parameter(problem, theta)
    value = problem.A @ x
    excess = np.maximum(lower - value, value - upper)
    excess[problem.binary] = np.abs(excess[problem.binary])
    return (excess / np.maximum(np.linalg.norm(problem.A, axis=1), 1)).max(initial=0)


def fault(problem, theta, solution, optimum, *, factor=1.0, original=None):
    """Say what is wrong with a solution, if anything. The optimum is `factor * optimum`."""
    status, x = solution.status, solution.x
    if status not in ("optimal", "infeasible", "unbounded"):
        return f"ended {status}"
    if status != "optimal":
        expected = math.inf if status == "infeasible" else -math.inf
        return None if optimum == expected else f"{status}, but the optimum is {optimum}"
    if not (missed := violation(problem, theta, x)) <= FEASIBILITY:
        return f"misses a row by {missed:.1e}"
    value = (x @ problem.H @ x / 2 + at_parameter(problem, theta)[0] @ x) / factor
    tolerance = 1e-7 * (1 + abs(value))
    if abs(solution.objective / factor - value) > tolerance:
        return f"reports {solution.objective / factor}, but its point costs {value}"
    if not 0 <= (solution.objective - solution.bound) / factor <= tolerance:
        return f"has the bound {solution.bound} for the objective {solution.objective}"
    # Rounding in a disguise can really cut the optimum off, where rows are nearly parallel.
    if value > optimum + tolerance and not (
        original
        and np.array_equal(problem.H, original.H)
        and value <= exact_optimum(problem, theta) / factor + tolerance
    ):
        return f"costs {value}, but the optimum is {optimum}"
    # A point may beat the exact optimum, but only by what the tolerance on the rows allows.
    if value < optimum - tolerance:
        least = exact_optimum(_loosened(original or problem), theta)
        if value < least - tolerance:
            return f"costs {value}, below even the loosened problem's {least}"
    return None


def _loosened(problem):
    room = _SLACK * np.maximum(np.abs(problem.A).max(axis=1), 1)
    room[problem.binary] = 0
    return hm.MIQP(**vars(problem) | {"lower": problem.lower - room, "upper": problem.upper + room})
