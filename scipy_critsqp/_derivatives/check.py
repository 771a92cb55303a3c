"""Compares a function's given derivatives with extrapolated differences."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._functions.function import Function, Objective
from .._functions.region import Region
from .._qp.arrays import Array, Indices, Mask, Matrix, scattered
from .differences.richardson import COVERAGE, Estimate, Ladder, Sampler

# A derivative is right if it is within this share of the truth, which differences can confirm.
TOLERANCE = 1e-5
# Rounding units that a right derivative may lose, in its argument and in its row's largest entry.
LOST_UNITS = 100.0
# An entry is resolved if differences would reveal an error of this share of its row's largest.
RESOLUTION = 0.05
# Differences in two variables have settled if their error is this share of them, or rounding.
SETTLED = 1e-3
# Starts like 0 and 1 hide mistakes, so a second point lies this share of each variable away.
SECOND_POINT = 0.1
# The weight of a row in a constraint's Hessian. One would hide a `hess` that ignores its weights.
WEIGHT = -0.5


class Wrong(NamedTuple):
    """An entry of a given derivative that differences contradict."""

    row: int
    variables: tuple[int, ...]
    given: float
    estimate: float


class Finding(NamedTuple):
    """The verdict on one derivative of one function."""

    order: int
    x: Array
    """Where the wrong entries were seen."""
    wrong: list[Wrong]
    is_resolved: bool
    """False if rounding, noise, NaN or lack of room could hide a mistake."""


def check_function(function: Function, x: Array, typical: Array, region: Region) -> list[Finding]:
    """Return a finding for the Jacobian and one for the Hessian, each if it was given."""
    if function.given.matrix is not None or not function.size:
        return []
    if not (function.has_jacobian or function.has_hessian):
        return []
    if not np.isfinite(function.values(x)).all():
        raise ValueError(
            f"{function.name} is not finite at `x0`, so its derivatives cannot be checked there. "
            "Pass a point where it is defined."
        )
    nearby = region.beside(x, SECOND_POINT * np.where(x == 0, typical, abs(x)))
    is_defined = np.isfinite(_sampler(function.values, function.size)([nearby])).all()
    points = [x, nearby] if is_defined else [x]

    def finding(order: int, from_values: bool) -> Finding:
        is_resolved = False
        for point in points:
            comparison = _Comparison(function, order, point, typical, region)
            wrong, resolved = comparison.run(from_values)
            is_resolved |= resolved
            if wrong:
                return Finding(order, point, wrong, True)
        return Finding(order, x, [], is_resolved)

    findings = [finding(1, from_values=True)] if function.has_jacobian else []
    if function.has_hessian:
        # A wrong Jacobian must not put the blame on a right Hessian.
        findings.append(finding(2, from_values=not findings or bool(findings[0].wrong)))
    return findings


class _Comparison:
    """One given derivative at one point, as a matrix with a column for each variable.

    The Hessians of a function's rows stand one above the other.
    """

    def __init__(
        self, function: Function, order: int, x: Array, typical: Array, region: Region
    ) -> None:
        self.function, self.order = function, order
        self.size = size = np.maximum(abs(x), typical)
        self.given = self._derivative(x)
        rounding = LOST_UNITS * function.precision
        # Rounding x changes a derivative most where its terms cancel, as at a solution.
        shaken = region.beside(x, rounding * abs(x) * abs(scattered(x.size)))
        self.shaken = self._derivative(shaken)
        self.ladder = Ladder(x, size, region, function.precision)
        self.scales = self._scales(size)
        # A small variable's size is a guess. A guess too large must not excuse the other entries.
        self.sure_scales = self._scales(np.where(x == 0, typical, abs(x)))

    def run(self, from_values: bool) -> tuple[list[Wrong], bool]:
        """Return the wrong entries, and whether all the others were resolved."""
        wrong, is_resolved = [], bool(self.ladder.free.size)
        variables, rounding = self.size.size, LOST_UNITS * self.function.precision
        for column, entries, sample, axes in self._pieces(from_values):
            given, shaken = (
                m[:, [column]].toarray()[entries, 0] for m in (self.given, self.shaken)
            )
            scale, sure = (a[entries] / self.size[column] for a in (self.scales, self.sure_scales))
            slack = np.nan_to_num(TOLERANCE * abs(given) + abs(shaken - given), posinf=0.0)
            slack += rounding * sure
            found, is_wrong = _judged(self.ladder, sample, axes, given, slack, sure)
            is_blurred = COVERAGE * found.error > RESOLUTION * scale
            # Zero has no scale to be resolved against, beyond the function's own rounding.
            is_zero = (scale == 0) & (found.error <= COVERAGE * found.rounding)
            is_resolved &= not (is_blurred & ~is_zero).any()
            for k in np.flatnonzero(is_wrong):
                row, *other = divmod(entries[k], variables) if self.order == 2 else (entries[k],)
                place = tuple(int(variable) for variable in (*other, column))
                wrong.append(Wrong(int(row), place, given.item(k), found.value.item(k)))
        return sorted(wrong), is_resolved

    def _pieces(self, from_values: bool) -> Iterator[tuple[int, Indices, Sampler, Indices]]:
        """Yield a column, some of its entries, and what to differentiate in which variables."""
        function, variables = self.function, self.size.size
        rows, entries = np.arange(function.size), np.arange(self.given.shape[0])
        values = _sampler(function.values, function.size)
        jacobians = _sampler(lambda x: _dense(function.jacobian(x)).ravel(), entries.size)
        for column in self.ladder.free:
            if self.order == 1 or not from_values:
                yield column, entries, values if from_values else jacobians, np.array([[column]])
                continue
            for other in self.ladder.free:
                yield column, rows * variables + other, values, np.sort([[other, column]])

    def _scales(self, size: Array) -> Array:
        """Return the largest entry in each row of the function, in relative variables."""
        rows = self.function.size
        scaled = abs(self.given) @ sparse.diags_array(size)
        scaled.data[~np.isfinite(scaled.data)] = 0.0
        largest: Array = scaled.max(axis=1).toarray().reshape(rows, -1)
        if self.order == 2:
            largest = (largest * size).max(axis=1, keepdims=True) / self.size
        return largest.ravel()

    def _derivative(self, x: Array) -> Matrix:
        function = self.function
        if self.order == 1:
            return sparse.csc_array(function.jacobian(x))
        weight = 1.0 if isinstance(function, Objective) else WEIGHT
        blocks = []
        for row in range(function.size):
            hessian = function.hessian(x, np.where(np.arange(function.size) == row, weight, 0.0))
            is_operator = not (isinstance(hessian, np.ndarray) or sparse.issparse(hessian))
            blocks.append(sparse.csr_array(_dense(hessian) if is_operator else hessian) / weight)
        return sparse.vstack(blocks, format="csc")


def _judged(
    ladder: Ladder, sample: Sampler, axes: Indices, given: Array, slack: Array, scale: Array
) -> tuple[Estimate, Mask]:
    """Return the estimates of some entries, and which of the given ones they contradict."""

    def estimate(side: int, deep: bool) -> Estimate:
        return Estimate(*(part[0] for part in ladder.estimate(sample, axes, (side,), deep)))

    first = estimate(0, deep=False)
    # Steps far too long meet huge values, whose rounding is no excuse.
    excuse = np.minimum(COVERAGE * first.rounding, RESOLUTION * np.maximum(abs(given), scale))
    is_flat = (given == 0) & (first.value == 0) & (first.error <= COVERAGE * first.rounding)
    if (is_flat | (abs(given - first.value) + first.error <= slack + excuse)).all():
        return first, np.zeros(given.size, bool)
    first, second = estimate(0, deep=True), estimate(1, deep=True)
    best = Estimate(*np.where(first.error <= second.error, first, second))
    # At a kink the sides disagree, and anything between them will do.
    lows, highs = (
        np.array([side.value + sign * COVERAGE * side.error for side in (first, second)])
        for sign in (-1, 1)
    )
    is_kink = lows.max(axis=0) > highs.min(axis=0)
    low = np.where(is_kink, lows.min(axis=0), best.value - COVERAGE * best.error)
    high = np.where(is_kink, highs.max(axis=0), best.value + COVERAGE * best.error)
    if axes.min() != axes.max():
        # Both steps shrink together, so if the variables' scales are far apart no rung suits both.
        is_unsettled = best.error > np.maximum(SETTLED * abs(best.value), COVERAGE * best.rounding)
        best.error[is_unsettled], low[is_unsettled], high[is_unsettled] = np.inf, -np.inf, np.inf
    # An infinite slope shows as differences that never settle.
    diverges = np.isinf(given) & (high - low > RESOLUTION * abs(best.value))
    return best, ~((low - slack <= given) & (given <= high + slack) | diverges)


def _sampler(evaluate: Callable[[Array], Array], width: int) -> Sampler:
    def sample(points: Sequence[Array]) -> Array:
        outputs = np.full((len(points), width), np.nan)
        for output, x in zip(outputs, points, strict=True):
            # These steps are longer than the solver's, and `math` raises where NumPy gives NaN.
            with suppress(ArithmeticError, ValueError):
                output[:] = evaluate(x)
        return outputs

    return sample


def _dense(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    dense: Array = (
        matrix.toarray() if hasattr(matrix, "toarray") else matrix @ np.eye(matrix.shape[1])
    )
    return dense
