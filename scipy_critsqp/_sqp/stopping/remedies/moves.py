"""Remedies that look for another point to go on from."""

from copy import copy

import numpy as np

from ...._qp.accuracy import SIGNAL_TO_NOISE
from ...._qp.solve import elastic_step
from ...problem import Iterate, Problem
from ...step.direction import Change
from ...step.line_search import is_admissible
from ...step.model import DIVERGING_MULTIPLIER_RATIO
from ...step.stabilisation import multiplier_bounds
from ...step.step import Step
from ..gate.claim import Claim
from ..gate.violation import LeastViolation
from .situation import Move, Situation

# Times that a solve stuck at a singular point of the constraints starts afresh from beside it.
FRESH_STARTS = 2
# Noise above this share of S hides gains that matter. A mean of so many calls has a quarter.
LOUD, REPEATS = 1e-2, 16
# A point is on a plateau if ‖∇f‖ and ‖H‖ are below this share of the start's ‖∇f‖.
PLATEAU = 1e-12
# The shares of the step onto it that are tried. Along negative curvature that step could as well
# have gone the other way.
SHARES = tuple(sign * 0.5**k for k in range(1, 8) for sign in (1, -1))


def search_for_better_point(at: Situation) -> Move | None:
    """Values can show a way down where the subproblem finds none."""
    better = at.gate.lower_point(at.claim) if isinstance(at.claim, Claim) else None
    return move_to_better(at, better) if better else None


def move_to_better(at: Situation, better: Iterate) -> Move:
    """Return the move to a point that has refuted the claim, and with it the model."""
    if not isinstance(at.claim, LeastViolation):
        return Move(better, Change.RESET_HESSIAN | Change.RESET_PENALTY)
    # Long steps that have left a feasible point for this trap would do so again.
    has_fallen_in = at.history.best.violation <= at.history.allowed_violation
    return Move(better, Change.BEGIN_CAUTIOUSLY if has_fallen_in else Change.NOTHING)


def leave_plateau(at: Situation) -> Move | None:
    """Where ∇f and H have both vanished, a long step may have passed over the minimiser."""
    model, history = at.step.model, at.history
    flat = PLATEAU * at.start.model.gradient_norm
    is_flat = model.has_true_hessian and max(model.gradient_norm, model.program.hessian_norm) < flat
    if not (is_flat and isinstance(at.claim, Claim)):
        return None
    above = at.iterate.fun + flat + SIGNAL_TO_NOISE * model.errors.objective
    earlier = zip(reversed(history.points), reversed(history.rows), strict=False)
    origin = next((x for x, row in earlier if row.fun > above), at.start.iterate.x)
    step = at.iterate.x - origin
    lower = at.gate.lower_among(at.claim, (origin + share * step for share in SHARES))
    return Move(lower, Change.RESET_HESSIAN) if lower else None


def average_calls(at: Situation) -> Move | None:
    """An objective that differs at every call stops the solve at a lucky value."""
    problem, x = at.problem, at.iterate.x
    if not (isinstance(at.claim, Claim) and at.step.model.errors.objective > LOUD * at.claim.size):
        return None
    if not (at.claim.is_noisy and problem.knowledge.average_objective(x, REPEATS)):
        return None
    again = Iterate(problem, x, at.iterate.multipliers)
    is_finite = again.evaluate(problem) and again.differentiate(problem)
    return Move(again, Change.RESET_HESSIAN, is_fresh_start=True) if is_finite else None


def start_afresh(at: Situation) -> Move | None:
    """From beside a singular point of the constraints, another branch may be reached."""
    is_singular = at.step.multiplier_ratio > DIVERGING_MULTIPLIER_RATIO
    if not is_singular or at.applied.count(start_afresh) >= FRESH_STARTS:
        return None
    beside = _beside_singularity(at.problem, at.iterate, at.step)
    change = Change.RESET_HESSIAN | Change.RESET_PENALTY
    return Move(beside, change, is_fresh_start=True) if beside else None


def go_back(at: Situation) -> Move | None:
    """Long steps may have left the basin of the feasible set. Linear constraints have no other."""
    if go_back in at.applied or not at.start.shows_violated(at.iterate):
        return None
    if at.start.shows_linear(at.iterate):
        return None
    return _to_start(at, Change.BEGIN_CAUTIOUSLY)


def restore_from_start(at: Situation) -> Move | None:
    """Only near the start can rounding not hide whether the constraints can be met at all."""
    if restore_from_start in at.applied:
        return None
    return _to_start(at, Change.RESET_FUNCTION_SCALES | Change.RESTORE_IN_USER_UNITS)


def _beside_singularity(problem: Problem, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a point well downhill, feasible or not, from which another branch may be reached."""
    program, weights = step.model.program.satisfied(), multiplier_bounds(step.model)
    solution = elastic_step(program.within(1.0)._replace(hessian=program.hessian * 0), weights)
    if solution is None:
        return None
    x = problem.inside(iterate.x + solution.step * step.model.scale)
    trial = Iterate(problem, x, np.zeros(weights.size))
    return (
        trial if is_admissible(problem, iterate, trial) and trial.differentiate(problem) else None
    )


def _to_start(at: Situation, change: Change) -> Move:
    start = copy(at.start.iterate)
    start.multipliers = np.zeros(start.multipliers.size)
    return Move(start, change | Change.RESET_HESSIAN | Change.RESET_PENALTY, is_fresh_start=True)
