"""Convex mixed-integer quadratic programs and their solver. Knows nothing of control."""

from hybridmpc.solver._problem import MIQP

__all__ = ["MIQP"]
