"""A search along one direction, in which the first change that counts decides.

It seeks the length at which the function has just changed by the least that counts, wherever among
many decades that is. So it needs no scale. If the change is a fall, it follows that.
"""

from collections.abc import Callable
from math import inf, isfinite, sqrt
from typing import NamedTuple, TypeAlias

from ...._qp.arrays import TINY, Array
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible

# The change at a length, in multiples of the least that counts there, and the point. It is NaN
# where the functions have no values, and infinite where the constraints block the way.
Profile: TypeAlias = Callable[[float], tuple[float, Iterate | None]]

# Lengths aim at a rise of AIM times that. One above HIGHEST could hide a fall at a shorter length.
AIM, HIGHEST = 5.0, 30.0
# The range of lengths, relative to the scales. At the longest, the slope of a variable whose values
# are 1e20 times its scale shows above rounding.
SHORTEST, LONGEST = 1e-12, 1e6
# One length is between these factors from the last.
LEAST_FACTOR, MOST_FACTOR = 3.0, 1e3
# A fall is followed, and a point without values left, in steps of this factor.
DECADE = 10.0


class Finding(NamedTuple):
    """What lies along a direction."""

    falls: list[Iterate]
    """The points at which the function has fallen, the lowest first."""
    edge: float = inf
    """The length at which it was seen to rise."""


def climb(profile: Profile, length: float) -> Finding:
    """Search from a first length, shortening after a steep rise and lengthening after no change."""
    level, clear, high, edge = 0.0, 0.0, inf, inf
    length = max(length, SHORTEST)
    while SHORTEST <= length <= LONGEST and clear < high:
        change, point = profile(length)
        if point and change < -1:
            return Finding(_followed(profile, length, point, change))
        if 1 < change <= HIGHEST or change == inf:
            return Finding([], length)
        if abs(change) <= 1:
            level, factor = length, sqrt(AIM / max(abs(change), AIM / MOST_FACTOR**2))
            # Up to this length, a parabola through that change would still be level.
            clear = length * max(min(1 / sqrt(abs(change) + TINY), LONGEST), DECADE)
            length *= max(factor, LEAST_FACTOR)
        elif isfinite(change):
            high = edge = length
            length /= min(max(sqrt(change / AIM), LEAST_FACTOR), MOST_FACTOR)
        else:
            high, length = length, length / DECADE
        if not LEAST_FACTOR * level <= length <= high / LEAST_FACTOR:
            length = sqrt(level * high)
    return Finding([], edge)


def tried(problem: Problem, iterate: Iterate, move: Array, is_far: bool) -> Iterate | None:
    """Return the point `move` away with its values, unless they cannot be had there.

    Nobody has asked for a point that `is_far`, so a function that overflows there ends no solve.
    """
    try:
        trial = Iterate(problem, problem.inside(iterate.x + move), iterate.multipliers)
        return trial if is_admissible(problem, iterate, trial) else None
    except (ArithmeticError, ValueError):
        if not is_far:
            raise
    return None


def _followed(profile: Profile, length: float, first: Iterate, lowest: float) -> list[Iterate]:
    """Follow a fall as far as the scales, or one step beyond them. The solver does the rest."""
    falls, farthest = [first], max(DECADE * length, 1.0)
    while length < farthest:
        length = min(DECADE * length, farthest)
        change, point = profile(length)
        if not (point and change < lowest):
            break
        falls, lowest = [point, *falls], change
    return falls
