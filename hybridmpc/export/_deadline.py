"""From a budget of instructions to the core's limit on its work. See core/auto/work.h."""

import re
from typing import NamedTuple

from hybridmpc._checks import whole_number
from hybridmpc.export._c_syntax import MAX_LIMIT
from hybridmpc.export._core_data import CoreData
from hybridmpc.export._problem import ExportedProblem
from hybridmpc.shortlists import Shortlist

# A Cortex-M4 has no double-precision unit, so a loop takes up to this many times as long.
_DOUBLE_PRECISION_FACTOR = 22
# A list's QPs take up to about this many reserves, and a relaxation several more.
_RESERVES_OF_A_LIST = 12
_RARE_MISSES = 0.01


class Deadline(NamedTuple):
    """A solve takes at most ``fixed + factor * work`` instructions.

    The work can pass its limit by what lies between two checks, and `reserve` covers that too.
    """

    max_instructions: int
    factor: int
    fixed: int
    reserve: int


def deadline_of(
    max_instructions: int, problem: ExportedProblem, data: CoreData, snapshot_bytes: int
) -> Deadline:
    """Return the constants of a budget, or refuse one that leaves the search nothing."""
    limit = whole_number(max_instructions, "max_instructions", 1, MAX_LIMIT)
    (n, m, b), entries = data.sizes, data.entries
    terms = sum(len(re.findall(r"n\d+|theta", text)) for text in problem.assignments.values())
    # Outside the search: θ is checked and applied, and the results are written.
    fixed = 900 + 60 * len(problem.theta_names) + 12 * (terms + problem.output_terms)
    fixed += 10 * (entries["theta_cost"] + entries["theta_shift"]) + 45 * n + 15 * m + 20 * b
    fixed += data.shortlist_depth * (40 + 12 * len(problem.theta_names))
    # The longest stretch without a check is a start, an iteration or the close of a node.
    columns = n if data.features["RELAXATIONS"] else n - b
    passes = 3 if data.features["PRIMAL"] else 2
    stretch = 18 * passes * entries["by_row"] + 25 * entries["hessian"] + 20 * columns**2
    stretch += 60 * passes * (n + m) + min(snapshot_bytes, 8 * n * (n + 8) + 16 * m)
    stretch += 2_500 + 30 * entries.get("implications", 0)
    factor = 1 if data.numbers.single else _DOUBLE_PRECISION_FACTOR
    deadline = Deadline(limit, factor, factor * fixed, factor * (fixed + stretch))
    if limit <= deadline.reserve:
        hint = "" if data.numbers.single else ', or use precision="single"'
        raise ValueError(
            f"max_instructions is {limit:,}, but this problem must hold back {deadline.reserve:,} "
            f"for the step that it is in when the budget ends; raise it{hint}"
        )
    return deadline


def needs_no_relaxations(
    shortlist: Shortlist, problem: ExportedProblem, deadline: Deadline
) -> bool:
    """Return whether the search would prove as much by propagation alone, in less code and RAM.

    That is so if the lists give the moves and leave no time for a relaxation, and if every binary
    follows from the trajectory. A discrete input does not, and takes relaxations to choose.
    """
    is_short = deadline.max_instructions < _RESERVES_OF_A_LIST * deadline.reserve
    is_binary = problem.miqp.A[problem.miqp.binary].any(axis=0)
    all_follow = problem.moves.any() and not problem.moves[is_binary].any()
    return bool(is_short and all_follow and shortlist.miss_rate <= _RARE_MISSES)
