"""The solver's core as one translation unit, and a presolved MIQP as its constant data."""

import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybridmpc.export._c_syntax import Numbers, initializer, integer_type
from hybridmpc.export._problem import ExportedProblem
from hybridmpc.export._shortlist_data import splits_of, tables_of
from hybridmpc.shortlists import Learnt
from hybridmpc.solver import CORE_FOLDER, NO_BOUND, PackedCsr, Prepared, least_distance, prepare

_INCLUDE = re.compile(r'^#include "(.+)"\n', re.MULTILINE)
# Up to this many variables, a cold start repairs an inaccurate basis as well as refactoring does.
_MAX_WITHOUT_REFACTOR = 32
_NEAR_BOUND = 100.0  # HM_NEAR_BOUND in single precision
_SINGLE_NO_BOUND = 1e36  # HM_NO_BOUND in core/auto/tolerances.h


def amalgamation(search: str) -> str:
    """Return the sources of a search, with each header written out where it is first included."""
    seen: set[Path] = set()

    def inline(path: Path) -> str:
        if (path := path.resolve()) in seen:
            return ""
        seen.add(path)
        text = _INCLUDE.sub(lambda match: inline(path.parent / match[1]), path.read_text())
        return f"/* ---- {path.relative_to(CORE_FOLDER).as_posix()} ---- */\n{text}\n"

    return "".join(map(inline, sorted((CORE_FOLDER / search).rglob("*.c"))))


def with_prefix(text: str, name: str) -> str:
    """Give the core's symbols and macros the export's name."""
    prefixes = {"hm_": f"{name}_core_", "HM_": f"{name.upper()}_CORE_"}
    return re.sub(r"\b(hm|HM)_", lambda match: prefixes[match[0]], text)


class Sizes(NamedTuple):
    """The dimensions of a presolved MIQP."""

    variables: int
    rows: int
    binaries: int


@dataclass
class CoreData:
    """What the templates need to configure the core and to define its problem.

    Attributes
    ----------
    lengths : dict of int
        Of the workspace's arrays.
    entries : dict of int
        Of each sparse matrix.
    features : dict of bool
        Which optional parts of the core are compiled; see core/auto/features.h.
    arrays : dict of str
        The declaration of each constant array, and its initializer.
    fields : dict of str
        The initializer of each field of the core's problem struct.
    """

    numbers: Numbers
    name: str
    index_type: str = "int"
    offset_type: str = "int"
    listed_type: str = "int"
    sizes: Sizes = field(init=False)
    shortlist_depth: int = 0
    lengths: dict[str, int] = field(default_factory=dict)
    entries: dict[str, int] = field(default_factory=dict)
    features: dict[str, bool] = field(default_factory=dict)
    arrays: dict[str, str] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)

    def array(self, label: str, values: ArrayLike, kind: str = "real") -> str:
        """Declare an array of a core type, and return its name."""
        flat = np.ravel(values).tolist()
        items = map(self.numbers, flat) if kind == "real" else map(str, flat)
        symbol = f"{self.name}_data_{label}"
        self.arrays[f"{self.name}_core_{kind} {symbol}"] = initializer(items)
        return symbol

    def whole_numbers(self, label: str, values: ArrayLike, kind: str = "") -> str:
        """Declare an array of a C type, by default the smallest that fits, and return its name."""
        flat, symbol = np.ravel(values).tolist(), f"{self.name}_data_{label}"
        kind = kind or integer_type(max(map(abs, flat), default=0))
        self.arrays[f"{kind} {symbol}"] = initializer(map(str, flat))
        return symbol

    def matrix(self, label: str, csr: PackedCsr) -> str:
        """Declare the arrays of a sparse matrix, and return the initializer of its struct."""
        self.entries[label] = len(csr.value)
        start = self.array(f"{label}_start", csr.start, "offset")
        index = self.array(f"{label}_index", csr.index, "index")
        value = "NULL" if label == "by_column" else self.array(f"{label}_value", csr.value)
        return f"{{{start}, NULL, {index}, {value}}}"


