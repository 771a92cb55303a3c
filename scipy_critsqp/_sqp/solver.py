"""What the production method and the paper's algorithms have in common."""

from collections.abc import Callable
from typing import NoReturn, Protocol
from weakref import proxy

import numpy as np

from .._qp.program import WorkingSet
from .history import History
from .kinks.sampling import off_kink
from .problem import Estimate, Iterate, Problem
from .status import Status, Stop


class Solver(Protocol):
    """One solve, as the code that starts it and reports on it sees it."""

    history: History
    working_set: WorkingSet

    @property
    def subproblems(self) -> int:
        """The number of subproblems solved."""

    @property
    def curvature(self) -> Estimate:
        """The source of its Hessians."""

    @property
    def extrapolated(self) -> Iterate | None:
        """The latest point û of (2.6), if it is not the iterate itself."""

    def iterate(self, start: Iterate, maxiter: int, report: Callable[[History], None]) -> NoReturn:
        """Record and report each new iterate, until something raises `Stop`."""


def solve(
    solver: Solver,
    problem: Problem,
    start: Iterate,
    maxiter: int,
    report: Callable[[History], None],
) -> Stop:
    """Evaluate the start, run `solver` from it, and return why it ended."""
    try:
        start = _begin(problem, start, solver.history)
        report(solver.history)
        # `report` refers to the solver. A cycle would keep its arrays until the next collection.
        solver.iterate(start, maxiter, proxy(report))
    except Stop as stop:
        solver.history.refresh()
        # The traceback would keep every part of the solve alive until the next collection.
        return stop.with_traceback(None)


def _begin(problem: Problem, iterate: Iterate, history: History) -> Iterate:
    """Evaluate and return the start, which is recorded whatever happens."""
    iterate.gradient = np.full(iterate.x.size, np.nan)
    iterate.jacobian = None
    try:
        if not iterate.evaluate(problem):
            raise Stop(Status.NOT_FINITE)
        problem.knowledge.calibrate(iterate)
        if not iterate.differentiate(problem):
            beside = off_kink(problem, iterate)
            if beside is None:
                raise Stop(Status.NOT_FINITE)
            iterate = beside
    finally:
        history.record(iterate)
    return iterate
