"""Measures the noise in functions, in the manner of Moré and Wild."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._functions.function import Function, joined_values
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._qp.accuracy import ROUNDING_UNITS
from ..._qp.arrays import EPS, Array, Mask, Matrix, finite_part, magnitude, scattered
from ..._sqp.problem import Revision
from ..differences.bends import as_array
from ..differences.request import Request, Slopes
from ..sources.source import Hessian, term_sizes
from .inexact import slope_errors
from .jacobians import Jacobians

# A polynomial of this degree takes up the smooth part of a function over so short a line.
DEGREE, POINTS = 3, 8
# Noise above this share of a function's value and slopes decides its steps and tolerances. So few
# points can miss it tenfold, so it is measured again with as many on each part of the line.
AUDIBLE, PARTS = 1e-10, 5
# Noise shows on all parts, and a kink on one. So noise is at most this many times their median.
UNEVEN = 2.5
# What falls by this further factor on the parts is a sharp bend, so a shorter line is measured.
BENT = 10.0
# Lengths of the line, relative to the variables. The longer ones find functions that are rounded.
LENGTHS = (1e-5, 1e-3, 1e-1)
# The share of its distance from a bound that a variable may move.
NEAR_BOUND = 1e-2
# Noise is reported as this many standard deviations. A step meets it twice, in many rows at once.
DEVIATIONS = 4.5
# Measured noise holds within this distance, relative to the scales.
NOISE_RANGE = 1e-3
# Noise this many times what was assumed has spoilt the derivatives so far.
MUCH_NOISIER = 100.0
# The next jump may be this many times the last. A jump holds within this distance, relative to the
# scales, and until the objective has fallen by this many of its own.
JUMP_MARGIN, JUMP_RANGE, JUMPS_GAINED = 2.0, 0.3, 30.0


class Jumps(NamedTuple):
    """Jumps that a step has met. They are too far apart to show on a short line."""

    x: Array
    fun: float
    sizes: Array

    def at(self, x: Array, fun: float, scale: Array) -> Array:
        """Return the noise that they stand for at a point with this objective."""
        is_near = magnitude((x - self.x) / scale) <= JUMP_RANGE
        is_outdated = 0 < JUMPS_GAINED * self.sizes.item(0) < self.fun - fun
        return JUMP_MARGIN * self.sizes * (is_near and not is_outdated)


class Noise(NamedTuple):
    """The noise beyond rounding in each value, and in the scaled slopes that are given for it."""

    values: Array
    slopes: Array
    is_audible: Mask
    """The values that have far more noise than rounding."""
    is_heard: bool = False
    """Whether any has."""
    x: Array | None = None
    """Where it was measured, if it has been."""
    jumps: Jumps | None = None

    @classmethod
    def none(cls, size: int) -> "Noise":
        """Return what is assumed until a measurement."""
        return cls(np.zeros(size), np.zeros(size), np.zeros(size, bool))

    def holds_at(self, at: Request) -> bool:
        """Say whether it was measured near the point."""
        return self.x is not None and magnitude((at.x - self.x) / at.scale) <= NOISE_RANGE

    def with_rounding(self, functions: Sequence[Function], slopes: Slopes) -> Array:
        """Return ε (|c| + |∇c|ᵀ|x|) + noise."""
        x, sizes = slopes.request.x, [function.size for function in functions]
        precision = np.repeat([function.precision for function in functions], sizes)
        total: Array = precision * term_sizes(joined_values(functions, x), slopes.jacobian, x)
        return total + self.values

    def averaged(self, repeats: int) -> "Noise":
        """Return the noise once the objective is the mean of so many calls."""
        return self._replace(values=np.append(self.values[0] / repeats**0.5, self.values[1:]))


def noise_at(
    jacobians: Jacobians, slopes: Slopes, first: Slopes, before: Noise
) -> tuple[Noise, Revision]:
    """Measure the noise, and say what it makes obsolete of all that assumed the noise `before`."""
    (at, jacobian), functions = slopes, jacobians.functions
    x, values, (_, region, mapper) = at.x, joined_values(functions, at.x), jacobians.site
    sizes = _on_a_line(functions, at, jacobian, region, mapper, jacobians.has_fine_objective)
    if before.jumps:
        sizes = np.maximum(sizes, before.jumps.at(x, values.item(0), at.scale))
    # Where a function and its slope vanish, so does the assumed rounding, but not the true.
    terms = term_sizes(
        joined_values(functions, first.request.x), first.jacobian, first.request.scale
    )
    least = MUCH_NOISIER * EPS * np.minimum(terms, 1.0)
    is_audible = _is_audible(sizes, values, jacobian, at.scale) & (sizes > least)
    noise = Noise(sizes, before.slopes.copy(), is_audible, bool(is_audible.any()), x, before.jumps)
    old, new = before.with_rounding(functions, slopes), noise.with_rounding(functions, slopes)
    for function, source in jacobians.given.items():
        if source.second_order is Hessian.UNKNOWN:
            rows = source.rows
            noise.slopes[rows] = (
                _in_jacobian(function, at, region)
                if is_audible[rows].any()
                else slope_errors(function, region, x, at.scale, new.take(rows))
            )
    is_newly_inexact = noise.slopes.any() and not before.slopes.any()
    if is_newly_inexact or (new > np.maximum(MUCH_NOISIER * old, least)).any():
        return noise, Revision.NOISE
    old, new = np.append(old, before.slopes), np.append(new, noise.slopes)
    has_changed = (np.maximum(new, old) > ROUNDING_UNITS * np.minimum(new, old)).any()
    return noise, Revision.DERIVATIVES if has_changed else Revision.NONE


def _is_audible(noise: Array, values: Array, jacobian: Matrix, scale: Array) -> Mask:
    """Say which values have far more noise than the rounding of double precision."""
    return np.asarray(noise > AUDIBLE * (abs(values) + abs(jacobian).dot(scale)))


def _on_a_line(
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
    # there, unless all are on one or too near it to leave room for a line.
    longest = NEAR_BOUND * inside if (inside > LENGTHS[0] * at.scale).any() else np.inf

    def along(move: Array, count: int) -> tuple[Array, Array, Array]:
        """Return places on the line, the values there, and those less the effect of rounding x."""
        shares = _shares(count)
        points = region.clipped(x + shares * move)
        values = values_at(functions, points, mapper)
        off_line = finite_part(jacobian @ (points - x - shares * move).T).T
        return shares, values, values - values[0] - off_line

    for length in LENGTHS:
        move = region.inward(x, np.minimum(length * at.scale, longest))
        shares, values, rises = along(move, POINTS)
        spread = _spread(shares, rises)
        if (is_flat & _is_audible(DEVIATIONS * spread, values[0], jacobian, at.scale)).any():
            shares, _, rises = along(move, PARTS * POINTS)
            parts = list(map(_spread, np.split(shares, PARTS), np.split(rises, PARTS)))
            whole = _spread(shares, rises)
            spread = np.minimum(whole, UNEVEN * np.median(parts, axis=0))
            if (is_bend := whole > BENT * spread).any():
                shares, _, rises = along(move / PARTS**3, POINTS)
                spread = np.where(is_bend, np.minimum(spread, _spread(shares, rises)), spread)
        noise = np.where(is_flat & np.isfinite(spread), DEVIATIONS * spread, noise)
        is_flat &= (np.diff(values, axis=0) == 0).sum(axis=0) >= POINTS / 2
        is_flat[0] &= not is_fine
        if not is_flat.any():
            break
    return noise


def _in_jacobian(function: Function, at: Request, region: Region) -> Array:
    """Return the noise in each row's scaled slopes, which a noisy function may well have."""
    shares = _shares(POINTS)
    points = region.clipped(at.x + shares * region.inward(at.x, LENGTHS[0] * at.scale))
    slopes = np.array([(as_array(function.jacobian(x)) * at.scale).ravel() for x in points])
    spread = finite_part(_spread(shares, slopes - slopes[0]))
    noise: Array = DEVIATIONS * spread.reshape(function.size, -1).max(axis=1)
    return noise


def _shares(count: int) -> Array:
    """Return places on a line. Even spacing could keep step with rounding, and so hide it."""
    shares: Array = (np.arange(1, count + 1) + scattered(count) / 3)[:, None] / (count + 1)
    return shares


def _spread(shares: Array, values: Array) -> Array:
    """Return the standard deviation of each column of values about its polynomial."""
    powers = (shares - shares.mean()) ** np.arange(DEGREE + 1)
    rough = np.linalg.qr(powers, "complete")[0][:, DEGREE + 1 :]
    spread: Array = np.sqrt(np.mean((rough.T @ values) ** 2, axis=0))
    return spread
