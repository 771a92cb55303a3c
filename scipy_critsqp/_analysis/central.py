"""Central differences at long steps, for functions whose values have few digits to spare.

A `Ladder` is one-sided, so that it works at a bound, and magnifies noise in a second derivative
a thousand times more than these do. After an offset of 10⁶ that decides the fourth digit.
"""

from contextlib import suppress
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._derivatives.differences.richardson import COVERAGE, Ladder, Sampler
from .._qp.arrays import Array, Indices

# Steps halve this many times, and extrapolation removes this many even powers of the step.
RUNGS, TERMS = 9, 2


def sharpened(
    sample: Sampler, ladder: Ladder, noise: Array, value: Array, error: Array
) -> tuple[Array, Array]:
    """Return a ladder's derivatives and errors, with central ones where those are more accurate.

    Both are indexed by one or two variables and then by output, and `noise` by output.
    """
    order, value, error = value.ndim - 1, value.copy(), error.copy()
    steps = np.minimum(ladder.size, ladder.region.clearance(ladder.x) / (order + 1))
    free = (ladder.x + steps / 2**RUNGS != ladder.x).nonzero()[0]
    for k, variable in enumerate(free):
        axes = (
            np.c_[np.full(k + 1, variable), free[: k + 1]] if order == 2 else free[k : k + 1, None]
        )
        new, new_error = _extrapolated(sample, ladder.x, steps, noise, axes)
        old, old_error = value[*axes.T], error[*axes.T]
        # Steps that are far too long can agree with each other, but not with shorter ones.
        is_better = (new_error < old_error) & (abs(new - old) <= COVERAGE * old_error)
        value[*axes.T] = value[*axes.T[::-1]] = np.where(is_better, new, old)
        error[*axes.T] = error[*axes.T[::-1]] = np.where(is_better, new_error, old_error)
    return value, error


def _extrapolated(
    sample: Sampler, x: Array, steps: Array, noise: Array, axes: Indices
) -> tuple[Array, Array]:
    """Differentiate once in each variable of each row of `axes`."""
    corners = np.array(list(product((1, -1), repeat=axes.shape[1])))
    # The steps as rounding leaves them, by rung, row of `axes` and variable.
    taken = (x[axes] + 0.5 ** np.arange(RUNGS)[:, None, None] * steps[axes]) - x[axes]
    directions = np.arange(x.size) == axes[:, :, None]
    points = x + np.einsum("rav,cv,avn->racn", taken, corners, directions)
    outputs = np.full((*points.shape[:3], noise.size), np.nan)
    for rung, batch in zip(outputs, points, strict=True):
        # The longest steps may leave a domain that no bound declares.
        with suppress(ValueError, ArithmeticError):
            rung[:] = sample(list(batch.reshape(-1, x.size))).reshape(rung.shape)
    divisors = (2 * taken).prod(axis=2)[:, :, None]
    changes = np.einsum("c,raco->rao", corners.prod(axis=1), outputs - outputs[:, :, :1])
    values = sliding_window_view(changes / divisors, TERMS + 1, axis=0) @ _rule()
    rounding = sliding_window_view(noise / divisors, TERMS + 1, axis=0) @ abs(_rule())
    errors = abs(np.diff(values, axis=0)) + rounding[:-1]
    errors[np.isnan(errors)] = np.inf
    best = errors.argmin(axis=0)[None]
    return np.take_along_axis(values, best, 0)[0], errors.min(axis=0)


@cache
def _rule() -> Array:
    """Return the weights that extrapolate from successive rungs to a step of zero."""
    from numdifftools import Richardson

    rule: Array = Richardson(step_ratio=2.0, step=2, order=2, num_terms=TERMS).rule()
    return rule
