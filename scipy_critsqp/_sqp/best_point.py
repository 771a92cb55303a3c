"""Improves the point that a solve without success returns.

Iterates are seldom feasible before they converge, so the best feasible one can be far worse than
one that is nearly so. A few Gauss-Newton steps may make that one feasible.
"""

from contextlib import suppress

import numpy as np

from .._qp.arrays import highest
from .history import History
from .problem import Iterate, Problem
from .status import Status, Stop
from .step.projection import toward_feasible

# A point is nearly feasible if no linearised constraint is farther, relative to the scales.
NEARLY_FEASIBLE = 1e-3
# A violation is taken to cost this many times its multiplier.
PRICE = 2.0


def with_best_point(problem: Problem, history: History, stop: Stop) -> Stop:
    """Return the outcome, at a better point than the best iterate if a failure leaves one."""
    if stop.iterate or stop.status not in (Status.NO_PROGRESS, Status.ITERATION_LIMIT):
        return stop
    return Stop(stop.status, _better_point(problem, history), stop.detail)


def _better_point(
    problem: Problem,
    history: History,
) -> Iterate | None:
    """Return a point that is feasible but for noise and better than the best iterate, if any."""
    best, rows = history.best, history.rows[-len(history.points) :]
    allowed_violation = history.allowed_violation
    is_best_feasible = best.violation <= allowed_violation
    price = PRICE * float(abs(history.last.multipliers).sum())
    hopes = np.array([row.fun + price * row.violation for row in rows])
    hopes[[row.violation <= allowed_violation for row in rows]] = np.inf
    chosen = int(hopes.argmin())
    if not hopes[chosen] < (best.fun if is_best_feasible else np.inf):
        return None
    with suppress(Stop):  # The limits on calls and time still hold.
        point = Iterate(problem, history.points[chosen], history.multipliers[chosen])
        found = _made_feasible(problem, point, allowed_violation)
        if found and (found.fun < best.fun or not is_best_feasible):
            return found
    return None


def _made_feasible(problem: Problem, point: Iterate, allowed_violation: float) -> Iterate | None:
    if not point.evaluate(problem):
        return None
    for found, model, _ in toward_feasible(problem, point, None):
        if highest(found.excess - np.maximum(model.errors.constraints, allowed_violation)) <= 0:
            return found
        if highest(found.excess / model.row_norms) > NEARLY_FEASIBLE:
            break
    return None
