"""A second look at a step that has ended where the objective is flat."""

from itertools import product

from ...._qp.accuracy import SIGNAL_TO_NOISE
from ...._qp.arrays import Array
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible
from ...step.model import Model
from ...step.tolerances import Tolerances

# The shares of the step that are tried, forwards and backwards from where it began.
SHARES = tuple(0.5**k for k in range(1, 8))


def lower_beside_plateau(
    problem: Problem, iterate: Iterate, origin: Array, model: Model, tolerances: Tolerances
) -> Iterate | None:
    """Return a feasible point below `iterate` on the line that led to it from `origin`, if any.

    A step along negative curvature could as well have gone the other way.
    """
    required = iterate.fun - SIGNAL_TO_NOISE * model.errors.objective
    for share, sign in product(SHARES, (1, -1)):
        x = problem.inside(origin + sign * share * (iterate.x - origin))
        trial = Iterate(problem, x, iterate.multipliers)
        if (
            tolerances.is_feasible(trial, model)
            and is_admissible(problem, iterate, trial)
            and trial.fun < required
            and trial.differentiate(problem)
        ):
            return trial
    return None
