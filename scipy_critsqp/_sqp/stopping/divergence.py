"""Tests of a point against the scale of the start."""

from collections.abc import Sequence

import numpy as np

from ..._qp.arrays import Array, highest, magnitude, row_norms
from ..problem import Iterate
from ..step.model import Model

# Growth of x, or fall of the objective, from their starting scale that counts as unbounded.
UNBOUNDED = 1e20
# A solve of this many iterations is on its way to infinity if x is this many times its starting
# scale, and has grown by this factor in the last quarter of them.
LONG_SOLVE, RECEDED, STILL_GROWING = 40, 1e3, 1.1
# An objective whose gradient has fallen to this share is levelling off, however far x has gone.
LEVEL = 1e-8
# The share of a constraint's starting scale that may be left as a violation by rounding.
MOST_VIOLATION = 1e-5
# The share by which the differenced gradient of a linear constraint may seem to change.
DIFFERENCE_ERROR = 1e-5


class Start:
    """The first iterate, as a measure of how far the solve has gone."""

    def __init__(self, iterate: Iterate, model: Model, allowed_violation: float) -> None:
        self.iterate, self.model, self._allowed = iterate, model, allowed_violation
        self._lowest = iterate.fun - UNBOUNDED * max(model.gradient_norm, abs(iterate.fun), 1.0)
        self._farthest = UNBOUNDED * magnitude(model.scale)
        self._most_excess = allowed_violation * model.constraint_scale + model.errors.constraints
        self._level = LEVEL * min(model.gradient_norm, 1.0)

    def shows_unbounded(self, iterate: Iterate) -> bool:
        """Say whether f has passed its limit, or x has while ∇fᵀ(x − x₀) < 0."""
        if iterate.fun < self._lowest:
            return True
        return magnitude(iterate.x) > self._farthest and bool(
            iterate.gradient.dot(iterate.x - self.iterate.x) < -self._level
        )

    def shows_receding(self, points: Sequence[Array]) -> bool:
        """Say whether the last iterate is far beyond the starting scale, and still going."""
        if len(points) < LONG_SOLVE:
            return False
        size, earlier = magnitude(points[-1]), magnitude(points[-len(points) // 4])
        return size > max(RECEDED * magnitude(self.model.scale), STILL_GROWING * earlier)

    def shows_linear(self, iterate: Iterate) -> bool:
        """Say whether ‖∇cᵢ(x) − ∇cᵢ(x₀)‖ ≤ DIFFERENCE_ERROR · ‖∇cᵢ(x₀)‖ for every row."""
        first = self.iterate.jacobian
        change = row_norms(iterate.jacobian - first)
        return highest(change - DIFFERENCE_ERROR * row_norms(first)) <= 0

    def shows_feasible(self, iterate: Iterate) -> bool:
        """Say whether the constraints are met to their tolerance, in their scale at the start."""
        return not iterate.violation or highest(iterate.excess - self._most_excess) <= 0

    def shows_violated(self, iterate: Iterate) -> bool:
        """Say whether a violation is large by the start's scale. Far away, rounding hides any."""
        if iterate.violation <= self._allowed:
            return False
        scale: Array = np.maximum(np.maximum(self.model.row_norms, self.iterate.excess), 1.0)
        return not highest(iterate.excess - MOST_VIOLATION * scale) <= self._allowed
