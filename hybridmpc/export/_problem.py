"""The MIQP to export, with the meaning of its parameters and outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.export._c_syntax import Numbers
from hybridmpc.export._names import Place, places_of
from hybridmpc.horizon import CostFunction, Guard
from hybridmpc.modeling import AffineForm, CompiledModel, Interpolation, Partition, SourceWriter
from hybridmpc.mpc import MPC, CompiledController, compiled_controller, embedded_problem
from hybridmpc.solver import MIQP, bounded_form, refuse_integers


@dataclass(frozen=True)
class ExportedProblem:
    """A MIQP whose parameters are θ, and then the `measured_terms`.

    Attributes
    ----------
    guess_from : ndarray
        For each binary, the binary of the last solution that a warm start takes as its guess.
    defining, moves : ndarray
        Which rows are a model's own equations, and which variables are its inputs.
    output_map : ndarray or None
        For each step, a controller's inputs as a linear map of (1, parameters, x). Those of the
        first step are the outputs. None if the outputs are x itself.
    cost : CostFunction or None
        Of the same vector, if the export is to give the whole plan.
    output_bounds, output_levels, integer_outputs
        Each output is clipped to its bounds. A discrete one is rounded to its nearest value.
    guards, binary_thetas, integer_thetas
        The valid ranges of entries of θ, the entries that must be 0 or 1, and the whole ones.
    measured_terms : list of str
        The C variables for a model's terms that depend on θ alone; see `embedded_problem`.
    assignments : dict of str
        The C expression of each variable on the way from θ to those terms, in order.
    theta_sizes : list of float
        The larger bound of each entry of θ, or 1 if it lacks one. Empty for a bare MIQP.
    """

    miqp: MIQP
    theta_names: tuple[str, ...]
    output_names: tuple[str, ...]
    guess_from: IndexArray
    binary_names: list[str]
    defining: BoolArray
    moves: BoolArray
    output_map: FloatArray | None = None
    cost: CostFunction | None = None
    places: list[Place] = field(default_factory=list)
    output_bounds: list[tuple[float, float]] = field(default_factory=list)
    output_levels: dict[int, Sequence[float]] = field(default_factory=dict)
    integer_outputs: list[int] = field(default_factory=list)
    guards: list[Guard] = field(default_factory=list)
    binary_thetas: list[int] = field(default_factory=list)
    integer_thetas: list[int] = field(default_factory=list)
    measured_terms: list[str] = field(default_factory=list)
    assignments: dict[str, str] = field(default_factory=dict)
    theta_sizes: list[float] = field(default_factory=list)

    @property
    def output_terms(self) -> int:
        """How many products and comparisons the outputs and the cost take."""
        maps = [] if self.output_map is None else [*self.output_map]
        limits = 4 * len(self.output_names) + 2 * sum(map(len, self.output_levels.values()))
        steps, cost = len(maps) or 1, self.cost
        maps += [cost.squares, cost.prices, cost.amounts, cost.norms] if cost else []
        return steps * limits + sum(int(np.count_nonzero(rows)) + len(rows) for rows in maps)


def exported_problem(
    source: MPC | MIQP, numbers: Numbers, *, verbatim: bool, plan: bool, clearances: bool
) -> ExportedProblem:
    """Return what to export. The plain search needs `verbatim`: the MIQP as it is certified."""
    if isinstance(source, MIQP):
        refuse_integers(source, "export_c")
        if plan:
            raise ValueError("plan is for a controller; the outputs of a MIQP are its whole point")
        n, p = source.f_theta.shape
        names = tuple(f"theta[{k}]" for k in range(p)), tuple(f"x[{k}]" for k in range(n))
        # Only the plain search's binaries need rounding. The auto search returns them exactly.
        levels = _binary_levels(source) if verbatim else {}
        count, marks = len(source.binary), (np.zeros(len(source.A), bool), np.zeros(n, bool))
        binaries = np.arange(count), [""] * count
        return ExportedProblem(source, *names, *binaries, *marks, output_levels=levels)

    system, controller = source.system, compiled_controller(source)
    embedded = embedded_problem(
        controller, numbers.precision, verbatim=verbatim, clearances=clearances
    )
    discrete = controller.model.levels
    return ExportedProblem(
        embedded.problem,
        source.theta_names,
        system.input_names,
        guess_from=embedded.shift,
        binary_names=embedded.binary_names,
        defining=embedded.defining,
        moves=embedded.moves,
        output_map=embedded.inputs if plan else embedded.inputs[:1],
        cost=embedded.cost if plan else None,
        places=places_of(source),
        output_bounds=list(zip(*(side.tolist() for side in system.input_bounds), strict=True)),
        output_levels={k: each for k in range(system.nu) if (each := discrete.get(system.nx + k))},
        integer_outputs=[k for k in range(system.nu) if system.nx + k in controller.model.integers],
        guards=controller.domain.guards + controller.price_guards * verbatim,
        binary_thetas=controller.domain.binary,
        integer_thetas=controller.domain.integer,
        measured_terms=[f"n{index}" for index in embedded.nodes],
        theta_sizes=np.nan_to_num(np.abs(controller.layout.bounds).max(axis=0), posinf=1).tolist(),
        assignments=_assignments(controller, embedded.nodes, numbers),
    )


def _binary_levels(problem: MIQP) -> dict[int, Sequence[float]]:
    form = bounded_form(problem)
    binaries = [j for j in form.binaries.tolist() if j < len(problem.f)]
    return {j: (form.x_lower[j], form.x_upper[j]) for j in binaries}


def _assignments(mpc: CompiledController, nodes: list[int], numbers: Numbers) -> dict[str, str]:
    """Return a C variable and its expression for each graph node that `nodes` depend on."""
    model = mpc.model
    measured = model.variables[model.states] + model.variables[model.disturbances]
    places = dict(zip(measured, mpc.measured_positions, strict=True))
    writer = CWriter(model, numbers)
    return {
        f"n{index}": f"theta[{places[index]}]" if index in places else writer.node(index)
        for index in model.graph.reachable(nodes)
    }


class CWriter(SourceWriter):
    """Writes the nodes of a model's graph as C expressions."""

    def __init__(self, model: CompiledModel, numbers: Numbers) -> None:
        super().__init__(model.graph, model.resolution)
        self._numbers = numbers

    def number(self, value: float) -> str:
        return self._numbers(value)

    def holds(self, form: AffineForm) -> str:
        """In single precision, a tie must also survive the rounding of θ and of the sum."""
        if not self._numbers.single:
            return super().holds(form)
        limit = -form.constant - self._resolution.single_tie(form)
        return f"{self.sum(AffineForm(form.terms))} >= {self.number(limit)}"

    def choice(self, cases: list[tuple[str, str]], otherwise: str) -> str:
        return "".join(f"{test} ? {value} : " for test, value in cases) + otherwise

    def all_of(self, tests: list[str]) -> str:
        return " && ".join(tests) or "1"

    def largest(self, values: list[str]) -> str:
        return reduce("hm_max({}, {})".format, values)

    def table(self, index: int, node: Interpolation) -> str:
        """Write the first piece, plus Σ (change of slope) · max(argument - breakpoint, 0)."""
        line = (node.argument - node.points[0]) * node.slopes[0] + node.values[0]
        kinks = [
            f"{self.number(after - before)} * hm_max({self.sum(node.argument - point)}, 0)"
            for point, (before, after) in zip(node.points, pairwise(node.slopes), strict=True)
        ]
        return " + ".join([self.sum(line), *kinks])

    def no_region(self, index: int, node: Partition) -> str:
        """Choose the last mode. Its region's rows stay in the MIQP, so a gap stays infeasible."""
        return self.number(len(node.regions) - 1)
