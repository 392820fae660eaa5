"""The plain search, run on one cell of the parameter set instead of at one point.

A node's work depends only on its parent's final working set, and a cut only ever shortens it. So
the work of a subtree is at most the largest, over the ways in which its root can end, of that
root's iterations plus the bounds of both children. Each child is analysed over all of the cell in
which its parent's working set is optimal, so that paths which meet again share what follows.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybridmpc.certification._faces import CertificationError, Face, Faces, Members
from hybridmpc.certification._polytope import THIN, Polytope

# Working sets of integer solutions. At each θ, one of them costs at least as much as the incumbent.
# Empty where some θ may have no incumbent.
Ceiling = frozenset[Members]

_MOST_IN_CEILING = 12


class OutOfTimeError(Exception):
    """The deadline has passed."""


class Work(NamedTuple):
    """Bounds for a subtree, and the ceiling after it."""

    iterations: int
    nodes: int
    ceiling: Ceiling


class Analysis:
    """`log`, if given, gets the row that each iteration removes or adds, as in the C core."""

    def __init__(
        self, faces: Faces, cell: Polytope, deadline: float, log: list[int] | None = None
    ) -> None:
        self._faces, self._cell, self._deadline, self._log = faces, cell, deadline, log
        self._most_iterations = 20 * (faces.form.variables + faces.form.rows) + 100
        self._below: dict[tuple[Members, frozenset[int], Ceiling], Work] = {}
        self.parts = 0

    def work(self) -> Work:
        """Return bounds for the whole search."""
        return self._node((), None, frozenset(), self._cell, frozenset())

    def _node(
        self,
        members: Members,
        entering: tuple[int, float] | None,
        fixed: frozenset[int],
        region: Polytope,
        ceiling: Ceiling,
    ) -> Work:
        ends: dict[Members | None, tuple[int, Polytope]] = {}
        for end, count, part in self._relax(members, entering, fixed, region, ceiling):
            if end not in ends or count > ends[end][0]:
                ends[end] = count, part
        iterations, nodes, ceilings = 0, 0, []
        for end, (count, part) in ends.items():
            below = (
                Work(0, 0, ceiling) if end is None else self._children(end, fixed, part, ceiling)
            )
            iterations, nodes = max(iterations, count + below.iterations), max(nodes, below.nodes)
            ceilings.append(below.ceiling)
        joined: Ceiling = frozenset().union(*ceilings)
        usable = all(ceilings) and len(joined) <= _MOST_IN_CEILING
        return Work(iterations, 1 + nodes, joined if usable else ceiling)

    def _relax(
        self,
        members: Members,
        entering: tuple[int, float] | None,
        fixed: frozenset[int],
        region: Polytope,
        ceiling: Ceiling,
    ) -> Iterator[tuple[Members | None, int, Polytope]]:
        """Yield each path's final working set (None if it closes the node), length and part."""
        if entering is None:
            self._note(-1)
        level = {(members, entering): [region]}
        for count in range(int(entering is None), self._most_iterations):
            following: dict[tuple[Members, tuple[int, float] | None], list[Polytope]] = {}
            for (members, entering), parts in level.items():
                face = self._faces.of(members)
                for part in region.maximal(parts) if len(parts) > 1 else parts:
                    self._check_progress()
                    choices = [(entering, part)] if entering else self._price(face, part, ceiling)
                    for choice, piece in choices:
                        if not isinstance(choice, tuple):
                            yield members if choice else None, count, piece
                            continue
                        for state, smaller in self._iterate(face, choice, fixed, piece):
                            if state is None:
                                yield None, count + 1, smaller
                            else:
                                following.setdefault(state, []).append(smaller)
            if not (level := following):
                return
        raise CertificationError(
            "the active-set method may cycle on this problem. Remove redundant rows"
        )

    def _price(self, face, part, ceiling):
        if self._is_cut(face, part, ceiling):
            return [(False, part)]
        codes, violations = face.violations
        return [
            ((codes[k], codes[k] % 2 * 2 - 1) if k else True, piece)
            for k, piece in part.by_largest(violations, face.size, zero_first=True)
        ]

    def _iterate(self, face, entering, fixed, part):
        for entry in face.entries(*entering, fixed):
            if not entry.leaving:
                self._note(-1)
                yield None, part
                continue
            for k, piece in part.by_largest(entry.negated_steps, face.size):
                done = entry.leaving[k] < 0
                code = entering[0] if done else entry.leaving[k]
                self._note(code // 2)
                yield (tuple(sorted({*face.members} ^ {code})), None if done else entering), piece

    def _children(
        self, members: Members, fixed: frozenset[int], part: Polytope, ceiling: Ceiling
    ) -> Work:
        """Return the bounds of all below a node that ends with this working set on `part`."""
        key = (members, fixed, ceiling)
        if key not in self._below:
            face = self._faces.of(members)
            optimality = np.vstack([-face.violations[1], face.signed_multipliers(fixed)])
            region = self._cell.where(optimality, face.size)
            if region is None:  # The part is barely more than thin.
                return self._branch(face, fixed, part, ceiling)
            self._below[key] = self._branch(face, fixed, region, ceiling)
        return self._below[key]

    def _branch(
        self, face: Face, fixed: frozenset[int], region: Polytope, ceiling: Ceiling
    ) -> Work:
        held = {code // 2 for code in face.members}
        for row in self._faces.binary:
            if row in held:
                continue
            down, up = face.distances(row) @ region.vertices.T
            if min(down.max(), up.max()) > self._faces.form.tolerance[row]:
                break
        else:
            return Work(0, 0, self._lower(frozenset([face.members]), ceiling, region))

        lean, doubt = down - up, THIN * (down + up).max()
        children = [(2 * row, 1.0), (2 * row + 1, -1.0)][:: -1 if lean.min() > doubt else 1]
        first = self._node(face.members, children[0], fixed | {row}, region, ceiling)
        # Only where the order is certain can the second child count on what the first has found.
        known = first.ceiling if lean.min() > doubt or lean.max() < -doubt else ceiling
        second = self._node(face.members, children[1], fixed | {row}, region, known)
        return Work(
            first.iterations + second.iterations,
            first.nodes + second.nodes,
            self._lower(first.ceiling, second.ceiling, region),
        )

    def _lower(self, one: Ceiling, other: Ceiling, region: Polytope) -> Ceiling:
        """Both are valid. Keep the one that is lower in the middle of the region."""
        if not one or not other or one == other:
            return one or other
        middle = region.vertices.mean(axis=0)
        return min(
            one, other, key=lambda c: max(middle @ self._faces.of(m).cost @ middle for m in c)
        )

    def _is_cut(self, face: Face, part: Polytope, ceiling: Ceiling) -> bool:
        """A quadratic is positive on a polytope if its bilinear form is at all pairs of vertices."""
        points, margin = part.vertices, THIN * face.size**2
        return bool(ceiling) and all(
            (points @ (face.cost - self._faces.of(members).cost) @ points.T).min() > margin
            for members in ceiling
        )

    def _note(self, row: int) -> None:
        if self._log is not None:
            self._log.append(row)

    def _check_progress(self) -> None:
        self.parts += 1
        if time.time() > self._deadline:
            raise OutOfTimeError
