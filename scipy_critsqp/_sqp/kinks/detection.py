"""Notices a kink, a jump or a wall. No call is made until earlier ones suggest it."""

import numpy as np

from ..._qp.arrays import TINY, Array, Mask, magnitude, scattered
from ..problem import Iterate, Problem
from ..step.model import Model
from ..step.step import Step
from .bisection import find_jumps, find_kinks
from .pieces import (
    LEAST_JUMP,
    RESOLVED,
    Chord,
    function_scales,
    slopes_along,
    tangent_errors,
    value_errors,
    values_at,
    values_of,
)
from .walls import SIDEWAYS, Side, Wall, find_wall, side_of

# Two estimates of the curvature along one line that differ by this factor are no parabola's.
CURVATURE_RATIO = 30.0
# A segment is lengthened by this share at each end, where a kink would otherwise not show.
OVERHANG = 0.2
# The half-length of the segments that are searched about a point, relative to the scales.
NEIGHBOURHOOD = 1e-3
# That search holds within this distance. From farther off, the tip of a cone looks smooth.
CLEARED = 1e-5
# A ray is straight if chords that differ in length by the first factor differ in slope by less than
# the second share of what the tangent misses. Those of √x and x log x differ by more.
RAY, STRAIGHT = 10.0, 0.01
# Over the shorter chord a function changes by this many times its error, as long as the longer one
# is within the second share of the scales.
CHORD_ERRORS, LONGEST_RAY = 100.0, 0.1
# A jump is small below this share of its function's scale, and below max(|c|, 1), since differences
# across it inflate that scale. A larger one is a wall.
SMALL = 0.05
# Cuts are dense, so a Jacobian with more entries than this is taken to be smooth.
MOST_ENTRIES = 10**6


class Backoff:
    """After k searches in vain, the next waits for suspicion number k²."""

    def __init__(self) -> None:
        self.failures = self._suspicions = 0

    def is_due(self) -> bool:
        """Count a suspicion, and say whether to follow it."""
        self._suspicions += 1
        return self._suspicions >= self.failures**2


