"""An optimization problem as it is written down, before it is condensed.

Every quantity is a numbered column. Column 0 is the constant 1, and the parameters follow. Each
further column is either a variable of the MIQP or an affine function of earlier columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybridmpc._arrays import BoolArray, FloatArray, IndexArray
from hybridmpc.horizon._known import Coefficients
from hybridmpc.horizon._weights import Penalty
from hybridmpc.solver import check_sparse_columns

CONSTANT_COLUMN = 0
"""The column that holds the constant 1."""

TOO_LARGE = "the MIQP for this horizon"

CANCELLED = 2e-15
"""A sum that is this small a share of its terms is only their rounding error."""

_PLAIN_EXPONENT = 20  # A norm's variable within this many powers of two of 1 keeps the cost's unit.

# Kinds of `Origin`. A caller may add its own.
BOUND = "bound"
REQUIREMENT = "requirement"
TERMINAL_SET = "terminal_set"  # also the name of a requirement that is one
NORM = "norm"  # the rows and variables that only express a norm in the cost

VARYING = "varying"
"""The name in the `Origin` of an equation that has `VaryingTerms`."""


@dataclass(frozen=True)
class AffineVector:
    """The vector ``matrix @ values[columns]``. A column may occur more than once."""

    matrix: FloatArray
    columns: IndexArray

    @staticmethod
    def of(columns: IndexArray) -> "AffineVector":
        """Return the values of `columns` themselves."""
        return AffineVector(np.eye(len(columns)), columns)

    @staticmethod
    def constant(values: FloatArray) -> "AffineVector":
        """Return fixed numbers."""
        return AffineVector(values[:, None], np.array([CONSTANT_COLUMN]))

    def __len__(self) -> int:
        return len(self.matrix)

    def __add__(self, other: "AffineVector") -> "AffineVector":
        matrix = np.concatenate([self.matrix, other.matrix], axis=1)
        return AffineVector(matrix, np.concatenate([self.columns, other.columns]))

    def __neg__(self) -> "AffineVector":
        return AffineVector(-self.matrix, self.columns)

    def __sub__(self, other: "AffineVector") -> "AffineVector":
        return self + -other

    def __getitem__(self, rows: BoolArray | IndexArray | slice) -> "AffineVector":
        return AffineVector(self.matrix[rows], self.columns)

    def times(self, matrix: FloatArray) -> "AffineVector":
        """Return ``matrix @ self``."""
        return AffineVector(matrix @ self.matrix, self.columns)


class Origin(NamedTuple):
    """Where a row comes from. A row with no `kind` is part of the model's own equations."""

    step: int
    kind: str = ""
    name: str = ""


class Rows(NamedTuple):
    """The constraints ``lower <= term <= upper``."""

    term: AffineVector
    lower: FloatArray
    upper: FloatArray
    origins: Sequence[Origin]
    clearances: FloatArray  # the part of `lower` that only keeps a plan off a switching boundary


class VaryingTerms(NamedTuple):
    """The vector ``weights @ (c * factors)``, where c are the `coefficients` at a step."""

    weights: FloatArray
    coefficients: Coefficients
    factors: AffineVector
    step: int


class PricedAmount(NamedTuple):
    """The linear cost ``price' amount``. The price holds constants and parameters only."""

    price: AffineVector
    amount: AffineVector


class Norm(NamedTuple):
    """The cost that is the 1-norm of `term`, or with `infinity` its ∞-norm."""

    term: AffineVector
    infinity: bool


