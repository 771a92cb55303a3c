"""Weaker tests of optimality, for a feasible point that fails the KKT test and no step improves."""

from math import sqrt

import numpy as np

from ..._qp.arrays import diagonal_like, magnitude, rescaled
from ..._qp.solve import newton_step
from ..._qp.sparse.low_rank import LowRank
from ..problem import Iterate
from ..step.model import DIVERGING_MULTIPLIER_RATIO, LARGE_MULTIPLIER_RATIO, NEAR
from ..step.step import Step
from ..step.tolerances import Tolerances
from .kkt import MOST_ERROR, MOST_ERROR_OF_ROWS, SIGNAL_TO_NOISE, residual, unexplained_residual

# Errors above this share of the objective's scale are noise, and not mere rounding.
NOISY = 1e-12
# The most of an entry of ∇L that noise may explain, as a share of its curvature or the
# objective's scale.
MOST_NOISE = 0.03
# Curvature this many times that scale may be the walls of a valley, which hide the slope along it
# from each variable alone.
VALLEY = 1e5
# Curvature below this share of ‖H‖ may be an error of differences.
HESSIAN_ERROR = 1e-5


def is_optimal_within_noise(step: Step, tolerances: Tolerances) -> bool:
    """Say whether the KKT residual r is as small as the functions can show.

    With noise ε, a gradient below √(2ε‖H‖) lowers a parabola by less than ε.
    """
    model, noise = step.model, SIGNAL_TO_NOISE * step.noise
    scale, is_singular = model.objective_scale, step.multiplier_ratio > DIVERGING_MULTIPLIER_RATIO
    if model.errors.objective > NOISY * scale and not is_singular:
        return _is_invisible(step, tolerances)
    left = unexplained_residual(model, step.solution.multipliers, tolerances)
    invisible = sqrt(2 * noise * max(model.program.hessian_norm, scale))
    allowed = max(MOST_ERROR * scale, min(invisible, sqrt(MOST_ERROR) * scale))
    predicts_no_gain = -step.slope <= noise + model.gradient_error * step.length < np.inf
    is_short = step.length <= max(sqrt(model.errors.truncation), tolerances.optimality)
    return (predicts_no_gain or is_short) and left <= (
        MOST_ERROR_OF_ROWS * scale if is_singular else allowed
    )


def _is_invisible(step: Step, tolerances: Tolerances) -> bool:
    """Test each variable by its own curvature. What a step predicts is mostly noise."""
    model, multipliers = step.model, abs(step.solution.multipliers)
    program, scale = model.program, model.objective_scale
    noise = SIGNAL_TO_NOISE * (model.errors.objective + multipliers.dot(program.value_error))
    # Noise hides a curvature like the objective's scale from the measured Hessian.
    curvature = np.maximum(abs(program.hessian.diagonal()), scale)
    invisible = np.sqrt(2 * noise * curvature)
    is_valley = program.hessian_norm > VALLEY * scale
    most = MOST_NOISE * (scale if is_valley else curvature)
    errors = np.minimum(invisible, most) + model.errors.gradient
    left = residual(model, step.solution.multipliers, tolerances, errors)
    return left <= MOST_ERROR * model.gradient_norm


def is_optimal_by_curvature(iterate: Iterate, step: Step) -> bool:
    """Say whether rows with vanishing gradients hold a feasible point by their curvature.

    Where a sum of squares must be zero, its Hessian has the normals that its gradient has lost.
    The subproblem without such rows then has a short step p, with ∇f + Hp + Jᵀλ ≈ 0.
    """
    model, program = step.model, step.model.program
    is_kept, hessian_norm = ~model.vanishing_rows, program.hessian_norm
    is_known = model.has_true_hessian and not isinstance(program.hessian, LowRank)
    if is_kept.all() or not is_known:
        return False
    if hessian_norm < DIVERGING_MULTIPLIER_RATIO * model.objective_scale:
        return False
    shift = np.full(model.scale.size, HESSIAN_ERROR * hessian_norm)
    reduced = program.satisfied()._replace(
        hessian=program.hessian + diagonal_like(program.rows, shift),
        rows=rescaled(program.rows, is_kept.astype(float)),
    )
    found = newton_step(reduced, step.solution.working_set, NEAR)
    if found is None or model.multiplier_ratio(found.multipliers) > LARGE_MULTIPLIER_RATIO:
        return False
    gap = magnitude(iterate.multipliers * iterate.constraints)
    return max(magnitude(shift * found.step), gap) <= MOST_ERROR * model.objective_scale
