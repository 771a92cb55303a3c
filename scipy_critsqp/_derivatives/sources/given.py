"""Derivatives that the user supplies."""

from typing import NamedTuple

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._kernels import kernel
from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, Array, Indices, Matrix, entries, highest, lowest, rescaled, row_norms
from ..differences.bends import as_array, diagonal, follows, movable_scale, predicted
from ..differences.pairs import SecondDerivatives
from ..differences.request import Request
from ..differences.steps import SEARCH_STEP
from .source import Hessian, Source, term_sizes

# A constant Hessian must predict the change of the Jacobian to the first share, which allows for
# rounding in its own differences. A missing entry makes Newton's method crawl from the second on.
EXACT, MISSED_SHARE = 1e-5, 0.25
# A Hessian that has predicted the last step to the first share is not measured again. It must then
# predict the curvature over the last, short test to the second.
PREDICTED, LAST_SHARE = 1e-2, 5e-2
# Over that test a separable function's slopes change as predicted, each to the first share. A
# curvature below the second share of its row's largest, as of x⁴ near zero, is exempt.
SEPARATE, NEGLIGIBLE_BEND = 1e-3, 1e-4
# Times that a Hessian may be learnt. A step that leaves variables alone hides some of its entries.
LESSONS = 3


class Bend(NamedTuple):
    """The Jacobian and the second derivatives at a point."""

    x: Array
    jacobian: Array
    second: SecondDerivatives


