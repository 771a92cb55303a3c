"""Step 3 of Algorithm 3.1, with a weight for each constraint and weights that can fall."""

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, finite_part, inner, scattered
from ..._qp.program import Solution
from ..problem import Iterate, Problem
from .model import ZERO_GRADIENT, Model
from .step import Merit

# The penalty function is exact once wᵢ > |λᵢ|. The weights are at least WEIGHT_FACTOR · |λᵢ|.
WEIGHT_FACTOR = 2.0
# A constraint without a multiplier still counts, at this share of the objective's scale.
LEAST_SHARE = 1e-2
# With v the violations, a step is reasonable if ∇fᵀd ≤ MOST_RAISE · wᵀv. The weights then rise
# until ∇fᵀd ≤ DESCENT_SHARE · wᵀv, which is (18.33) of Nocedal and Wright.
MOST_RAISE, DESCENT_SHARE = 10.0, 0.7
# A constraint that must be kept counts this many times when violations are traded.
KEPT_WEIGHT = 1e3
# The move that shows a row's curvature, relative to the scales of the variables.
PROBE_LENGTH = 0.01


def least_weights(model: Model, solution: Solution) -> Array:
    """Return the weights that `solution` needs, in the user's units."""
    floor = LEAST_SHARE * (model.objective_scale or 1.0) / model.constraint_scale
    return WEIGHT_FACTOR * abs(solution.multipliers) / model.row_norms + floor


@kernel
def merit_for(
    iterate: Iterate,
    model: Model,
    solution: Solution,
    previous: Array | float,
    least: Array | None,
    insist: bool,
) -> tuple[Merit, float] | None:
    """Return the merit function and its slope Δ; None for an unreasonable step, unless `insist`."""
    weights = least_weights(model, solution)
    # A weight that is too large loses half of its surplus digits at each step.
    weights = np.maximum(weights, np.sqrt(weights) * np.sqrt(previous))
    if least is not None:
        weights = np.maximum(weights, least)
    rise = inner(model.program.gradient, solution.step)
    penalty, noise = inner(weights, iterate.excess), model.errors.objective
    if rise > MOST_RAISE * penalty + noise and not insist:
        return None
    if penalty and rise > DESCENT_SHARE * penalty + noise:
        weights *= rise / (DESCENT_SHARE * penalty)
        penalty = rise / DESCENT_SHARE
    return Merit(weights), rise - penalty


def violation_scales(problem: Problem, iterate: Iterate, model: Model) -> Array:
    """Return what each violation is divided by when violations are traded against each other.

    That is max(|c|, ‖∇c‖). The gradient of a product like x·y near the origin would give it a
    boundless weight, so such a row counts with its curvature along one arbitrary move instead.
    """
    x, kept, values = iterate.x, problem.kept, iterate.constraints
    move = PROBE_LENGTH * model.scale * (1 + scattered(x.size) / 2)
    beside = problem.inside(np.where(x + move > problem.upper, x - move, x + move))
    remainder = problem.constraints(beside) - values - iterate.jacobian.dot(beside - x)
    curvature = finite_part(abs(remainder)) / PROBE_LENGTH**2
    is_flat = model.row_norms < PROBE_LENGTH * curvature
    scales = np.maximum(np.where(is_flat, curvature, model.row_norms), abs(values))
    scales = np.where(
        scales > ZERO_GRADIENT * model.constraint_scale, scales, model.constraint_scale
    )
    scales[kept] /= np.where(iterate.excess[kept], 1.0, KEPT_WEIGHT)
    return scales
