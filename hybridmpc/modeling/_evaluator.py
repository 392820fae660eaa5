"""Evaluates what the user wrote, with no MIQP involved.

The graph becomes the source of one Python function, which is many times faster than walking it.
That source holds only numbers and generated names.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from hybridmpc.modeling._errors import ModelError
from hybridmpc.modeling._form import Form
from hybridmpc.modeling._graph import (
    And,
    Comparison,
    Graph,
    InMode,
    Maximum,
    Partition,
    Piece,
    Select,
    Table,
    Xor,
)

DISCRETE_ROUNDING = 1e-12
"""Sums of levels and binaries that differ by less than this share are equal, as 0.1 + 0.2 and 0.3."""

_LONGEST_SUM = 40  # Python's compiler recurses once for each term.
_FACE_TOLERANCE = 1e-7


def evaluator(
    graph: Graph, variables: Sequence[int], forms: Sequence[Form]
) -> Callable[[list[float]], list[float]]:
    """Return the function from the values of `variables` to those of `forms`."""
    scope: dict[str, Any] = {}
    lines = [f"[{', '.join(f'n{index}' for index in variables)}] = values"]
    given = set(variables)
    for index in graph.reachable(i for form in forms for i in form.terms):
        if index not in given:
            lines.append(f"n{index} = {_source(graph, index, scope)}")
    lines.append(f"return [{', '.join(map(_sum, forms))}]")
    exec("def evaluate(values):\n    " + "\n    ".join(lines), scope)
    function: Callable[[list[float]], list[float]] = scope["evaluate"]
    return function


def piece_of(table: Table, argument: float) -> tuple[float, float, float]:
    """Return a point, the value there, and the slope of the piece that holds `argument`."""
    piece = bisect_left(table.points, argument)
    anchor = max(piece - 1, 0)
    return table.points[anchor], table.values[anchor], table.slopes[piece]


def _source(graph: Graph, index: int, scope: dict[str, Any]) -> str:
    node = graph[index]
    match node:
        case Comparison():
            least = -DISCRETE_ROUNDING * node.form.norm if graph.is_discrete(node.form) else 0.0
            return f"1.0 if {_sum(node.form)} >= {least!r} else 0.0"
        case And():
            return f"1.0 if {' and '.join(map(_truth, node.literals))} else 0.0"
        case Xor():
            return f"abs(n{node.left} - n{node.right})"
        case Select():
            return f"{_sum(node.if_true)} if {_truth(node.condition)} else {_sum(node.if_false)}"
        case Maximum():
            return f"max({', '.join(map(_sum, node.forms))})"
        case Table():
            scope[f"table{index}"] = partial(_look_up, node)
            return f"table{index}({_sum(node.argument)})"
        case Partition():
            scope[f"nearest{index}"] = partial(_nearest_region, node)
            tests = [
                " and ".join(f"{_sum(node.form(row))} >= 0" for row in region) or "True"
                for region in node.regions
            ]
            point = ", ".join(map(_sum, node.arguments))
            choice = "".join(f"{mode}.0 if {test} else " for mode, test in enumerate(tests))
            return f"{choice}nearest{index}([{point}, 1.0])"
        case Piece():
            partition = graph[node.partition]
            assert isinstance(partition, Partition)
            pieces = [_sum(partition.form(rows[node.row])) for rows in partition.maps]
            choice = (f"{p} if n{node.partition} == {k} else " for k, p in enumerate(pieces[:-1]))
            return "".join(choice) + pieces[-1]
        case InMode():
            return f"1.0 if n{node.partition} == {node.mode} else 0.0"
    raise AssertionError(f"{node} has no value")


def _truth(literal: int) -> str:
    return f"n{literal}" if literal > 0 else f"not n{-literal}"


def _sum(form: Form) -> str:
    parts = [f"n{i}" if value == 1 else f"{float(value)!r}*n{i}" for i, value in form.terms.items()]
    if form.constant or not parts:
        parts.append(repr(float(form.constant)))
    return " + ".join(parts) if len(parts) <= _LONGEST_SUM else f"sum([{', '.join(parts)}])"


def _look_up(table: Table, argument: float) -> float:
    point, value, slope = piece_of(table, argument)
    return value + slope * (argument - point)


def _nearest_region(partition: Partition, point: list[float]) -> float:
    """Return the mode that a point misses only by rounding. In a real gap there is none."""
    size = np.abs(point) + 1e-2
    misses = [(-(rows @ point) / (np.abs(rows) @ size)).max() for rows in partition.regions]
    if not min(misses) <= _FACE_TOLERANCE:
        raise ModelError(
            f"No mode of {partition.name!r} holds at {point[:-1]}. Extend a region to cover it."
        )
    return float(np.argmin(misses))
