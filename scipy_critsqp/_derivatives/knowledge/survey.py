"""Looks at differenced functions before the first step, for noise and for tiny scales.

A smooth function in sensible units has no second difference over a forward step. If it has one,
a shorter step tells the two causes apart: curvature shrinks with the step, and noise does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._functions.function import Function, Objective
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._qp.arrays import Array, highest

# A second difference this many times the rounding is not rounding.
VISIBLE = 1e4
# The shorter step, as a share of the first. A bend that falls by more than this is curvature.
SHORTER = 1e-2
# Noise above this share of a value makes its forward slopes useless even as a guide to scale.
GROSS = 1e-8


class Survey(NamedTuple):
    """What the functions look like near the start."""

    is_noisy: bool = False
    is_gross: bool = False
    curved: Sequence[Function] = ()
    """Those that bend on a scale far below the variables' sizes."""


def survey(
    functions: Sequence[Function], x: Array, size: Array, region: Region, mapper: Mapper | None
) -> Survey:
    """Return the survey, at two calls of each function unless something shows."""
    precision = max(function.precision for function in functions)
    move = region.inward(x, 2 * precision**0.5 * size)

    def along(share: float) -> tuple[Array, Array, Array]:
        points = [x, *region.clipped(x + np.outer((share / 2, share), move))]
        first, middle, last = values_at(functions, points, mapper)
        return abs(first), abs(last - first), abs(first - 2 * middle + last)

    values, change, bend = along(1.0)
    rounding = precision * values + precision**0.5 * change
    is_bent = bend > VISIBLE * rounding
    if isinstance(functions[0], Objective) and values[0] and not change[0]:
        return Survey(is_noisy=True)  # It may be rounded, like a number read from a file.
    if not is_bent.any():
        return Survey()
    _, short_change, short_bend = along(SHORTER)
    is_rounded = (short_change == 0) & (bend * SHORTER**2 > VISIBLE * rounding)
    is_noise = is_bent & ((short_bend > SHORTER * bend) | is_rounded)
    is_curved = is_bent & ~is_noise & (values > 0)
    owners = np.repeat(np.arange(len(functions)), [function.size for function in functions])
    curved = [functions[k] for k in np.unique(owners[is_curved])]
    return Survey(bool(is_noise.any()), highest((bend - GROSS * values) * is_noise) > 0, curved)
