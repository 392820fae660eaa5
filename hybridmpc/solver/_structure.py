"""What the search can learn from the pattern of the matrices: groups of binaries and an order."""

import os

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.solver._lines import CoreIndices


def group_rings(in_row: BoolArray, cost_free: BoolArray) -> CoreIndices:
    """Link the cost-free binaries that share rows into rings. The others get -1.

    `in_row` has a row for each constraint and a column for each binary.
    """
    following = np.full(len(cost_free), -1, np.int32)
    members = np.flatnonzero(cost_free)
    if members.size:
        pattern = csr_array(in_row[:, members], dtype=np.int32)
        _, group = connected_components(pattern.T @ pattern, directed=False)
        by_group = group.argsort(kind="stable")
        members, group = members[by_group], group[by_group]
        following[members] = np.roll(members, -1)
        following[members[np.diff(group, append=-1) != 0]] = members[
            np.diff(group, prepend=-1) != 0
        ]
    return following


def branching_order(
    nonzero: BoolArray, binaries: IndexArray, priorities: FloatArray
) -> tuple[IndexArray, CoreIndices]:
    """Return the binaries' order, and for each in that order the end of its rivals."""
    order = np.lexsort((binaries, -priorities))
    rank = -priorities[order]
    if os.environ.get("LEX"):
        return order, np.arange(1, len(order) + 1, dtype=np.int32)
    return order, rank.searchsorted(rank, side="right").astype(np.int32)
