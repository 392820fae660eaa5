"""A shortlist as constant data: its tree, and its assignments with what they imply."""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.export._problem import ExportedProblem
from hybridmpc.shortlists import Reducer, Tree
from hybridmpc.solver import Prepared

_LARGEST_SHORT = 2**15 - 1


class Tables(NamedTuple):
    """The arrays of ``hm_shortlist`` in ``core/auto/problem.h``."""

    assignments: BoolArray  # [number, bit]
    constraint: list[int]
    condition: list[int]
    value: list[float]


def tables_of(form: Prepared, problem: ExportedProblem, assignments: BoolArray) -> Tables:
    """Return the tables. An implication needs a new bit only if none yet says where it applies."""
    reduce = Reducer(form, problem.defining, problem.moves)
    found = [reduce(assignment).values() for assignment in assignments]
    pairs = sorted({pair for each in found for pair in each.items()})
    bits: list[BoolArray] = []
    literals: dict[bytes, int] = {}

    def add(bit: BoolArray) -> None:
        literals.update({(bit == value).tobytes(): 2 * len(bits) + value for value in (0, 1)})
        bits.append(bit)

    for bit in (assignments[:, form.positions] ^ form.mirrored).T:
        add(bit)
    conditions = []
    for c, value in pairs:
        applies = np.array([each.get(c) == value for each in found])
        if applies.tobytes() not in literals:
            add(applies)
        conditions.append(literals[applies.tobytes()])
    return Tables(np.transpose(bits), [c for c, _ in pairs], conditions, [v for _, v in pairs])


class Splits(NamedTuple):
    """Split k leads to its second child where ``rows[k] @ (1, (θ - centre) * scale) > 0``."""

    rows: IndexArray  # They fit a C short.
    centre: FloatArray
    scale: FloatArray


def splits_of(tree: Tree, lower: FloatArray, upper: FloatArray) -> Splits:
    """Round the tree's splits to 16 bits, which moves them by about 1e-4 of the box."""
    centre, radius = (lower + upper) / 2, np.where(lower < upper, (upper - lower) / 2, 1)
    directions = tree.directions[tree.axes]
    rows = np.column_stack([directions @ centre - tree.thresholds, directions * radius])
    rows *= _LARGEST_SHORT / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
    return Splits(rows.round().astype(int), centre, 1 / radius)
