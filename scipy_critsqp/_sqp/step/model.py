"""The subproblem (3.23) at an iterate, with the user's units taken out."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dasum

from ..._kernels import kernel
from ..._qp.arrays import (
    Array,
    Mask,
    Matrix,
    diagonal_like,
    highest,
    magnitude,
    rescaled,
    row_norms,
)
from ..._qp.program import Program
from ..._qp.sparse.ldl import Ldl
from ..._qp.sparse.low_rank import congruent
from ..problem import Errors, Iterate, Problem

# A row is divided by max(‖∇c‖, |c| / FARTHEST_ZERO), so that its value stays finite where ∇c = 0.
FARTHEST_ZERO = 1e8
# Unit rows that differ by more than this are independent, however noisy.
MOST_ROW_ERROR = 1e-3
# A gradient norm seen at distance δ counts (1 + δ)^-DECAY_DEGREE times, as if the function were a
# polynomial of this degree.
DECAY_DEGREE = 6
# So a solve that comes from afar ends with a scale of about this share of ‖H‖. One that starts at
# its solution takes the same, or else its own errors would pass for kinks and noise.
APPROACH = 0.05
# Shares of a constraint's scale: below the first its gradient is zero for the purpose of that
# decay, and the second is what rounding x does to the gradient.
ZERO_GRADIENT, ROW_ROUNDING = 1e-8, 1e-15
# A move this short, relative to the variables' scales, stays in the neighbourhood.
NEAR = 1e-2
# The multiplier ratio is about 1 at a regular solution. From the first of these, the multipliers
# may come from nearly dependent rows; from the second, they are taken to be diverging.
LARGE_MULTIPLIER_RATIO, DIVERGING_MULTIPLIER_RATIO = 1e3, 1e6


class Model(NamedTuple):
    """The subproblem in the variables p = d / `scale`, with rows of unit length.

    All gradients and Hessians here are with respect to p.
    """

    program: Program
    x: Array
    scale: Array
    """The scale of each variable."""
    row_norms: Array
    """‖∇cᵢ‖, by which each constraint was divided."""
    gradient_norm: float
    """‖∇f‖∞."""
    objective_scale: float
    """The largest ‖∇f‖∞ seen nearby. Unlike `gradient_norm`, it does not vanish at a solution."""
    constraint_scale: Array
    """The same for each ‖∇cᵢ‖."""
    errors: Errors
    has_true_hessian: bool
    """Whether the Hessian was given or measured, and neither guessed nor left out."""

    @property
    def gradient_error(self) -> float:
        """The largest error of an entry of the gradient."""
        error = self.errors.gradient
        return magnitude(error) if isinstance(error, np.ndarray) else error

    @property
    def vanishing_rows(self) -> Mask:
        """Which ‖∇cᵢ‖ are so far below their size nearby that their multipliers would be large."""
        return self.constraint_scale > LARGE_MULTIPLIER_RATIO * self.row_norms

    @kernel
    def multiplier_ratio(self, multipliers: Array) -> float:
        """Return ‖λ‖∞ / ‖∇f‖₁ for the program's multipliers, with each function in its own scale.

        The 1-norm is used because along a discretised trajectory one multiplier balances the
        gradients of all later variables.
        """
        largest = magnitude(multipliers * (self.constraint_scale / self.row_norms))
        gradient: float = max(self.objective_scale, dasum(self.program.gradient))
        return largest / gradient if gradient else 0.0


class Derivatives(NamedTuple):
    """The first derivatives with respect to p."""

    scale: Array
    gradient: Array
    gradient_norm: float
    rows: Matrix
    lengths: Array
    """The norm of each row."""


def build_model(
    problem: Problem,
    iterate: Iterate,
    previous: Model | None,
    hessian: Matrix | None = None,
    is_true: bool = False,
) -> Model:
    """Return the subproblem at `iterate`, which is linear if there is no `hessian`."""
    knowledge = problem.knowledge
    scale = knowledge.scale(iterate.x)
    derivatives = _scaled_derivatives(iterate, scale)
    errors = knowledge.errors(iterate, scale, derivatives.gradient_norm, derivatives.lengths)
    return _scaled_model(problem, iterate, previous, hessian, is_true, derivatives, errors)


@kernel
def _scaled_model(
    problem: Problem,
    iterate: Iterate,
    previous: Model | None,
    hessian: Matrix | None,
    is_true: bool,
    derivatives: Derivatives,
    errors: Errors,
) -> Model:
    x, scale, slope = iterate.x, derivatives.scale, derivatives.gradient_norm
    distance = magnitude((x - previous.x) / scale) if previous else 0.0
    decay = (1 + distance) ** -DECAY_DEGREE
    sizes = _constraint_scale(derivatives.lengths, previous, decay)
    program, norms = _scaled_program(problem, iterate, derivatives, hessian, errors, sizes)
    if not isinstance(program.rows, np.ndarray):
        ldl = previous.program.ldl if previous else Ldl(problem.check_time)
        program = program._replace(multipliers=iterate.multipliers * norms, ldl=ldl)
    if previous:
        nearby = decay * previous.objective_scale
    else:
        nearby = min(APPROACH * program.hessian_norm, max(abs(iterate.fun), 1.0))
    return Model(program, x, scale, norms, slope, max(slope, nearby), sizes, errors, is_true)


@kernel
def _scaled_derivatives(iterate: Iterate, scale: Array) -> Derivatives:
    gradient, rows = iterate.gradient * scale, rescaled(iterate.jacobian, None, scale)
    return Derivatives(scale, gradient, magnitude(gradient), rows, row_norms(rows))


def _constraint_scale(lengths: Array, previous: Model | None, decay: float) -> Array:
    """Return max(‖∇cᵢ‖, decay · its previous scale), or 1 where that is zero."""
    if previous:
        # A gradient that is zero, like that of x·y at the origin, says nothing of the row's scale.
        is_zero = previous.row_norms < ZERO_GRADIENT * previous.constraint_scale
        lengths = np.maximum(lengths, np.where(is_zero, 1.0, decay) * previous.constraint_scale)
    return np.where(lengths, lengths, 1.0)


def _scaled_program(
    problem: Problem,
    iterate: Iterate,
    derivatives: Derivatives,
    hessian: Matrix | None,
    errors: Errors,
    constraint_scale: Array,
) -> tuple[Program, Array]:
    """Return the subproblem with rows of unit length, and what each row was divided by."""
    x, (scale, gradient, _, rows, lengths) = iterate.x, derivatives
    rounding = ROW_ROUNDING * constraint_scale
    least_norms = abs(iterate.constraints) / FARTHEST_ZERO + (errors.constraints + rounding)
    norms = np.maximum(lengths, least_norms)
    row_factors = inverse = 1 / norms
    row_error = (errors.rows + rounding) * inverse
    if highest(row_error) > MOST_ROW_ERROR:
        # A gradient that is no larger than its error has no direction, so its row is zero.
        is_resolved = lengths > errors.rows + rounding
        row_factors = inverse * is_resolved
        row_error = np.minimum(row_error, MOST_ROW_ERROR) * is_resolved
    program = Program(
        diagonal_like(rows, np.zeros(x.size)) if hessian is None else congruent(hessian, scale),
        gradient,
        rescaled(rows, row_factors),
        iterate.constraints * inverse,
        problem.equalities,
        (problem.lower - x) / scale if problem.is_bounded else problem.lower,
        (problem.upper - x) / scale if problem.is_bounded else problem.upper,
        errors.constraints * inverse,
        row_error,
    )
    return program, norms
