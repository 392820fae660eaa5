"""The plain search, run on one cell of the parameter set instead of at one point.

A node's work depends only on its parent's final working set, and a cut only ever shortens it. So
the work of a subtree is at most the largest, over the ways in which its root can end, of that
root's iterations plus the bounds of both children. Each child is analysed over all of the cell in
which its parent's working set is optimal, so that paths which meet again share what follows.
"""

import time
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray
from hybridmpc.certification import _paths as paths
from hybridmpc.certification._domain import Domain
from hybridmpc.certification._errors import CertificationError, UnfinishedError
from hybridmpc.certification._faces import new_face
from hybridmpc.certification._polytope import EMPTY, OVERFLOW, Words, box, restrict
from hybridmpc.certification._regions import branch, critical_region
from hybridmpc.solver._least_distance import LeastDistance

Members = tuple[int, ...]
# Working sets of integer solutions. At each θ, one of them costs at least as much as the incumbent.
# Empty where some θ may have no incumbent.
Ceiling = frozenset[Members]

_MOST_IN_CEILING = 12


class Work(NamedTuple):
    """Bounds for a subtree, and the ceiling after it."""

    iterations: int
    nodes: int
    ceiling: Ceiling

    def then(self, other: "Work") -> "Work":
        return Work(self.iterations + other.iterations, self.nodes + other.nodes, other.ceiling)


def _worst(cases: Collection[Work], ceiling: Ceiling) -> Work:
    """Return bounds that hold whichever case applies. `ceiling` holds in all of them."""
    joined: Ceiling = frozenset().union(*(case.ceiling for case in cases))
    usable = all(case.ceiling for case in cases) and 0 < len(joined) <= _MOST_IN_CEILING
    return Work(
        max((case.iterations for case in cases), default=0),
        max((case.nodes for case in cases), default=0),
        joined if usable else ceiling,
    )


