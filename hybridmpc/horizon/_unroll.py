"""Unrolls a model over a horizon: the states, inputs and auxiliaries of each step, with their rows.

What the layout of θ holds of x₀, u and d is data, and the rest is for the solver to choose. MPC
gives x₀ and d, an estimator u and a part of d, and a reachable set none of them.
"""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray, check_entries
from hybridmpc.horizon._known import Coefficients
from hybridmpc.horizon._program import (
    BOUND,
    CONSTANT_COLUMN,
    REQUIREMENT,
    TERMINAL_SET,
    TOO_LARGE,
    AffineVector,
    Origin,
    PricedAmount,
    Program,
    VaryingTerms,
)
from hybridmpc.horizon._selection import SignalSelection
from hybridmpc.horizon._state_polarity import StatePolarities, next_state_polarities
from hybridmpc.horizon._theta import ThetaLayout
from hybridmpc.horizon._validity import ThetaDomain, ValidityBoxes
from hybridmpc.horizon._weights import Penalty
from hybridmpc.horizon.forms import MAX_GROWTH, condensing_length
from hybridmpc.modeling import (
    AffineForm,
    Box,
    Comparison,
    CompiledModel,
    Given,
    Graph,
    Partition,
    Polarity,
    Signal,
    Stage,
    StageUses,
    encode_stage,
    forms_of,
    refuse_products,
)
from hybridmpc.solver import MAX_SPAN, check_sparse_columns

_RESIDUE = 1e-13


class ProcessNoise(NamedTuple):
    """The term ``gain @ w`` of the dynamics, with new variables w within ±`limit` at each step."""

    gain: FloatArray
    limit: float


@dataclass(frozen=True)
class UnrolledModel:
    """An unrolled model, to whose `program` the caller adds costs and constraints."""

    model: CompiledModel
    layout: ThetaLayout
    domain: ThetaDomain
    program: Program
    stages: list[Stage]  # for the steps 0 to N
    columns: list[IndexArray]  # for each step, the program's column of each entry of its stage's v
    relaxed_from: int  # the first step whose binaries may lie anywhere in [0, 1]
    state_polarities: StatePolarities  # A state that is not EXACT is only bounded by its rows.
    noises: list[IndexArray] = field(default_factory=list)  # the columns of each step's noise

    def signal(self, selection: SignalSelection, step: int) -> AffineVector:
        """Return a signal at a step. Entries that `uses` did not ask for there count as zero."""
        rows = self.stages[step].signals[selection.places]
        return self.affine(np.where(np.isnan(rows), 0.0, rows), step)

    def affine(self, matrix: FloatArray, step: int) -> AffineVector:
        """Return ``matrix @ v`` at a step."""
        used = matrix.any(axis=0)
        return AffineVector(matrix[:, used], self.columns[step][used])

    def known(self, values: Coefficients, step: int) -> AffineVector:
        """Return functions of the given disturbances at a step. Affine ones take no variable."""
        count = len(values.forms)
        if not values.is_affine:
            ones = AffineVector.constant(np.ones(count))
            return self.program.variables_for(VaryingTerms(np.eye(count), values, ones, step))
        variables = self.model.variables
        read = [*variables[self.model.states], *variables[self.model.disturbances]]
        rows = np.zeros((count, len(self.columns[step])))
        for row, form in zip(rows, values.forms, strict=True):
            row[0] = form.constant
            row[[1 + read.index(index) for index in form.terms]] = list(form.terms.values())
        return self.affine(rows, step)

    def penalize(self, error: AffineVector, penalty: Penalty, step: int) -> None:
        """Add a cost, whose weight may read the given disturbances of a step."""
        program, (kind, matrix, known) = self.program, penalty
        if known is None:
            program.penalize(error, penalty)
        elif penalty.is_priced:
            price, amount = self.known(known, step), error.times(matrix)
            amount = amount if kind == "linear" else program.magnitudes(amount)
            program.products.append(PricedAmount(price, amount))
            if known.kind == "weight":
                program.nonnegative_prices.setdefault(known.name, []).append(price)
        else:
            rows, columns = matrix.nonzero()
            terms = VaryingTerms(np.eye(len(matrix))[:, rows], known, error[columns], step)
            program.penalize(program.variables_for(terms), Penalty(kind, np.eye(len(matrix))))

    def shift(self) -> IndexArray:
        """Return, for each binary, the position of the one that plays its part a step later."""
        position = {column: i for i, column in enumerate(self.program.binaries)}
        shift = np.arange(len(position))
        for now, later in reversed(list(pairwise(map(self.by_key, range(len(self.stages)))))):
            for key, column in now.items():
                if column in position and later.get(key) in position:
                    shift[position[column]] = position[later[key]]
        return shift

    def binaries(self) -> list[tuple[str, int]]:
        """Return what each binary of the stages stands for, and its step."""
        found: dict[int, tuple[str, int]] = {}
        for step, stage in enumerate(self.stages):
            columns = self.by_key(step)
            for key, name in stage.binary_names.items():
                found.setdefault(columns[key], (name, step))  # A held input comes up again.
        return [found[column] for column in self.program.binaries]

    def by_key(self, step: int) -> dict[Hashable, int]:
        """Return the program's column for each key of a stage's w."""
        keys, columns = self.stages[step].keys, self.columns[step].tolist()
        return dict(zip(keys, columns[len(columns) - len(keys) :], strict=True))


