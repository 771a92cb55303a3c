"""Says what has held up a solve that failed, from four values around its best point."""

from contextlib import suppress

from .._qp.arrays import TINY, finite_part, magnitude, scattered
from .history import History
from .kinks.walls import Side, side_of
from .problem import Iterate, Problem
from .status import Detail, Status, Stop
from .stopping.divergence import LONG_SOLVE

# The length of the probes, relative to the scales.
LENGTH = 1e-4
# A valley is narrow if over that length f rises on both sides by this share of max(|f|, 1).
RISE = 1e-2


def explained(problem: Problem, history: History, stop: Stop) -> Stop:
    """Return the outcome, with the wall or the valley in which it has failed, if there is one."""
    has_crawled = stop.status is Status.ITERATION_LIMIT and history.iterations >= LONG_SOLVE
    if has_crawled or stop.status is Status.NO_PROGRESS:
        with suppress(Stop):  # The limits on calls and time still hold.
            stop.detail = _obstacle(problem, stop.iterate or history.best)
    return stop


def _obstacle(problem: Problem, iterate: Iterate) -> Detail | None:
    scale = problem.knowledge.scale(iterate.x)
    slope, found = finite_part(iterate.gradient * scale), None
    for direction in (slope / (magnitude(slope) + TINY), scattered(scale.size)):
        ends = [problem.inside(iterate.x + sign * LENGTH * scale * direction) for sign in (1, -1)]
        sides = [side_of(problem, iterate, end) for end in ends]
        if Side.BEYOND in sides and Side.BEFORE in sides:
            return Detail.WALL
        if not problem.kept.size:
            least = min(problem.objective(end) for end in ends) - iterate.fun
            found = Detail.VALLEY if least > RISE * max(abs(iterate.fun), 1.0) else found
    return found
