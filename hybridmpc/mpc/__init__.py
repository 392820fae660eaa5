"""Costs, constraints and condensing: from a model to a controller."""

from hybridmpc.mpc._conflicts import Conflict
from hybridmpc.mpc._controller import MPC
from hybridmpc.mpc._parameters import BoundsWarning, Parameter
from hybridmpc.mpc._plan import Plan
from hybridmpc.mpc._weights import InfNorm, Linear, OneNorm, Quadratic

__all__ = [
    "MPC",
    "BoundsWarning",
    "Conflict",
    "InfNorm",
    "Linear",
    "OneNorm",
    "Parameter",
    "Plan",
    "Quadratic",
]
