"""How near the barrier steps are to a solution, and whether they still gain."""

from math import inf

from ..._qp.arrays import magnitude, relative_magnitude
from ..filter import Filter, Measure
from .interior import Interior, Point

# Stationarity is relative to this share of the mean multiplier, where that exceeds the gradient.
MULTIPLIER_SHARE = 1e-2
# Multipliers beyond this many times ‖∇f‖₁ are diverging. They would balance any gradient.
DIVERGING = 1e7
# An objective counts as lower if it has fallen by this share of its scale.
OBJECTIVE_SHARE = 1e-6
# It is a stall if this many steps in a row do not gain on all earlier points,
IDLE_STEPS = 20
# or if this many in a row are cut below the share `SHORT`,
SHORT_STEPS, SHORT = 30, 0.1
# or if x grows by this factor. The SQP loop decides whether that ever ends.
DIVERGED = 1e10


class Progress:
    """Keeps a filter of the measures of the points so far."""

    def __init__(self, interior: Interior) -> None:
        self._interior, self._idle_steps, self._short_steps = interior, 0, 0
        self._filter = Filter()
        self._farthest = DIVERGED * magnitude(interior.scale(interior.first.iterate.x))
        self.gradient_scale = interior.objective_scale
        """‖∇f‖∞ in scaled variables, but no less than min(1, its first value)."""
        self.error = self.least_error = self.violation = inf
        self.is_stalled = False

    def add(self, point: Point) -> None:
        """Measure the next point."""
        interior, iterate = self._interior, point.iterate
        scale, rows = interior.scale(iterate.x), interior.constraint_scale
        gradient_norm = magnitude(iterate.gradient * scale)
        self.gradient_scale = max(gradient_norm, min(interior.objective_scale, 1.0))
        mean_multiplier = abs(iterate.multipliers).dot(rows) / max(rows.size, 1)
        force = magnitude((point.gradient - interior.bound_forces(point.duals)) * scale)
        self.violation = relative_magnitude(point.residuals, rows)
        self.error = max(
            force / max(self.gradient_scale, MULTIPLIER_SHARE * mean_multiplier),
            magnitude(point.gaps * point.duals) / self.gradient_scale,
            self.violation,
        )
        forces = max(abs(iterate.gradient).dot(scale), interior.objective_scale)
        is_diverging = magnitude(iterate.multipliers * rows) > DIVERGING * forces
        self.error = inf if is_diverging else self.error
        self.least_error = min(self.least_error, self.error)

        new = Measure(
            interior.objective(iterate, point.gaps),
            interior.infeasibility(point.residuals),
            self.error,
        )
        is_gain = self._filter.admit(new, OBJECTIVE_SHARE * interior.objective_scale)
        self._idle_steps = 0 if is_gain else self._idle_steps + 1
        self._short_steps = self._short_steps + 1 if iterate.step_length < SHORT else 0
        self.is_stalled = (
            is_diverging
            or self._idle_steps > IDLE_STEPS
            or self._short_steps > SHORT_STEPS
            or magnitude(iterate.x) > self._farthest
        )
