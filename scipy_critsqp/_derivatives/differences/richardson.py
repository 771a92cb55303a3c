"""Accurate derivatives: one-sided differences at halving steps, extrapolated by numdifftools.

The `Jacobian` and `Hessian` classes of numdifftools know no bounds, call a function one point at
a time, and take a function that rounding has made flat for one with no slope. So the points are
laid out here, and numdifftools supplies the Richardson extrapolation.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._functions.region import Region
from ..._functions.workers import Mapper, Weighted, gradients_at, values_at
from ..._qp.arrays import EPS, Array, Indices

Sampler: TypeAlias = Callable[[Sequence[Array]], Array]
"""Returns one row of outputs for each point."""

# Powers of the step that extrapolation removes. More would amplify rounding beyond their gain.
TERMS = 3
# The longest step, relative to a variable, is the precision to this power: 0.027 in double
# precision, where second differences then lose as much to truncation as to rounding.
STEP_EXPONENT = 0.1
# The last estimates are never chosen. They only show the noise, and two may agree by chance.
WITNESSES = 3
# A short ladder has two estimates to choose from. A deep one ends at `SHORTEST` of the variable,
# or of `SMALLEST` sizes if the variable is smaller, to find features far below its assumed size.
SHORT_LADDER = TERMS + WITNESSES + 2
SHORTEST, SMALLEST = 1e-12, 1e-9
# The truth is taken to lie within this many estimated errors of an estimate.
COVERAGE = 10.0
# A Hessian entry is sharp if its error is this share of the largest entry, or mere rounding.
SHARP = 1e-6


class Estimate(NamedTuple):
    """Derivatives, with one row for each set of variables and one column for each output."""

    value: Array
    error: Array
    """Infinite where no step gave finite values."""
    rounding: Array
    """The part of the error that the outputs' precision explains."""


class Ladder:
    """Differences near `x`, at steps that halve from rung to rung and stay inside the region."""

    def __init__(self, x: Array, size: Array, region: Region, precision: float) -> None:
        self.x, self.size, self.region, self.precision = x, size, region, precision
        longest = precision**STEP_EXPONENT * size
        # In a corner of linear rows the differences start from a point inside. It approaches x
        # as the steps shrink, so that extrapolation removes the shift too.
        inside = region.inset(x, 2 * longest) if region.is_cornered(x, 2 * longest) else x
        self._shift = inside - x
        # With half the room for each step, any two steps together stay inside.
        down, up = (np.minimum(longest, room / 2) for room in region.room(inside))
        # Domains tend to end at zero, so a tie goes away from it.
        goes_up = np.where(up == down, x >= 0, up > down)
        self._steps = np.where(goes_up, [up, -down], [-down, up])
        self.free: Indices = np.flatnonzero(x + self._steps[0] / 2**SHORT_LADDER != x)
        """The variables that have room to move."""

    def estimate(
        self, sample: Sampler, axes: Indices, sides: Sequence[int] = (0,), deep: bool = False
    ) -> Estimate:
        """Differentiate the outputs once in each variable of each row of `axes`.

        `sides` has 0 for the roomier side of a variable and 1 for the other, by column of `axes`.
        """
        steps = self._steps[np.array(sides), axes]
        rungs = SHORT_LADDER
        if deep:
            shortest = SHORTEST * np.maximum(abs(self.x), SMALLEST * self.size)[axes]
            rungs = max(rungs, int(np.log2(1 + (abs(steps) / shortest).min(axis=1).max())))
        corners = np.array(list(product((0, 1), repeat=axes.shape[1])))
        signs = (-1.0) ** (axes.shape[1] - corners.sum(axis=1))
        shares = 0.5 ** np.arange(rungs)
        bases = self.x + shares[:, None] * self._shift
        # The steps as rounding leaves them, by rung, row of `axes` and variable.
        taken = (bases[:, axes] + shares[:, None, None] * steps) - bases[:, axes]
        points = np.tile(bases[:, None, None], (1, len(axes), len(corners), 1))
        for k, variables in enumerate(axes.T):
            moves = taken[:, :, k].T[:, :, None] * corners[:, k]
            points[:, np.arange(len(axes)), :, variables] += moves
        outputs = sample(list(self.region.clipped(points).reshape(-1, self.x.size)))
        outputs = outputs.reshape(*points.shape[:3], -1)
        with np.errstate(all="ignore"):
            # Single precision may come disguised as double.
            is_single = (outputs == outputs.astype(np.float32)).all(axis=(0, 2))
            precision = np.maximum(self.precision, np.where(is_single, np.finfo("f").eps, EPS))
            rounding = precision * abs(outputs).sum(axis=2)
            rises = outputs - outputs[:, :, :1]
            changes = np.einsum("c,raco->rao", signs, rises)
            quantum = np.maximum(_quantum(changes), _quantum(rises).max(axis=1))
            return _extrapolated(changes, rounding, quantum, taken.prod(axis=2)[:, :, None])

    def derivatives(self, sample: Sampler, order: int, units: Array | None = None) -> Estimate:
        """Return all derivatives of order 1 or 2, indexed by variables and then by output.

        Given the outputs' `units`, those that are inaccurate are measured again in other ways.
        A fixed variable's are zero.
        """
        free, shape = self.free, (3, *[self.x.size] * order)
        if not free.size:
            return Estimate(*np.zeros((*shape, sample([self.x]).shape[1])))
        axes = free[:, None] if order == 1 else free[np.transpose(np.triu_indices(free.size))]
        if units is None:
            found = _in_batches(self, sample, axes, (0,) * order, deep=False)
        else:
            found = _sharpest(self, sample, axes, self.size[axes].prod(axis=1)[:, None] / units)
        full = np.zeros((*shape, found.shape[-1]))
        full[:, *axes.T] = full[:, *axes.T[::-1]] = found
        return Estimate(*full)