def check_horizon(model: CompiledModel, horizon: int) -> None:
    """Refuse a horizon that is too long for a model, before anything of that size is built."""
    # Each step holds its rows as a dense block, which is at least as wide as its states and inputs.
    width = max(len(model.next), len(model.variables[model.inputs]))
    check_entries((horizon, width, width), TOO_LARGE)


def unroll(
    model: CompiledModel,
    horizon: int,
    layout: ThetaLayout,
    uses: Callable[[int], StageUses],
    *,
    one_sided_states: bool = False,
    unchecked_states: Collection[int] = (),
    soft_states: BoolArray | None = None,
    held: BoolArray | None = None,
    relaxed_from: int | None = None,
    widening: float = 0.0,
    precision: str = "double",
    evaluated: bool = False,
    exact: bool = False,
    open_end: bool = False,
    varying: bool = False,
    noise: ProcessNoise | None = None,
) -> UnrolledModel:
    """Return the steps 0 to `horizon` of a model. The last has no input and no next state.

    Parameters
    ----------
    layout : ThetaLayout
        Says which entries of x₀, u and d are given. The others become bounded variables.
    uses : function of the step
        The signals and requirements of each step. It must be the same for all of 1 to N - 1.
    one_sided_states : bool
        Whether `uses` also lists every use of a state, so that a state may get just its epigraph
        or its hypograph. `Readout` gives the true states all the same.
    unchecked_states : collection of int
        One-sided states whose true values may break their bounds. That makes the program a
        relaxation, whose solution the caller has to check.
    soft_states : (nx,) mask, optional
        The states whose declared bounds the caller enforces itself.
    held : (N, nu) mask, optional
        Where an input keeps its value of the step before.
    relaxed_from : int, optional
        The step from which binaries are relaxed to [0, 1].
    widening : float
        Makes the big-Ms valid this many ranges beyond the declared bounds. If it is positive, no
        row relies on another constraint either, so that each can be lifted.
    precision : {"double", "single"}
        Single precision condenses less, to keep its digits, and takes fewer rows, to save flash.
    evaluated : bool
        Whether the caller works out the conditions on the measurement, and imposes their values.
    exact : bool
        Whether the rows keep no clearance from switching boundaries. The caller then has to keep
        the strict sides of the stages' `switches` open.
    open_end : bool
        Whether the last step has inputs after all.
    varying : bool
        Whether the caller completes the rows of products, with `VaryingRows`. Their coefficients
        must be given. Otherwise a product is refused.
    noise : ProcessNoise, optional
        Is added to each next state. The result's `noises` has its columns.
    """
    check_horizon(model, horizon)
    check_sparse_columns(layout.size + horizon * model.inputs.stop, TOO_LARGE)
    soft = np.zeros(len(model.variables), dtype=np.bool_)
    soft[model.states] = False if soft_states is None else soft_states
    boxes = ValidityBoxes(model, layout.given, soft, widening)

    places = np.flatnonzero(layout.given).tolist()
    polarities = StatePolarities(whole := [Polarity.EXACT] * len(model.next), whole)
    ending = [Polarity.UNUSED] * len(model.next) * open_end
    if one_sided_states and relaxed_from is None and not widening:
        ends = uses(min(1, horizon - 1)), uses(horizon)
        polarities = next_state_polarities(
            model, boxes, Given.at_step(model, places, 0), *ends, unchecked_states
        )

    encoded: dict[Hashable, Stage] = {}  # Steps that are alike are encoded once.
    stages = []
    compared, givens = _compared(model.graph), Given.by_step(model, places)
    given = replace(next(givens), evaluated=evaluated)
    for step in range(horizon + 1):
        if step == 1 or (step and compared):
            given = next(givens, given)
        # Past step 0, what is given bears only on the thresholds of the conditions.
        decided = (given.steered & compared, bool(model.margin) and given.variables)
        if (kind := (step == 0, step == horizon, decided)) not in encoded:
            encoded[kind] = encode_stage(
                model,
                boxes.later if step else boxes.first,
                uses(step),
                replace(given, exact=exact),
                ending if step == horizon else polarities.later if step else polarities.first,
                compact=precision == "single",
                liftable=widening > 0,
            )
            if noise is not None:
                encoded[kind] = _without_residues(encoded[kind], model)
        stages.append(encoded[kind])
    for stage in () if varying else encoded.values():
        if stage.products:
            products = map(AffineForm.of, stage.products.nodes)
            refuse_products(model.graph, products, "An analysis over all disturbances")
    check_entries((horizon, *stages[horizon // 2].rows.shape), TOO_LARGE)
    check_sparse_columns(layout.size + horizon * len(stages[horizon // 2].keys), TOO_LARGE)

    trajectory = UnrolledModel(
        model,
        layout,
        ThetaDomain(model, layout, boxes.bounds_on_data(stages)),
        Program(layout.size),
        stages,
        [],
        horizon + 1 if relaxed_from is None else relaxed_from,
        polarities,
    )
    writer = _StepWriter(trajectory, boxes.hard_bounds(stages), held, MAX_GROWTH[precision], noise)
    for step in range(horizon + 1):
        writer.add_step(step)
    return trajectory


def _without_residues(stage: Stage, model: CompiledModel) -> Stage:
    """Clear what rounding has left of coefficients that cancel, such as the slopes of a table.

    Fine noise reaches every row through them, which costs an estimate digits. A residue is
    negligible both in its column and, over the declared ranges, in its row.
    """
    box = np.array(model.usable_box)[:, np.r_[model.states, model.disturbances]]
    sizes = np.append(1.0, np.abs(np.hstack([box, [stage.lower, stage.upper]])).max(axis=0))
    maps = np.vstack([stage.rows, stage.next, stage.signals])
    entries = np.nan_to_num(np.abs(maps))
    terms = entries * np.where(np.isfinite(sizes), sizes, 0.0)
    is_residue = np.isfinite(sizes) & (entries > 0) & (entries < _RESIDUE * entries.max(axis=0))
    maps[is_residue & (terms < _RESIDUE * terms.max(axis=1, keepdims=True))] = 0
    rows, dynamics, signals = np.split(maps, np.cumsum([len(stage.rows), len(stage.next)]))
    return replace(stage, rows=rows, next=dynamics, signals=signals)


def _compared(graph: Graph) -> set[int]:
    """Return the nodes whose values some condition reads."""
    conditions = (node for node in graph.nodes if isinstance(node, Comparison | Partition))
    return set(graph.real_terms(i for c in conditions for form in forms_of(c) for i in form.terms))


def _has_binaries(signal: Signal) -> bool:
    """Return whether an input is a sum of binaries, and so has no column of its own."""
    return bool(signal.levels or signal.integer)


class _StepWriter:
    """Adds the columns and rows of each step to a trajectory's program, in time order."""

    def __init__(
        self,
        trajectory: UnrolledModel,
        bounds: Box,
        held: BoolArray | None,
        growth: float,
        noise: ProcessNoise | None,
    ) -> None:
        self._trajectory, self._bounds, self._held, self._noise = trajectory, bounds, held, noise
        self._model, self._program = trajectory.model, trajectory.program
        self._places = np.arange(len(self._model.variables))
        self._horizon = len(trajectory.stages) - 1
        dynamics, nx = trajectory.stages[self._horizon - 1].next, self._model.states.stop
        self._real_states = ~np.isin(np.arange(nx), list(self._model.levels))
        first_w = dynamics.shape[1] - len(trajectory.stages[self._horizon - 1].keys)
        self._block_length = condensing_length(
            dynamics[:, 1 : 1 + len(dynamics)], dynamics[:, first_w:], self._horizon, growth
        )

    def add_step(self, step: int) -> None:
        model, trajectory = self._model, self._trajectory
        x = self._next_state(step) if step else self._given_or_free("state", model.states, step)
        d = self._given_or_free("disturbance", model.disturbances, step)
        trajectory.columns.append(np.concatenate([[CONSTANT_COLUMN], x, d, self._add_w(step)]))
        stage = trajectory.stages[step]
        origins = [
            Origin(step, TERMINAL_SET if name == TERMINAL_SET else REQUIREMENT, name)
            if name
            else Origin(step)
            for name in stage.row_names
        ]
        rows = trajectory.affine(stage.rows, step)
        self._program.constrain(rows, 0.0, stage.row_upper, origins, stage.row_clearances)
        if (stage.input_of >= 0).any():
            self._tie_given_levels(step)
        if (products := stage.products) and (own := ~products.folded).any():
            columns = AffineVector.of(trajectory.columns[step][products.columns[own]])
            terms = self._products(step, np.eye(len(own))[own])
            self._program.equate(columns, terms, step)

    def _products(self, step: int, weights: FloatArray) -> VaryingTerms:
        """Return ``weights @ products`` for the products of a step."""
        products = self._trajectory.stages[step].products
        assert products is not None
        used = np.count_nonzero(weights, axis=0) > 0
        forms, name = compress(products.coefficients, used), products.names[used.argmax()]
        coefficients = Coefficients(tuple(forms), f"'{name}'", model=self._model)
        factors = self._trajectory.affine(products.factors[used], step)
        return VaryingTerms(weights[:, used], coefficients, factors, step)

    def _bound_origins(self, places: IndexArray, step: int) -> list[Origin]:
        """A binary's bounds are part of its meaning, and no constraint that could be lifted."""
        model = self._model
        return [
            Origin(step) if place in model.levels else Origin(step, BOUND, model.labels[place])
            for place in places.tolist()
        ]

    def _given_or_free(self, kind: str, part: slice, step: int) -> IndexArray:
        """Return the columns of x₀ or of d: those of θ where it has them, and else new ones."""
        layout = self._trajectory.layout
        columns = layout.columns(kind, self._places[part], step)
        if len(free := self._places[part][~layout.given[part]]):
            binary = np.isin(free, list(self._model.levels)) & (
                step < self._trajectory.relaxed_from
            )
            lower, upper = (side[free] for side in self._bounds)
            origins = self._bound_origins(free, step)
            columns[~layout.given[part]] = self._program.add_variables(
                lower, upper, origins, binary
            )
            for place in np.intersect1d(free, self._model.integers).astype(int).tolist():
                self._add_digits(place, columns[place - part.start], step)
        return columns

    def _add_digits(self, place: int, column: int, step: int) -> None:
        """Keep an integer that θ does not hold whole, as a sum of binary digits."""
        lower, upper = np.ceil(self._bounds.lower[place]), self._bounds.upper[place]
        if not upper - lower < MAX_SPAN:
            if self._noise is not None and place < self._model.states.stop:
                return  # An estimator ties such a state to its count so far.
            raise ValueError(
                f"the integer {self._model.labels[place]!r} is not given, so it needs bounds that "
                f"leave it at most {MAX_SPAN:,} values"
            )
        count = int(upper - lower).bit_length()
        binary = np.full(count, step < self._trajectory.relaxed_from)
        digits = self._program.add_variables(
            np.zeros(count), np.ones(count), [Origin(step)] * count, binary
        )
        rest = AffineVector(
            np.append(1, -(2.0 ** np.arange(count)))[None], np.append(column, digits)
        )
        self._program.constrain(rest, lower, lower, Origin(step))

    def _next_state(self, step: int) -> IndexArray:
        """Return the columns of x at a step, which follow from the step before."""
        model, program = self._model, self._program
        dynamics, nx = self._trajectory.stages[step - 1].next, model.states.stop
        following = self._trajectory.affine(dynamics, step - 1)
        if self._noise is not None:
            noise = program.add_free_variables(self._noise.gain.shape[1], step, self._noise.limit)
            self._trajectory.noises.append(noise)
            following += AffineVector(self._noise.gain, noise)
        lower, upper = (side[model.states] for side in self._bounds)
        origins = self._bound_origins(self._places[model.states], step)

        # Substituting an unstable plant into itself loses digits at every step, so at intervals
        # the states become variables again. Unlike pre-stabilizing feedback, this keeps the inputs
        # as bounded variables, which the solver's propagation needs.
        kept = np.zeros(nx, dtype=np.bool_)
        if step % self._block_length == 0 and step < self._horizon:
            kept[:] = dynamics[:, 1 : 1 + nx].any(axis=1)
        x = np.empty(nx, dtype=np.int64)
        varies = np.zeros(nx, dtype=np.bool_)
        if products := self._trajectory.stages[step - 1].products:
            varies |= products.in_next.any(axis=1)
            kept |= varies
        if kept.any():
            x[kept] = program.add_variables(lower[kept], upper[kept], [*compress(origins, kept)])
        if (fixed := kept & ~varies).any():
            program.constrain(AffineVector.of(x[fixed]) - following[fixed], 0.0, 0.0, Origin(step))
        if products and varies.any():
            terms = self._products(step - 1, products.in_next[varies])
            program.equate(AffineVector.of(x[varies]) - following[varies], terms, step)
        x[~kept] = program.define(following[~kept], lower[~kept], upper[~kept])
        rows = self._real_states & ~kept
        bounded = AffineVector.of(x[rows])
        program.constrain(bounded, lower[rows], upper[rows], [*compress(origins, rows)])
        return x

    def _add_w(self, step: int) -> IndexArray:
        """Return the columns of a stage's inputs and auxiliaries."""
        model, trajectory = self._model, self._trajectory
        stage, layout = trajectory.stages[step], trajectory.layout
        columns = np.full(len(stage.keys), -1)
        lower, upper = stage.lower.copy(), stage.upper.copy()
        origins = [Origin(step)] * len(columns)
        for k in np.flatnonzero(stage.input_of >= 0).tolist():
            place = model.inputs.start + int(stage.input_of[k])
            if layout.given[place] and not _has_binaries(model.signal_at[place]):
                (columns[k],) = layout.columns("input", self._places[[place]], step)
            elif self._held is not None and self._held[step, stage.input_of[k]]:
                columns[k] = trajectory.by_key(step - 1)[stage.keys[k]]
            elif not stage.binary[k]:  # The stage's own bounds may have been widened.
                lower[k], upper[k] = model.box.lower[place], model.box.upper[place]
                origins[k] = Origin(step, BOUND, model.labels[place])
        if products := stage.products:  # No map reads a folded one, so any column will do.
            columns[products.columns[products.folded] - stage.rows.shape[1]] = CONSTANT_COLUMN
        new = columns < 0
        binary = stage.binary & (step < trajectory.relaxed_from)
        columns[new] = self._program.add_variables(
            lower[new], upper[new], [*compress(origins, new)], binary[new]
        )
        return columns

    def _tie_given_levels(self, step: int) -> None:
        """A given input that is made of binaries keeps them, and an equality fixes them to θ."""
        model, trajectory = self._model, self._trajectory
        places = self._places[model.inputs][trajectory.layout.given[model.inputs]]
        if len(places := places[[_has_binaries(model.signal_at[p]) for p in places]]):
            encoded = trajectory.affine(trajectory.stages[step].signals[places], step)
            given = AffineVector.of(trajectory.layout.columns("input", places, step))
            self._program.constrain(encoded - given, 0.0, 0.0, Origin(step))
