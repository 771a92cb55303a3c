"""Tests the user's Jacobians at the end of a solve, since the KKT test has to trust them."""

from contextlib import suppress

from .._derivatives.consistency import disagrees, is_only_rescaled, suspects
from .._derivatives.problem import UserProblem
from .._functions.function import Function
from .._qp.arrays import Array
from .._sqp.status import Status, Stop

# The outcomes that a wrong Jacobian can cause.
AFFECTED = (Status.CONVERGED, Status.NO_PROGRESS, Status.INFEASIBLE, Status.ITERATION_LIMIT)


def audited(problem: UserProblem, stop: Stop, x: Array) -> tuple[Stop, list[Function]]:
    """Return the outcome that stands, and the functions whose Jacobians are wrong at `x`."""
    given = [f for f in problem.functions if f.size and f.has_jacobian and f.given.matrix is None]
    if given and stop.status in AFFECTED:
        with suppress(Stop):  # The check must not overrun `maxfev`.
            wrong = [f for f in suspects(problem, given, x) if disagrees(problem, f, x)]
            is_success = stop.status is Status.CONVERGED
            if is_success and not all(is_only_rescaled(problem, f, x) for f in wrong):
                return Stop(Status.NO_PROGRESS), wrong
            return stop, wrong
    return stop, []