def richardson_hessian(
    weighted: Weighted, x: Array, size: Array, region: Region, mapper: Mapper | None
) -> Array:
    """Return the Hessian of a weighted sum, from gradients where given and else from values.

    An entry is zero if noise hides it or it cannot be measured, as for a fixed variable.
    """
    hessian = np.zeros((x.size, x.size))
    for has_jacobian in (True, False):
        if part := [pair for pair in weighted if pair[0].has_jacobian == has_jacobian]:
            ladder = Ladder(x, size, region, max(function.precision for function, _ in part))
            with np.errstate(all="ignore"):
                value, error = weighted_hessian(part, ladder, mapper, persists=True)
            hessian += np.where(abs(value) > error, value, 0.0)
    return hessian


def weighted_hessian(
    weighted: Weighted, ladder: Ladder, mapper: Mapper | None = None, persists: bool = False
) -> tuple[Array, Array]:
    """Return the Hessian and its error, for functions that all have a Jacobian or all lack one.

    If it `persists`, inaccurate entries are measured again with shorter steps and on other sides.
    """
    functions = [function for function, _ in weighted]
    weights = np.concatenate([weights for _, weights in weighted])
    is_free = np.isin(np.arange(ladder.x.size), ladder.free)

    def values(points: Sequence[Array]) -> Array:
        # Summed apart from BLAS, whose rounding depends on a point's place in the batch.
        total: Array = (values_at(functions, points, mapper) * weights).sum(axis=1, keepdims=True)
        return total

    def gradients(points: Sequence[Array]) -> Array:
        return np.where(is_free, gradients_at(weighted, points, mapper), 0.0)

    if not functions[0].has_jacobian:
        value, error, _ = ladder.derivatives(values, 2, np.ones(1) if persists else None)
        return value[:, :, 0], error[:, :, 0]
    value, error, _ = ladder.derivatives(gradients, 1, 1 / ladder.size if persists else None)
    # Each mixed derivative was measured twice.
    better = np.triu(np.where(error <= error.T, value, value.T))
    return better + np.triu(better, 1).T, np.minimum(error, error.T)