class Detector:
    """Decides where and when to search for kinks, jumps and walls.

    `along`, `around` and `leaving` return which functions have a kink, or None.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.kinked: Mask = np.zeros(1, bool)
        """The functions in which the latest kink was found."""
        self._for_kinks, self._for_jumps, self._for_walls = Backoff(), Backoff(), Backoff()
        self._cleared: Array | float = np.inf

    def along(self, origin: Iterate, taken: Iterate, refused: Iterate, step: Step) -> Mask | None:
        """Look along a step that was cut, from the point that was `refused` to that `taken`."""
        model = step.model
        if not self._can_hold_cuts(taken):
            return None
        turns_before, turns_beyond = _turns(origin, taken, refused, model)
        if turns_beyond.any():
            return self._between(taken, refused, model)
        return self._between(origin, taken, model) if turns_before.any() else None

    def around(self, iterate: Iterate, step: Step) -> Mask | None:
        """Look on a few short segments about an iterate, unless that was done nearby."""
        problem, x, model = self.problem, iterate.x, step.model
        reach = NEIGHBOURHOOD * model.scale
        if (
            not self._can_hold_cuts(iterate)
            or (abs(x - self._cleared) < CLEARED * model.scale).all()
        ):
            return None
        forward, spread = step.solution.step / (step.length or 1.0), scattered(x.size)
        room = np.minimum(np.minimum(x - problem.lower, problem.upper - x) / reach, 1.0)
        for move in (problem.beside(x) - x, forward * model.scale):
            if (kinked := self.leaving(iterate, move, model)) is not None:
                return kinked
        for direction in (forward, spread):
            first, last = (problem.inside(x + end * reach * room * direction) for end in (1, -0.5))
            if (kinked := find_kinks(problem, first, last, model, is_patient=True)) is not None:
                return self._found(kinked)
        self._cleared = x
        return None

    def leaving(self, iterate: Iterate, move: Array, model: Model) -> Mask | None:
        """Look for the tip of a cone at an iterate, from which a move leads along another piece."""
        is_tip = tip_of_cone(self.problem, iterate, move, model)
        return self._found(is_tip) if is_tip.any() and self._can_hold_cuts(iterate) else None

    def jumps(
        self, origin: Iterate, taken: Iterate, refused: Iterate, model: Model
    ) -> Array | None:
        """Return the small jumps that have cut a step from the point `refused` to that `taken`."""
        length = magnitude((refused.x - taken.x) / model.scale)
        errors, scales = tangent_errors(taken, refused), function_scales(model)
        is_suspect = (errors > length * scales) | _turns(origin, taken, refused, model)[1]
        largest = np.minimum(SMALL * scales, np.maximum(abs(values_of(taken)), 1.0))
        is_suspect &= (errors > value_errors(model)) & (errors < largest)
        if not (is_suspect.any() and self._for_jumps.is_due()):
            return None
        found = find_jumps(self.problem, taken, refused, is_suspect, model)
        self._for_jumps.failures += found is None
        return found

    def wall(self, iterate: Iterate, x: Array, scale: Array) -> Wall | None:
        """Return the wall in one variable that lies between an iterate and a point `x` nearby."""
        is_near = magnitude((x - iterate.x) / scale) <= SIDEWAYS
        if not (is_near and side_of(self.problem, iterate, x) is Side.BEYOND):
            return None
        if not self._for_walls.is_due():
            return None
        found = find_wall(self.problem, iterate, x, scale)
        self._for_walls.failures += found is None
        return found

    def _between(self, first: Iterate, last: Iterate, model: Model) -> Mask | None:
        if not self._for_kinks.is_due():
            return None
        overhang, inside = OVERHANG * (last.x - first.x), self.problem.inside
        ends = inside(first.x - overhang), inside(last.x + overhang)
        kinked = find_kinks(self.problem, *ends, model)
        self._for_kinks.failures += kinked is None
        return self._found(kinked)

    def _found(self, kinked: Mask | None) -> Mask | None:
        self.kinked = self.kinked if kinked is None else kinked
        return kinked

    def _can_hold_cuts(self, iterate: Iterate) -> bool:
        return iterate.x.size * (iterate.x.size + iterate.constraints.size) <= MOST_ENTRIES


def tip_of_cone(problem: Problem, iterate: Iterate, way: Array, model: Model) -> Mask:
    """Say which functions leave the iterate in a straight line, but not along their tangents.

    From a corner of the bounds kinks run inwards, and no line through it crosses them.
    """
    values, errors, scales = values_of(iterate), value_errors(model), function_scales(model)
    length = max(
        magnitude((problem.beside(iterate.x) - iterate.x) / model.scale),
        min(CHORD_ERRORS * magnitude(errors / (scales + TINY)), LONGEST_RAY / RAY),
    )
    x = problem.inside(iterate.x + way * (length / (magnitude(way / model.scale) + TINY)))
    move, near = x - iterate.x, values_at(problem, x) - values
    missed = abs(near - slopes_along(iterate, move))
    slopes = LEAST_JUMP * scales + np.append(model.gradient_error, model.errors.rows)
    is_off: Mask = missed > slopes * abs(move / model.scale).max() + errors
    if not is_off.any():
        return is_off
    far = (values_at(problem, problem.inside(iterate.x + RAY * move)) - values) / RAY
    return np.asarray(is_off & (abs(far - near) <= STRAIGHT * missed + errors / RESOLVED))


def _turns(origin: Iterate, taken: Iterate, refused: Iterate, model: Model) -> tuple[Mask, Mask]:
    """Say which functions turn abruptly before the middle one of three points, and which beyond."""
    scales, chord = function_scales(model), Chord.between(origin, taken, model.scale)
    length = magnitude((refused.x - taken.x) / model.scale)
    before = (abs(chord.bends) + value_errors(model)) / (chord.length**2 + TINY)
    beyond = 2 * tangent_errors(taken, refused) / (length**2 + TINY)
    is_parabola = chord.is_parabola(scales)
    has_straightened = (before > CURVATURE_RATIO * beyond) & (chord.turns > LEAST_JUMP * scales)
    has_bent = (beyond > CURVATURE_RATIO * before) & (beyond * length > LEAST_JUMP * scales)
    return ~is_parabola & has_straightened | chord.crosses_kink(scales), is_parabola & has_bent
