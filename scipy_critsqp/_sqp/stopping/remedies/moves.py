"""Remedies that look for another point to go on from."""

from copy import copy

import numpy as np

from ...step.direction import Change
from ...step.model import DIVERGING_MULTIPLIER_RATIO
from .. import kkt
from ..probes.cusp import beside_singularity
from ..probes.descent import lower_feasible_point
from ..probes.infeasibility import REQUIRED_SHARE, less_violated_by_quasi_newton
from ..probes.plateau import lower_beside_plateau
from ..probes.saddle import beyond_saddle
from ..probes.violation import less_violated
from .situation import Move, Situation

# Times that a solve stuck at a singular point of the constraints starts afresh from beside it.
FRESH_STARTS = 2
# A point is on a plateau if ‖∇f‖ and ‖H‖ are below this share of the start's ‖∇f‖.
PLATEAU = 1e-12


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


def start_afresh(at: Situation) -> Move | None:
    """From beside a singular point of the constraints, another branch may be reached."""
    is_singular = at.step.multiplier_ratio > DIVERGING_MULTIPLIER_RATIO
    if not is_singular or at.applied.count(start_afresh) >= FRESH_STARTS:
        return None
    beside = beside_singularity(at.problem, at.iterate, at.step)
    return Move(beside, Change.RESET_HESSIAN | Change.RESET_PENALTY) if beside else None


def leave_violation_saddle(at: Situation) -> Move | None:
    """Nor need a stationary point of the violation."""
    lower = less_violated(at.problem, at.iterate, at.step)
    return Move(lower) if lower else None


def search_for_less_violation(at: Situation) -> Move | None:
    """Restoration can fail by its own weights and subproblems."""
    lower = less_violated_by_quasi_newton(at.problem, at.iterate, at.step)
    return Move(lower) if lower else None


def go_back(at: Situation) -> Move | None:
    """Long steps may have left the basin of the feasible set. Linear constraints have no other."""
    if go_back in at.applied or not at.start.shows_violated(at.iterate):
        return None
    if at.start.shows_linear(at.iterate):
        return None
    start = copy(at.start.iterate)
    start.multipliers = np.zeros(start.multipliers.size)
    return Move(start, Change.BEGIN_CAUTIOUSLY | Change.RESET_HESSIAN | Change.RESET_PENALTY)


def return_to_least_violation(at: Situation) -> Move | None:
    """An earlier iterate may lie in a deeper basin of the violation."""
    best, excess = at.history.best, at.iterate.excess
    is_deeper = best.excess.dot(best.excess) < REQUIRED_SHARE * excess.dot(excess)
    if not (is_deeper and at.start.shows_violated(best)):
        return None
    return Move(copy(best), Change.RESTORE_IN_USER_UNITS)