class Program:
    """Columns, rows and costs, collected in time order."""

    def __init__(self, parameters: int) -> None:
        self.parameters = parameters
        self.lower = [1.0] + [-np.inf] * parameters  # What is known of each column's range.
        self.upper = [1.0] + [np.inf] * parameters
        self.variables: list[int] = []
        self.variable_origins: list[Origin] = []
        self.binaries: list[int] = []
        self.definitions: list[tuple[IndexArray, AffineVector]] = []
        self.rows: list[Rows] = []
        self.varying: list[VaryingTerms] = []  # What `equate` has left out of the rows.
        self.nonnegative_prices: dict[str, list[AffineVector]] = {}  # by the name of the weight
        # The cost is the sum of all of these.
        self.squares: list[AffineVector] = []
        self.products: list[PricedAmount] = []
        self.norms: list[Norm] = []
        # For each ∞-norm, and each entry of a 1-norm: whether `linearize_norms` has left it out.
        self.constant_norms: list[bool] = []
        self._norm_costs: list[PricedAmount] | None = None

    @property
    def is_linear(self) -> bool:
        """Whether no decision changes a square in the cost."""
        return not any(t.matrix[:, t.columns > self.parameters].any() for t in self.squares)

    def add_variables(
        self,
        lower: FloatArray,
        upper: FloatArray,
        origins: Sequence[Origin],
        binary: BoolArray | None = None,
    ) -> IndexArray:
        """Add bounded variables of the MIQP and return their columns."""
        columns = self._add_columns(lower, upper)
        self.variables += columns.tolist()
        self.variable_origins += origins
        if binary is not None:
            self.binaries += columns[binary].tolist()
        return columns

    def add_free_variables(self, count: int, step: int, limit: float = np.inf) -> IndexArray:
        """Add real variables with no bounds, or within ±`limit`, and return their columns."""
        sizes = np.full(count, limit)
        return self.add_variables(-sizes, sizes, [Origin(step)] * count)

    def define(self, term: AffineVector, lower: FloatArray, upper: FloatArray) -> IndexArray:
        """Add columns that equal `term`, to be substituted away. The caller enforces the bounds."""
        columns = self._add_columns(lower, upper)
        self.definitions.append((columns, term))
        return columns

    def constrain(
        self,
        term: AffineVector,
        lower: ArrayLike,
        upper: ArrayLike,
        origins: Origin | Sequence[Origin],
        clearances: ArrayLike = 0.0,
    ) -> None:
        """Require ``lower <= term <= upper``."""
        count = len(term)
        if isinstance(origins, Origin):
            origins = [origins] * count
        bounds = np.full(count, lower), np.full(count, upper)
        self.rows.append(Rows(term, *bounds, origins, np.full(count, clearances)))

    def equate(self, term: AffineVector, varying: VaryingTerms, step: int) -> None:
        """Require ``term = varying``. Each entry of `term` must hold a variable of its own.

        The rows get only `term`. `VaryingRows` supplies the rest, at each solve.
        """
        self.constrain(term, 0.0, 0.0, Origin(step, "", VARYING))
        self.varying.append(varying._replace(weights=-varying.weights))

    def variables_for(self, varying: VaryingTerms) -> AffineVector:
        """Return new variables that equal the terms."""
        own = AffineVector.of(self.add_free_variables(len(varying.weights), varying.step))
        self.equate(own, varying, varying.step)
        return own

    def magnitudes(self, term: AffineVector) -> AffineVector:
        """Return a vector that is at least ``abs(term)``, and equals it at a positive price."""
        if (self.range_of(term)[0] >= 0).all():
            return term
        count, origin = len(term), Origin(0, NORM)
        bound = AffineVector.of(
            self.add_variables(np.zeros(count), np.full(count, np.inf), [origin] * count)
        )
        self.constrain(term - bound, -np.inf, 0.0, origin)
        self.constrain(term + bound, 0.0, np.inf, origin)
        return bound

    def penalize(self, error: AffineVector, penalty: Penalty) -> None:
        """Add a cost with a fixed weight."""
        term = error.times(penalty.matrix)
        if penalty.kind == "square":
            self.squares.append(term)
        elif penalty.kind == "linear":
            self.products.append(PricedAmount(AffineVector.constant(np.ones(len(term))), term))
        else:
            self.norms.append(Norm(term, penalty.kind == "max"))

    def linearize_norms(self) -> list[PricedAmount]:
        """Give each norm variables t with ``-t <= term <= t``, and return their linear costs.

        That completes the program, and happens once. A norm that no decision changes is left out.
        """
        if self._norm_costs is not None:
            return self._norm_costs
        linear: list[AffineVector] = []
        origin = Origin(0, NORM)
        for term, infinity in self.norms:
            decided = term.matrix[:, term.columns > self.parameters].any(axis=1)
            if not decided.any():
                self.constant_norms += [True] * (1 if infinity else len(term))
                continue
            lower, upper = self.range_of(term)
            size = np.maximum(-lower, upper)
            if infinity and len(term) > 1:
                spread = np.ones((len(term), 1))
                size = size.max(keepdims=True)
                self.constant_norms.append(False)
            else:
                # An entry of known sign, such as an on/off input, needs no variable.
                signed = (lower >= 0) | (upper <= 0)
                linear.append(term.times(np.where(lower >= 0, 1.0, -1.0) * signed[None]))
                self.constant_norms += (~decided & ~signed).tolist()
                term, size = term[decided & ~signed], size[decided & ~signed]
                spread = np.eye(len(term))
            if len(term):
                units = _norm_units(np.abs(term.matrix[:, term.columns > self.parameters]), size)
                bound = AffineVector.of(
                    self.add_variables(np.zeros(len(size)), size / units, [origin] * len(size))
                ).times(np.diag(units))
                self.constrain(term - bound.times(spread), -np.inf, 0.0, origin)
                self.constrain(term + bound.times(spread), 0.0, np.inf, origin)
                linear.append(bound)
        self._norm_costs = [PricedAmount(AffineVector.constant(np.ones(len(t))), t) for t in linear]
        return self._norm_costs

    def range_of(self, term: AffineVector) -> tuple[FloatArray, FloatArray]:
        """Bound each entry of `term` by interval arithmetic."""
        columns = term.columns.tolist()
        lower = np.array([self.lower[column] for column in columns])
        upper = np.array([self.upper[column] for column in columns])
        rising, falling = term.matrix > 0, term.matrix < 0
        at_minimum = np.where(rising, lower, np.where(falling, upper, 0.0))
        at_maximum = np.where(rising, upper, np.where(falling, lower, 0.0))
        return (term.matrix * at_minimum).sum(axis=1), (term.matrix * at_maximum).sum(axis=1)

    def _add_columns(self, lower: FloatArray, upper: FloatArray) -> IndexArray:
        start = len(self.lower)
        check_sparse_columns(start + len(lower), TOO_LARGE)
        self.lower += lower.tolist()
        self.upper += upper.tolist()
        return np.arange(start, len(self.lower))


def _norm_units(weights: FloatArray, ranges: FloatArray) -> FloatArray:
    """Return the cost of one unit of each of a norm's variables: one for each row, or for all.

    A huge weight on a binary would pass for a big-M in the norm's rows, and a tiny one for noise,
    so it goes into the cost. The weight alone is no sign of that, as the signal may make up for it.
    """
    largest = weights.reshape(len(ranges), -1).max(axis=1)
    exponents = np.frexp(
        [np.ones(len(ranges)), largest, np.where(ranges < np.inf, ranges, largest)]
    )
    middle = np.sort(exponents[1], axis=0)[1]
    units: FloatArray = np.ldexp(1.0, middle * (np.abs(middle) > _PLAIN_EXPONENT))
    return units
