"""Follows every path that the active-set method can take through one node, over a polytope.

Each choice of a row to add or remove splits the polytope by half-spaces. Of candidates that are
equal for every θ, the first row wins, as in the C core.
"""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.certification._compile import compiled
from hybridmpc.certification._faces import FULL_STEP, Face, ratio_test, solve_face, violations
from hybridmpc.certification._polytope import (
    OVERFLOW,
    THIN,
    TIE,
    Words,
    copy,
    evaluate,
    restrict,
    scale,
)

# The fields of a path's record. Its members follow them.
START, COUNT, ITERATIONS, ENTERING, SIGN, SIZE, MEMBERS = range(7)
# The counters of a walk.
PENDING, ENDS, LONGEST_CLOSED, LOGGED = range(4)
NONE = -1

_SAME = 1e-10  # HM_TIE in core/plain/state.h
_CLEAR_CUT = 1e-12  # of the cost, far above its rounding error
_MOST_PENDING = 4096
_MOST_ENDS = 4096
_PARTS_A_CALL = 20_000  # Then Python gets a turn, for Ctrl-C and the deadline.


class Walk(NamedTuple):
    """A stack of paths with their polytopes, the ends of finished paths, and scratch."""

    counters: IndexArray
    records: IndexArray
    stacked_points: FloatArray
    stacked_facets: Words
    ends: IndexArray
    log: IndexArray  # the row that each iteration removed or added, while there is room
    path: IndexArray
    points: FloatArray
    facets: Words
    piece: FloatArray
    piece_facets: Words
    functions: FloatArray
    values: FloatArray
    peaks: FloatArray
    labels: IndexArray
    certain: BoolArray
    rivals: IndexArray


def new_walk(face: Face, room: int, log: int) -> Walk:
    """Return the arrays for polytopes of up to `room` vertices."""
    (rows, n), width = face.normals.shape, face.limits.shape[1]
    most, record = 2 * rows + n + 2, MEMBERS + n + 1

    def integers(*shape: int) -> IndexArray:
        return np.zeros(shape, np.int64)

    return Walk(
        counters=integers(4),
        records=integers(_MOST_PENDING, record),
        stacked_points=np.zeros((width, 64 * room)),
        stacked_facets=integers(64 * room),
        ends=integers(_MOST_ENDS, record),
        log=integers(log),
        path=integers(record),
        points=np.zeros((width, room)),
        facets=integers(room),
        piece=np.zeros((width, room)),
        piece_facets=integers(room),
        functions=np.zeros((most + 1, width)),
        values=np.zeros((most + 1, room)),
        peaks=np.zeros(most),
        labels=integers(most),
        certain=np.zeros(most, np.bool_),
        rivals=integers(most),
    )


@compiled
def follow(face: Face, walk: Walk, ceiling: FloatArray, most_iterations: int) -> int:
    """Work through the stack for a while. Return how many paths are left, or `OVERFLOW`.

    `ceiling` holds quadratic forms, one of which is at least the incumbent's cost at each θ.
    """
    counters, path = walk.counters, walk.path
    members, known = path[MEMBERS:], 0
    for _ in range(_PARTS_A_CALL):
        if counters[PENDING] == 0 or counters[ENDS] == len(walk.ends):
            break
        counters[PENDING] -= 1
        record, same = walk.records[counters[PENDING]], 0
        while same < min(known, record[SIZE]) and members[same] == record[MEMBERS + same]:
            same += 1
        for field in range(MEMBERS + record[SIZE]):
            path[field] = record[field]
        count, known = path[COUNT], path[SIZE]
        copy(
            walk.stacked_points,
            walk.stacked_facets,
            path[START],
            count,
            walk.points,
            walk.facets,
            np.int64(0),
        )
        size = solve_face(face, members, known, same)

        closed = NONE
        if path[ENTERING] != NONE:
            total = ratio_test(
                face,
                members,
                known,
                path[ENTERING],
                path[SIGN],
                walk.functions,
                walk.labels,
                walk.certain,
            )
            closed = path[ITERATIONS] + 1  # infeasible, unless some step is certain
            for k in range(total):
                closed = NONE if walk.certain[k] else closed
            if closed != NONE:
                note(walk, np.int64(NONE))
        elif path[ITERATIONS] > most_iterations or _is_cut(face, walk, ceiling, size):
            closed, total = path[ITERATIONS], 0
        else:
            total = violations(face, members, known, walk.functions, walk.labels) + 1
            for k in range(total):
                walk.certain[k] = True
            for k in range(len(walk.points)):
                walk.functions[total - 1, k] = 0.0
            walk.labels[total - 1] = NONE
        counters[LONGEST_CLOSED] = max(counters[LONGEST_CLOSED], closed)
        if total and not _split(walk, total, size):
            return OVERFLOW
    return int(counters[PENDING])


@compiled
def note(walk: Walk, row: int) -> None:
    """Log an iteration."""
    if walk.counters[LOGGED] < len(walk.log):
        walk.log[walk.counters[LOGGED]] = row
        walk.counters[LOGGED] += 1


