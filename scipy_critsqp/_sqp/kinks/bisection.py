"""Finds a kink or a jump on a segment, from values alone."""

from collections import deque

import numpy as np

from ..._qp.arrays import Array, Mask, magnitude
from ..problem import Iterate, Problem
from ..step.model import Model
from .pieces import LEAST_JUMP, function_scales, slopes_along, value_errors, values_at, values_of

# As an interval closes on a kink, the change of slope across it stays within a factor of 2. It
# halves each time on a smooth function, and doubles on noise or at a jump. So a kink is where it
# stays within BAND over this many halvings.
BAND, HALVINGS = 2.5, 6
# A bend must be narrower than the first half-length to count as a kink, and is not followed below
# the second. Both are relative to the variables' scales.
WIDEST, NARROWEST = 1e-4, 1e-8
# A rise is a jump if it keeps this share of itself while its interval is halved to this length.
KEPT_SHARE, JUMP_WIDTH = 0.5, 1e-7


def find_kinks(
    problem: Problem, first: Array, last: Array, model: Model, is_patient: bool = False
) -> Mask | None:
    """Return which functions have a kink at one point of a segment, if any has.

    The segment is halved towards the largest second difference D. With h its half-length, D / h is
    the change of slope across it. Only a patient search goes on while that falls.
    """
    half = magnitude((last - first) / model.scale) / 2
    if not half > 0:
        return None
    scales, errors = function_scales(model), value_errors(model)

    def at(share: float) -> Array:
        return values_at(problem, problem.inside(first + share * (last - first)))

    centre = width = 0.5
    left, middle, right = values_at(problem, first), at(centre), values_at(problem, last)
    changes = deque([abs(left - 2 * middle + right) / half], maxlen=1 + HALVINGS)
    is_open = np.ones(scales.size, bool)
    while True:
        least, most, latest = np.min(changes, axis=0), np.max(changes, axis=0), changes[-1]
        is_open &= (latest > LEAST_JUMP * scales) & (latest * half > errors)
        is_open &= (latest if is_patient else most) < BAND * least
        is_kinked: Mask = is_open & (most < BAND * least)
        is_long_enough = len(changes) > HALVINGS
        # At the end of its domain, x log x keeps its change of slope too.
        is_inside = width < centre < 1 - width
        if is_long_enough and is_inside and half <= WIDEST and is_kinked.any():
            return is_kinked
        if not is_open.any() or (is_long_enough and half < NARROWEST):
            return None
        half, width = half / 2, width / 2
        values = np.array([left, at(centre - width), middle, at(centre + width), right])
        options = abs(np.diff(values, 2, axis=0)) / half
        chosen = int(np.where(is_open, options / (scales + least), 0.0).max(axis=1).argmax())
        left, middle, right = values[chosen : chosen + 3]
        centre += (chosen - 1) * width
        changes.append(options[chosen])


def find_jumps(
    problem: Problem, iterate: Iterate, other: Iterate, is_suspect: Mask, model: Model
) -> Array | None:
    """Return the size of each suspect function's jump at one point of a segment, if any has one.

    The segment is halved towards the larger rise that the iterate's slopes do not explain.
    """
    move = other.x - iterate.x
    length, slopes = magnitude(move / model.scale), slopes_along(iterate, move)
    start, width, left, right = 0.0, 1.0, values_of(iterate), values_of(other) - slopes
    first = abs(right - left)
    while width * length > JUMP_WIDTH or width > 0.5**HALVINGS:
        width /= 2
        x = problem.inside(iterate.x + (start + width) * move)
        middle = values_at(problem, x) - (start + width) * slopes
        rises = abs(np.array([middle - left, right - middle])) / first
        if np.where(is_suspect, rises, 0.0).max(axis=1).argmax():
            start, left = start + width, middle
        else:
            right = middle
        is_suspect = is_suspect & (abs(right - left) > KEPT_SHARE * first)
        if not is_suspect.any():
            return None
    # A pole such as 1/x keeps its rise too, but only at the end of the segment that it has cut.
    return np.where(is_suspect, abs(right - left), 0.0) if start + width < 1 else None
