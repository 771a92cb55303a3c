"""Weaker tests of optimality, for a feasible point that fails the KKT test and no step improves."""

import numpy as np

from ..._qp.arrays import diagonal_like, magnitude, rescaled
from ..._qp.solve import newton_step
from ..._qp.sparse.low_rank import LowRank
from ..problem import Iterate
from ..step.model import DIVERGING_MULTIPLIER_RATIO, LARGE_MULTIPLIER_RATIO, NEAR
from ..step.step import Step
from .kkt import MOST_ERROR

# Curvature below this share of ‖H‖ may be an error of differences.
HESSIAN_ERROR = 1e-5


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
