"""Fits the steps of central differences to the noise and the curvature of the functions."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, Mask
from .chords import Chords, Differences, Stencil

# A first and a second difference are resolved if they are these many times the noise.
RESOLVED_SLOPE, RESOLVED_CURVATURE = 100.0, 10.0
# Near a bound, a second difference this many times the noise shows a singularity like x log x.
SINGULAR = 1e6
# A truncation error this many times the measured noise asks for shorter steps.
TRUNCATED = 4.0
# So does one above this share of the value.
STIFF = 1e-6
# The factor by which one round changes a step, and the limits of a step over its variable's scale.
FACTOR, SHORTEST, LONGEST = 10.0, 1e-11, 1e-1


class Evidence(NamedTuple):
    """What is known of the functions, beside the stencil."""

    noise: Array
    is_fine: bool
    """Whether the objective has shown that, where it does not change, it is truly level."""
    is_open: Mask
    """The variables that are differenced centrally."""
    is_felt: Mask
    """The variables whose effect on some function is resolved."""
    forward: Chords | None
    """Forward differences at the same point, if a step has failed there."""


class Tuning(NamedTuple):
    """The factor on each central step. One that has grown never shrinks, so tuning ends."""

    factors: Array
    has_grown: Mask
    is_level: Mask
    """The variables in which longer steps found nothing, or only the walls of a level floor."""
    was_flat: Mask

    @classmethod
    def neutral(cls, size: int) -> "Tuning":
        """Return the tuning that suits a smooth function."""
        return cls(np.ones(size), *np.zeros((3, size), bool))

    def after(
        self, differences: Differences, stencil: Stencil, steps: Array, scale: Array, seen: Evidence
    ) -> "Tuning | None":
        """Return the next tuning, or None if the steps of `stencil` suit the functions."""
        pattern, (near, far, curvature), noise = differences.pattern, stencil, seen.noise
        some, shares = pattern.any_by_variable, steps / scale
        ahead, behind = differences.rises(near), differences.rises(far)
        first = np.maximum(abs(ahead), abs(behind))
        second = abs(curvature) * pattern.by_entry(near.offsets**2, 0.0)
        is_objective = (np.arange(noise.size) == 0) & differences.has_objective
        has_signal, moves_objective = some(first != 0), some((first != 0) & is_objective)

        # A constraint that is constant here may well be so; only the objective must be resolved.
        matters = (first.any(axis=0) | is_objective) & (noise > 0)
        least = np.maximum(second, first * pattern.by_entry(shares, 0.0))
        is_hidden = (matters & (least <= RESOLVED_CURVATURE * noise).all(axis=0)).any()
        is_faint = is_hidden | ~(some(first > RESOLVED_SLOPE * noise) | seen.is_felt)
        has_room = (abs(near.offsets) > steps / 2) & (shares < LONGEST)
        falls = some((np.minimum(ahead, behind) < 0) & is_objective)
        meets_wall = self.was_flat & moves_objective & ~falls
        goes_back = (meets_wall | (self.has_grown & ~has_room & ~has_signal)) & ~self.is_level
        is_level = self.is_level | goes_back
        longer = is_faint & has_room & seen.is_open & ~is_level & ~some(~np.isfinite(first))

        clearance = differences.region.clearance(near.x)
        is_beside_bound = (clearance > 0) & (clearance < FACTOR * steps) & (shares > SHORTEST)
        exceeds_forward = shares**2 > FACTOR**2 * differences.precision
        shorter = is_beside_bound & some(second > SINGULAR * noise)
        # With a third derivative like the second, the scaled slope's truncation error is `second`.
        is_stiff = second > STIFF * np.maximum(abs(differences.values(near.x)), 1.0)
        shorter |= exceeds_forward & some(
            is_stiff & (second * pattern.by_entry(shares, 0.0) > 1e3 * noise)
        )
        if seen.forward:
            # Forward differences have far less truncation error, so a gap is the central ones'.
            gap = differences.tangent(near, curvature) - differences.tangent(
                seen.forward, curvature
            )
            gap *= pattern.by_entry(seen.forward.offsets, 0.0)
            shorter |= exceeds_forward & some(abs(gap) > TRUNCATED * noise)
        shorter &= ~longer & ~self.has_grown
        if not (longer | shorter | goes_back).any():
            return None
        # A step that changes no value at all is far too short.
        change = np.select(
            [longer & has_signal, longer, shorter], [FACTOR, FACTOR**2, 1 / FACTOR], 1
        )
        return Tuning(
            np.where(goes_back, 1.0, self.factors * change),
            self.has_grown | longer,
            is_level,
            longer & ~moves_objective & seen.is_fine,
        )
