"""A classification tree with oblique splits, whose leaves list several classes."""

from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray


class Tree(NamedTuple):
    """Split k leads to ``children[k, 1]`` where ``directions[axes[k]] @ θ > thresholds[k]``.

    A child c < 0 is the leaf ``-1 - c``. Split 0 is the root, unless there is only one leaf. Leaf j
    lists ``classes[starts[j]:starts[j + 1]]``, the most frequent first.
    """

    directions: FloatArray
    axes: IndexArray
    thresholds: FloatArray
    children: IndexArray
    starts: IndexArray
    classes: IndexArray

    def listed(self, theta: FloatArray) -> IndexArray:
        """Return the classes of the leaf that holds θ."""
        node, levels = 0 if len(self.axes) else -1, self.directions @ theta
        while node >= 0:
            node = self.children[node, int(levels[self.axes[node]] > self.thresholds[node])]
        return self.classes[self.starts[-1 - node] : self.starts[-node]]

    def is_valid(self, classes: int) -> bool:
        """Return whether the arrays fit together, and every path ends in a leaf."""
        splits, lists = len(self.thresholds), len(self.starts) - 1
        if self.axes.shape != (splits,) or self.children.shape != (splits, 2):
            return False
        later = (np.arange(splits)[:, None] < self.children) & (self.children < splits)
        return bool(
            self.starts.ndim == self.classes.ndim == 1
            and (later | ((-lists <= self.children) & (self.children < 0))).all()
            and ((self.axes >= 0) & (self.axes < len(self.directions))).all()
            and ((self.classes >= 0) & (self.classes < classes)).all()
            and (self.starts[0], self.starts[-1]) == (0, len(self.classes))
            and lists > 0
            and (np.diff(self.starts) > 0).all()
        )
