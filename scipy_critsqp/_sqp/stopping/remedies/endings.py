"""Remedies that accept a point by a weaker test, or end the solve."""

from ...status import Status, Stop
from ...step.gradient import projected_gradient_step
from .. import kkt
from ..candidate import Candidate
from ..probes.cusp import sees_other_branch
from ..probes.trial import local_scale
from ..weak_tests import is_optimal_by_curvature, is_optimal_within_noise
from .situation import Situation


def accept_within_noise(at: Situation) -> Candidate | None:
    """Noise can put the tolerance out of reach."""
    for step in (projected_gradient_step(at.step.model), at.step):
        if step and is_optimal_within_noise(step, at.tolerances):
            return Candidate(at.iterate, step, step.solution.multipliers, at.tolerances)
    return None


def accept_by_curvature(at: Situation) -> Candidate | None:
    """A sum of squares that must be zero has no gradient there, and so no multiplier."""
    iterate, step = at.iterate, at.step
    if not is_optimal_by_curvature(iterate, step) or sees_other_branch(at.problem, iterate, step):
        return None
    return Candidate(iterate, step, step.solution.multipliers, at.tolerances)


def keep_incumbent(at: Situation) -> Stop | None:
    """If a probe has led to nothing lower, the point that it left stands."""
    incumbent = at.incumbent
    if incumbent is None:
        return None
    model = at.step.model
    margin = model.errors.objective + at.tolerances.optimality * local_scale(at.iterate, model)
    margin += abs(at.iterate.multipliers).dot(at.iterate.excess)
    if at.iterate.fun < incumbent.iterate.fun - margin:
        return None
    return Stop(Status.CONVERGED, incumbent.iterate, incumbent.detail)


def fail_if_receding(at: Situation) -> Stop | None:
    """Toward an infimum at infinity the multipliers grow until their errors hide the gradient."""
    if at.candidate is None or at.candidate.has_moderate_multipliers:
        return None
    return Stop(Status.NO_PROGRESS) if at.start.shows_receding(at.history.points) else None


def fail_if_violated(at: Situation) -> Stop | None:
    """Far from the start, rounding can hide any violation."""
    return Stop(Status.NO_PROGRESS) if at.start.shows_violated(at.iterate) else None


def fail_if_feasible(at: Situation) -> Stop | None:
    """A violation that is only noise shows no infeasibility."""
    is_feasible = at.tolerances.is_feasible_within_noise(at.iterate, at.step.model)
    return Stop(Status.NO_PROGRESS) if is_feasible else None


def declare_infeasible(at: Situation) -> Stop | None:
    """The problem is locally infeasible if θ is all but stationary."""
    is_least = -at.step.slope <= kkt.MOST_ERROR * at.step.merit(at.iterate)
    return Stop(Status.INFEASIBLE, at.iterate) if is_least else None


def declare_unbounded(at: Situation) -> Stop:
    """End at a point far along the ray."""
    return Stop(Status.UNBOUNDED, at.iterate)


def succeed(at: Situation) -> Stop:
    """Nothing has refuted the candidate."""
    return Stop(Status.CONVERGED, at.iterate, at.candidate.detail if at.candidate else None)


def fail(at: Situation) -> Stop:
    """Nothing is left to try."""
    return Stop(Status.NO_PROGRESS)
