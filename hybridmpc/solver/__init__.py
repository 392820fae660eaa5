"""Convex mixed-integer quadratic programs and their solver. Knows nothing of control.

- `_problem`: `MIQP`. It checks `_problem_data` against `_convexity` and `_size_limits`.
- `_solver`: `Solver`. It checks `_options`, runs a strategy of `search`, and returns a `_solution`.
- `_row_changes`: a solver for problems that differ in some entries of A.
- `_budget`: what is left of the limits, where a solve takes several searches.
- `_residuals`: a point's cost, violation and multipliers, from the user's data.
- `_plot_tree`: draws the search tree of a solution.
- `presolve`: all that does not depend on θ.
- ``core/``: the searches in C, which ``binding/`` wraps as the extension `_core`.
- `formats`: problems from the standard form, and to cvxpy.
- `adapters`: this solver in cvxpy.
- `external`: other solvers here, for a problem in sparse form.

docs/methods/ explains the methods: qp.md, tree-search.md and branch-and-cut.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hybridmpc.solver._budget import Allowance, Budget
from hybridmpc.solver._convexity import convex_hessian
from hybridmpc.solver._core import Options as EngineOptions
from hybridmpc.solver._core import PlainEngine
from hybridmpc.solver._options import RELATIVE_GAP, UNLIMITED, as_amount, as_time_limit
from hybridmpc.solver._plot_tree import plot_tree
from hybridmpc.solver._problem import MIQP, attach_lifting, refuse_integers
from hybridmpc.solver._problem_data import Lifting, RowChange
from hybridmpc.solver._residuals import assignment_at
from hybridmpc.solver._row_changes import ChangingSolver, changed, without_parameters
from hybridmpc.solver._size_limits import (
    check_parameters,
    check_rows,
    check_sparse_columns,
    check_variables,
)
from hybridmpc.solver._solution import Node, Solution, Status
from hybridmpc.solver._solver import BudgetedSolver, Solver, solve
from hybridmpc.solver.external import SHARED_OPTIONS, ExternalSolver, SparseMatrix, SparseMIQP
from hybridmpc.solver.formats import MAX_SPAN
from hybridmpc.solver.presolve import (
    NO_BOUND,
    LeastDistance,
    PackedCsr,
    Prepared,
    bounded_form,
    least_distance,
    prepare,
    round_inwards,
)
from hybridmpc.solver.search import CORE_FOLDER, SearchResult

if TYPE_CHECKING:
    from hybridmpc.solver.adapters import CvxpySolver

__all__ = [
    "CORE_FOLDER",
    "MAX_SPAN",
    "MIQP",
    "NO_BOUND",
    "RELATIVE_GAP",
    "SHARED_OPTIONS",
    "UNLIMITED",
    "Allowance",
    "Budget",
    "BudgetedSolver",
    "ChangingSolver",
    "CvxpySolver",
    "EngineOptions",
    "ExternalSolver",
    "LeastDistance",
    "Lifting",
    "Node",
    "PackedCsr",
    "PlainEngine",
    "Prepared",
    "RowChange",
    "SearchResult",
    "Solution",
    "Solver",
    "SparseMIQP",
    "SparseMatrix",
    "Status",
    "as_amount",
    "as_time_limit",
    "assignment_at",
    "attach_lifting",
    "bounded_form",
    "changed",
    "check_parameters",
    "check_rows",
    "check_sparse_columns",
    "check_variables",
    "convex_hessian",
    "least_distance",
    "plot_tree",
    "prepare",
    "refuse_integers",
    "round_inwards",
    "solve",
    "without_parameters",
]


def __getattr__(name: str) -> Any:
    """Load the adapter on first use, because cvxpy takes a second to import."""
    if name == "CvxpySolver":
        return getattr(import_module("hybridmpc.solver.adapters"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
