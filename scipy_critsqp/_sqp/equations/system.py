"""The user's equations as Algorithm 2.1 sees them, with a tolerance that follows their units."""

from typing import Protocol

import numpy as np

from ..._qp.accuracy import ROUNDING_UNITS
from ..._qp.arrays import EPS, TINY, Array, Matrix, all_finite, magnitude
from ..paper.newton import NewtonStep, Point
from ..status import Status, Stop
from .linear import least_squares_step


class Residuals(Protocol):
    """The user's function."""

    precision: float
    """The relative rounding error of its values."""

    @property
    def jacobian_error(self) -> float:
        """The relative error of its Jacobian."""

    def values(self, x: Array) -> Array:
        """Return Φ(x)."""

    def jacobian(self, x: Array) -> Matrix:
        """Return Φ'(x)."""

    def scale(self, x: Array) -> Array:
        """Return the scale of each variable."""

    def refine_derivatives(self) -> bool:
        """Make the Jacobian more accurate; say if anything changed."""


class System:
    """Implements `Equations`."""

    def __init__(self, residuals: Residuals, tolerance: float) -> None:
        self.residuals, self.tolerance = residuals, tolerance
        self._latest: tuple[Point, Matrix] | None = None
        self._variation: Array | None = None
        """For each equation, the largest |Φ'| · scale so far."""

    def point(self, x: Array, step_length: float, extrapolated: bool = False) -> Point:
        """Evaluate Φ. Its norm is NaN if any value is NaN or infinite, and then passes no test."""
        values = self.residuals.values(x)
        largest = magnitude(values)
        residual = largest and largest * float(np.linalg.norm(values / largest))
        return Point(x, values, residual, step_length, extrapolated)

    def newton_step(self, u: Point) -> NewtonStep:
        """Solve (2.4), in the least-squares sense if the Jacobian is singular or not square."""
        jacobian = self._jacobian(u)
        v = least_squares_step(jacobian, -u.values, self.residuals.jacobian_error)
        decrease = 1 - float(np.linalg.norm((u.values + jacobian @ v) / u.residual))
        relative_length = magnitude(v / np.maximum(abs(u.x), EPS))
        return NewtonStep(v, decrease, EPS / max(min(relative_length, decrease), TINY))

    def is_root(self, u: Point) -> bool:
        """Test ‖Φ‖ <= tol, and |Φ_i| <= tol · variation_i for equations in small units."""
        if not u.residual <= self.tolerance:
            return False
        return u.residual == 0 or bool((abs(u.values) <= self._allowed(u)).all())

    def is_within_rounding(self, u: Point) -> bool:
        """Say whether rounding explains all by which Φ(u) misses the tolerance."""
        rounding = ROUNDING_UNITS * self.residuals.precision * (abs(self._jacobian(u)) @ abs(u.x))
        return bool((abs(u.values) <= rounding + self._allowed(u).max()).all())

    def refine_derivatives(self) -> bool:
        """Make the Jacobian more accurate; say if anything changed."""
        is_refined = self.residuals.refine_derivatives()
        if is_refined:
            self._latest = None
        return is_refined

    def _allowed(self, u: Point) -> Array:
        if self._variation is None:
            self._jacobian(u)
        assert self._variation is not None
        return self.tolerance * np.minimum(self._variation, 1.0)

    def _jacobian(self, u: Point) -> Matrix:
        if self._latest is None or self._latest[0] is not u:
            jacobian = self.residuals.jacobian(u.x)
            if not all_finite(jacobian):
                raise Stop(Status.NOT_FINITE)
            variation = abs(jacobian) @ self.residuals.scale(u.x)
            if self._variation is not None:
                variation = np.maximum(self._variation, variation)
            self._latest, self._variation = (u, jacobian), variation
        return self._latest[1]
