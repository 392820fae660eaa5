"""A small tree over θ, whose leaves list the assignments of the binaries that are worth trying.

- `_assignments`: the problem as firmware has it, solved freely or with an assignment fixed.
- `_implications`: the equalities and the redundant rows that follow from an assignment.
- `_parallel_rows`: the elimination that finds them.
- `_sampling`: the θ to learn from.
- `_tree`: the tree, as arrays. `_growth` learns it, with the hyperplanes of `_splits`.
- `_learn`: the public `shortlist`, which puts these together.
- `_shortlist`: its result, and that one's file.
"""

from hybridmpc.shortlists._implications import Reducer
from hybridmpc.shortlists._learn import shortlist
from hybridmpc.shortlists._shortlist import Learnt, Shortlist, ShortlistWarning, learnt_for
from hybridmpc.shortlists._tree import Tree

__all__ = ["Learnt", "Reducer", "Shortlist", "ShortlistWarning", "Tree", "learnt_for", "shortlist"]
