"""Notices a kink. No function is called until points already evaluated suggest one."""

import numpy as np

from ..._qp.arrays import TINY, Array, Mask, magnitude, scattered
from ..problem import Iterate, Problem
from ..step.model import Model
from ..step.step import Step
from .bisection import bisect
from .pieces import LEAST_JUMP, Chord, function_scales, tangent_errors, value_errors

# Two estimates of the curvature along one line that differ by this factor are no parabola's.
CURVATURE_RATIO = 30.0
# A step that is cut to below this share has been blocked right at its start.
BLOCKED = 1e-4
# A segment is lengthened by this share at each end, where a kink would otherwise not show.
OVERHANG = 0.2
# The half-length of the segments that are searched about a point, relative to the scales.
NEIGHBOURHOOD = 1e-3
# Cuts are dense, so a Jacobian with more entries than this is taken to be smooth.
MOST_ENTRIES = 10**6


class Detector:
    """Looks for kinks, less and less often while it finds none.

    Each method returns which of the functions have a kink, or None if it has found none.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.has_found = False
        self._failures = self._suspicions = 0
        self._cleared: Array | float = np.inf

    def along(self, origin: Iterate, taken: Iterate, refused: Iterate, step: Step) -> Mask | None:
        """Look along a step that was cut, from the point that was `refused` to that `taken`."""
        model = step.model
        if taken.step_length < BLOCKED:
            return self.around(taken, step)
        if not self._can_hold_cuts(taken):
            return None
        scales, chord = function_scales(model), Chord.between(origin, taken, model.scale)
        length = magnitude((refused.x - taken.x) / model.scale)
        beyond = 2 * tangent_errors(taken, refused) / (length**2 + TINY)
        before = (abs(chord.bends) + value_errors(model)) / (chord.length**2 + TINY)
        is_parabola = chord.is_parabola(scales)
        turns_beyond = is_parabola & (beyond > CURVATURE_RATIO * before)
        if (turns_beyond & (beyond * length > LEAST_JUMP * scales)).any():
            return self._between(taken, refused, model)
        turns_before = ~is_parabola & (before > CURVATURE_RATIO * beyond)
        if (turns_before & (chord.turns > LEAST_JUMP * scales) | chord.crosses_kink(scales)).any():
            return self._between(origin, taken, model)
        return None

    def across(self, previous: Iterate, iterate: Iterate, model: Model) -> Mask | None:
        """Look between two iterates, if some function is no parabola between them."""
        if not self._can_hold_cuts(iterate):
            return None
        scales, chord = function_scales(model), Chord.between(previous, iterate, model.scale)
        is_broken = ~chord.is_parabola(scales) & (chord.turns > LEAST_JUMP * scales)
        return self._between(previous, iterate, model) if is_broken.any() else None

    def ahead(self, iterate: Iterate, refused: Iterate, step: Step) -> Mask | None:
        """Look about an iterate, if even the shortest trial step met other slopes than its own."""
        model = step.model
        length = magnitude((refused.x - iterate.x) / model.scale)
        allowed = LEAST_JUMP * length * function_scales(model) + value_errors(model)
        is_suspect = (tangent_errors(iterate, refused) > allowed).any()
        return self.around(iterate, step) if is_suspect else None

    def around(self, iterate: Iterate, step: Step) -> Mask | None:
        """Look on a few short segments about an iterate, unless that was done nearby."""
        problem, x, model = self.problem, iterate.x, step.model
        reach = NEIGHBOURHOOD * model.scale
        if not self._can_hold_cuts(iterate) or (abs(x - self._cleared) < reach).all():
            return None
        forward, spread = step.solution.step / (step.length or 1.0), scattered(x.size)
        below, above = x - problem.lower, problem.upper - x
        room = np.minimum(np.minimum(below, above) / reach, 1.0)
        segments = [(room * direction, -room * direction / 2) for direction in (forward, spread)]
        if (room < 1).any():
            # From a corner of the bounds kinks run inwards, and no line through it crosses them.
            inward = np.where(below < above, 1.0, -1.0)
            segments += [
                (inward * abs(spread), end) for end in (forward, inward * (1 - abs(spread)))
            ]
        for ends in segments:
            first, last = (problem.inside(x + reach * end) for end in ends)
            if (kinked := bisect(problem, first, last, model, is_patient=True)) is not None:
                return self._found(kinked)
        self._cleared = x
        return None

    def _between(self, first: Iterate, last: Iterate, model: Model) -> Mask | None:
        self._suspicions += 1
        if self._suspicions < self._failures**2:
            return None
        overhang, inside = OVERHANG * (last.x - first.x), self.problem.inside
        kinked = bisect(self.problem, inside(first.x - overhang), inside(last.x + overhang), model)
        self._failures += kinked is None
        return self._found(kinked)

    def _found(self, kinked: Mask | None) -> Mask | None:
        self.has_found |= kinked is not None
        return kinked

    def _can_hold_cuts(self, iterate: Iterate) -> bool:
        return iterate.x.size * (iterate.x.size + iterate.constraints.size) <= MOST_ENTRIES
