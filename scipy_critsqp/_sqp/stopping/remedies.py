"""What is tried after each verdict, in order. The first remedy that applies decides.

A remedy returns None if it does not apply, `Retry` or `Move` to go on, `Stop` to end the solve, or
a `Candidate` that has passed a weaker test and must now survive the remedies of `Verdict.OPTIMAL`.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._qp.arrays import Mask
from ..._qp.program import Face
from ..history import History
from ..kinks.detection import Detector
from ..kinks.phase import CuttingPlanes
from ..problem import Iterate, Problem, Revision
from ..status import Status, Stop
from ..step.direction import Change
from ..step.gradient import projected_gradient_step
from ..step.line_search import LineSearch
from ..step.model import DIVERGING_MULTIPLIER_RATIO, LARGE_MULTIPLIER_RATIO
from ..step.step import Kind, Step
from ..step.tolerances import Tolerances
from . import kkt
from .candidate import Candidate
from .divergence import Start
from .probes.cusp import beside_singularity, sees_other_branch
from .probes.descent import lower_feasible_point
from .probes.infeasibility import less_violated_by_quasi_newton
from .probes.plateau import lower_beside_plateau
from .probes.saddle import beyond_saddle
from .probes.violation import less_violated
from .verdict import Verdict, is_violation_stationary
from .weak_tests import is_optimal_by_curvature, is_optimal_within_noise

# After this many shortened steps it is worth a few calls to ask whether the cause is noise.
MANY_CUT_STEPS = 8
# Times that a solve stuck at a singular point of the constraints starts afresh from beside it.
FRESH_STARTS = 2
# A second difference across a kink is at least this many times the objective's scale.
KINK_CURVATURE = 1e4
# A point is on a plateau if ‖∇f‖ and ‖H‖ are below this share of the start's ‖∇f‖.
PLATEAU = 1e-12


class Situation(NamedTuple):
    """What a remedy may look at."""

    problem: Problem
    tolerances: Tolerances
    search: LineSearch
    detector: Detector
    start: Start
    history: History
    iterate: Iterate
    step: Step
    candidate: Candidate | None
    """For `Verdict.OPTIMAL`, the point that is judged. `iterate` and `step` are then its own."""
    incumbent: Candidate | None
    """The latest candidate that a probe has led away from."""
    cut_steps: int
    applied: tuple["Remedy", ...]
    """The remedies that the solve has applied so far."""


class Retry(NamedTuple):
    """Find another step from the same point, after these changes."""

    change: Change = Change.NOTHING
    revision: Revision = Revision.NONE
    face: Face | None = None
    """Where `Change.MEASURE_HESSIAN` measures, if not everywhere."""


class Move(NamedTuple):
    """Go on from another point, after these changes and with a wide trust region."""

    point: Iterate
    change: Change = Change.NOTHING


Outcome: TypeAlias = Retry | Move | Candidate | CuttingPlanes | Stop
Remedy: TypeAlias = Callable[[Situation], Outcome | None]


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


def grow_scales(at: Situation) -> Retry | None:
    """A scale that is too small hides its variable from the KKT test."""
    if at.candidate is None or at.candidate.face.is_vertex:
        return None
    factors = kkt.scale_deficit(at.step.model, at.candidate.multipliers)
    if factors is None or not at.problem.knowledge.grow_scales(at.iterate.x, factors):
        return None
    return Retry(Change.WIDEN_TRUST_REGION)


def measure_noise(at: Situation) -> Retry | None:
    """Steps that are cut again and again may follow the noise in differences."""
    if at.cut_steps != MANY_CUT_STEPS:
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
    step = at.step
    is_stalled = not (step.kind is Kind.RESTORATION and is_violation_stationary(at.iterate, step))
    revision = at.problem.knowledge.refine_derivatives(at.iterate.x, is_stalled)
    return Retry(Change.WIDEN_TRUST_REGION, revision) if revision else None


def widen_trust_region(at: Situation) -> Retry | None:
    """A region that has collapsed allows only steps whose gain is lost in the noise."""
    is_collapsed = at.step.radius < 1 and at.step.is_at_radius
    return Retry(Change.WIDEN_TRUST_REGION) if is_collapsed else None


def measure_hessian(at: Situation) -> Retry | None:
    """A guessed Hessian can spoil a step, and cannot show a saddle. A vertex needs none."""
    face = at.candidate.face if at.candidate else None
    if at.step.model.has_true_hessian or (face and face.is_vertex):
        return None
    return Retry(Change.MEASURE_HESSIAN, face=face)


def renew_hessian(at: Situation) -> Retry | None:
    """The second-order test needs the Hessian for the solution's own multipliers."""
    candidate = at.candidate
    if not (candidate and candidate.has_stale_hessian and candidate.has_moderate_multipliers):
        return None
    if candidate.face.is_vertex or renew_hessian in at.applied[-3:]:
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


def follow_gradient(at: Situation) -> Move | None:
    """Where even the true Hessian misleads, the projected gradient may still gain."""
    iterate, step = at.iterate, projected_gradient_step(at.step.model) or at.step
    lower = at.search(iterate, step)
    if lower and step.merit(lower) < step.merit(iterate) - kkt.SIGNAL_TO_NOISE * step.noise:
        return Move(lower, Change.RESET_PENALTY)
    return None


