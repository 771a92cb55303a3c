"""Algorithm 2.1: Newton's method with a line search, for equations that may be singular."""

from collections.abc import Callable
from contextlib import suppress
from math import nan
from typing import NamedTuple, NoReturn, Protocol

import numpy as np
from numpy.linalg import lstsq, solve
from scipy.sparse.linalg import lsmr, splu

from .._qp.arrays import EPS, Array, Matrix, all_finite, highest, magnitude
from .extrapolation.rules import doubled, leap_from_steps
from .parameters import Parameters
from .status import Detail, Status, Stop

# Iterations spent on further digits of x once the residual has passed, while steps shrink by this.
POLISHING, SHRINKING = 12, 0.9
# Rounding in an equation's value, in rounding units of its linear terms.
ROUNDING = 4.0
# Equation (2.4) is solved if rounding leaves at most this share of the values.
SOLVED = 1e-3


class Equations(Protocol):
    """The mapping Φ of (2.3)."""

    precision: float

    def values(self, x: Array) -> Array:
        """Return Φ(x)."""

    def jacobian(self, x: Array) -> Matrix:
        """Return Φ'(x)."""

    def size(self, x: Array) -> Array:
        """Return the size of each variable."""

    def sharpen(self) -> bool:
        """Make the Jacobian more accurate; say if anything changed."""


class Point(NamedTuple):
    """An iterate, with the length of the step that led to it."""

    x: Array
    values: Array
    residual: float
    step_length: float
    extrapolated: bool


class Newton:
    """One solve. It ends by raising `Stop`, and `best` is then the point to return."""

    def __init__(
        self,
        equations: Equations,
        x: Array,
        extrapolation: str,
        parameters: Parameters,
        tolerance: float,
    ) -> None:
        self.equations, self.extrapolation = equations, extrapolation
        self.parameters, self.tolerance = parameters, tolerance
        self.best = self._point(x, nan)
        self.points = [self.best]
        self.auxiliary = [self.best]
        """The sequence (2.6), which is the main one wherever it is not formed."""
        self._variation: Array | float = 0.0
        self._polished = 0

    def run(self, maxiter: int, report: Callable[[Point], None]) -> NoReturn:
        """Iterate until a test, or `report`, raises `Stop`."""
        point, previous = self.best, None
        if not all_finite(point.values):
            raise Stop(Status.NOT_FINITE)
        while point.residual > (0.0 if self.extrapolation == "auto" else self._allowed()):
            jacobian = self.equations.jacobian(point.x)
            if not all_finite(jacobian):
                raise Stop(Status.NOT_FINITE)
            step = _newton_step(jacobian, point.values)  # (2.4)
            self._stop_if_accurate(point, jacobian, step, previous)
            if len(self.points) > maxiter:
                raise Stop(Status.CONVERGED if self._polished else Status.ITERATION_LIMIT)
            auxiliary = self._doubled(point, step)
            following = (
                (auxiliary if auxiliary and auxiliary.residual <= self._allowed() else None)
                or self._leap(point, step, previous)
                or self._search(point, jacobian, step)  # (2.7)
            )
            if following is None:
                self._stop_unless_sharpened(point, jacobian)
                continue
            point, previous = following, step
            self.best = point
            self.points.append(point)
            self.auxiliary.append(auxiliary or point)
            report(point)
        raise Stop(Status.CONVERGED)

    def _point(self, x: Array, step_length: float, extrapolated: bool = False) -> Point:
        values = self.equations.values(x)
        largest = magnitude(values)
        residual = largest and largest * float(np.linalg.norm(values / largest))
        return Point(x, values, residual, step_length, extrapolated)

    def _allowed(self) -> float:
        """Return the tolerance, tightened for equations that have varied by less than one."""
        return self.tolerance * min(float(np.max(self._variation)), 1.0)

    def _stop_if_accurate(
        self, point: Point, jacobian: Matrix, step: Array, previous: Array | None
    ) -> None:
        """Succeed once the residual has passed and no more digits of x will come."""
        size = self.equations.size(point.x)
        self._variation = np.maximum(self._variation, abs(jacobian).dot(size))
        allowed = self.tolerance * np.minimum(self._variation, 1.0)
        if point.residual > self._allowed() or highest(abs(point.values) - allowed) > 0:
            return
        length, self._polished = magnitude(step / size), self._polished + 1
        is_shrinking = previous is None or length < SHRINKING * magnitude(previous / size)
        is_done = length <= self.tolerance or not is_shrinking or self._polished > POLISHING
        if is_done or self.extrapolation != "auto":
            raise Stop(Status.CONVERGED)
        self.equations.sharpen()

    def _stop_unless_sharpened(self, point: Point, jacobian: Matrix) -> None:
        """End a solve in which no step lowers the residual, unless a better Jacobian may."""
        if self._polished:
            raise Stop(Status.CONVERGED)
        rounding = ROUNDING * self.equations.precision * abs(jacobian).dot(abs(point.x))
        if highest(abs(point.values) - rounding - self._allowed()) <= 0:
            raise Stop(Status.CONVERGED, detail=Detail.LIMITED_ACCURACY)
        if not self.equations.sharpen():
            raise Stop(Status.NO_PROGRESS)

    def _doubled(self, point: Point, step: Array) -> Point | None:
        if self.extrapolation != "double":
            return None
        return self._point(doubled(point.x, point.x + step), 2.0, extrapolated=True)

    def _leap(self, point: Point, step: Array, previous: Array | None) -> Point | None:
        """Return the extrapolated point, if the slow pattern shows and it passes (2.7)."""
        if self.extrapolation != "auto" or previous is None or point.step_length != 1:
            return None
        size = self.equations.size(point.x)
        move = leap_from_steps(previous / size, step / size)
        if move is None:
            return None
        trial = self._point(point.x + move * size, magnitude(move) / magnitude(step / size), True)
        return trial if trial.residual <= (1 - self.parameters.sigma) * point.residual else None

    def _search(self, point: Point, jacobian: Matrix, step: Array) -> Point | None:
        """Step 2. A least-squares step is held to the share of the residual that it can remove."""
        share = 1 - float(np.linalg.norm((point.values + jacobian.dot(step)) / point.residual))
        length, relative = 1.0, magnitude(step / np.maximum(abs(point.x), EPS))
        while length * relative > EPS and length * share > EPS:
            trial = self._point(point.x + length * step, length)
            required = (1 - self.parameters.sigma * length * share) * point.residual
            if trial.residual <= required and trial.residual < point.residual:
                return trial
            length *= self.parameters.theta
        return None


def _newton_step(jacobian: Matrix, values: Array) -> Array:
    """Solve (2.4), in the least-squares sense if the Jacobian is singular or not square."""
    is_dense = isinstance(jacobian, np.ndarray)
    if jacobian.shape[0] == jacobian.shape[1]:
        with suppress(np.linalg.LinAlgError, RuntimeError):
            step = solve(jacobian, -values) if is_dense else splu(jacobian.tocsc()).solve(-values)
            # A pivot that is mere rounding gives a step whose terms drown the values.
            if EPS * magnitude(abs(jacobian).dot(abs(step))) < SOLVED * magnitude(values):
                return np.asarray(step, float)
    if is_dense:
        step = lstsq(jacobian, -values)[0]
    else:
        step = lsmr(jacobian, -values, atol=EPS, btol=EPS, conlim=0)[0]
    return np.asarray(step, float)
