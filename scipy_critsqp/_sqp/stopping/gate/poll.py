"""Single values around a claim, for falls that its model cannot point to."""

from collections.abc import Iterator

import numpy as np

from ...._qp.arrays import TINY, Array, magnitude, scattered
from ...problem import Iterate, Problem
from .claim import Claim
from .descent import lower_projection
from .directions import BLIND_AXES, inward
from .ladder import tried

# Over this share of the scales, a fall of third or fourth order counts.
LENGTH = 0.05
# With both signs, so many arbitrary moves meet a cone that holds a quarter of all, as a rule.
ARBITRARY_MOVES = 6


def polled(problem: Problem, claim: Claim, is_misled: bool) -> Iterate | None:
    """Return a lower point that is no more violated. No straight line keeps to an equality."""
    iterate = claim.iterate
    for move in () if problem.equalities else _moves(claim, is_misled):
        step = LENGTH / (magnitude(move) + TINY) * move * claim.model.scale
        trial = tried(problem, iterate, step, is_far=True)
        is_feasible = trial and trial.violation <= iterate.violation
        if trial and is_feasible and (lower := lower_projection(problem, claim, trial)):
            return lower
    return None


def _moves(claim: Claim, is_misled: bool) -> Iterator[Array]:
    """Yield −∇f and, if the model `is_misled`, axes and arbitrary moves with both signs."""
    size = claim.terms.size
    if claim.multipliers.any():
        # A row such as max(a, b) ≥ 0 can hold beyond its own linearisation.
        yield -claim.model.program.gradient
    if is_misled:
        arbitrary = [scattered(size, seed) for seed in range(ARBITRARY_MOVES)]
        for move in (*np.eye(min(size, BLIND_AXES), size), *arbitrary):
            yield from (inward(claim.program, way) for way in (move, -move))
