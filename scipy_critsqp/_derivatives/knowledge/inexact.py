"""Finds a given Jacobian that is right but inexact, as the user's own differences are."""

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._qp.arrays import Array

# Slopes are compared over two lengths this far apart, along this many arbitrary directions.
STRETCH, DIRECTIONS = 10.0, 2
# An error counts if it is this many times that of the comparison, and is reported with this margin.
CLEAR_ERROR = 3.0


def slope_errors(function: Function, region: Region, x: Array, scale: Array, noise: Array) -> Array:
    """Return the error of each row's scaled slopes, where a forward difference explains it.

    Such a difference errs by h·c″/2 + noise/h. Its h is taken to lie between √ε and ∛ε. A larger
    error is a mistake, and one at a kink is no error at all, so both count as zero.
    """
    length, errors = function.precision ** (1 / 3), np.zeros(function.size)
    centre = region.inset(x, STRETCH * length * scale)
    values, jacobian = function.values(centre), function.jacobian(centre)
    for seed in range(DIRECTIONS):
        move = region.inward(centre, length * scale, seed)
        ahead, behind, far_ahead, far_behind = (
            (function.values(region.clipped(centre + share * move)) - values) / (share * length)
            for share in (1.0, -1.0, STRETCH, -STRETCH)
        )
        slope, bend, rounding = (ahead + behind) / 2, abs(ahead - behind), noise / length
        error = abs(jacobian.dot(move) / length - slope)
        is_real = error > CLEAR_ERROR * (abs((far_ahead + far_behind) / 2 - slope) + rounding)
        is_smooth = bend <= 2 * abs(far_ahead - far_behind) / STRETCH + CLEAR_ERROR * rounding
        is_explained = error <= bend + CLEAR_ERROR * noise / function.precision**0.5
        errors = np.maximum(
            errors, np.where(is_real & is_smooth & is_explained, CLEAR_ERROR * error, 0.0)
        )
    return errors
