"""Finds the noise of the functions near a point, and the length on which each variable acts."""

from collections.abc import Callable, Sequence
from math import comb

import numpy as np

from .._derivatives.differences.richardson import COVERAGE, Ladder
from .._functions.region import Region
from .._qp.arrays import Array, Mask

# Noise is measured by differences of this order on a line of points, as in Moré and Wild's
# ECnoise, and given as this many standard deviations.
ORDER, LINE_POINTS, DEVIATIONS = 6, 14, 10.0
# Lines that measure noise, relative to the lengths. A short one is safe while the lengths are
# unknown, and a longer one is tried for values that it leaves unchanged.
SHORT_LINES, LINES = (1e-7, 1e-5, 1e-3), (1e-4, 1e-2)
# A length is too long if truncation leaves this share of a function's change over it unknown.
ROUGH = 1e-8
# Noise ε in the values leaves an error of about NOISE_GAIN · ε / length in a slope.
NOISE_GAIN = 1e3
# A length is too short if the functions change over it by less than this share of their terms.
FAINT = 1e-2
# The first guess is the user's unit, unless the start is further from it than this factor.
# Where there is a start, a length also grows by no more than it.
HINT = 100.0
# A length is too long if curvature changes a function over it by this many times its size and
# what most other variables do. Rounding in those large values would drown the mixed derivatives.
LOUD = 1e6
# Below this share of its variable, a length leaves the shortest differences no step at all.
SHORTEST = 1e-10
# Lengths change tenfold in a round.
ROUNDS = 8


def measure_noise(
    fun: Callable[[Array], Array],
    box: Region,
    x: Array,
    lengths: Array,
    lines: tuple[float, ...] = LINES,
) -> Array:
    """Return the noise of each value of `fun`, from the first line along which it changes."""
    noise = np.full(fun(x).size, np.nan)
    shares = np.arange(1, LINE_POINTS + 1) / LINE_POINTS
    for line in lines:
        if np.isnan(noise).any():
            move = box.inward(x, line * lengths)
            values = np.array([fun(box.clipped(x + share * move)) for share in shares])
            variance = np.mean(np.diff(values, ORDER, axis=0) ** 2, axis=0) / comb(2 * ORDER, ORDER)
            is_new = np.isnan(noise) & ((np.diff(values, axis=0) == 0).mean(axis=0) <= 1 / 2)
            noise[is_new] = DEVIATIONS * np.sqrt(variance[is_new])
    return np.where(np.isfinite(noise), noise, 0.0)


def measure_lengths(
    fun: Callable[[Array], Array], box: Region, x: Array, start: Array, precision: Array
) -> Array:
    """Return for each variable a length over which `fun` changes visibly, but smoothly."""
    width = np.where(box.upper > box.lower, box.upper - box.lower, np.inf)
    unit = np.where(start == 0, 1.0, np.clip(1.0, abs(start) / HINT, abs(start) * HINT))
    lengths = np.minimum(np.maximum(abs(x), unit), width)
    longest = np.minimum(np.where(start == 0, np.inf, HINT * np.maximum(lengths, 1.0)), width)
    may_grow = box.upper > box.lower
    for _ in range(ROUNDS):
        noise = measure_noise(fun, box, x, lengths, SHORT_LINES) + precision * abs(fun(x))
        changes, errors, bends = axial_changes(fun, Ladder(x, lengths, box, precision.max()))
        allowed = ROUGH * changes + COVERAGE * NOISE_GAIN * noise[:, None]
        is_rough = ~(errors <= allowed).all(axis=0)
        may_grow &= ~is_rough & (lengths < longest)
        is_faint = may_grow & _is_faint(changes, noise / precision / DEVIATIONS)
        excess = _loudness(changes, bends, abs(fun(x))) / LOUD
        may_grow &= excess <= 1
        if not (is_rough | is_faint | (excess > 1)).any():
            break
        factors = np.where(is_rough, 0.1, np.where(is_faint, 10.0, 1.0))
        lengths = lengths * np.where((excess > 1) & ~is_rough, 0.1 / np.sqrt(excess), factors)
        lengths = np.maximum(lengths, SHORTEST * abs(x))
    return lengths


def axial_changes(fun: Callable[[Array], Array], ladder: Ladder) -> tuple[Array, Array, Array]:
    """Return |f'| L + |f''| L² by value and variable, the truncation in f' L, and |f''| L²."""

    def sample(points: Sequence[Array]) -> Array:
        return np.array([fun(point) for point in points])

    free = ladder.free
    changes, errors, bends = np.zeros((3, fun(ladder.x).size, ladder.x.size))
    for order in (2, 1) if free.size else ():
        value, error, rounding = ladder.estimate(
            sample, np.tile(free[:, None], order), (0,) * order
        )
        powers = ladder.size[free] ** order
        changes[:, free] += (abs(value) * (abs(value) > COVERAGE * error)).T * powers
        errors[:, free] = (error - rounding).T * powers
        bends = changes.copy() if order == 2 else bends
    return changes, errors, bends


def _loudness(changes: Array, bends: Array, magnitudes: Array) -> Array:
    """Return each variable's largest change by curvature, over what is usual in that function."""
    seen = np.sort(np.where(changes > 0, changes, np.inf), axis=1)
    medians = seen[np.arange(len(seen)), np.maximum((changes > 0).sum(axis=1) - 1, 0) // 2]
    loudness: Array = (bends / np.maximum(medians, magnitudes)[:, None]).max(axis=0)
    return loudness


def _is_faint(changes: Array, magnitudes: Array) -> Mask:
    """Say which variables hardly move any function in which rounding could hide them."""
    is_seen = changes > FAINT * magnitudes[:, None]
    is_rounded = magnitudes > FAINT * changes.max(axis=1)
    is_hidden = (changes[is_rounded] > 0).any(axis=0) | ~changes.any(axis=0)
    faint: Mask = is_hidden & ~is_seen[is_rounded].any(axis=0) & is_rounded.any()
    return faint
