"""Learns a tree from samples with their classes.

It grows where it loses most. It grows too large, because a split may pay only together with later
ones, and the weakest splits are then taken back. In between, each split is fitted again to what the
subtrees below it have become.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc.shortlists._splits import Split, purest_split, refitted
from hybridmpc.shortlists._tree import Tree

_OVERGROWTH, _ROUNDS = 2, 2


@dataclass(eq=False)
class _Node:
    """Some samples, their commonest classes, and their summed loss if those were their list."""

    members: IndexArray
    listed: IndexArray
    loss: float
    split: Split | None = None
    children: tuple[_Node, ...] = ()

    def subtree(self) -> list[_Node]:
        """Return it and all below it, parents first."""
        nodes = [self]
        for node in nodes:  # The list grows.
            nodes += node.children
        return nodes


def grow(
    thetas: FloatArray, classes: IndexArray, directions: FloatArray, leaves: int, tries: int
) -> Tree:
    """Return a tree with at most that many leaves, and `tries` classes in each."""
    learner = _Learner(thetas, classes, directions, tries)
    root = learner.leaf(np.arange(len(classes)))
    for _ in range(_ROUNDS):
        learner.grow(root, _OVERGROWTH * leaves)
        root = learner.refit(root, root.members)
        _prune(root, leaves)
        root = learner.refit(root, root.members)
    return _as_arrays(root, thetas.shape[1])


class _Learner:
    """A sample loses 1 if its class is not listed, and (k / tries)² if k others come before it."""

    def __init__(
        self, thetas: FloatArray, classes: IndexArray, directions: FloatArray, tries: int
    ) -> None:
        self._thetas, self._classes, self._directions = thetas, classes, directions
        self._losses, self._count = (np.arange(tries) / tries) ** 2, classes.max() + 1

    def leaf(self, members: IndexArray) -> _Node:
        found, counts = np.unique(self._classes[members], return_counts=True)
        order = np.argsort(-counts, kind="stable")[: len(self._losses)]
        saved = counts[order] @ (1 - self._losses[: len(order)])
        return _Node(members, found[order], float(len(members) - saved))

    def grow(self, root: _Node, leaves: int) -> None:
        serial = count()
        pending = [(-node.loss, next(serial), node) for node in root.subtree() if not node.split]
        heapq.heapify(pending)
        left = leaves - len(pending)
        while left > 0 and pending and (node := heapq.heappop(pending)[2]).loss:
            thetas = self._thetas[node.members]
            if split := purest_split(thetas, self._classes[node.members], self._directions):
                above, left = split.is_above(thetas), left - 1
                node.split = split
                node.children = tuple(self.leaf(node.members[side]) for side in (~above, above))
                for child in node.children:
                    heapq.heappush(pending, (-child.loss, next(serial), child))

    def refit(self, old: _Node, members: IndexArray) -> _Node:
        """Return a subtree for new members, with each split fitted to the subtrees below it."""
        node = self.leaf(members)
        if old.split:
            thetas = self._thetas[members]
            if_below, if_above = (self._loss_in(child, members) for child in old.children)
            node.split = refitted(old.split, thetas, if_below - if_above)
            above = node.split.is_above(thetas)
            sides = zip(old.children, (members[~above], members[above]), strict=True)
            node.children = tuple(self.refit(child, part) for child, part in sides if len(part))
        return node.children[0] if len(node.children) == 1 else node

    def _loss_in(self, node: _Node, members: IndexArray) -> FloatArray:
        """Return what each of these samples would lose in that subtree."""
        if not node.split:
            by_class = np.ones(self._count)
            by_class[node.listed] = self._losses[: len(node.listed)]
            return by_class[self._classes[members]]
        above, losses = node.split.is_above(self._thetas[members]), np.empty(len(members))
        for child, side in zip(node.children, (~above, above), strict=True):
            losses[side] = self._loss_in(child, members[side])
        return losses


def _prune(root: _Node, leaves: int) -> None:
    """Take back the subtree that gains least for each of its splits, until few enough are left."""
    while splits := [node for node in root.subtree() if node.split]:
        loss: dict[_Node, float] = {}
        size: dict[_Node, int] = {}
        for node in reversed(splits):
            loss[node] = sum(loss.get(child, child.loss) for child in node.children)
            size[node] = 1 + sum(size.get(child, 0) for child in node.children)
        weakest = min(splits, key=lambda node: (node.loss - loss[node]) / size[node])
        if len(splits) < leaves and weakest.loss > loss[weakest] + 1e-9:
            return
        weakest.split, weakest.children = None, ()


def _as_arrays(root: _Node, size: int) -> Tree:
    nodes = root.subtree()
    splits = {node: node.split for node in nodes if node.split}
    # Leaves with the same list share it.
    lists = list(dict.fromkeys(tuple(node.listed) for node in nodes if not node.split))
    number = {node: k for k, node in enumerate(splits)}
    number |= {node: -1 - lists.index(tuple(node.listed)) for node in nodes if not node.split}
    children = [number[child] for node in splits for child in node.children]
    return Tree(
        np.reshape([split.direction for split in splits.values()], (-1, size)),
        np.arange(len(splits)),
        np.array([split.threshold for split in splits.values()]),
        np.array(children, int).reshape(-1, 2),
        np.cumsum([0, *map(len, lists)]),
        np.array([each for listed in lists for each in listed], int),
    )
