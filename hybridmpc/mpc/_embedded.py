"""A controller's problem as exported code solves it.

That code evaluates the terms that follow from the measurement alone as the model defines them, and
passes them on as further parameters. This makes the MIQP smaller, and settles on which side of a
switching boundary a state lies, with no second solve.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.horizon import Condensed, CostFunction, UnrolledModel, condense
from hybridmpc.modeling import Comparison, InMode, Partition
from hybridmpc.mpc._compiled import CompiledController
from hybridmpc.mpc._formulate import formulate
from hybridmpc.solver import MIQP


class EmbeddedProblem(NamedTuple):
    """A MIQP whose parameters are θ, and then the values of the graph's `nodes`."""

    problem: MIQP
    inputs: FloatArray  # [step, input]: a map of (1, those parameters, the MIQP's variables)
    cost: CostFunction  # of the same vector
    shift: IndexArray  # for each binary, the one of the last solution that is its guess
    binary_names: list[str]
    nodes: list[int]
    defining: BoolArray  # for each row, whether it is one of the model's own equations

    @property
    def moves(self) -> BoolArray:
        """For each variable, whether an input reads it."""
        first = 1 + self.problem.f_theta.shape[1]
        used: BoolArray = np.count_nonzero(self.inputs[..., first:], axis=(0, 1)) > 0
        return used


def embedded_problem(
    controller: CompiledController, precision: str, *, verbatim: bool, clearances: bool = True
) -> EmbeddedProblem:
    """Return the problem to export. With `verbatim` it is exactly the one that can be certified.

    Without `clearances`, the two sides of each switching boundary meet.
    """
    controller.require_fixed_matrices("export_c")
    # Firmware has no twin to fall back on, so it takes the formulation that suits any price.
    options = (controller if verbatim else controller.for_any_price).options
    precision = "double" if verbatim else precision
    trajectory = formulate(
        options,
        controller.terminal,
        precision=precision,
        evaluated=not verbatim,
        exact=not clearances,
    ).trajectory
    condensed = condense(trajectory.program)
    moves = (stage.signals[controller.model.inputs] for stage in trajectory.stages[:-1])
    inputs = np.array(
        [condensed.over_z(trajectory.affine(rows, k)) for k, rows in enumerate(moves)]
    )
    names = [f"{name} at step {step}" for name, step in trajectory.binaries()]
    defining = np.array([not origin.kind for origin in condensed.origins], np.bool_)
    whole = EmbeddedProblem(
        condensed.problem, inputs, condensed.cost, trajectory.shift(), names, [], defining
    )
    return whole if verbatim else _without_measured_terms(whole, trajectory, condensed)


def _without_measured_terms(
    whole: EmbeddedProblem, trajectory: UnrolledModel, condensed: Condensed
) -> EmbeddedProblem:
    """Eliminate the variables of step 0 that the values of the measured nodes determine."""
    graph, stage, full = trajectory.model.graph, trajectory.stages[0], whole.problem
    first, n = 1 + full.f_theta.shape[1], len(full.f)

    def over_z(rows: FloatArray) -> FloatArray:
        return condensed.over_z(trajectory.affine(rows, 0))

    # Each equation says that a row over z equals the value of a node.
    equations = [(index, over_z(row)[0]) for index, row in stage.measured.items()]
    in_requirements = []
    switches = stage.switches
    for index, value, disabled in zip(
        switches.nodes, switches.values, over_z(switches.disabled), strict=True
    ):
        if graph.reads_input([index]):
            continue
        if not isinstance(graph[index], Comparison):
            active = np.eye(1, first + n)[0] - disabled
            equations.insert(0, (graph.add(InMode(index, value)), active))
        elif index not in stage.measured:
            in_requirements.append((index, value, disabled))

    # The columns are z, and then one for the value of each node. `expansion` gives z from them.
    nodes = list(dict.fromkeys(entry[0] for entry in [*equations, *in_requirements]))
    column = {index: first + n + k for k, index in enumerate(nodes)}
    unit = np.eye(first + n + len(column))
    expansion, free = unit[: first + n].copy(), np.ones(n, dtype=np.bool_)
    for index, row in equations:  # An equation with one variable left determines that variable.
        line = row @ expansion - unit[column[index]]
        line[np.abs(line) < 1e-12 * np.abs(line).max()] = 0
        if len(unknown := np.flatnonzero(line[first : first + n])) == 1:
            pivot = first + unknown[0]
            expansion -= np.outer(expansion[:, pivot], line / line[pivot])
            free[unknown[0]] = False

    rows = np.hstack([np.zeros((len(full.A), 1)), -full.b_theta, full.A]) @ expansion
    # A switch in a requirement has no binary of its own. A new row disables it wherever its node
    # has the other value.
    closing = [
        disabled @ expansion + (unit[column[i]] - value * unit[0]) * (2 * value - 1)
        for i, value, disabled in in_requirements
    ]
    rows = np.vstack([rows, *closing])
    lower = np.append(full.lower, np.zeros(len(closing)))
    upper = np.append(full.upper, np.full(len(closing), np.inf))
    # The rows that define a measured node now hold by construction, and can go. Those of PWA
    # regions stay, so that a state in a gap between them is still refused.
    has_regions = any(isinstance(graph[index], Partition) for index in stage.measured)
    settled = [o.step == 0 and not o.kind and not has_regions for o in condensed.origins]
    settled += [False] * len(closing)
    kept = rows[:, first : first + n].any(axis=1) | ~np.array(settled, np.bool_)
    kept |= bool(trajectory.model.unknowns)

    nodes = [index for index in nodes if np.vstack([expansion, rows])[:, column[index]].any()]
    order = [*range(first), *(column[i] for i in nodes), *(first + np.flatnonzero(free))]
    expansion, rows = expansion[:, order], rows[:, order][kept]
    binaries = np.flatnonzero(free[full.A[full.binary].argmax(axis=1)])
    given = first + len(nodes)
    known, chosen = expansion[first:, :given], expansion[first:, given:]
    slope = np.column_stack([full.f, full.f_theta]) @ expansion[:first, :given]
    slope = chosen.T @ (slope + full.H @ known)
    problem = MIQP(
        chosen.T @ full.H @ chosen,
        slope[:, 0],
        rows[:, given:],
        lower[kept] - rows[:, 0],
        upper[kept] - rows[:, 0],
        binary=np.cumsum(kept)[full.binary[binaries]] - 1,
        f_theta=slope[:, 1:],
        b_theta=0.0 - rows[:, 1:given],
    )
    shift = np.searchsorted(binaries, whole.shift[binaries])
    terms = ("squares", "prices", "amounts", "norms", "stand_ins")
    cost = replace(whole.cost, **{name: getattr(whole.cost, name) @ expansion for name in terms})
    names = [whole.binary_names[k] for k in binaries]
    defining = np.pad(whole.defining, (0, len(closing)))[kept]
    return EmbeddedProblem(problem, whole.inputs @ expansion, cost, shift, names, nodes, defining)
