"""The trust region ‖p‖∞ ≤ radius, a box inside the subproblem.

The line search decides whether a step is accepted. The box only carries what it found to the next
subproblem, where shortening a step can also turn it.
"""

from typing import NamedTuple

# Radii are relative to the scales of the variables.
FIRST_RADIUS, LARGEST_RADIUS = 3.0, 1e3
# The next radius, as a multiple of a full step and of what a line search left of one.
AFTER_FULL_STEP, AFTER_CUT_STEP = 2.5, 2.0
# One bad direction says little about the others, so the radius is at least this share of it.
LEAST_SHARE = 1e-3
# The radius grows by up to this factor at once, to let a step reach the linearised constraints.
MOST_WIDENING = 1e6


class TrustRegion(NamedTuple):
    """A radius that follows the steps which the line search accepts."""

    radius: float = FIRST_RADIUS

    @property
    def widest(self) -> float:
        """The radius to which it may widen."""
        return MOST_WIDENING * self.radius

    def after(self, length: float, share: float) -> "TrustRegion":
        """Return the region after `share` of a step of this length has been taken."""
        if share < 1:
            return TrustRegion(length * max(AFTER_CUT_STEP * share, LEAST_SHARE))
        radius = min(max(self.radius, AFTER_FULL_STEP * length), LARGEST_RADIUS)
        return self if radius == self.radius else TrustRegion(radius)

    def reaching(self, distance: float) -> "TrustRegion":
        """Return the region widened to twice the `distance` of the linearised constraints."""
        return TrustRegion(max(self.radius, 2 * min(distance, self.widest)))
