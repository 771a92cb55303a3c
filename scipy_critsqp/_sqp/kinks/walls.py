"""Walls: where a function turns infinite, NaN or huge, as users mark the end of a domain.

A wall at a value of one variable becomes a bound. That is a hypothesis, which the gate tests.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, Mask, all_finite, scattered
from ..problem import Iterate, Problem

# With m = max(|f|, 1), a point is beyond a wall if f is HUGE · m higher, and before it if at most
# m higher. Anything between shows a steep slope.
HUGE = 100.0
# Relative to the scales, a wall is placed to within the first length, and must stand where it is
# when the other variables move by the second.
THICKNESS, SIDEWAYS = 1e-12, 1e-2


class Side(Enum):
    """Where a point lies."""

    BEFORE = auto()
    BEYOND = auto()
    UNCLEAR = auto()


class Wall(NamedTuple):
    """A bound on one variable."""

    variable: int
    limit: float
    is_upper: bool


def side_of(problem: Problem, iterate: Iterate, x: Array) -> Side:
    """Say on which side of a wall `x` lies, for a point near `iterate`."""
    point = Iterate(problem, x, iterate.multipliers)
    if not all_finite(point.constraints):
        return Side.BEYOND
    if point.breaks_kept(problem, iterate):
        return Side.UNCLEAR
    rise = (problem.objective(x) - iterate.fun) / max(abs(iterate.fun), 1.0)
    return Side.BEFORE if rise <= 1 else Side.UNCLEAR if rise <= HUGE else Side.BEYOND


def find_wall(problem: Problem, iterate: Iterate, beyond: Array, scale: Array) -> Wall | None:
    """Return the wall between an iterate and a point beyond it, if it is in one variable.

    The variables go over one after another, and bisection finds where on that path the wall is.
    """
    x, order = iterate.x, np.arange(iterate.x.size)

    def on_path(place: float) -> Array:
        return problem.inside(x + np.clip(place - order, 0.0, 1.0) * (beyond - x))

    low, high = 0.0, float(2 ** (x.size - 1).bit_length())
    while (abs(on_path(high) - on_path(low)) > THICKNESS * scale).any():
        middle = (low + high) / 2
        side = side_of(problem, iterate, on_path(middle))
        if side is Side.UNCLEAR or not low < middle < high:
            return None
        low, high = (middle, high) if side is Side.BEFORE else (low, middle)
    variable = int(low)
    for sign in (1, -1):
        aside = problem.inside(x + sign * SIDEWAYS * scale * np.sign(scattered(x.size)))
        # The way to `beyond` may cross further walls, so the others move away from it.
        aside = np.where((aside - x) * (beyond - x) > 0, x, aside)
        before, after = (np.where(order == variable, on_path(end), aside) for end in (low, high))
        is_before = side_of(problem, iterate, before) is not Side.BEYOND
        if not (is_before and side_of(problem, iterate, after) is Side.BEYOND):
            return None
    return Wall(variable, on_path(low).item(variable), bool(beyond[variable] > x[variable]))


def fallen_walls(problem: Problem, iterate: Iterate) -> Mask:
    """Say which variables rest on a bound that stands for a wall, with none behind it here."""
    x, (lower, upper) = iterate.x, problem.stated_bounds
    is_fallen = np.zeros(x.size, bool)
    if problem.lower is lower and problem.upper is upper:
        return is_fallen
    scale = problem.knowledge.scale(x)
    for limits, stated, sign in ((problem.lower, lower, -1), (problem.upper, upper, 1)):
        for j in np.flatnonzero((limits != stated) & (abs(x - limits) <= SIDEWAYS * scale)):
            behind = x.copy()
            behind[j] = np.clip(limits[j] + 2 * sign * THICKNESS * scale[j], lower[j], upper[j])
            is_fallen[j] |= side_of(problem, iterate, behind) is not Side.BEYOND
    return is_fallen
