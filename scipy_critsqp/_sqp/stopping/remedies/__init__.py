"""What is tried after each verdict, in order. The first remedy that applies decides.

A remedy returns None if it does not apply, `Retry`, `Move` or `Confine` to go on, `Stop` to end the
solve, or a `Candidate` that has passed a weaker test and must now survive the remedies of
`Verdict.OPTIMAL`. If none applies the solve fails, unless it was only `Verdict.STEPS_CUT`.
"""

from ..verdict import Verdict
from . import endings, kinks, moves, refinements
from .situation import Confine, Move, Outcome, Remedy, Retry, Situation

__all__ = ["REMEDIES", "Confine", "Move", "Outcome", "Remedy", "Retry", "Situation"]

REMEDIES: dict[Verdict, tuple[Remedy, ...]] = {
    Verdict.STEPS_CUT: (
        kinks.notice_wall,
        kinks.notice_kink,
        kinks.notice_jump,
        refinements.shrink_scales,
        refinements.measure_noise,
    ),
    Verdict.STALLED: (
        kinks.notice_wall,
        refinements.refine_derivatives,
        refinements.widen_trust_region,
        refinements.measure_hessian,
        refinements.restore_feasibility,
        kinks.search_for_kink,
        endings.accept_within_noise,
        endings.accept_by_curvature,
        moves.search_for_better_point,
        moves.start_afresh,
    ),
    Verdict.OPTIMAL: (
        kinks.remove_fallen_walls,
        refinements.shrink_scales,
        refinements.verify_structure,
        refinements.confirm_derivatives,
        moves.average_calls,
        refinements.measure_hessian,
        kinks.search_for_kink,
        refinements.forget_structure,
        refinements.look_for_noise,
        moves.leave_plateau,
        endings.conclude,
    ),
    Verdict.LEAST_VIOLATION: (
        refinements.restore_in_user_units,
        moves.go_back,
        endings.conclude,
    ),
    Verdict.CERTIFIED: (endings.conclude,),
    Verdict.CRAWLING: (),
    Verdict.UNBOUNDED: (endings.conclude, moves.go_back, moves.restore_from_start),
}
