"""Remedies that accept a point by a weaker test, or bring a claim to the gate."""

from ...problem import Iterate
from ...status import Stop
from ...step.gradient import projected_gradient_step
from ..candidate import Candidate
from ..weak_tests import is_optimal_by_curvature, sees_other_branch
from .moves import move_to_better
from .situation import Move, Situation


def accept_within_noise(at: Situation) -> Candidate | None:
    """Noise and rounding can put the tolerance out of reach."""
    iterate, model = at.iterate, at.step.model
    if not at.tolerances.is_feasible_within_noise(iterate, model):
        return None
    for step in filter(None, (projected_gradient_step(model), at.step)):
        candidate = Candidate(iterate, step, step.solution.multipliers, at.tolerances)
        if candidate.is_settled(at.start.iterate.fun, at.gate.is_noisy):
            return candidate
    return None


def accept_by_curvature(at: Situation) -> Candidate | None:
    """A sum of squares that must be zero has no gradient there, and so no multiplier."""
    iterate, step = at.iterate, at.step
    if not is_optimal_by_curvature(iterate, step) or sees_other_branch(at.problem, iterate, step):
        return None
    return Candidate(iterate, step, step.solution.multipliers, at.tolerances)


def conclude(at: Situation) -> Stop | Move | None:
    """The gate accepts the claim, or finds a better point."""
    outcome = at.gate(at.claim) if at.claim else None
    return move_to_better(at, outcome) if isinstance(outcome, Iterate) else outcome
