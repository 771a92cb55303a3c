"""The size of each variable, by which steps, differences and tolerances are measured."""

from typing import TYPE_CHECKING

import numpy as np

from ..._qp.arrays import Array, Mask, Matrix, highest, lowest, magnitude, rescaled

if TYPE_CHECKING:
    from ..._sqp.problem import Iterate

# The user's unit is a variable's typical size, unless its start is this much larger or its reach
# this much smaller.
LARGE_START = 100.0
SMALL_REACH = 10.0
# A reach below this share of the unit comes from a start that is zero but for rounding.
LEAST_REACH = 1e-12
# Functions may all vanish at the start, so reaches are measured at this many more iterates.
SECOND_LOOKS = 2
# Times that sizes may be raised at a seeming solution. Each covers several orders of magnitude.
MOST_GROWTHS = 3
# A variable with an offset spans this many times its bounds' width, or the move that bends nothing.
SPAN = 20.0
# Curvature alone lowers a size only if it asks for less than this share of it.
TOO_LARGE = 1e-3
# No span is below this share of its variable, so that a forward step is several rounding units.
LEAST_SPAN = 1e-7
# Beside a singularity a size falls to no less than this share, so that the KKT test still sees it.
LEAST_SHARE = 1e-5


class Units:
    """A variable's size is its magnitude, but no less than its typical size where all is smooth."""

    def __init__(self, x: Array, lower: Array, upper: Array) -> None:
        width = upper - lower
        width[width == 0] = np.inf
        self.typical = self._guess = np.minimum(np.maximum(abs(x) / LARGE_START, 1.0), width)
        self._looks = self._growths = 0
        self._singular_at: Array | None = None
        self._centre = x
        self._spans: Array | None = None
        if magnitude(x) > LARGE_START:
            is_offset = abs(x) > LARGE_START * np.maximum(width, 1.0)
            if is_offset.any():
                self.centre(x, np.where(is_offset, SPAN * width, np.inf))

    def size(self, x: Array) -> Array:
        """Return the size of each variable at `x`."""
        size: Array = np.maximum(abs(x), self.typical)
        if self._spans is not None:
            size = np.minimum(size, np.maximum(abs(x - self._centre), self._spans))
        if self._singular_at is not None:
            size *= np.clip(np.sqrt(abs(x - self._singular_at) / size), LEAST_SHARE, 1.0)
        return size

    def centre(self, x: Array, spans: Array) -> None:
        """Measure the variables with finite `spans` from `x`, with those as their typical sizes."""
        spans = np.maximum(spans, LEAST_SPAN * abs(x))
        if self._spans is not None:
            is_new = spans < np.inf
            x, spans = np.where(is_new, x, self._centre), np.where(is_new, spans, self._spans)
        self._centre, self._spans = x, spans

    def stiffen(self, x: Array, stiffness: Array) -> bool:
        """Lower the sizes of variables near zero that are far too stiff for them; say if any is."""
        size = self.size(x)
        spans = SPAN * size / np.sqrt(stiffness)
        is_lower = np.maximum(spans, abs(x)) < TOO_LARGE * size
        if is_lower.any():
            self.centre(np.zeros(x.size), np.where(is_lower, spans, np.inf))
        return bool(is_lower.any())

    def grain(self, x: Array, size: Array) -> float:
        """Return by how much offsets coarsen the rounding of x, relative to its size."""
        return 0.0 if self._spans is None else magnitude(x / size)

    def mark_singular(self, is_singular: Mask, edges: Array) -> None:
        """Let the sizes of some variables fall with the root of their distance from `edges`.

        That evens out a curvature like that of x log x. The distance itself would hide the
        gradient of a variable that has far to go.
        """
        earlier = np.inf if self._singular_at is None else self._singular_at
        self._singular_at = np.where(is_singular, edges, earlier)

    def is_in_doubt(self, x: Array) -> bool:
        """Say whether some variable starts too small to show its own size."""
        return lowest(abs(x) * SMALL_REACH - self.typical) < 0

    def calibrate(self, start: "Iterate", gradient: Array, jacobian: Matrix) -> None:
        """Lower the typical size of variables whose slopes show them to be in large units."""
        reach = _reach(start, gradient, jacobian)
        if LEAST_REACH < lowest(SMALL_REACH * reach / self._guess) < 1:
            self._looks, self._slopes, self._reach = SECOND_LOOKS, (gradient, jacobian), reach
            self.typical = np.minimum(SMALL_REACH * reach, self._guess)

    def grow(self, x: Array, factors: Array) -> bool:
        """Make variables larger that have proved so; say whether that was still allowed."""
        self._growths += 1
        if self._growths <= MOST_GROWTHS:
            if self._spans is not None:
                self._spans = np.where(factors > 1, factors * self.size(x), self._spans)
            grown = factors * np.maximum(abs(x), self.typical)
            self.typical = self._guess = np.where(factors > 1, grown, self.typical)
        return self._growths <= MOST_GROWTHS

    def visit(self, iterate: "Iterate") -> None:
        """Raise lowered sizes again if the variables have proved larger.

        They rise together, since one that stayed too small would hide its gradient.
        """
        if self.typical is self._guess:
            return
        growth = highest(abs(iterate.x) / self.typical * (self.typical < self._guess))
        typical = self.typical * max(growth, 1.0)
        if self._looks and iterate.step_length > 0:
            self._looks -= 1
            # With the start's slopes, since those of a variable that has settled vanish.
            reach = _reach(iterate, *self._slopes)
            typical = np.fmax(typical, self.typical * reach / self._reach)
            self._reach = np.maximum(self._reach, reach)
        self.typical = np.minimum(typical, self._guess)


def _reach(iterate: "Iterate", gradient: Array, jacobian: Matrix) -> Array:
    """Return the move of each variable that changes a function by its value and linear terms.

    It is the geometric mean over the functions, and scales with the variable's unit.
    """
    x, gradient, jacobian = abs(iterate.x), abs(gradient), abs(jacobian)
    spans = abs(iterate.constraints) + jacobian.dot(x)
    rates = rescaled(jacobian, np.where(spans > 0, 1 / spans, 0.0))
    span = abs(iterate.fun) + gradient.dot(x)
    own_rates = gradient / span if span else np.zeros(x.size)
    count = (rates > 0).sum(axis=0) + (own_rates > 0)
    total = _logarithms(rates).sum(axis=0) + _logarithms(own_rates)
    return np.where(count, np.exp(-total / count), np.where(x > 0, x, np.inf))


def _logarithms(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.log(matrix + (matrix == 0))
    matrix.data = _logarithms(matrix.data)
    return matrix
