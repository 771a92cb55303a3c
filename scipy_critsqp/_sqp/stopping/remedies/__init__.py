"""What is tried after each verdict, in order. The first remedy that applies decides.

A remedy returns None if it does not apply, `Retry` or `Move` to go on, `Stop` to end the solve, or
a `Candidate` that has passed a weaker test and must now survive the remedies of `Verdict.OPTIMAL`.
"""

from ..verdict import Verdict
from . import endings, kinks, moves, refinements
from .situation import Move, Outcome, Remedy, Retry, Situation

__all__ = ["REMEDIES", "Move", "Outcome", "Remedy", "Retry", "Situation"]

REMEDIES: dict[Verdict, tuple[Remedy, ...]] = {
    Verdict.STEPS_CUT: (
        kinks.notice_kink,
        kinks.notice_small_kinks,
        kinks.notice_jump,
        refinements.shrink_scales,
        refinements.measure_noise,
    ),
    Verdict.STALLED: (
        kinks.notice_kink,
        kinks.notice_jump,
        refinements.shrink_scales,
        refinements.refine_derivatives,
        moves.average_calls,
        refinements.widen_trust_region,
        refinements.measure_hessian,
        refinements.restore_feasibility,
        kinks.search_for_kink,
        endings.accept_within_noise,
        endings.accept_by_curvature,
        moves.search_for_better_point,
        moves.start_afresh,
        endings.fail,
    ),
    Verdict.OPTIMAL: (
        moves.go_back,
        refinements.shrink_scales,
        refinements.verify_structure,
        refinements.confirm_derivatives,
        moves.average_calls,
        refinements.measure_hessian,
        refinements.renew_hessian,
        refinements.grow_scales,
        kinks.search_for_kink,
        refinements.forget_structure,
        refinements.measure_hessian_anew,
        moves.leave_plateau,
        endings.conclude,
        endings.fail,
    ),
    Verdict.LEAST_VIOLATION: (
        kinks.notice_kink,
        kinks.notice_jump,
        refinements.refine_derivatives,
        refinements.widen_trust_region,
        refinements.measure_hessian,
        kinks.search_for_kink,
        endings.fail_if_feasible,
        moves.search_for_better_point,
        refinements.restore_in_user_units,
        moves.go_back,
        moves.return_to_least_violation,
        endings.fail_unless_stationary,
        endings.conclude,
        endings.fail,
    ),
    Verdict.CERTIFIED: (refinements.grow_scales, endings.conclude, endings.fail),
    Verdict.RUNAWAY: (moves.go_back,),
    Verdict.UNBOUNDED: (endings.conclude, moves.restore_from_start, endings.fail),
}
