"""Algorithm 3.1. The variants are choices of its parts."""

from collections.abc import Callable
from typing import Protocol

from .._qp.arrays import magnitude
from .._qp.program import WorkingSet
from .history import History
from .problem import Estimate, Iterate
from .status import Status, Stop
from .step.step import Step


class Direction(Protocol):
    """Steps 1 to 5."""

    subproblems: int
    working_set: WorkingSet

    @property
    def curvature(self) -> Estimate:
        """The source of its Hessians."""

    def __call__(self, iterate: Iterate) -> Step:
        """Return a step along which its merit function falls."""


class Extrapolation(Protocol):
    """Equation (2.6) or a refinement of it."""

    latest: Iterate | None
    """The latest û, if it is not the iterate itself."""
    residual: float | None

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return an extrapolated point if it is to be the next iterate."""


class Termination(Protocol):
    """The stopping tests. Each ends the solve by raising `Stop`."""

    def accept(self, iterate: Iterate) -> None:
        """Test a new iterate."""

    def review(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Test an iterate given its step; return a point to go on from instead, if any."""

    def recover(self, iterate: Iterate, step: Step) -> Iterate:
        """Return a point to go on from after a failed line search."""


class Method:
    """The parts of one variant."""

    def __init__(
        self,
        direction: Direction,
        extrapolation: Extrapolation,
        line_search: Callable[[Iterate, Step], Iterate | None],
        termination: Termination,
        history: History,
    ) -> None:
        self.direction, self.extrapolation, self.line_search = direction, extrapolation, line_search
        self.termination, self.history = termination, history

    subproblems = property(lambda self: self.direction.subproblems)
    curvature = property(lambda self: self.direction.curvature)
    extrapolated = property(lambda self: self.extrapolation.latest)
    working_set = property(
        lambda self: self.direction.working_set,
        lambda self, value: setattr(self.direction, "working_set", value),
    )

    def iterate(self, iterate: Iterate, maxiter: int, report: Callable[[History], None]) -> None:
        """Iterate until some part, or `report`, raises `Stop`."""
        direction, extrapolation, line_search = self.direction, self.extrapolation, self.line_search
        termination, history = self.termination, self.history
        while True:
            termination.accept(iterate)  # (4.27)
            step = direction(iterate)  # Steps 1 to 5
            following = termination.review(iterate, step)
            if following is not iterate and history.iterations >= maxiter:
                raise Stop(Status.ITERATION_LIMIT)
            following = (
                following
                or extrapolation(iterate, step)  # (2.6) and (4.28)
                or line_search(iterate, step)  # Steps 6 and 7
                or termination.recover(iterate, step)
            )
            if following is not iterate:
                iterate = following
                penalty = magnitude(step.merit.weights)
                history.record(iterate, penalty, step.solution.shift, extrapolation.residual)
                report(history)
