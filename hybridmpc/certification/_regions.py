"""Where in a cell a working set is optimal, and what the search does there."""

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc.certification._compile import compiled
from hybridmpc.certification._faces import Face, level, solve_face, violations
from hybridmpc.certification._paths import NONE, Walk
from hybridmpc.certification._polytope import THIN, Words, copy, evaluate, restrict

_MIDDLE = 0.5001  # as in first_fractional in core/plain/tree.c


@compiled
def critical_region(
    face: Face, walk: Walk, members: IndexArray, points: FloatArray, facets: Words, count: int
) -> int:
    """Leave in the walk's piece the part of a polytope on which the members are optimal.

    Return its number of vertices, or `OVERFLOW`.
    """
    size, functions = solve_face(face, members, len(members), np.int64(0)), walk.functions
    total = violations(face, members, len(members), functions, walk.labels)
    copy(points, facets, np.int64(0), count, walk.piece, walk.piece_facets, np.int64(0))
    for k in range(len(members) + total):
        is_member = k < len(members)
        if count <= 0 or (is_member and face.held[members[k] // 2]):
            continue
        for j in range(len(points)):
            if is_member:
                functions[-1, j] = face.multipliers[k, j] * (members[k] % 2 * 2 - 1)
            else:
                functions[-1, j] = -functions[k - len(members), j]
        count = restrict(
            functions[-1],
            size,
            np.bool_(True),
            walk.piece,
            walk.piece_facets,
            count,
            walk.values[-1],
        )
    return count


@compiled
def branch(
    face: Face, walk: Walk, members: IndexArray, binary: IndexArray, count: int
) -> tuple[int, int]:
    """After `critical_region`: the first fractional binary's row, and its nearer side.

    The side is 1 for upper, 0 for lower, and `NONE` where it varies. The row is `NONE` at an
    integer solution.
    """
    line, values = walk.functions[-1], walk.values[-1]
    for row in binary:
        active = False
        for code in members:
            active |= code // 2 == row
        if active:
            continue
        for k in range(len(line)):
            line[k] = level(face, row, k) - face.limits[2 * row, k]
        least, most = evaluate(line, walk.piece, count, values)
        width = face.limits[2 * row + 1, -1] - face.limits[2 * row, -1]
        if min(most, width - least) > face.tolerance[row]:
            turn, doubt = _MIDDLE * width, THIN * width
            return row, 1 if least > turn + doubt else 0 if most < turn - doubt else NONE
    return NONE, NONE