@compiled
def _is_cut(face: Face, walk: Walk, ceiling: FloatArray, size: float) -> bool:
    """A quadratic is positive on a polytope if its bilinear form is at all pairs of vertices."""
    width, count, line = len(walk.points), walk.path[COUNT], walk.functions[-1]
    for c in range(len(ceiling)):
        for v in range(count):
            for a in range(width):
                line[a] = 0.0
                for b in range(width):
                    line[a] -= ceiling[c, a, b] * walk.points[b, v]
            for i in range(walk.path[SIZE]):
                here = 0.0
                for b in range(width):
                    here += face.coordinates[i, b] * walk.points[b, v]
                for a in range(width):
                    line[a] += face.coordinates[i, a] * here / 2
            if evaluate(line, walk.points, count, walk.values[-1])[0] <= _CLEAR_CUT * size**2:
                return False
    return len(ceiling) > 0


@compiled
def _split(walk: Walk, total: int, size: float) -> bool:
    """Go on with each function on the piece where no other is larger. False on overflow."""
    functions, values, rivals, count = walk.functions, walk.values, walk.rivals, walk.path[COUNT]
    tie, floor, left = THIN * TIE * size, -np.inf, 0
    middle, radius = functions[-1], walk.piece[:, 0]
    for j in range(len(middle)):
        low = high = walk.points[j, 0]
        for v in range(count):
            low, high = min(low, walk.points[j, v]), max(high, walk.points[j, v])
        middle[j], radius[j] = (low + high) / 2, (high - low) / 2
    for k in range(total):
        reach, walk.peaks[k] = 0.0, -np.inf
        for j in range(len(middle)):
            reach += functions[k, j] * middle[j] + abs(functions[k, j]) * radius[j]
        if reach < floor - tie or (reach < 0 and walk.path[ENTERING] == NONE):
            continue  # The box around the polytope already rules it out.
        least, most = evaluate(functions[k], walk.points, count, values[k])
        # A row that is violated at most on a thin part is within the solver's tolerance.
        idle = walk.path[ENTERING] == NONE and walk.labels[k] != NONE
        idle = idle and most <= 2 * THIN * scale(functions[k], 5 * size)
        walk.peaks[k] = -np.inf if idle else most
        floor = max(floor, least) if walk.certain[k] and not idle else floor
    for k in range(total):
        rivals[left] = k
        left += walk.peaks[k] >= floor - tie and walk.peaks[k] > -np.inf

    for k in rivals[:left]:
        copy(
            walk.points, walk.facets, np.int64(0), count, walk.piece, walk.piece_facets, np.int64(0)
        )
        remaining = count
        for other in rivals[:left]:  # Most lose to one rival everywhere, which takes no cut to see.
            lead = -np.inf
            for v in range(count):
                lead = max(lead, values[k, v] - values[other, v])
            if walk.certain[other] and (lead < -tie or _wins_tie(walk, other, k, size)):
                remaining = 0
        for other in rivals[:left]:
            if (
                remaining > 0
                and other != k
                and walk.certain[other]
                and not _wins_tie(walk, k, other, size)
            ):
                for j in range(len(walk.points)):
                    functions[-1, j] = functions[k, j] - functions[other, j]
                remaining = restrict(
                    functions[-1],
                    size,
                    np.bool_(False),
                    walk.piece,
                    walk.piece_facets,
                    remaining,
                    values[-1],
                )
        if remaining == OVERFLOW or (remaining and not _extend(walk, walk.labels[k], remaining)):
            return False
    return True


@compiled
def _wins_tie(walk: Walk, one: int, other: int, size: float) -> bool:
    """Return whether two functions are the same, and the first is the one that the core takes."""
    first, second = walk.labels[one], walk.labels[other]
    if walk.path[ENTERING] != NONE:  # These are places among the members, or the full step.
        first = first if first == FULL_STEP else walk.path[MEMBERS + first]
        second = second if second == FULL_STEP else walk.path[MEMBERS + second]
    distance, magnitude = 0.0, TIE * size
    for j in range(len(walk.points)):
        distance += abs(walk.functions[one, j] - walk.functions[other, j])
        magnitude += abs(walk.functions[one, j])
    return bool(first < second and distance <= _SAME * magnitude)


@compiled
def _extend(walk: Walk, choice: int, count: int) -> bool:
    """Take the path one choice further, on the piece. False on overflow."""
    counters, path = walk.counters, walk.path
    top, size, pricing = counters[PENDING], path[SIZE], path[ENTERING] == NONE
    start = walk.records[top - 1, START] + walk.records[top - 1, COUNT] if top else 0
    if top == len(walk.records) or start + count > len(walk.stacked_facets):
        return False
    ended = pricing and choice == NONE
    record = walk.ends[counters[ENDS]] if ended else walk.records[top]
    for field in range(MEMBERS + size):
        record[field] = path[field]
    counters[ENDS if ended else PENDING] += 1
    if ended:
        return True

    record[START], record[COUNT] = start, count
    copy(
        walk.piece,
        walk.piece_facets,
        np.int64(0),
        count,
        walk.stacked_points,
        walk.stacked_facets,
        start,
    )
    if pricing:
        record[ENTERING], record[SIGN] = choice, choice % 2 * 2 - 1
        return True
    record[ITERATIONS] += 1
    note(walk, (path[ENTERING] if choice == FULL_STEP else path[MEMBERS + choice]) // 2)
    if choice == FULL_STEP:
        record[MEMBERS + size], record[SIZE], record[ENTERING] = path[ENTERING], size + 1, NONE
    else:
        record[SIZE] = size - 1
        for i in range(choice, size - 1):
            record[MEMBERS + i] = path[MEMBERS + i + 1]
    return True