class Analysis:
    """Bounds cells, one at a time. With `log`, it keeps that many iterations' rows."""

    def __init__(self, form: LeastDistance, domain: Domain, deadline: float, log: int = 0) -> None:
        self._domain, self._deadline, self._binary = domain, deadline, form.binary.astype(np.int64)
        self._room = 256 * 2 ** (3 * domain.dimensions // 4)
        self._face = new_face(form, domain.frame)
        self._equalities = self._face.held.copy()
        self._walk = paths.new_walk(self._face, self._room, log)
        self._most_iterations = 20 * (form.variables + form.rows) + 100
        self._costs: dict[Members, FloatArray] = {}
        self._below: dict[tuple[Members, frozenset[int], Ceiling], Work] = {}

    @property
    def log(self) -> list[int]:
        """The row that each iteration removed or added, or -1, as the C core logs them."""
        return list(self._walk.log[: self._walk.counters[paths.LOGGED]].tolist())

    def bound(self, cell: FloatArray) -> tuple[int, int, FloatArray] | None:
        """Return the iterations, the nodes and a point of the cell. None if it misses the set."""
        domain, (points, facets, count) = self._domain, box(cell[0], cell[1], self._room)
        for face in np.column_stack([-domain.A, domain.b]) @ domain.frame:
            count = restrict(face, 0.0, False, points, facets, count, self._walk.values[-1])
            if _checked(count) == EMPTY:
                return None
        self._cell = points[:, :count].copy(), facets[:count].copy()
        self._below.clear()
        paths.note(self._walk, paths.NONE)
        root = (1, paths.NONE, 0)
        work = _worst(
            self._node((), root, frozenset(), self._cell, frozenset()).values(), frozenset()
        )
        return work.iterations, work.nodes, points[:-1, :count].mean(axis=1)

    def _hold(self, fixed: frozenset[int]) -> None:
        self._face.held[:] = self._equalities
        self._face.held[list(fixed)] = True

    def _node(
        self,
        members: Members,
        start: tuple[int, int, int],
        fixed: frozenset[int],
        region: tuple[FloatArray, Words],
        ceiling: Ceiling,
    ) -> dict[Members | None, Work]:
        """Return the subtree's bounds for each final working set of its root, or None if closed.

        `start` is the iterations so far, the code that enters first, and its direction.
        """
        closed, ends = self._relax(members, start, fixed, region, ceiling)
        outcomes: dict[Members | None, Work] = (
            {None: Work(closed, 1, ceiling)} if closed >= 0 else {}
        )
        for end, count in ends.items():
            if (end, fixed, ceiling) not in self._below:
                self._below[end, fixed, ceiling] = self._children(end, fixed, ceiling)
            outcomes[end] = Work(count, 1, ceiling).then(self._below[end, fixed, ceiling])
        return outcomes

    def _relax(
        self,
        members: Members,
        start: tuple[int, int, int],
        fixed: frozenset[int],
        region: tuple[FloatArray, Words],
        ceiling: Ceiling,
    ) -> tuple[int, dict[Members, int]]:
        """Return the longest path that closes the node, or -1, and the longest to each optimum."""
        walk, count = self._walk, len(region[1])
        self._hold(fixed)
        walk.stacked_points[:, :count], walk.stacked_facets[:count] = region
        walk.records[0, : paths.MEMBERS + len(members)] = (0, count, *start, len(members), *members)
        walk.counters[: paths.LOGGED] = 1, 0, paths.NONE
        width = len(walk.points)
        costs = np.array([self._costs[each] for each in ceiling]).reshape(-1, width, width)
        ends: dict[Members, int] = {}
        while True:
            if time.time() > self._deadline:
                raise UnfinishedError
            left = _checked(paths.follow(self._face, walk, costs, self._most_iterations))
            for record in walk.ends[: walk.counters[paths.ENDS]].tolist():
                end = tuple(sorted(record[paths.MEMBERS : paths.MEMBERS + record[paths.SIZE]]))
                ends[end] = max(ends.get(end, 0), record[paths.ITERATIONS])
            walk.counters[paths.ENDS] = 0
            if (closed := int(walk.counters[paths.LONGEST_CLOSED])) > self._most_iterations:
                raise CertificationError(
                    "the active-set method may cycle on this problem. Remove redundant rows"
                )
            if not left:
                return closed, ends

    def _children(self, members: Members, fixed: frozenset[int], ceiling: Ceiling) -> Work:
        """Return the bounds of all that is below a node which ends with this working set."""
        region = self._optimal(members, fixed, self._cell)
        codes = np.array(members, dtype=np.int64)
        row, nearer = branch(self._face, self._walk, codes, self._binary, len(region[1]))
        if row == paths.NONE:
            coordinates = self._face.coordinates[: len(members)]
            self._costs[members] = coordinates.T @ coordinates / 2
            return Work(0, 0, self._lower(frozenset([members]), ceiling, region[0]))

        first, second = [(0, 2 * row, 1), (0, 2 * row + 1, -1)][:: -1 if nearer == 1 else 1]
        fixed |= {row}

        def other_child(part: tuple[FloatArray, Words], known: Ceiling) -> Work:
            return _worst(self._node(members, second, fixed, part, known).values(), known)

        # Often only one child is feasible at any θ, so the second is analysed apart for each
        # outcome of the first. Only where their order is certain can it count on that incumbent.
        outcomes, cases = self._node(members, first, fixed, region, ceiling), []
        anywhere = other_child(region, ceiling) if None in outcomes or len(outcomes) > 1 else None
        for end, work in outcomes.items():
            known = ceiling if nearer == paths.NONE else work.ceiling
            if anywhere is not None and (end is None or anywhere.nodes == 1):
                after = anywhere
            else:
                after = other_child(self._optimal(end or (), fixed, region), known)
            cases.append(
                work.then(after)._replace(
                    ceiling=self._lower(work.ceiling, after.ceiling, region[0])
                )
            )
        return _worst(cases, ceiling)

    def _optimal(
        self, members: Members, fixed: frozenset[int], within: tuple[FloatArray, Words]
    ) -> tuple[FloatArray, Words]:
        """Return the part of a polytope on which a working set is optimal."""
        walk, codes = self._walk, np.array(members, dtype=np.int64)
        self._hold(fixed)
        count = _checked(critical_region(self._face, walk, codes, *within, len(within[1])))
        return walk.piece[:, :count].copy(), walk.piece_facets[:count].copy()

    def _lower(self, one: Ceiling, other: Ceiling, points: FloatArray) -> Ceiling:
        """Both are valid. Keep the one that is lower in the middle of the region."""
        if not one or not other or one == other:
            return one or other
        middle = points.sum(axis=1)
        return min(one, other, key=lambda c: max(middle @ self._costs[m] @ middle for m in c))


def _checked(count: int) -> int:
    if count == OVERFLOW:
        raise UnfinishedError
    return count
