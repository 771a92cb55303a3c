"""Remedies that look for a kink, to go on by cutting planes, or for a jump or a wall."""

import numpy as np

from ...._qp.arrays import Mask
from ...kinks.phase import CuttingPlanes
from ...kinks.walls import HUGE, fallen_walls
from ...step.direction import Change
from .refinements import is_contradicted
from .situation import Confine, Retry, Situation

# A wall that has spoilt the differences is within this share of the scales.
CLEARANCE = 2e-4


def notice_kink(at: Situation) -> CuttingPlanes | None:
    """A kink cuts steps short."""
    origin, refused = at.search.origin, at.search.refused
    if origin is None or refused is None or origin is at.iterate:
        return None
    return _cutting_planes(at, at.detector.along(origin, at.iterate, refused, at.step))


def notice_jump(at: Situation) -> Retry | None:
    """A small jump, as from an adaptive integrator, stops any step. It counts as noise."""
    origin, refused = at.search.origin, at.search.refused
    if origin is None or refused is None or origin is at.iterate:
        return None
    jumps = at.detector.jumps(origin, at.iterate, refused, at.step.model)
    if jumps is None:
        return None
    # Differences across a jump may have inflated the functions' scales.
    change = Change.RESET_FUNCTION_SCALES | Change.WIDEN_TRUST_REGION
    return Retry(change, at.problem.knowledge.note_jumps(at.iterate.x, jumps))


def notice_wall(at: Situation) -> Confine | None:
    """A wall in one variable stops every step, though the others could go on."""
    problem, x, scale = at.problem, at.iterate.x, at.step.model.scale
    suspects = [at.search.refused.x] if at.search.refused else []
    # From a point on the wall, the last that the search refused is beyond it by less than rounding.
    if at.search.refused and at.search.origin is at.iterate:
        suspects.append(problem.inside(x + CLEARANCE / at.step.length * at.step.primal))
    # Differences across a huge value give a slope that sends the step the other way.
    if at.step.model.gradient_norm * CLEARANCE > HUGE * max(abs(at.iterate.fun), 1.0):
        suspects.append(problem.inside(x + CLEARANCE * scale * np.sign(at.iterate.gradient)))
    for suspect in suspects:
        if wall := at.detector.wall(at.iterate, suspect, scale):
            lower, upper = problem.lower.copy(), problem.upper.copy()
            (upper if wall.is_upper else lower)[wall.variable] = wall.limit
            return Confine(lower, upper)
    return None


def remove_fallen_walls(at: Situation) -> Confine | None:
    """A wall that was found elsewhere may have ended."""
    problem, is_fallen = at.problem, fallen_walls(at.problem, at.iterate)
    if not np.count_nonzero(is_fallen):
        return None
    lower, upper = np.where(is_fallen, problem.stated_bounds, (problem.lower, problem.upper))
    return Confine(lower, upper)


def search_for_kink(at: Situation) -> CuttingPlanes | None:
    """At a kink, differences can pass the KKT test by their errors, or look like noise."""
    if at.candidate and not (np.count_nonzero(at.detector.kinked) or is_contradicted(at)):
        return None
    kinked, origin = at.detector.around(at.iterate, at.step), at.search.origin
    if kinked is None and at.candidate is None and origin and origin is not at.iterate:
        kinked = at.detector.leaving(origin, at.iterate.x - origin.x, at.step.model)
    return _cutting_planes(at, kinked)


def _cutting_planes(at: Situation, kinked: Mask | None) -> CuttingPlanes | None:
    if kinked is None:
        return None
    return CuttingPlanes.at(at.problem, at.tolerances, at.iterate, at.step.model, kinked)