def start_afresh(at: Situation) -> Move | None:
    """From beside a singular point of the constraints, another branch may be reached."""
    is_singular = at.step.multiplier_ratio > DIVERGING_MULTIPLIER_RATIO
    if not is_singular or at.applied.count(start_afresh) >= FRESH_STARTS:
        return None
    beside = beside_singularity(at.problem, at.iterate, at.step)
    return Move(beside, Change.RESET_HESSIAN | Change.RESET_PENALTY) if beside else None


def go_back(at: Situation) -> Move | None:
    """Steps that bought objective with feasibility may have left the constraints' basin."""
    if go_back in at.applied or at.iterate.fun >= at.start.iterate.fun:
        return None
    if not at.start.shows_violated(at.iterate):
        return None
    start = copy(at.start.iterate)
    start.multipliers = np.zeros(start.multipliers.size)
    forget = Change.RESET_HESSIAN | Change.RESET_PENALTY | Change.RESET_FUNCTION_SCALES
    return Move(start, forget | Change.BEGIN_CAUTIOUSLY)


def leave_plateau(at: Situation) -> Move | None:
    """Where ∇f and H have both vanished, a long step may have passed over the minimiser."""
    model, history = at.step.model, at.history
    flat = PLATEAU * at.start.model.gradient_norm
    if not (model.has_true_hessian and max(model.gradient_norm, model.program.hessian_norm) < flat):
        return None
    above = at.iterate.fun + flat + kkt.SIGNAL_TO_NOISE * model.errors.objective
    earlier = zip(reversed(history.points), reversed(history.rows), strict=False)
    origin = next((x for x, row in earlier if row.fun > above), at.start.iterate.x)
    lower = lower_beside_plateau(at.problem, at.iterate, origin, model, at.tolerances)
    return Move(lower, Change.RESET_HESSIAN) if lower else None


def search_for_less_violation(at: Situation) -> Move | None:
    """Restoration can fail by its own weights and subproblems."""
    lower = less_violated_by_quasi_newton(at.problem, at.iterate, at.step)
    return Move(lower) if lower else None


def keep_incumbent(at: Situation) -> Stop | None:
    """If a probe has led to nothing lower, the point that it left stands."""
    incumbent = at.incumbent
    if incumbent is None:
        return None
    margin = min(s.noise + at.tolerances.residual(s.model) for s in (incumbent.step, at.step))
    if at.iterate.fun < incumbent.iterate.fun - margin:
        return None
    return Stop(Status.CONVERGED, incumbent.iterate, incumbent.detail)


def search_for_descent(at: Situation) -> Move | None:
    """Huge multipliers or large errors can explain any gradient, even where a way down exists."""
    if at.candidate and at.candidate.is_plain:
        return None
    lower = lower_feasible_point(at.problem, at.iterate, at.step.model)
    return Move(lower, Change.RESET_HESSIAN | Change.RESET_PENALTY) if lower else None


def leave_saddle(at: Situation) -> Move | None:
    """A KKT point need not be a minimiser."""
    lower = at.candidate and beyond_saddle(at.problem, at.iterate, at.step, at.candidate.face)
    return Move(lower) if lower else None


def leave_violation_saddle(at: Situation) -> Move | None:
    """Nor need a stationary point of the violation."""
    lower = less_violated(at.problem, at.iterate, at.step)
    return Move(lower) if lower else None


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
    return Stop(Status.INFEASIBLE) if is_least else None


def declare_unbounded(at: Situation) -> Stop:
    """End at a point far along the ray."""
    return Stop(Status.UNBOUNDED, at.iterate)


def succeed(at: Situation) -> Stop:
    """Nothing has refuted the candidate."""
    return Stop(Status.CONVERGED, at.iterate, at.candidate.detail if at.candidate else None)


def fail(at: Situation) -> Stop:
    """Nothing is left to try."""
    return Stop(Status.NO_PROGRESS)


def _cutting_planes(at: Situation, kinked: Mask | None) -> CuttingPlanes | None:
    if kinked is None:
        return None
    return CuttingPlanes.at(at.problem, at.tolerances, at.iterate, at.step.model, kinked)


def _revised(revision: Revision) -> Retry | None:
    return Retry(revision=revision) if revision else None


REMEDIES: dict[Verdict, tuple[Remedy, ...]] = {
    Verdict.STEPS_CUT: (notice_kink, shrink_scales, measure_noise),
    Verdict.STALLED: (
        notice_kink,
        shrink_scales,
        refine_derivatives,
        widen_trust_region,
        measure_hessian,
        restore_feasibility,
        search_for_kink,
        accept_within_noise,
        accept_by_curvature,
        search_for_descent,
        follow_gradient,
        start_afresh,
        fail,
    ),
    Verdict.OPTIMAL: (
        go_back,
        fail_if_violated,
        shrink_scales,
        verify_structure,
        confirm_derivatives,
        measure_hessian,
        renew_hessian,
        grow_scales,
        search_for_kink,
        keep_incumbent,
        search_for_descent,
        leave_saddle,
        leave_plateau,
        succeed,
    ),
    Verdict.LEAST_VIOLATION: (
        notice_kink,
        refine_derivatives,
        widen_trust_region,
        measure_hessian,
        search_for_kink,
        fail_if_feasible,
        leave_violation_saddle,
        restore_in_user_units,
        search_for_less_violation,
        go_back,
        declare_infeasible,
        fail,
    ),
    Verdict.RUNAWAY: (go_back,),
    Verdict.UNBOUNDED: (declare_unbounded,),
}
