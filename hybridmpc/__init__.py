"""Model predictive control of hybrid systems."""

from hybridmpc._storage import FileFormatError
from hybridmpc.solver import MIQP

__all__ = [
    "MIQP",
    "FileFormatError",
]
