"""One solve by `root`: Algorithm 2.1 as printed, or with extrapolation of any order."""

from collections.abc import Callable, Iterator
from math import nan
from typing import NoReturn

from ..._qp.arrays import Array, all_finite, magnitude
from ..extrapolation.rules import leap_from_steps
from ..further_digits import more_digits_expected
from ..paper import newton
from ..paper.newton import Point
from ..parameters import Parameters
from ..status import Detail, Status, Stop
from .system import System


class RootSolver:
    """Keeps the iterates. The residual falls at every step, so the last is the best."""

    def __init__(
        self, system: System, x: Array, extrapolation: str, parameters: Parameters
    ) -> None:
        self.system, self.extrapolation, self.parameters = system, extrapolation, parameters
        self.points = [system.point(x, nan)]
        self.auxiliary = self.points.copy()
        """The sequence (2.6), which is the main one wherever it is not formed."""

    def run(self, maxiter: int, report: Callable[[Point], None]) -> NoReturn:
        """Iterate until a test, or `report`, raises `Stop`."""
        system, points = self.system, self.points
        if not all_finite(points[0].values):
            raise Stop(Status.NOT_FINITE)
        while True:
            iterates = self._iterates(points[-1])
            while len(points) <= maxiter and (following := next(iterates, None)):
                points.append(following[0])
                self.auxiliary.append(following[1])
                report(points[-1])
            if system.is_root(points[-1]):
                raise Stop(Status.CONVERGED)
            if len(points) > maxiter:
                raise Stop(Status.ITERATION_LIMIT)
            # The line search has failed.
            if system.is_within_rounding(points[-1]):
                raise Stop(Status.CONVERGED, detail=Detail.LIMITED_ACCURACY)
            if not system.refine_derivatives():
                raise Stop(Status.NO_PROGRESS)

    def _iterates(self, start: Point) -> Iterator[tuple[Point, Point]]:
        if self.extrapolation == "auto":
            return ((point, point) for point in _accelerated(self.system, start, self.parameters))
        return newton.iterates(self.system, start, self.parameters, self.extrapolation == "double")


def _accelerated(system: System, point: Point, parameters: Parameters) -> Iterator[Point]:
    """Algorithm 2.1, moving to the extrapolated point when it can, and going on for digits of x."""
    previous: Array | None = None
    final_lengths: list[float] = []
    while point.residual:
        step, scale = system.newton_step(point), system.residuals.scale(point.x)
        length = magnitude(step.v / scale)
        if system.is_root(point):
            final_lengths.append(length)
            if not more_digits_expected(final_lengths, system.tolerance):
                return
            system.refine_derivatives()
        following = None
        move = None if previous is None else leap_from_steps(previous / scale, step.v / scale)
        if move is not None:
            following = system.point(point.x + move * scale, magnitude(move) / length, True)
        if not (following and following.residual <= (1 - parameters.sigma) * point.residual):
            following = newton.line_search(system, point, step, parameters)
        if following is None:
            return
        point, previous = following, step.v if following.step_length == 1 else None
        yield point
