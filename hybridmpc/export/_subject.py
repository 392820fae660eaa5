"""What is exported: a MIQP, with the meaning of its parameters and outputs."""

from dataclasses import dataclass, field

import numpy as np

from hybridmpc._arrays import FloatArray, IndexArray
from hybridmpc.modeling._form import Form
from hybridmpc.modeling._graph import Comparison, Partition
from hybridmpc.mpc import MPC
from hybridmpc.mpc._boundary import Boundary, with_closing_rows
from hybridmpc.mpc._condense import condense
from hybridmpc.mpc._readout import Readout
from hybridmpc.solver import MIQP


@dataclass(frozen=True)
class Case:
    """Which case of a switch holds: the first whose rows over (θ, 1) are all non-negative.

    The problem's next parameter is 1 unless that is `expected`.
    """

    regions: list[FloatArray]
    values: list[int]  # one more than there are regions, for a θ in none of them
    expected: int


@dataclass(frozen=True)
class Subject:
    """`outputs` maps z = (1, θ, x) to the result. None stands for x itself."""

    problem: MIQP
    theta_names: tuple[str, ...]
    output_names: tuple[str, ...]
    shift: IndexArray  # for each binary, the one of the last solution that is its guess
    outputs: FloatArray | None = None
    output_ranges: list[tuple[float, float]] = field(default_factory=list)
    guards: list[tuple[int, float, float]] = field(default_factory=list)
    switches: list[int] = field(default_factory=list)  # the entries of θ that are 0 or 1
    cases: list[Case] = field(default_factory=list)


def subject_of(source: MPC | MIQP, precision: str, *, verbatim: bool) -> Subject:
    """With `verbatim`, a controller's problem stays exactly the one that was certified."""
    if isinstance(source, MIQP):
        n, p = source.f_theta.shape
        names = tuple(f"theta[{k}]" for k in range(p)), tuple(f"x[{k}]" for k in range(n))
        return Subject(source, *names, np.arange(len(source.binary)))

    system, layout = source.system, source._layout
    formulation = source._formulate("double" if verbatim else precision)
    condensed = condense(formulation.program)
    problem, boundary = condensed.problem, Boundary(system, formulation.prediction, condensed)
    cases = {} if verbatim else _cases(source, boundary)
    if cases:
        problem = with_closing_rows(problem, boundary.slacks[list(cases)], np.ones(len(cases)))
    return Subject(
        problem,
        source.theta_names,
        system.input_names,
        formulation.prediction.shift(),
        Readout(system, formulation, condensed.values, 1).first_move,
        system._input_ranges,
        layout.guards,
        layout._binary,
        list(cases.values()),
    )


def _cases(mpc: MPC, boundary: Boundary) -> dict[int, Case]:
    """Return the switches of the first step that are affine in θ, so that C can decide them."""
    description, size = mpc.system._description, len(mpc.theta_names)
    measured = description.variables("state") + description.variables("disturbance")
    places = [*range(mpc.system.nx), *mpc._layout.disturbance_now]

    def row(form: Form) -> FloatArray:
        line = np.zeros(size + 1)
        line[places], line[-1] = [form.terms.get(index, 0.0) for index in measured], form.constant
        return line

    cases = {}
    for k, (index, expected) in enumerate(zip(boundary.nodes, boundary.values, strict=True)):
        node = description.graph[index]
        if isinstance(node, Partition):
            regions = [[*map(node.form, rows)] for rows in node.regions]
            values = [*range(len(regions)), expected]
        else:
            assert isinstance(node, Comparison)
            regions, values = [[node.form]], [1, 0]
        if all(set(form.terms) <= set(measured) for forms in regions for form in forms):
            matrices = [np.array([*map(row, forms)]).reshape(-1, size + 1) for forms in regions]
            cases[k] = Case(matrices, values, expected)
    return cases
