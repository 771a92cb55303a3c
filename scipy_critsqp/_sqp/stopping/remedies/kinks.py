"""Remedies that look for a kink, and go on by cutting planes if there is one."""

from ...._qp.arrays import Mask
from ...kinks.phase import CuttingPlanes
from .situation import Situation

# A second difference across a kink is at least this many times the objective's scale.
KINK_CURVATURE = 1e4


def notice_kink(at: Situation) -> CuttingPlanes | None:
    """A kink cuts steps short, stops them altogether, or sends them to and fro."""
    origin, refused = at.search.origin, at.search.refused
    if origin is None:
        kinked = None
    elif origin is at.iterate:
        kinked = at.detector.ahead(origin, refused, at.step) if refused else None
    elif refused:
        kinked = at.detector.along(origin, at.iterate, refused, at.step)
    else:
        kinked = at.detector.across(origin, at.iterate, at.step.model)
    return _cutting_planes(at, kinked)


def search_for_kink(at: Situation) -> CuttingPlanes | None:
    """At a kink, differences can pass the KKT test by their errors, or look like noise."""
    model = at.step.model
    if at.candidate and not at.detector.has_found:
        is_sharp = model.program.hessian_norm > KINK_CURVATURE * model.objective_scale
        if not (is_sharp and at.candidate.has_moderate_multipliers):
            return None
    return _cutting_planes(at, at.detector.around(at.iterate, at.step))


def _cutting_planes(at: Situation, kinked: Mask | None) -> CuttingPlanes | None:
    if kinked is None:
        return None
    return CuttingPlanes.at(at.problem, at.tolerances, at.iterate, at.step.model, kinked)
