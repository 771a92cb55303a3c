"""Remedies that improve what the next step from the same point rests on."""

import numpy as np

from ...problem import Revision
from ...step.direction import Change
from ...step.model import LARGE_MULTIPLIER_RATIO
from ...step.step import Kind
from .. import kkt
from ..gate.claim import Claim
from ..gate.confirmation import Evidence
from .situation import Retry, Situation

# After this many shortened steps it is worth a few calls to ask whether the cause is noise.
MANY_CUT_STEPS = 8
# With ‖H‖ above this many times S, curvature can excuse a wrong slope in the gate's short move.
# Along the face a longer move would show that, but not across it.
SHARP = 1e4


def shrink_scales(at: Situation) -> Retry | None:
    """Scales that are too large make steps overshoot, and the KKT test too lenient."""
    iterate, model = at.iterate, at.step.model
    curvature = np.zeros(iterate.x.size)
    # Huge multipliers make any Hessian large.
    ratio = model.multiplier_ratio(iterate.multipliers * model.row_norms)
    if (
        model.has_true_hessian
        and ratio < LARGE_MULTIPLIER_RATIO
        and at.step.kind is not Kind.RESTORATION
    ):
        curvature = abs(model.program.hessian.diagonal()) / max(abs(iterate.fun), 1.0)
    is_hindered = at.candidate is None
    return _revised(at.problem.knowledge.shrink_scales(iterate.x, curvature, is_hindered))


def forget_structure(at: Situation) -> Retry | None:
    """Values that contradict the model may come from an entry that was taken to be zero."""
    return _revised(at.problem.knowledge.forget(at.iterate.x)) if is_contradicted(at) else None


def look_for_noise(at: Situation) -> Retry | None:
    """Differences of noise give slopes that values contradict, or a Hessian that hides that."""
    claim = at.claim
    is_sharp = (
        isinstance(claim, Claim)
        and claim.program.hessian_norm > SHARP * claim.size
        and (claim.face.working_set.sides.any() or claim.multipliers.any())
    )
    if not ((is_sharp or is_contradicted(at)) and at.problem.plain_step(at.iterate.x)):
        return None
    return _revised(at.problem.knowledge.refine_derivatives(at.iterate.x, is_stalled=True))


def is_contradicted(at: Situation) -> bool:
    """Say whether the values near a claimed minimiser contradict its model."""
    contrary = Evidence.STEEPER, Evidence.CONTRARY
    return isinstance(at.claim, Claim) and at.gate.evidence(at.claim) in contrary


def measure_noise(at: Situation) -> Retry | None:
    """Steps that are cut again and again may follow the noise in differences."""
    if at.cut_steps % MANY_CUT_STEPS:
        return None
    return _revised(at.problem.knowledge.measure_noise(at.iterate.x))


def verify_structure(at: Situation) -> Retry | None:
    """What was learnt of the functions is only a hypothesis."""
    return _revised(at.problem.knowledge.verify(at.iterate.x))


def confirm_derivatives(at: Situation) -> Retry | None:
    """A success needs derivatives that are good enough to tell."""
    knowledge, x = at.problem.knowledge, at.iterate.x
    is_vertex = at.candidate is not None and at.candidate.is_regular_vertex
    if (is_vertex or kkt.is_resolved(at.step.model, at.tolerances)) and knowledge.confirms(x):
        return None
    return _revised(knowledge.refine_derivatives(x, is_stalled=False))


def refine_derivatives(at: Situation) -> Retry | None:
    """A step fails if its derivatives are wrong. The cuts that those caused are then undone."""
    revision = at.problem.knowledge.refine_derivatives(at.iterate.x, is_stalled=True)
    return Retry(Change.WIDEN_TRUST_REGION, revision) if revision else None


def widen_trust_region(at: Situation) -> Retry | None:
    """A region that has collapsed allows only steps whose gain is lost in the noise."""
    is_collapsed = at.step.radius < 1 and at.step.is_at_radius
    return Retry(Change.WIDEN_TRUST_REGION) if is_collapsed else None


def measure_hessian(at: Situation) -> Retry | None:
    """A Hessian that is guessed, or has other multipliers, can spoil a step and hide a saddle."""
    candidate, is_true = at.candidate, at.step.model.has_true_hessian
    if candidate is None:
        return None if is_true else Retry(Change.MEASURE_HESSIAN)
    if candidate.face.is_vertex or (is_true and not candidate.has_stale_hessian):
        return None
    return Retry(Change.MEASURE_HESSIAN, face=candidate.face)


def restore_feasibility(at: Situation) -> Retry | None:
    """Where the merit function cannot be lowered, the violation alone may."""
    if at.tolerances.is_feasible_within_noise(at.iterate, at.step.model):
        return None
    return Retry(Change.RESTORE_FEASIBILITY | Change.WIDEN_TRUST_REGION)


def restore_in_user_units(at: Situation) -> Retry | None:
    """If there is no feasible point, end at the least violation as the user measures it."""
    is_scaled = (at.step.merit.weights != 1).any()
    return Retry(Change.RESTORE_IN_USER_UNITS | Change.WIDEN_TRUST_REGION) if is_scaled else None


def _revised(revision: Revision) -> Retry | None:
    return Retry(revision=revision) if revision else None
