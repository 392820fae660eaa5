"""Model predictive control of hybrid systems."""

from hybridmpc._storage import FileFormatError
from hybridmpc.solver import MIQP, Node, Solution, Solver, Status, solve

__all__ = [
    "MIQP",
    "FileFormatError",
    "Node",
    "Solution",
    "Solver",
    "Status",
    "solve",
]
