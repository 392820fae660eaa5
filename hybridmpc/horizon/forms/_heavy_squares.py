"""Keeps light terms of the cost from being rounded away beside heavy ones.

Condensing adds up the squares of all residuals in H, where a weight of 1e-9 is lost beside one of
1e6. A heavy residual therefore becomes a variable r of its own, with the cost r² and an equality.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from hybridmpc._arrays import BoolArray, FloatArray
from hybridmpc.horizon._program import AffineVector, Origin, Program
from hybridmpc.horizon.forms._condense import residuals_over_variables

# A curvature this far below the diagonal of H keeps fewer than seven digits.
_FAINT = 1e-9
_HEAVY = 1e8  # times a term that would be lost
_SEEN = 1e-2  # the share of a residual's square that lies in the faint directions


def separate_heavy_squares(program: Program) -> None:
    """Give a variable to each residual whose square would swamp the rest of the cost."""
    if program.is_linear:
        return
    heavy, start = _heavy(residuals_over_variables(program)), 0
    for position, term in enumerate(program.squares[:] if heavy.any() else ()):
        chosen = heavy[start : (start := start + len(term))]
        if count := int(chosen.sum()):
            own = AffineVector.of(program.add_free_variables(count, 0))
            program.constrain(own - term[chosen], 0.0, 0.0, Origin(0))
            program.squares[position] = term[~chosen]
            program.squares.append(own)


def _heavy(residuals: FloatArray) -> BoolArray:
    """Return the rows that swamp others, where only those others curve some direction."""
    residuals = residuals[:, residuals.any(axis=0)]
    residuals /= np.linalg.norm(residuals, axis=0)
    squares, none = residuals**2, np.zeros(len(residuals), np.bool_)
    shares = squares.max(axis=1, initial=0)
    light = (shares > 0) & (shares < _FAINT)
    if not light.any():
        return none
    H = residuals.T @ residuals
    if dpotrf(H - _FAINT * np.eye(len(H)))[1] == 0:
        return none
    values, vectors = np.linalg.eigh(H)
    seen = ((residuals[light] @ vectors[:, values < _FAINT]) ** 2).sum(axis=1)
    lost = squares[light][seen > _SEEN * squares[light].sum(axis=1)].max(axis=0, initial=0)
    swamping = (squares[:, lost > 0] > _HEAVY * lost[lost > 0]).any(axis=1)
    heavy: BoolArray = swamping & (np.count_nonzero(residuals, axis=1) > 1)
    return heavy
