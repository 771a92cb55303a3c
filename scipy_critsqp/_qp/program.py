"""The quadratic program (3.23) with bounds, and what its solvers return."""

from typing import NamedTuple, Protocol

import numpy as np

from .._kernels import kernel
from .arrays import Array, Indices, Matrix, entries, magnitude, transposed_product
from .sparse.ldl import Ldl

# Dependent rows agree only at a solution. They count as consistent while least squares leaves at
# most this share of their violation.
CONSISTENT = 0.1
# With a slack for each of m dense rows, an active-set method takes (n + m)³ operations, and DAQP
# allocates (n + m)² / 2 numbers, counted in a C `int`. That is cheap while m ≤ 2 n + FEW_ROWS.
FEW_ROWS = 100


class Program(NamedTuple):
    """Minimise ``gradient @ p + p @ hessian @ p / 2`` over ``lower <= p <= upper``.

    The first `equalities` entries of ``values + rows @ p`` must be zero and the others at most
    zero. Each row has unit length or is zero: near a critical multiplier gradients shrink, so
    tolerances on rows as they come would mean nothing.
    """

    hessian: Matrix
    gradient: Array
    rows: Matrix
    values: Array
    equalities: int
    lower: Array
    upper: Array
    value_error: Array
    """How far rounding or noise may have moved each of `values`."""
    row_error: Array
    """The same for each row's direction. Rows that agree this closely are dependent."""
    multipliers: Array | None = None
    """If sparse rows are dependent, their multipliers are the nearest to these that serve."""
    ldl: Ldl | None = None
    """The sparse factorisation whose ordering the programs of one solve share."""

    @property
    def radius(self) -> float:
        """The longest move that the bounds allow any variable."""
        return max(magnitude(self.lower), magnitude(self.upper))

    @property
    @kernel
    def hessian_norm(self) -> float:
        """The largest entry of the Hessian."""
        return magnitude(entries(self.hessian))

    def lagrangian_gradient(self, multipliers: Array, step: Array | None = None) -> Array:
        """Return the gradient of the Lagrangian, at `step` or at zero."""
        gradient = self.gradient if step is None else self.gradient + self.hessian.dot(step)
        return gradient + transposed_product(self.rows, multipliers)

    def excess(self, step: Array) -> Array:
        """Return how far `step` violates each row."""
        return excess(self.values + self.rows.dot(step), self.equalities)

    @kernel
    def within(self, radius: float) -> "Program":
        """Return the program with ``|p| <= radius`` added to its bounds."""
        lower, upper = np.maximum(self.lower, -radius), np.minimum(self.upper, radius)
        return self._replace(lower=lower, upper=upper)

    def satisfied(self) -> "Program":
        """Return the program with each row moved as little as makes p = 0 feasible."""
        values = np.minimum(self.values, 0.0)
        values[: self.equalities] = 0.0
        return self._replace(values=values)


def most_slacks(variables: int) -> int:
    """Return how many rows may have a slack each in a dense program."""
    return 2 * variables + FEW_ROWS


def has_many_rows(program: Program) -> bool:
    """Say whether the rows are dense, and too many to be given a slack each."""
    count, size = program.rows.shape
    return isinstance(program.rows, np.ndarray) and count > most_slacks(size)


@kernel
def excess(values: Array, equalities: int) -> Array:
    """Return the violation of each constraint, given their values in h/g form."""
    if equalities == values.size:
        return abs(values)
    violation = np.maximum(values, 0.0)
    if equalities:
        violation[:equalities] = abs(values[:equalities])
    return violation


class WorkingSet(NamedTuple):
    """The constraints that are held as equalities."""

    rows: Indices
    """Ascending, so the equalities come first."""
    sides: Array
    """For each variable: -1 at its lower bound, 1 at its upper bound, 0 if free."""


@kernel
def first_working_set(equalities: int, lower: Array, upper: Array) -> WorkingSet:
    """Return what is always held: the equalities and the fixed variables."""
    return WorkingSet(np.arange(equalities), -1.0 * (lower == upper))


class Face(Protocol):
    """A factorisation of a program's working set. Vectors have the program's full sizes."""

    working_set: WorkingSet
    is_vertex: bool
    """Whether the working set leaves no freedom."""

    def minimiser(self) -> tuple[Array, Array] | None:
        """Return the step and multipliers of (2.15), or None unless curvature is positive."""

    def descent(self, start: Array, reach: float) -> tuple[Array, Array] | None:
        """Return a lower point of the face than `start`, up to `reach` away, with multipliers."""

    def response(self, hessian: Matrix, gradient: Array) -> Array | None:
        """Return the tangent p that minimises gᵀp + ½pᵀHp, or None unless curvature is positive."""

    def correction(self, values: Array) -> Array:
        """Return a short step that cancels `values` on the working rows."""

    def multipliers(self, gradient: Array) -> Array:
        """Return the multipliers that best cancel `gradient`."""

    def least_curvature(self, ceiling: float) -> tuple[float, Array] | None:
        """Return the least curvature and its unit direction, if that is at most `ceiling`."""

    def basis(self) -> Matrix:
        """Return columns that span the face: orthonormal ones or, if sparse, its projector."""


class Solution(NamedTuple):
    """A step with its multipliers."""

    step: Array
    multipliers: Array
    working_set: WorkingSet
    shift: float = 0.0
    """How much curvature was added to the Hessian to find the step."""
    face: Face | None = None
    """The factorisation of `working_set`, if one was made."""
