"""Step 3 of Algorithm 3.1, with a weight for each constraint and weights that can fall."""

import numpy as np

from ..._qp.arrays import Array
from ..._qp.program import Solution
from ..problem import Iterate
from .model import Model, Tolerances
from .step import Merit

# The penalty function is exact once each weight exceeds its multiplier.
MARGIN = 2.0
# A constraint without a multiplier still counts, at this share of the objective's variation.
LEAST_SHARE = 1e-2
# A step that climbs in the objective may raise the weights this much to become a descent.
MOST_RAISE = 10.0
# The share of the predicted fall in the penalty that a climb may use up.
CLIMB_SHARE = 0.7


class Penalty:
    """Weights in the user's units. They follow the multipliers, so no scaling matters to them."""

    def __init__(self, tolerances: Tolerances) -> None:
        self.tolerances = tolerances
        self.weights: Array | float = 0.0

    def for_step(
        self, iterate: Iterate, model: Model, solution: Solution, insist: bool
    ) -> tuple[Merit, float] | None:
        """Return the merit function and Δ, or None if the step climbs too steeply."""
        weights = _needed(model, solution)
        # A weight that is too large loses half of its surplus digits at each step.
        weights = np.maximum(weights, np.sqrt(weights) * self.weights**0.5)
        climb = float(model.program.gradient.dot(solution.step))
        fall, noise = float(weights.dot(iterate.excess)), model.errors.objective
        if climb > MOST_RAISE * fall + noise:
            if not insist:
                return None
            if self.tolerances.is_feasible(iterate, model):
                # A huge weight on a negligible violation would let two steps undo each other.
                return Merit(weights), climb - fall
        if fall and climb > CLIMB_SHARE * fall + noise:
            weights *= climb / (CLIMB_SHARE * fall)
            fall = climb / CLIMB_SHARE
        self.weights = weights
        return Merit(weights), climb - fall

    def restart(self, model: Model, solution: Solution) -> Merit:
        """Return the merit function that `solution` needs, and forget the earlier ones."""
        self.weights = _needed(model, solution)
        return Merit(self.weights)


def _needed(model: Model, solution: Solution) -> Array:
    least = LEAST_SHARE * (model.objective_scale or 1.0) / model.constraint_scale
    return MARGIN * abs(solution.multipliers) / model.row_norms + least
