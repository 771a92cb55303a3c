"""Linear and quadratic functions, which are differenced once and then known everywhere.

They have no truncation error, so long steps give their derivatives almost to rounding. Each new
value tests the hypothesis for nothing, and one more call tests it in all variables at the end.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._functions.callbacks import Scheme
from ..._functions.function import Function
from ..._functions.region import Region
from ..._kernels import kernel
from ..._qp.arrays import EPS, TINY, Array, Indices, Mask, Matrix, highest, magnitude
from ..differences.chords import Differences
from ..differences.pairs import Pairs, SecondDerivatives, second_derivatives
from ..differences.request import Request
from ..differences.steps import steps_for
from .source import Hessian, Source, Steps, term_sizes

# A value agrees with the model if it is within this many times the estimate of its error.
MISFIT = 100.0
# The length of the last test, relative to the scales. It shows an error of 1e-10 in a slope.
PROBE = 1e-3
# The model's gradient is kept as accurate as central differences, whose step is this share.
CENTRAL_SHARE = 2 * EPS ** (1 / 3)
# A Hessian is measured anew once rounding may have moved it by this share of the function's terms.
HESSIAN_ERROR = 1e-6


class Polynomial(Source):
    """A model of some functions around `origin`, from steps `lengths`."""

    def __init__(
        self,
        functions: Sequence[Function],
        rows: Indices,
        region: Region,
        origin: Array,
        lengths: Array,
    ) -> None:
        super().__init__(functions, rows)
        self._region, self.origin, self.origin_values = region, origin, self.values(origin)
        self.per_length = np.where(region.lower < region.upper, 1 / (abs(lengths) + TINY), 0.0)
        self.refuted: Mask = np.zeros(rows.size, bool)
        """The values that have left the model."""
        self._steps = Steps(np.full(origin.size, CENTRAL_SHARE), is_central=True, truncation=0.0)

    @abstractmethod
    def _predicted(self, x: Array) -> tuple[Array, Array]:
        """Return the model's values at `x`, and estimates of their errors."""

    def fits(self, x: Array, noise: Array | float = 0.0) -> bool:
        """Say whether the functions agree with the model at `x`, and note those that do not."""
        self.refuted = _misfits(self.values(x), *self._predicted(x), noise)
        return not np.count_nonzero(self.refuted)

    def steps(self, at: Request) -> Steps:
        """Return the steps of central differences, whose rounding errors the model keeps below."""
        return self._steps

    def holds(self, at: Request) -> bool:
        """Compare the change over a short move in all variables with the model's."""
        probe = self._region.beside(at.x, PROBE * at.scale)
        here, there = self.values(at.x), self.values(probe)
        slopes = self.rough(at._replace(x=(at.x + probe) / 2))
        rounding = EPS * term_sizes(here, slopes, abs(at.x) + at.scale)
        allowed = (rounding + at.noise.take(self.rows)) * (MISFIT + PROBE / CENTRAL_SHARE)
        self.refuted = ~(abs(there - here - slopes.dot(probe - at.x)) <= allowed)
        return not np.count_nonzero(self.refuted)


class Linear(Polynomial):
    """Functions with a constant Jacobian."""

    second_order = Hessian.ZERO

    def __init__(
        self,
        functions: Sequence[Function],
        rows: Indices,
        region: Region,
        origin: Array,
        lengths: Array,
        jacobian: Matrix,
    ) -> None:
        super().__init__(functions, rows, region, origin, lengths)
        self.hessian_entries = 0
        if isinstance(jacobian, np.ndarray):
            self.dense_rows = int(np.count_nonzero(jacobian)) // origin.size
        self.matrix, self.sizes = jacobian, abs(jacobian)
        self.rounding = EPS * term_sizes(self.origin_values, jacobian, abs(origin) + abs(lengths))

    def jacobian(self, at: Request) -> Matrix | None:
        """Return the Jacobian, unless the values refute it or the scales have outgrown it."""
        if not self.fits(at.x, at.noise.take(self.rows)):
            return None
        return self.matrix if self._is_accurate(self.values(at.x), at.scale) else None

    def rough(self, at: Request) -> Matrix:
        """Return the Jacobian."""
        return self.matrix

    @kernel
    def _is_accurate(self, values: Array, scale: Array) -> bool:
        error = self.rounding * magnitude(scale * self.per_length)
        return highest(error - EPS / CENTRAL_SHARE * (abs(values) + self.sizes.dot(scale))) <= 0

    @kernel
    def _predicted(self, x: Array) -> tuple[Array, Array]:
        move = x - self.origin
        steps = float(np.linalg.norm(move * self.per_length))
        return self.origin_values + self.matrix.dot(move), self.rounding * (1 + steps)


