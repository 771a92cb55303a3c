"""Measures the noise in functions, in the manner of Moré and Wild."""

from collections.abc import Sequence

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._qp.arrays import Array, Matrix, finite_part, scattered
from ..differences.request import Request

# A polynomial of this degree takes up the smooth part of a function over so short a line.
DEGREE, POINTS = 3, 8
# Lengths of the line, relative to the variables. The longer ones find functions that are rounded.
LENGTHS = (1e-5, 1e-3, 1e-1)
# The share of its distance from a bound that a variable may move.
NEAR_BOUND = 1e-2
# Noise is reported as this many standard deviations.
DEVIATIONS = 3.0


def measure_noise(
    functions: Sequence[Function],
    at: Request,
    jacobian: Matrix,
    region: Region,
    mapper: Mapper | None,
    is_fine: bool,
) -> Array:
    """Return the noise of each value near `at`. The line leaves out x, where a kink may be.

    An objective that `is_fine` is level where it does not change, and not rounded.
    """
    x, noise, is_flat = at.x, np.zeros(at.noise.size), np.ones(at.noise.size, bool)
    inside = region.clearance(x)
    # Beside a bound a function may be singular, which is not noise. So variables on a bound stay
    # there, unless all are.
    longest = NEAR_BOUND * inside if inside.any() else np.inf
    # Even spacing could keep step with the rounding of the values, and so hide it.
    shares = (np.arange(1, POINTS + 1) + scattered(POINTS) / 3)[:, None] / (POINTS + 1)
    rough = np.linalg.qr(shares ** np.arange(DEGREE + 1), "complete")[0][:, DEGREE + 1 :]
    for length in LENGTHS:
        move = region.inward(x, np.minimum(length * at.scale, longest))
        points = region.clipped(x + shares * move)
        values = values_at(functions, points, mapper)
        # Rounding takes the points off the line, which is no noise of the functions.
        on_line = values - values[0] - finite_part(jacobian @ (points - x - shares * move).T).T
        spread = np.sqrt(np.mean((rough.T @ on_line) ** 2, axis=0))
        noise = np.where(is_flat & np.isfinite(spread), DEVIATIONS * spread, noise)
        is_flat &= (np.diff(values, axis=0) == 0).sum(axis=0) >= POINTS / 2
        is_flat[0] &= not is_fine
        if not is_flat.any():
            break
    return noise
