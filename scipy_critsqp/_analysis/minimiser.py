"""The minimiser near a result, as `covariance` and `sensitivity` need it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._derivatives.problem import UserProblem
from .._functions.region import Region
from .._qp.arrays import Array, Indices, Matrix
from .rows import Rows, row_values

# The share of error that an answer may have without a word, which leaves it four digits.
ACCURACY = 1e-4


class Face(Protocol):
    """A factorisation of ``H d + Aᵀ λ = -gradient``, ``A d = -values`` on some of the rows."""

    has_negative_curvature: bool

    def solve(self, gradient: Array, values: Array) -> tuple[Array, Array]:
        """Return samples of d and λ, given samples of the right-hand sides."""

    def inverse(self) -> tuple[Array, Array]:
        """Return Z(ZᵀHZ)⁻¹Zᵀ over the directions with curvature, and the error of its diagonal."""

    def flat_directions(self) -> Array:
        """Return as rows the directions of the face that have no curvature."""

    def tangent(self) -> Array:
        """Return a direction of the face in no special position, or zero at a vertex."""


class Minimiser(NamedTuple):
    """A KKT point without negative curvature. Matrices are dense samples, or sparse."""

    problem: UserProblem
    rows: Rows
    x: Array
    lengths: Array
    """For each variable, a length over which the functions change visibly but smoothly."""
    multipliers: Array
    gradient: Array
    jacobian: Matrix
    hessian: Matrix
    value_noise: Array
    """That of each row, with the objective last."""
    force_noise: Array
    """That of the Lagrangian's gradient."""
    active: Indices
    strong: Indices
    """The equalities, and the active rows that can have a positive multiplier."""
    relation: Array
    """Weights in no special position under which the strong rows' gradients cancel, or zeros."""
    is_sufficient: bool
    """Whether the second-order sufficient condition holds."""
    face: Face
    """That of the strong rows."""
    face_of: Callable[[Indices], Face]
    derivatives: Callable[[UserProblem, Array], tuple[Array, Matrix]]
    """Returns the gradient and the Jacobian in h/g form, of this problem or one like it."""
    hessian_error: float = 0.0
    """The share by which a sparse Hessian may be wrong, having no samples."""

    @property
    def box(self) -> Region:
        """The bounds."""
        return Region(self.problem.lower, self.problem.upper)

    @property
    def weak(self) -> Indices:
        """The active rows to which every multiplier gives zero."""
        return np.setdiff1d(self.active, self.strong)

    @property
    def best_matrices(self) -> tuple[Matrix, Matrix]:
        """The best estimates of the Jacobian and the Hessian."""
        is_sampled = isinstance(self.hessian, np.ndarray)
        return (self.jacobian[0], self.hessian[0]) if is_sampled else (self.jacobian, self.hessian)

    def values(self, x: Array) -> Array:
        """Return the value of each row at `x`, with the objective last."""
        return row_values(self.problem.functions, self.rows[:3], x)

    def names(self, rows: Indices) -> tuple[str, ...]:
        """Return the user's names for some rows."""
        return tuple(self.rows.names[k] for k in rows.tolist())


def on_bounds(x: Array, rows: Rows, active: Indices) -> Array:
    """Return `x` with each variable exactly on its active bound."""
    held, moved = active[rows.variable[active] >= 0], x.copy()
    moved[rows.variable[held]] = rows.limit[held]
    return moved
