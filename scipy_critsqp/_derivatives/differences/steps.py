"""The lengths of differences, which balance truncation against rounding."""

from functools import lru_cache

import numpy as np

from ..._functions.callbacks import Scheme
from ..._kernels import kernel
from ..._qp.arrays import Array, scattered

# A complex step has no cancellation, so it can be far below rounding.
COMPLEX_STEP = 1e-20
# A polynomial has no truncation error, so its steps are this long, relative to the scales.
LONG_STEP = 0.125
# The relative move that shows a pattern. No entry is lost to rounding over it.
SEARCH_STEP = 1e-3


def steps_for(scheme: Scheme, precision: float, x: Array, scale: Array, is_central: bool) -> Array:
    """Return the user's step for each variable, or √ε (forward) or 2∛ε (central) of its scale."""
    default: Array = (2 * precision ** (1 / 3) if is_central else precision**0.5) * scale
    if scheme.absolute_step is not None:
        is_lost = x + scheme.absolute_step == x
        # Differences turn central for the last digits, which a step this short cannot give.
        is_lost |= is_central & (abs(scheme.absolute_step) < precision**0.5 * scale)
        return np.where(is_lost, default, scheme.absolute_step)
    return default if scheme.relative_step is None else scheme.relative_step * scale


@kernel
def power_of_two(lengths: Array) -> Array:
    """Round down to powers of two. With such steps, simple coefficients come out exactly."""
    powers: Array = np.ldexp(0.5, np.frexp(lengths)[1])
    return powers


@lru_cache(maxsize=16)
def uneven(size: int) -> Array:
    """Return fixed factors in (0.5, 1), so that the effects of two variables never cancel."""
    factors: Array = 0.75 + scattered(size, seed=1) / 4
    factors.flags.writeable = False
    return factors
