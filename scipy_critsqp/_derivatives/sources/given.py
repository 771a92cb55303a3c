"""Derivatives that the user supplies."""

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._kernels import kernel
from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import Array, Indices, Matrix, entries, highest, rescaled, row_norms
from ..differences.request import Request
from .source import Hessian, Source, term_sizes


class Given(Source):
    """A function with a Jacobian. One that has twice been the same is taken to be constant."""

    def __init__(self, function: Function, rows: Indices, region: Region) -> None:
        super().__init__([function], rows)
        self.function, self._region = function, region
        self.second_order = Hessian.KNOWN if function.has_hessian else Hessian.UNKNOWN
        if function.given.matrix is not None:
            self.second_order, self.hessian_entries = Hessian.ZERO, 0
        self._may_be_linear = function.lacks_hessian
        self._is_assumed = False
        self._x: Array | None = None
        self._latest: Matrix = None
        self._served_at: Array | None = None
        self._before: tuple[Array | None, Matrix] = None, None

    def jacobian(self, at: Request) -> Matrix:
        """Return the Jacobian, without a call if it is constant or far from mattering."""
        function, x = self.function, at.x
        self._served_at = x if self._is_assumed else None
        if function.given.matrix is not None:
            return function.given.matrix
        if self._is_assumed and self._keeps_to_tangent(x):
            return self._latest
        is_inactive = at.inactive is not None and all(at.inactive[self.rows].tolist())
        if is_inactive and self._x is not None and function.lacks_hessian:
            return self._latest
        jacobian = function.jacobian(x)
        if self._may_be_linear and self._x is not None and self._x is not x:
            self._may_be_linear = not self._is_assumed and _equal(jacobian, self._latest)
            self._assume(self._may_be_linear)
        if self._x is not x:
            self._before = self._x, self._latest
        self._x, self._latest = x, jacobian
        return jacobian

    def rough(self, at: Request) -> Matrix:
        """Return the Jacobian."""
        return self.function.jacobian(at.x)

    def hessian(self, at: Request, weights: Array) -> Matrix:
        """Return the given Hessian: dense, sparse or an operator."""
        return self.function.hessian(at.x, weights)

    def holds(self, at: Request) -> bool:
        """Test a constant Jacobian at the point where given Jacobians are tested anyway."""
        if not self._is_assumed:
            return True
        probe = probe_point(self._region, at.x, at.scale, self.function.precision)
        self._may_be_linear = self._keeps_to_tangent(probe)
        self._assume(self._may_be_linear)
        return self._is_assumed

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

    def _assume(self, is_linear: bool) -> None:
        self._is_assumed = is_linear
        self.second_order = Hessian.ZERO if is_linear else Hessian.UNKNOWN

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
