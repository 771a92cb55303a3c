"""Gauss-Newton steps to the nearest feasible point, each with fresh derivatives."""

from collections.abc import Iterator

from ..._qp.arrays import Array
from ..problem import Iterate, Problem
from .gradient import nearest_point
from .line_search import is_admissible
from .model import Model, build_model

# Enough for three digits at a double root, where each step only halves the distance.
MOST_STEPS = 12


def toward_feasible(
    problem: Problem, point: Iterate, nearby: Model | None
) -> Iterator[tuple[Iterate, Model, Array | None]]:
    """Yield each point from an evaluated one on, with its model and the scaled step from it.

    The last has no step if its linearised constraints cannot be met within the scales.
    """
    for _ in range(MOST_STEPS):
        if not point.differentiate(problem):
            return
        model = build_model(problem, point, nearby)
        nearest = nearest_point(model.program.within(1.0))
        yield point, model, nearest.step if nearest else None
        if nearest is None:
            return
        x = problem.inside(point.x + nearest.step * model.scale)
        origin, point = point, Iterate(problem, x, point.multipliers)
        if not is_admissible(problem, origin, point):
            return
