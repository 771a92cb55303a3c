"""Fits the steps of central differences to the rounding and the curvature of the functions."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, Mask
from .chords import Chords, Differences, Stencil

# A difference is resolved if it is this many times the noise.
RESOLVED_SLOPE = 100.0
# A truncation error asks for shorter steps if it is measured at the first of these times the noise,
# or if curvature makes it likely to be the second.
TRUNCATED, LIKELY_TRUNCATED = 4.0, 1e3
# Curvature does so only if a second difference is this share of the value.
STIFF = 1e-6
# The factor by which one round changes a step, and the longest step over its variable's scale.
FACTOR, LONGEST = 10.0, 1e-1


class Evidence(NamedTuple):
    """What is known of the functions, beside the stencil."""

    noise: Array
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
    """The variables in which longer steps found nothing."""

    @classmethod
    def neutral(cls, size: int) -> "Tuning":
        """Return the tuning that suits a smooth function."""
        return cls(np.ones(size), *np.zeros((2, size), bool))

    def after(
        self, differences: Differences, stencil: Stencil, steps: Array, scale: Array, seen: Evidence
    ) -> "Tuning | None":
        """Return the next tuning, or None if the steps of `stencil` suit the functions."""
        some, shares = differences.pattern.any_by_variable, steps / scale
        first = np.maximum(*(abs(differences.rises(chords)) for chords in stencil[:2]))
        has_signal = some(first != 0)
        is_faint = ~(some(first > RESOLVED_SLOPE * seen.noise) | seen.is_felt)
        has_room = (abs(stencil.near.offsets) > steps / 2) & (shares < LONGEST)
        goes_back = self.has_grown & ~has_room & ~has_signal & ~self.is_level
        is_level = self.is_level | goes_back
        longer = is_faint & has_room & seen.is_open & ~is_level & ~some(~np.isfinite(first))
        shorter = _is_truncated(differences, stencil, shares, seen) & ~longer & ~self.has_grown
        if not (longer | shorter | goes_back).any():
            return None
        # A step that changes no value at all is far too short.
        change = np.select(
            [longer & has_signal, longer, shorter], [FACTOR, FACTOR**2, 1 / FACTOR], 1
        )
        factors = np.where(goes_back, 1.0, self.factors * change)
        return Tuning(factors, self.has_grown | longer, is_level)


def _is_truncated(
    differences: Differences, stencil: Stencil, shares: Array, seen: Evidence
) -> Mask:
    """Say which steps, still longer than forward ones, have more truncation error than noise."""
    pattern, (near, _, curvature) = differences.pattern, stencil
    second = abs(curvature) * pattern.by_entry(near.offsets**2, 0.0)
    # With a third derivative like the second, the scaled slope's truncation error is `second`.
    is_stiff = second > STIFF * np.maximum(abs(differences.values(near.x)), 1.0)
    is_off = is_stiff & (second * pattern.by_entry(shares, 0.0) > LIKELY_TRUNCATED * seen.noise)
    if seen.forward:
        # Forward differences have far less truncation error, so a gap is the central ones'.
        gap = differences.tangent(near, curvature) - differences.tangent(seen.forward, curvature)
        is_off |= abs(gap * pattern.by_entry(seen.forward.offsets, 0.0)) > TRUNCATED * seen.noise
    return pattern.any_by_variable(is_off) & (shares**2 > FACTOR**2 * differences.precision)