def _in_batches(
    ladder: Ladder, sample: Sampler, axes: Indices, sides: Sequence[int], deep: bool
) -> Array:
    """Estimate a column of the Hessian at a time, to bound the memory that the points take."""
    batches = np.array_split(axes, -(-len(axes) // ladder.x.size))
    return np.concatenate([ladder.estimate(sample, b, sides, deep) for b in batches], axis=1)


def _sharpest(ladder: Ladder, sample: Sampler, axes: Indices, units: Array) -> Array:
    """Estimate on a short ladder, and what stays inaccurate on a deep one, then on other sides."""

    def is_sharp(found: Array, units: Array) -> Array:
        _, error, rounding = found
        sharp: Array = error <= np.maximum(SHARP * largest / units, COVERAGE * rounding)
        return sharp

    roomier, *others = product((0, 1), repeat=axes.shape[1])
    best = _in_batches(ladder, sample, axes, roomier, deep=False)
    largest = ((abs(best[0]) - COVERAGE * best[1]) * units).max(initial=0.0)
    for sides in (roomier, *others):
        rows = np.flatnonzero(~is_sharp(best, units).all(axis=1))
        if not rows.size:
            break
        found = _in_batches(ladder, sample, axes[rows], sides, deep=sides is roomier)
        # A small error alone is no merit: steps far too long give small quotients.
        is_sharper = is_sharp(found, units[rows]) & (found[1] < best[1, rows])
        is_better = (sides is roomier) | is_sharper | np.isinf(best[1, rows])
        best[:, rows] = np.where(is_better, found, best[:, rows])
    return best


def _quantum(changes: Array) -> Array:
    """Return what changes that vanish at some rungs only were rounded to: their least other."""
    least = np.where(abs(changes) > 0, abs(changes), np.inf).min(axis=0)
    return np.where((changes == 0).any(axis=0) & (least < np.inf), least, 0.0)


def _extrapolated(changes: Array, rounding: Array, quantum: Array, divisors: Array) -> Estimate:
    """Return the best limit of ``changes / divisors``, whose first axis is the rung."""
    rule, count = _rule(), len(changes) - TERMS

    def combined(weights: Array, sequence: Array) -> Array:
        total: Array = np.sum([w * sequence[k : k + count] for k, w in enumerate(weights)], axis=0)
        return total

    values = combined(rule, changes / divisors)
    gaps = abs(np.diff(values, axis=0))
    lengths = abs(divisors)
    # What disturbs the changes at a short step is noise at every longer one.
    noise = _from_below(np.fmax, np.where(gaps < np.inf, gaps * lengths[: count - 1], np.nan))
    explained = combined(abs(rule), rounding / lengths)[:-1]
    errors = noise / lengths[: count - 1] + explained + combined(abs(rule), quantum / lengths)[:-1]
    errors = np.where(gaps + errors < np.inf, errors, np.inf)[: 1 - WITNESSES]
    values = np.where(errors < np.inf, values[:-WITNESSES], 0.0)
    # Steps too long for the function may agree with each other, but not with shorter ones.
    least = _from_below(np.maximum, values - COVERAGE * errors)
    most = _from_below(np.minimum, values + COVERAGE * errors)
    errors += np.maximum(np.maximum(least - values, values - most), 0.0)
    best = errors.argmin(axis=0)[None]
    explained = np.where(errors < np.inf, explained[: 1 - WITNESSES], 0.0)
    return Estimate(*(np.take_along_axis(a, best, 0)[0] for a in (values, errors, explained)))


@cache
def _rule() -> Array:
    """Return the weights that extrapolate from successive rungs to a step of zero."""
    from numdifftools import Richardson

    rule: Array = Richardson(step_ratio=2.0, step=1, order=1, num_terms=TERMS).rule()
    return rule


def _from_below(extreme: np.ufunc, rungs: Array) -> Array:
    """Return for each rung the extreme over it and all the rungs with shorter steps."""
    return extreme.accumulate(rungs[::-1], axis=0)[::-1]
