"""Central differences, at one call for each colour once the curvature nearby is known."""

import numpy as np

from ..._qp.arrays import EPS, Array, Mask, highest, magnitude
from .chords import Chords, Differences, Stencil
from .noisy import fitted_steps
from .request import Request
from .steps import steps_for
from .tuning import Evidence, Tuning

# Within this share of the scales, and this share of the distance to a bound, where a function may
# be singular, an earlier curvature makes a one-sided difference as good as a central one.
STENCIL_RANGE, CLEARANCE_SHARE = 3e-4, 3e-2
# Tuned steps hold within this share of the scales.
TUNING_RANGE = 0.1
TUNING_ROUNDS = 8
# Steps that were fitted to noise hold until that changes by this factor.
NOISE_CHANGE = 10.0


class CentralDifferences:
    """Keeps the latest stencil, and the steps that were fitted to the functions."""

    def __init__(self, differences: Differences) -> None:
        self._differences = differences
        self._tuning: Tuning | None = None
        self._fitted: tuple[Array, Array] | None = None
        self._tuned_at: Array | None = None
        self._latest: tuple[Stencil, Mask] | None = None

    def steps(self, at: Request) -> Array:
        """Return the step of each variable."""
        differences = self._differences
        steps = steps_for(
            differences.scheme, differences.precision, at.x, at.scale, is_central=True
        )
        return steps * self._tuning.factors if self._tuning else steps

    def slopes(self, at: Request, wanted: Mask, may_reuse: bool, is_fine: bool) -> Array:
        """Return the compressed Jacobian. If `is_fine`, an objective's level floor is real."""
        differences = self._differences
        near, far, curvature = self.stencil(at, wanted, may_reuse)
        if near.x is not at.x:
            near = far = differences.chords(at.x, self.steps(at), wanted, multiple=2)
        slopes = differences.tangent(near, curvature)
        if is_fine:
            # At the edge of a level floor one chord climbs the wall, yet nothing is lower.
            ahead, behind = differences.rises(near), differences.rises(far)
            lower = np.minimum(ahead[:, 0], behind[:, 0])
            slopes[(lower <= 0) & (lower >= -differences.rounding(near)[0]), 0] = 0.0
        return slopes

    def stencil(self, at: Request, wanted: Mask, may_reuse: bool) -> Stencil:
        """Return a stencil with the calls that are `wanted`: the latest, if it will do."""
        differences = self._differences
        if self._latest and not np.count_nonzero(wanted > self._latest[1]):
            stencil = self._latest[0]
            if stencil.near.x is at.x or (may_reuse and self._is_near(at, stencil.near.x)):
                return stencil
        near = differences.chords(at.x, self.steps(at), wanted, multiple=2)
        self._latest = differences.stencil(near, wanted), wanted
        return self._latest[0]

    def tune(self, at: Request, wanted: Mask, is_felt: Mask, forward: Chords | None) -> bool:
        """Fit the steps to the functions near `at`, and say whether any changed."""
        differences, before = self._differences, self.steps(at)
        if self._tuned_at is None or magnitude((at.x - self._tuned_at) / at.scale) > TUNING_RANGE:
            self._tuned_at, self._fitted = at.x, None
            if self._tuning:
                self._tuning = self._latest = None
        is_open = differences.pattern.any_by_variable(differences.by_value(wanted))
        for _ in range(TUNING_ROUNDS):
            stencil = self.stencil(at, wanted, may_reuse=forward is None)
            noise = differences.rounding(stencil.near) + at.noise
            seen = Evidence(noise, is_open, is_felt, forward)
            tuning = self._tuning or Tuning.neutral(at.x.size)
            following = tuning.after(differences, stencil, self.steps(at), at.scale, seen)
            if following is None:
                break
            self._tuning, self._latest = following, None
        return not np.array_equal(before, self.steps(at))

    def fit(self, at: Request, wanted: Mask) -> bool:
        """Fit the steps to the noise, unless that was done nearby; say whether it was done now."""
        if self._fitted:
            x, noise = self._fitted
            is_alike = (at.noise <= NOISE_CHANGE * noise) & (noise <= NOISE_CHANGE * at.noise)
            # Steps that fail once x has left their own span may be too long for the new place.
            span = self.steps(at) / 2 if at.is_stalled else TUNING_RANGE * at.scale
            if is_alike.all() and highest(abs(at.x - x) - span) <= 0:
                return False
        self._tuning = self._latest = self._tuned_at = None
        factors = fitted_steps(self._differences, at, wanted) / self.steps(at)
        self._tuning = Tuning.neutral(at.x.size)._replace(factors=factors)
        self._fitted = at.x, at.noise
        return True

    def _is_near(self, at: Request, x: Array) -> bool:
        differences = self._differences
        if self._tuning or differences.precision > EPS:
            return False
        room = np.minimum(
            STENCIL_RANGE * at.scale, CLEARANCE_SHARE * differences.region.clearance(x)
        )
        return highest(abs(at.x - x) - room) <= 0
