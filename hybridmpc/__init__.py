"""Model predictive control of hybrid systems."""

from typing import TYPE_CHECKING, Any

from hybridmpc import systems
from hybridmpc._labels import LabelWarning
from hybridmpc._storage import FileFormatError
from hybridmpc.certification import Certificate, CertificationError, WorstCase, certify
from hybridmpc.estimation import Estimate, Estimator
from hybridmpc.export import (
    Comparison,
    Export,
    Footprint,
    PrecisionWarning,
    Reply,
    Target,
    export_c,
)
from hybridmpc.horizon import (
    BoundsWarning,
    Conflict,
    InfNorm,
    Linear,
    OneNorm,
    Parameter,
    Quadratic,
)
from hybridmpc.hysdel import read_hysdel
from hybridmpc.modeling import (
    MLD,
    Expression,
    Formula,
    Matrices,
    Mode,
    Model,
    ModelError,
    ModelWarning,
    Signal,
    clip,
    complementary,
    contact,
    count,
    iff,
    implies,
    inside,
    interpolate,
    lookup,
    maximum,
    minimum,
    outside,
    where,
)
from hybridmpc.mpc import MPC, Diagnosis, Plan, TermEffort
from hybridmpc.reachability import Envelope, Reachability, envelope, reach
from hybridmpc.shortlists import Shortlist, ShortlistWarning, shortlist
from hybridmpc.simulation import (
    Incident,
    OdePlant,
    Run,
    SimulationWarning,
    Sweep,
    control_block,
    simulate,
    sweep,
)
from hybridmpc.solver import MIQP, Node, Solution, Solver, Status, plot_tree, solve

if TYPE_CHECKING:
    from hybridmpc.solver import CvxpySolver

__version__ = "0.1.0"

__all__ = [
    "MIQP",
    "MLD",
    "MPC",
    "BoundsWarning",
    "Certificate",
    "CertificationError",
    "Comparison",
    "Conflict",
    "CvxpySolver",
    "Diagnosis",
    "Envelope",
    "Estimate",
    "Estimator",
    "Export",
    "Expression",
    "FileFormatError",
    "Footprint",
    "Formula",
    "Incident",
    "InfNorm",
    "LabelWarning",
    "Linear",
    "Matrices",
    "Mode",
    "Model",
    "ModelError",
    "ModelWarning",
    "Node",
    "OdePlant",
    "OneNorm",
    "Parameter",
    "Plan",
    "PrecisionWarning",
    "Quadratic",
    "Reachability",
    "Reply",
    "Run",
    "Shortlist",
    "ShortlistWarning",
    "Signal",
    "SimulationWarning",
    "Solution",
    "Solver",
    "Status",
    "Sweep",
    "Target",
    "TermEffort",
    "WorstCase",
    "certify",
    "clip",
    "complementary",
    "contact",
    "control_block",
    "count",
    "envelope",
    "export_c",
    "iff",
    "implies",
    "inside",
    "interpolate",
    "lookup",
    "maximum",
    "minimum",
    "outside",
    "plot_tree",
    "reach",
    "read_hysdel",
    "shortlist",
    "simulate",
    "solve",
    "sweep",
    "systems",
    "where",
]


def __getattr__(name: str) -> Any:
    if name == "CvxpySolver":  # cvxpy takes a second to import.
        from hybridmpc.solver import CvxpySolver

        return CvxpySolver
    raise AttributeError(f"module 'hybridmpc' has no attribute {name!r}")