class Quadratic(Polynomial):
    """Functions with constant Hessians."""

    second_order = Hessian.KNOWN

    def __init__(
        self,
        differences: Differences,
        rows: Indices,
        origin: Array,
        lengths: Array,
        second: Pairs | SecondDerivatives,
    ) -> None:
        """The `second` derivatives are given, or are measured for these pairs of colours."""
        near = differences.chords(origin, lengths, multiple=2)
        super().__init__(differences.functions, rows, differences.region, origin, near.offsets)
        self.differences = differences
        stencil = differences.stencil(near) if isinstance(second, Pairs) else None
        sizes = abs(near.slopes) + abs(stencil.far.slopes if stencil else near.slopes)
        self.rounding = EPS * self._terms(self.origin_values, sizes, abs(origin) + abs(lengths))
        if isinstance(second, Pairs):
            assert stencil is not None
            second = second_derivatives(
                differences, stencil, second, self.rounding, differences.depends
            )
        self.second = second
        self.hessian_entries, self.dense_rows = (
            self.second.value.size,
            differences.pattern.dense_rows,
        )
        is_own, self._diagonal = second.first == second.second, np.zeros(near.slopes.shape)
        self._diagonal[second.colour[is_own], second.row[is_own]] = second.value[is_own]
        self.origin_slopes = differences.tangent(near, self._diagonal)
        self.value_error, self.slope_error = self.rounding, (self.rounding, self.per_length)

    def jacobian(self, at: Request) -> Matrix | None:
        """Return the model's Jacobian, differenced anew where its rounding errors have grown."""
        x, scale, noise = at.x, at.scale, at.noise.take(self.rows)
        if not self.fits(x, noise):
            return None
        values, (slopes, error) = self.values(x), self._resolved_slopes(at)
        terms = self._terms(values, slopes, scale)
        if _has_drifted(error, terms, noise):
            curved = terms + self._terms(0 * values, self._diagonal, scale**2)
            steps = magnitude(scale * self.per_length)
            if (
                highest(
                    self.rounding * steps**2 - HESSIAN_ERROR * curved * (terms > 0) - (terms == 0)
                )
                > 0
            ):
                return None
            self._recentre(at, values)
            slopes = self._resolved_slopes(at)[0]
        return self.differences.pattern.matrix(slopes, at.is_sparse)

    def rough(self, at: Request) -> Matrix:
        """Return the model's Jacobian."""
        return self.differences.pattern.matrix(self._slopes_at(at.x), at.is_sparse)

    def hessian(self, at: Request, weights: Array) -> Matrix:
        """Return the Hessian of a weighted sum of its values."""
        return self.second.weighted(weights, at.x.size, at.is_sparse)

    def _recentre(self, at: Request, values: Array) -> None:
        """Move the origin to `at`, at one call for each colour."""
        differences, x = self.differences, at.x
        near = differences.chords(x, steps_for(Scheme(), EPS, x, at.scale, is_central=True))
        self.origin, self.origin_values = x, values
        self.origin_slopes = differences.tangent(near, self._diagonal)
        self.value_error = EPS * self._terms(values, near.slopes, abs(x) + at.scale)
        # These slopes are as good as central differences, until the terms have shrunk tenfold.
        self.slope_error = self.value_error / 10, 1 / (CENTRAL_SHARE * at.scale)

    @kernel
    def _resolved_slopes(self, at: Request) -> tuple[Array, Array]:
        """Return the slopes and each row's scaled error. A row within its error is zero."""
        (rounding, per_length), slopes = self.slope_error, self._slopes_at(at.x)
        drift = self.rounding * magnitude(at.scale * self.per_length) * self._steps_to(at.x)
        error = rounding * magnitude(at.scale * per_length) + drift
        is_resolved = abs(slopes) * self.differences.pattern.by_entry(at.scale, 0.0) > 4 * error
        return slopes * is_resolved.any(axis=0), error

    @kernel
    def _slopes_at(self, x: Array) -> Array:
        return self.origin_slopes + self.second.times(x - self.origin, self.origin_slopes.shape)

    def _steps_to(self, x: Array) -> float:
        return float(np.linalg.norm((x - self.origin) * self.per_length))

    @kernel
    def _terms(self, values: Array, slopes: Array, x: Array) -> Array:
        """Return |c| + |∇c|ᵀ|x|, given compressed slopes."""
        parts = abs(slopes * self.differences.pattern.by_entry(x, 0.0))
        terms: Array = abs(values) + parts.sum(axis=0)
        return terms

    @kernel
    def _predicted(self, x: Array) -> tuple[Array, Array]:
        move, (rounding, per_length) = x - self.origin, self.slope_error
        mean = (self.origin_slopes + self._slopes_at(x)) / 2
        change = (mean * self.differences.pattern.by_entry(move, 0.0)).sum(axis=0)
        error = self.value_error + rounding * np.linalg.norm(move * per_length)
        steps = self._steps_to(x)
        return self.origin_values + change, error + self.rounding * steps * (1 + steps)


@kernel
def _misfits(values: Array, predicted: Array, errors: Array, noise: Array | float) -> Mask:
    return ~(abs(values - predicted) <= MISFIT * (errors + noise))


@kernel
def _has_drifted(errors: Array, terms: Array, noise: Array) -> bool:
    """Say whether a row's scaled slopes have more error than central differences would."""
    return highest((errors - (EPS * terms + noise) / CENTRAL_SHARE) * (terms > 0)) > 0
