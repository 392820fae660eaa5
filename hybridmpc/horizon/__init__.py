"""The one way to unroll a system over N steps, and to turn the result into a parametric MIQP.

    layout = ThetaLayout(model, blocks)             # which of x₀, u and d are given
    trajectory = unroll(model, N, layout, uses)     # variables and rows of every step
    trajectory.program.penalize(...)                # the caller's own costs and constraints
    form = condense(trajectory.program)             # the dense MIQP, affine in θ
    form = uncondensed(trajectory.program)          # or the sparse one, for another solver
    Readout(trajectory, form)                       # from its solution back to signals

`_selection` finds signals by name, and `_weights` checks their costs. `_validity` has the boxes in
which the big-Ms hold, and `forms` the dense and the sparse MIQP. `_iis` explains an infeasible
problem. `_known` evaluates the coefficients that are disturbances, and `_varying` turns them into a
change of the MIQP's rows.
"""

from hybridmpc.horizon._iis import IIS_WIDENING, Conflict, conflicts
from hybridmpc.horizon._known import Coefficients
from hybridmpc.horizon._program import (
    CONSTANT_COLUMN,
    TERMINAL_SET,
    TOO_LARGE,
    AffineVector,
    Origin,
    Program,
)
from hybridmpc.horizon._readout import Readout
from hybridmpc.horizon._selection import SignalSelection, select, select_all, signals_of
from hybridmpc.horizon._theta import Block, Parameter, ThetaLayout
from hybridmpc.horizon._timers import add_window_cuts
from hybridmpc.horizon._unroll import ProcessNoise, UnrolledModel, check_horizon, unroll
from hybridmpc.horizon._validity import BoundsWarning, Guard, WeightCheck
from hybridmpc.horizon._varying import VaryingRows
from hybridmpc.horizon._weights import (
    Cost,
    InfNorm,
    Linear,
    OneNorm,
    Penalty,
    Quadratic,
    Weight,
    penalties,
    square_root,
)
from hybridmpc.horizon.forms import (
    Condensed,
    CostFunction,
    Form,
    Uncondensed,
    check_dense_size,
    condense,
    separate_heavy_squares,
    uncondensed,
)

__all__ = [
    "CONSTANT_COLUMN",
    "IIS_WIDENING",
    "TERMINAL_SET",
    "TOO_LARGE",
    "AffineVector",
    "Block",
    "BoundsWarning",
    "Coefficients",
    "Condensed",
    "Conflict",
    "Cost",
    "CostFunction",
    "Form",
    "Guard",
    "InfNorm",
    "Linear",
    "OneNorm",
    "Origin",
    "Parameter",
    "Penalty",
    "ProcessNoise",
    "Program",
    "Quadratic",
    "Readout",
    "SignalSelection",
    "ThetaLayout",
    "Uncondensed",
    "UnrolledModel",
    "VaryingRows",
    "Weight",
    "WeightCheck",
    "add_window_cuts",
    "check_dense_size",
    "check_horizon",
    "condense",
    "conflicts",
    "penalties",
    "select",
    "select_all",
    "separate_heavy_squares",
    "signals_of",
    "square_root",
    "uncondensed",
    "unroll",
]