def auto_data(
    problem: ExportedProblem,
    data: CoreData,
    shortlist: Learnt | None,
    *,
    warm_start: bool,
    hurried: bool,
    relaxations: bool = True,
) -> None:
    """Fill in `data` for the auto search. One that is `hurried` has a deadline, and no more RAM.

    Without `relaxations`, the search solves a QP only where every binary is fixed.
    """
    prepared = partial(prepare, problem.miqp, runs=False, single=data.numbers.single)
    form = prepared()
    # Firmware cannot prepare again for each θ, so its units suit the declared range.
    if form.gauge and any(shifts := form.gauge.shifts_at(problem.theta_sizes)):
        form = prepared(shifts=shifts)
    n, m, b = data.sizes = Sizes(form.variables, form.rows, form.binaries)
    names = ("by_row", "by_column", "hessian", "theta_cost", "theta_shift")
    matrices: dict[str, PackedCsr] = {name: getattr(form, name) for name in names}
    data.index_type = integer_type(n + m)
    data.offset_type = integer_type(max(len(csr.value) for csr in matrices.values()))
    ranges = np.abs([form.lower[:n], form.upper[:n]])
    relaxes = b > 0 and relaxations
    columns = n if relaxes else n - b
    data.features = {
        "BINARIES": b > 0,
        "RELAXATIONS": relaxes,
        "ROUNDING": relaxes and bool((form.next_in_group >= 0).any()),
        "PSEUDO_COSTS": relaxes and bool((form.candidates_end > np.arange(1, b + 1)).any()),
        "PRIMAL": bool(ranges.max() > _NEAR_BOUND / 2),
        "COLUMNS": False,
        "REFACTOR": n > _MAX_WITHOUT_REFACTOR,
        "GUESS": warm_start and b > 0,
        "SNAPSHOTS": not hurried,
        "PERTURBATION": not hurried,
        "SHORTLIST": shortlist is not None,
    }
    # library.c.j2 checks these lengths against the core's macros at compile time.
    data.lengths = {
        "reals": columns * (columns + (3 if hurried else 6))
        + 10 * n
        + 2 * m
        + (1 + 4 * data.features["PSEUDO_COSTS"]) * b,
        "indices": 5 * n + m + b,
        "flags": n + m + 2 * b,
    }

    fields = data.fields
    for name in ("variables", "rows", "binaries", "parameters", "propagate"):
        fields[name] = str(int(getattr(form, name)))
    fields |= {name: data.matrix(name, csr) for name, csr in matrices.items()}
    no_bound = _SINGLE_NO_BOUND if data.numbers.single else NO_BOUND
    for name in ("lower", "upper"):
        fields[name] = data.array(name, getattr(form, name).clip(-no_bound, no_bound))
    for name in ("cost", "root_diagonal", "weight", "scale"):
        fields[name] = data.array(name, getattr(form, name))
    fields["origin"] = data.array("origin", form.origin, "index")
    if data.features["ROUNDING"]:
        fields["next_in_group"] = data.array("next_in_group", form.next_in_group, "index")
    if data.features["PSEUDO_COSTS"]:
        fields["candidates_end"] = data.array("candidates_end", form.candidates_end, "index")
    fields |= {name: data.numbers(getattr(form, name)) for name in ("constant", "cost_scale")}
    if data.features["GUESS"]:
        # Presolve reorders the binaries and removes some. One whose source is gone guesses itself.
        internal = {position: k for k, position in enumerate(form.positions.tolist())}
        sources = problem.guess_from[form.positions].tolist()
        guess_from = [internal.get(source, k) for k, source in enumerate(sources)]
        data.array("guess_from", guess_from, "index")
    if shortlist is not None:
        _shortlist_data(shortlist, form, problem, data)


def _shortlist_data(
    learnt: Learnt, form: Prepared, problem: ExportedProblem, data: CoreData
) -> None:
    """Add the tree that the interface walks, and the tables that the core reads."""
    tree, tables = learnt.tree, tables_of(form, problem, learnt.assignments)
    splits = splits_of(tree, learnt.lower, learnt.upper)
    data.whole_numbers("splits", splits.rows, "short")
    data.whole_numbers("children", tree.children)
    data.whole_numbers("starts", tree.starts)
    data.whole_numbers("listed", tree.classes)
    data.listed_type = integer_type(int(tree.classes.max()))
    data.array("centre", splits.centre)
    data.array("inverse_radius", splits.scale)
    packed = np.packbits(tables.assignments, axis=1, bitorder="little")
    data.index_type = integer_type(max(form.variables + form.rows, 2 * len(tables.assignments.T)))
    data.entries["implications"] = len(tables.value)
    members = [
        packed.shape[1],
        len(tables.value),
        data.whole_numbers("assignments", packed, "unsigned char"),
        data.array("constraint", tables.constraint, "index"),
        data.array("condition", tables.condition, "index"),
        data.array("value", tables.value),
    ]
    data.fields["shortlist"] = f"{{{', '.join(map(str, members))}}}"
    depths = {0: 1}
    for split, children in enumerate(tree.children.tolist()):
        depths |= dict.fromkeys(children, depths[split] + 1)
    data.shortlist_depth = max(depths.values()) * bool(len(tree.axes))


def plain_data(problem: ExportedProblem, data: CoreData) -> None:
    """Fill in `data` for the plain search."""
    form = least_distance(problem.miqp, precision=data.numbers.precision)
    if form is None:
        raise ValueError(
            "the plain search needs a cost that is strictly convex in the real variables; give "
            'each of them a weight, or export with search="auto"'
        )
    n, m, b = data.sizes = Sizes(form.variables, form.rows, form.binaries)
    data.index_type = integer_type(max(2 * m + 1, n))
    data.lengths = {
        "reals": n * (n + 1) // 2 + 7 * n + m,
        "indices": n + b * (n + 4) + 2,
        "flags": 2 * m,
    }
    for name in ("variables", "rows", "binaries", "parameters"):
        data.fields[name] = str(getattr(form, name))
    arrays = ("normals", "lower", "upper", "shift", "tolerance", "transform", "centre", "offset")
    for name in arrays:
        data.fields[name] = data.array(name, getattr(form, name))
    data.fields["binary"] = data.array("binary", form.binary, "index")
