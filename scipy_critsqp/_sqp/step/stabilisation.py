"""The subproblem with bounded multipliers, for rows that are dependent but for the violation.

Beside the constraints y ≥ 0, xy ≤ 0, the two gradients differ by an angle of |y| / x. Their
linearisations then pin x, with multipliers of x / |y|, although x is free where y = 0. Bounding the
multipliers, which is the ℓ1 subproblem with moderate weights, lets such rows give way.
"""

import numpy as np

from ..._qp.arrays import Array
from ..._qp.program import Solution
from ..._qp.solve import elastic_step, refine_elastic
from .model import Model
from .step import Kind, Merit, Step

# The bound on the multiplier ratio, and the ratio above which a step is tested for being pinned.
MULTIPLIER_BOUND, PINNED_MULTIPLIER_RATIO = 10.0, 100.0
# A step is pinned if Σ|λᵢcᵢ| > max(CANCELLATION · |Σλᵢcᵢ|, LEAST_GAP · objective scale). Where
# constraints touch, as near a critical multiplier, the terms do not cancel and tend to zero, so
# Newton's step is kept.
CANCELLATION, LEAST_GAP = 30.0, 1e-3
# Unit rows closer than this count as one in the corrections of a stabilised step.
DEPENDENT = 1e-3


def is_pinned(model: Model, solution: Solution) -> bool:
    """Say whether huge multipliers hold the step between rows that are all but dependent."""
    if model.multiplier_ratio(solution.multipliers) < PINNED_MULTIPLIER_RATIO:
        return False
    terms = solution.multipliers * model.program.values
    least = max(CANCELLATION * abs(terms.sum()), LEAST_GAP * model.objective_scale)
    return bool(abs(terms).sum() > least)


def multiplier_bounds(model: Model) -> Array:
    """Return the scaled multipliers whose ratio would be `MULTIPLIER_BOUND`."""
    return MULTIPLIER_BOUND * model.objective_scale * model.row_norms / model.constraint_scale


def stabilised_step(model: Model, radius: float) -> Step | None:
    """Return the step with bounded multipliers, if it lowers its own ℓ1 penalty function."""
    program = model.program._replace(row_error=np.maximum(model.program.row_error, DEPENDENT))
    model, program = model._replace(program=program), program.within(radius)
    weights = multiplier_bounds(model)
    convex = elastic_step(program, weights)
    if convex is None:
        return None
    excess = program.excess(0 * convex.step)
    for found in (refine_elastic(program, convex, weights), convex):
        slope = program.gradient.dot(found.step) + weights.dot(program.excess(found.step) - excess)
        if slope < 0:
            merit = Merit(weights / model.row_norms)
            return Step(model, found._replace(face=None), Kind.MODIFIED, merit, slope, radius)
    return None
