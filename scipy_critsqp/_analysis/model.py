"""The problem near a point: its values and derivatives, each with its error."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._derivatives.differences.richardson import Ladder, weighted_hessian
from .._derivatives.problem import UserProblem
from .._functions.function import Function
from .._functions.region import Region
from .._functions.workers import values_at
from .._qp.arrays import Array, Mask, Matrix
from .central import sharpened
from .rows import list_rows
from .samples import ALGEBRA_ERROR
from .survey import DEVIATIONS, NOISE_GAIN, axial_changes, measure_lengths, measure_noise

# How far from the point, relative to the lengths, a function is probed to see if it is linear.
PROBE = 1e-2
# Differences span this share of the lengths. At the whole length truncation would cost two digits.
SPAN = 0.25
# An extrapolation's estimate of its own error can fall short by this factor.
ERROR_SHORTFALL = 3.0


class NotFinite(Exception):
    """A value or a derivative is NaN or infinite."""


class Estimate(NamedTuple):
    """An array, and how wrong each entry may be."""

    value: Array
    error: Array


class Model:
    """Evaluates the rows. Given derivatives are used, and the others are differenced."""

    def __init__(self, problem: UserProblem, x: Array, start: Array, is_central: bool) -> None:
        self.box = box = Region(problem.lower, problem.upper)
        self.rows = list_rows(problem.layout, box)
        self._functions = functions = problem.functions
        sizes = [function.size for function in functions]
        self._ends = np.cumsum(sizes)
        precision = np.repeat([function.precision for function in functions], sizes)
        _checked(self._values(x))
        self.lengths = lengths = measure_lengths(self._values, box, x, start, precision)
        self.probe = box.beside(x, PROBE * lengths)
        """A point nearby that is in no special position."""
        self._noise = {f: measure_noise(f.values, box, x, lengths) for f in functions}
        self._jacobian_noise = {
            f: measure_noise(partial(_flat_jacobian, f), box, x, lengths).reshape(-1, x.size)
            for f in functions
            if f.has_jacobian
        }
        self._floor = {f: self._noise[f] + f.precision * abs(f.values(x)) for f in functions}
        """The noise, or rounding where the lines that measured it left a value unchanged."""
        self._is_central = is_central
        """Whether values are differenced centrally too, at several times the calls."""
        curved, noises = zip(*(self._compare(f, x) for f in functions), strict=True)
        self._curved = dict(zip(functions, curved, strict=True))
        self.relative_noise = np.concatenate((*noises, np.zeros(x.size)))[self.rows.source]
        """For each row, the noise of its gradient as a share of its size nearby."""

    @property
    def differences_twice(self) -> bool:
        """Whether some Hessian has to come from values alone."""
        return any(self._curved[f].any() and not f.has_jacobian for f in self._functions)

    def linearised(self, x: Array) -> Estimate:
        """Return each row's gradient, with its value as one more column."""
        blocks = []
        for function in self._functions:
            jacobian, error = self._jacobian(function, x)
            noise = self._value_noise(function, x, jacobian)
            blocks.append((np.c_[jacobian, function.values(x)], np.c_[error, noise]))
        blocks.append((np.c_[np.eye(x.size), x], np.zeros((x.size, x.size + 1))))
        rows = self.rows
        value, error = (np.concatenate(part)[rows.source] for part in zip(*blocks, strict=True))
        value[:, -1] -= rows.limit
        return Estimate(_checked(value * rows.sign[:, None]), _checked(error))

    def derivatives(self, problem: UserProblem, x: Array) -> tuple[Array, Matrix]:
        """Return the gradient and the Jacobian in h/g form of this problem or of one like it."""
        box = Region(problem.lower, problem.upper)
        pairs = zip(self._functions, problem.functions, strict=True)
        jacobian = np.concatenate([self._jacobian_like(*pair, x, box).value for pair in pairs])
        return jacobian[0], problem.layout.jacobian(jacobian[1:])

    def hessian(self, x: Array, weights: Array, stretch: float = 1.0) -> Estimate:
        """Return the Hessian of the weighted rows. `stretch` divides the differences' step."""
        rows, total, error = self.rows, np.zeros((x.size, x.size)), np.zeros((x.size, x.size))
        combined = np.bincount(rows.source, weights * rows.sign, self._ends[-1])
        for function, part in zip(self._functions, np.split(combined, self._ends), strict=False):
            if (curved := part * self._curved[function]).any():
                term, noise = self._hessian(function, curved, x, stretch)
                total += term
                error += noise + ALGEBRA_ERROR * abs(term)
        return Estimate(_checked(total + total.T) / 2, _checked(error + error.T) / 2)

    def _values(self, x: Array) -> Array:
        return np.concatenate([function.values(x) for function in self._functions])

    def _value_noise(self, function: Function, x: Array, jacobian: Array) -> Array:
        terms = abs(function.values(x)) + abs(jacobian) @ abs(x)
        noise: Array = self._noise[function] + DEVIATIONS * function.precision * terms
        return noise

    def _jacobian(self, function: Function, x: Array) -> Estimate:
        return self._jacobian_like(function, function, x, self.box)

    def _jacobian_like(self, own: Function, function: Function, x: Array, box: Region) -> Estimate:
        """Differentiate a function that is as noisy as one of the model's `own`."""
        if function.has_jacobian:
            jacobian = _dense(function.jacobian(x))
            return Estimate(
                jacobian, self._jacobian_noise[own] + function.precision * abs(jacobian)
            )
        ladder = Ladder(x, SPAN * self.lengths, box, function.precision)
        sample, noise = partial(values_at, [function], mapper=None), self._noise[own]
        value, error, _ = ladder.derivatives(sample, 1)
        error = ERROR_SHORTFALL * error + NOISE_GAIN * noise / self.lengths[:, None]
        if self._is_central:
            value, error = sharpened(sample, ladder, self._floor[own], value, error)
        return Estimate(value.T, error.T)

    def _hessian(
        self, function: Function, weights: Array, x: Array, stretch: float
    ) -> tuple[Array, Array]:
        if function.has_hessian:
            hessian = _dense(function.hessian(x, weights))
            return hessian, function.precision * abs(hessian)
        ladder = Ladder(x, SPAN * self.lengths / stretch, self.box, function.precision)
        hessian, error = weighted_hessian([(function, weights)], ladder)
        error *= ERROR_SHORTFALL
        if function.has_jacobian or not self._is_central:
            return hessian, error

        def sample(points: Sequence[Array]) -> Array:
            return values_at([function], points, None) @ weights[:, None]

        noise = abs(weights[None]) @ self._floor[function]
        hessian, error = sharpened(sample, ladder, noise, hessian[..., None], error[..., None])
        return hessian[..., 0], error[..., 0]

    def _compare(self, function: Function, x: Array) -> tuple[Mask, Array]:
        """Return which gradients differ at the probe, and their noise relative to their size."""
        (here, error), (there, more) = (self._jacobian(function, y) for y in (x, self.probe))
        change = abs(there - here)
        differs = ~(change <= error + more)
        sizes = np.maximum(abs(here), change / PROBE * differs)
        overall = np.where(sizes.any(axis=1), error @ self.lengths / (sizes @ self.lengths), 0.0)
        # A variable with a long length must not hide the noise in another's curvature.
        ladder = Ladder(self.probe, SPAN * self.lengths, self.box, function.precision)
        changes = 0.0 if function.has_jacobian else axial_changes(function.values, ladder)[0]
        is_seen = differs & (changes > 0)
        worst = np.where(is_seen, error * ladder.size / changes, 0.0).max(axis=1, initial=0.0)
        return np.sum(differs, axis=1) > 0, np.maximum(overall, worst)


def _flat_jacobian(function: Function, x: Array) -> Array:
    return _dense(function.jacobian(x)).ravel()


def _dense(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    dense: Array = matrix @ np.eye(matrix.shape[1])
    return dense


def _checked(array: Array) -> Array:
    if not np.isfinite(array).all():
        raise NotFinite
    return array
