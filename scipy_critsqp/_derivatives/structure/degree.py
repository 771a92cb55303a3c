"""Finds the functions that are linear or quadratic, from three calls along one line."""

from collections.abc import Sequence
from itertools import accumulate, compress

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._kernels import kernel
from ..._qp.arrays import EPS, Array, Mask, Matrix, highest
from ..differences.steps import power_of_two

# The points, as shares of the scales. Even spacing could keep step with a rounded function.
SHARES = (3.17e-3, 7.03e-3, 1e-2)
# The first is the origin of the models. It has few digits, so that they can be exact.
GRID = 2.0**-16
# A remainder is rounding if it is within these shares of the value and of the function's terms,
# which may cancel inside it.
VALUE_ROUNDING, TERM_ROUNDING = 100 * EPS, 1e-13
# A function shows no degree if its rounding is this share of its change.
UNRESOLVED = 1e-3
# The error of a forward difference in noise of 1e-12, which is harmless.
SLOPE_ERROR = 1e-4
_CUBIC_WEIGHTS = np.linalg.inv((np.array(SHARES)[:, None] / SHARES[0]) ** [1, 2, 3])[:2]


@kernel
def line(region: Region, x: Array, scale: Array) -> list[Array]:
    """Return the points at which degrees are tested."""
    move, grid = (
        SHARES[0] / SHARES[-1] * region.outward(x, SHARES[-1] * scale),
        power_of_two(GRID * scale),
    )
    first = region.clipped(np.where(move == 0, x, np.round((x + move) / grid) * grid))
    return [first, *(region.clipped(x + share / SHARES[0] * (first - x)) for share in SHARES[1:])]


def follow_slopes(values: Array, jacobian: Matrix, first_move: Array) -> bool:
    """Say whether the cubic through the values on the line leaves its start along `jacobian`.

    Noise spoils a forward difference, and a tiny scale the cubic, so then both are absent.
    """
    (found, bend), expected = _CUBIC_WEIGHTS.dot(values[1:] - values[0]), jacobian.dot(first_move)
    allowed = SLOPE_ERROR * (abs(jacobian).dot(abs(first_move)) + abs(bend))
    return highest(abs(found - expected) - allowed) <= 0


def degrees(
    functions: Sequence[Function], x: Array, points: Sequence[Array], mapper: Mapper | None
) -> dict[Function, int]:
    """Return the degree of each function that follows a straight line or a parabola."""
    found: dict[Function, int] = {}
    remaining = list(functions)
    for degree in (1, 2):
        if remaining:
            values = values_at(remaining, [x, *points[: degree + 1]], mapper)
            starts = [0, *accumulate(function.size for function in remaining[:-1])]
            fits = np.logical_and.reduceat(_fits(values), starts)
            found |= dict.fromkeys(compress(remaining, fits), degree)
            remaining = list(compress(remaining, ~fits))
    return found


@kernel
def _fits(values: Array) -> Mask:
    """Say for each column whether its last value is that of the polynomial through the others."""
    t = (0.0, *SHARES)
    changes = values - values[0]
    slope = changes[1] / t[1]
    curvature = (changes[2] / t[2] - slope) / (t[2] - t[1])
    if len(values) == 3:
        remainder, terms = changes[2] - slope * t[2], abs(slope)
    else:
        remainder = changes[3] - t[3] * (slope + curvature * (t[3] - t[1]))
        terms = abs(slope) + abs(curvature)
    rounding, change = VALUE_ROUNDING * abs(values[0]), abs(changes).max(axis=0)
    is_resolved = (rounding <= UNRESOLVED * change) | (change == 0)
    return np.asarray(is_resolved & (abs(remainder) <= rounding + TERM_ROUNDING * terms))
