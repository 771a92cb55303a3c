"""Weaker tests of optimality, for a feasible point that fails the KKT test and no step improves."""

from itertools import product

import numpy as np

from ..._qp.arrays import diagonal_like, magnitude, rescaled, scattered
from ..._qp.solve import newton_step
from ..._qp.sparse.low_rank import LowRank
from ..problem import Iterate, Problem
from ..step.model import DIVERGING_MULTIPLIER_RATIO, LARGE_MULTIPLIER_RATIO, NEAR
from ..step.step import Step
from .gate.directions import ARBITRARY_DIRECTIONS
from .kkt import MOST_ERROR

# Curvature below this share of ‖H‖ may be an error of differences.
HESSIAN_ERROR = 1e-5
# The lengths at which another branch of the feasible set is looked for.
FAR_LENGTHS = (0.3, 3.0, 10.0)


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


def sees_other_branch(problem: Problem, iterate: Iterate, step: Step) -> bool:
    """Say whether a row whose gradient has vanished changes sign some way off.

    It is then no sum of squares, and `iterate` may be an isolated point beside a better branch.
    The moves follow its curvature, since other variables could carry that branch away.
    """
    model, signs = step.model, np.zeros((2, iterate.constraints.size), bool)
    is_held = model.vanishing_rows & ((iterate.multipliers != 0) | (step.solution.multipliers != 0))
    for length, seed, side in product(FAR_LENGTHS, range(ARBITRARY_DIRECTIONS), (1, -1)):
        normal = model.program.hessian.dot(scattered(iterate.x.size, seed))
        move = side * length * model.scale * normal / magnitude(normal)
        values = problem.constraints(problem.inside(iterate.x + move))
        signs |= np.array([values, -values]) > model.errors.constraints
        if (is_held & signs.all(axis=0)).any():
            return True
    return False
