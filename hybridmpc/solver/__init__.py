"""Convex mixed-integer quadratic programs and their solver. Knows nothing of control."""

from hybridmpc.solver._problem import MIQP
from hybridmpc.solver._solution import Node, Solution, Status
from hybridmpc.solver._solver import Solver, solve

__all__ = ["MIQP", "Node", "Solution", "Solver", "Status", "solve"]
