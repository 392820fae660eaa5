"""Hybrid systems as users write them, and their mixed logical dynamical form."""

from hybridmpc.modeling._description import Signal
from hybridmpc.modeling._errors import ModelError, ModelWarning
from hybridmpc.modeling._expression import Expression, Formula
from hybridmpc.modeling._functions import (
    clip,
    contact,
    count,
    iff,
    implies,
    inside,
    interpolate,
    maximum,
    minimum,
    outside,
    where,
)
from hybridmpc.modeling._matrices import Matrices
from hybridmpc.modeling._mld import MLD
from hybridmpc.modeling._model import Model
from hybridmpc.modeling._modes import Mode

__all__ = [
    "MLD",
    "Expression",
    "Formula",
    "Matrices",
    "Mode",
    "Model",
    "ModelError",
    "ModelWarning",
    "Signal",
    "clip",
    "contact",
    "count",
    "iff",
    "implies",
    "inside",
    "interpolate",
    "maximum",
    "minimum",
    "outside",
    "where",
]