class Given(Source):
    """A function with a Jacobian, which may be assumed to be linear, quadratic or separable."""

    def __init__(self, function: Function, rows: Indices, region: Region) -> None:
        super().__init__([function], rows)
        self.function, self._region = function, region
        self.bend: Bend | None
        """The latest, if the function is assumed to be quadratic or separable."""
        self._drop_hypotheses()
        self._may_be_linear = True
        if function.given.matrix is not None:
            self.second_order, self.hessian_entries = Hessian.ZERO, 0
        self.lessons_left = LESSONS if function.lacks_hessian else 0
        self._x: Array | None = None
        self._latest: Matrix = None
        self._served_at: Array | None = None
        self._before: tuple[Array | None, Matrix] = None, None

    @property
    def is_assumed(self) -> bool:
        """Whether its Hessian is at hand by a hypothesis."""
        return self._is_linear or self.bend is not None

    def previous_point(self, x: Array) -> Array | None:
        """Return where the Jacobian was called before it was at `x`, if both are so."""
        return self._before[0] if self._x is x else None

    def assume_linear(self, x: Array) -> None:
        """Take the Jacobian at `x` to be constant."""
        self._x, self._latest = x, self.function.jacobian(x)
        self._is_linear, self.second_order = True, Hessian.ZERO

    def assume_curved(self, x: Array, second: SecondDerivatives, is_constant: bool) -> None:
        """Take the second derivatives at `x` to be constant, or else the function separable."""
        self.bend = Bend(x, as_array(self.function.jacobian(x)), second)
        self.is_quadratic, self.second_order = is_constant, Hessian.KNOWN

    def jacobian(self, at: Request) -> Matrix:
        """Return the Jacobian, without a call if it is constant or far from mattering."""
        function, x = self.function, at.x
        if function.given.matrix is not None:
            return function.given.matrix
        if self._is_linear and not self._keeps_to_tangent(x):
            self._drop_hypotheses()
        elif self._may_be_linear and not self.is_assumed and self._values_show_linear(at):
            self._is_linear, self.second_order = True, Hessian.ZERO
        self._served_at = x if self._is_linear else None
        is_inactive = at.inactive is not None and all(at.inactive[self.rows].tolist())
        if self._is_linear or (is_inactive and self._x is not None and function.lacks_hessian):
            return self._latest
        jacobian = function.jacobian(x)
        if self._x is not x:
            if self._may_be_linear and self._x is not None:
                self._may_be_linear = not self.bend and _equal(jacobian, self._latest)
                if self._may_be_linear:
                    self.assume_linear(x)
            self._before = self._x, self._latest
        self._x, self._latest = x, jacobian
        if self.is_quadratic and self.bend and not self._leads_to(x, self.bend.second, at, EXACT):
            self._drop_hypotheses()
        return jacobian

    def rough(self, at: Request) -> Matrix:
        """Return the Jacobian."""
        return self.function.jacobian(at.x)

    def hessian(self, at: Request, weights: Array) -> Matrix:
        """Return the given Hessian, which may be an operator, or the one that is learnt."""
        if self.bend is None:
            return self.function.hessian(at.x, weights)
        second = self.bend.second
        if not (self.is_quadratic or self.bend.x is at.x):
            if not self._leads_to(at.x, second, at, PREDICTED):
                second = self.diagonal_at(at)
            if self._leads_to(at.x, second, at, MISSED_SHARE):
                self.assume_curved(at.x, second, is_constant=False)
            else:
                self._drop_hypotheses()
        hessian = second.weighted(weights, at.x.size, False)
        return (hessian + hessian.T) / 2

    def diagonal_at(self, at: Request) -> SecondDerivatives:
        """Return the second derivatives if the function is separable, from one more Jacobian."""
        # Along the move of `holds` it would agree with that test whatever the function.
        end = self._region.beside(at.x, EPS**0.5 * at.scale, seed=1)
        before = self.function.jacobian(at.x)
        return diagonal(as_array(self.function.jacobian(end) - before), end - at.x)

    def holds(self, at: Request) -> bool:
        """Test what is assumed, at the point where given Jacobians are tested anyway."""
        if not self.is_assumed:
            return True
        probe = probe_point(self._region, at.x, at.scale, self.function.precision)
        if self.bend is None:
            holds = self._keeps_to_tangent(probe)
        elif self.is_quadratic:
            holds = self.bends_to(self.bend.second, at.x, probe, LAST_SHARE)
        else:
            holds = self._separates(self.bend.second, at, probe) or self._separates(
                self.diagonal_at(at), at, probe
            )
        if not holds:
            self._drop_hypotheses()
        return holds

    def latest_at(self, x: Array) -> Matrix:
        """Return the Jacobian at `x`, without a call if the solve went without one there."""
        return self._latest if self._served_at is x else self.function.jacobian(x)

    def curvature(self, scale: Array) -> Array | float:
        """Return each row's ‖Δ∇c‖ / ‖Δx‖ over the last step, in scaled variables."""
        (x, jacobian), latest = self._before, self._latest
        if x is None or self._x is None or type(jacobian) is not type(latest):
            return 0.0
        distance = float(np.linalg.norm((self._x - x) / scale))
        return row_norms(rescaled(latest - jacobian, None, scale)) / distance if distance else 0.0

    def _drop_hypotheses(self) -> None:
        self.is_quadratic = self._is_linear = self._may_be_linear = False
        self.bend = None
        self.second_order = Hessian.KNOWN if self.function.has_hessian else Hessian.UNKNOWN

    def _leads_to(self, x: Array, second: SecondDerivatives, at: Request, share: float) -> bool:
        """Test ΔJ = (H + H⁺) s / 2 to within |(H⁺ − H) s|, over the move s from the bend to `x`."""
        assert self.bend is not None
        start, before, first = self.bend
        rows, after = self.rows.size, as_array(self.function.jacobian(x))
        early = predicted(first, x - start, rows)
        late = early if second is first else predicted(second, x - start, rows)
        scale = movable_scale(self._region, at.scale)
        return follows(before, after, (early + late) / 2, abs(late - early), share, scale)

    def bends_to(self, second: SecondDerivatives, x: Array, end: Array, share: float) -> bool:
        """Test c(x + s) − c(x) − J s = sᵀH s / 2, to this share of its terms."""
        values, move = self.values(x), end - x
        terms = second.value * move.take(second.first) * move.take(second.second) / 2
        bend, size = (np.bincount(second.row, t, values.size) for t in (terms, abs(terms)))
        rounding = BEYOND_ROUNDING * EPS * term_sizes(values, self._latest, abs(x) + abs(end))
        missed = abs(self.values(end) - values - self._latest.dot(move) - bend)
        return highest(missed - share * size - rounding) <= 0

    def _separates(self, second: SecondDerivatives, at: Request, end: Array) -> bool:
        """Test ΔJᵢⱼ = sⱼ ∂²cᵢ/∂xⱼ² entry by entry. One value could agree by chance at a saddle."""
        before, after = (as_array(self.function.jacobian(x)) for x in (at.x, end))
        expected, scale = (
            predicted(second, end - at.x, len(before)),
            movable_scale(self._region, at.scale),
        )
        return follows(before, after, expected, SEPARATE * abs(expected), NEGLIGIBLE_BEND, scale)

    def _values_show_linear(self, at: Request) -> bool:
        """Say whether the values keep to the tangent over a long move in all variables.

        An offset that dwarfs the slopes could hide the curvature in rounding.
        """
        if self._x is None or lowest(abs(at.x - self._x) / at.scale) < SEARCH_STEP:
            return False
        offsets = SEARCH_STEP * abs(self.values(at.x)) - abs(self._latest).dot(at.scale)
        return highest(offsets) <= 0 and self._keeps_to_tangent(at.x)

    def _keeps_to_tangent(self, x: Array) -> bool:
        function, origin, jacobian = self.function, self._x, self._latest
        assert origin is not None
        before, after = function.values(origin), function.values(x)
        return _is_on_tangent(origin, before, jacobian, x, after, function.precision)


@kernel
def _is_on_tangent(
    origin: Array, before: Array, jacobian: Matrix, x: Array, after: Array, precision: float
) -> bool:
    rounding = precision * term_sizes(before, jacobian, abs(x) + abs(origin))
    return highest(abs(after - before - jacobian.dot(x - origin)) - BEYOND_ROUNDING * rounding) <= 0


def probe_point(region: Region, x: Array, scale: Array, precision: float) -> Array:
    """Return the point ∛ε of the scales from `x` at which given Jacobians are tested."""
    return region.beside(x, precision ** (1 / 3) * scale)


def _equal(first: Matrix, second: Matrix) -> bool:
    ours, theirs = entries(first), entries(second)
    is_alike = type(first) is type(second) and ours.size == theirs.size
    return is_alike and not np.count_nonzero(ours != theirs)
