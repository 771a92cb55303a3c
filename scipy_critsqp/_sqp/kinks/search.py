"""Evaluates a step from the cuts, with a second-order correction where that promises a gain."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import EPS, Array, all_finite, row_norms
from ..problem import Iterate, Problem
from ..step.line_search import BOUND_ROUNDING, is_admissible
from .cuts import Cuts
from .direction import CutDirection, CutStep
from .pieces import GRADIENT_ERROR
from .subproblem import Combination

# A step is corrected if it gains less than the first share of what was predicted, and removing the
# violation would bring it to the second share and add the third.
POOR, WORTH_TAKING, WORTH_ADDING = 0.5, 0.1, 0.2
# A correction aims this many times as far inside an inequality as the step has ended outside. That
# must be below the second share of the step, or else the cause is a new piece and no bend.
INSIDE, BEND = 1.2, 0.1
# The QP solver may miss a bound by this share of the step.
BOUND_ERROR = 1e-9
# A piece of the objective that is this many times steeper than the mean acts as an inequality.
PENALTY = 10.0


class Trial(NamedTuple):
    """A point that has been tried."""

    point: Iterate
    gain: float
    """The fall of the merit function, or minus infinity if the point cannot be used."""
    step: Array


def search(
    problem: Problem, iterate: Iterate, step: CutStep, cuts: Cuts, direction: CutDirection
) -> Trial:
    """Return the better of the step and its correction, which costs no gradient."""
    trial, planes = _tried(problem, iterate, step, step.found, cuts), step.found.planes
    point = trial.point
    if step.is_restoration or trial.gain >= POOR * step.predicted:
        return trial
    errors, depths = (
        np.append(0.0, point.constraints) * cuts.is_smooth,
        _depths(iterate, step, point, cuts),
    )
    # No cuts can be taken beyond a kept inequality, so it is corrected however deep that is.
    errors[1 + problem.kept], depths[1 + problem.kept] = 2 * point.excess[problem.kept], 0.0
    shifts = errors[planes.functions] + depths[planes.functions] * row_norms(planes.slopes)
    if not (shifts.any() and all_finite(shifts)):
        return trial
    if not point.breaks_kept(problem, iterate):
        least = max(WORTH_TAKING * step.predicted, trial.gain + WORTH_ADDING * step.predicted)
        if not _corrected_gain(iterate, step, point, cuts, depths) > least:
            return trial
    corrected = direction.solve(planes.shifted(shifts))
    other = _tried(problem, iterate, step, corrected, cuts) if corrected else trial
    # A null step learns most about an inequality from the point that broke it.
    least = WORTH_TAKING * step.predicted if depths.any() else -np.inf
    return other if other.gain > max(trial.gain, least) else trial


def _depths(iterate: Iterate, step: CutStep, point: Iterate, cuts: Cuts) -> Array:
    """Return how far to move the cuts of each inequality, if its steepest active piece has bent."""
    planes, is_active = step.found.planes, step.found.multipliers != 0
    steepest = np.zeros(cuts.is_smooth.size)
    np.maximum.at(steepest, planes.functions[is_active], row_norms(planes.slopes[is_active]))
    is_penalty = steepest[0] > PENALTY * step.found.objective_force
    rise = point.fun - iterate.fun - planes.heights(step.found.step)[0]
    depths = INSIDE * np.append(max(rise, 0.0) * is_penalty, point.excess) / steepest
    return np.where((depths < BEND * step.length) & ~cuts.is_smooth, depths, 0.0)


def _tried(
    problem: Problem, iterate: Iterate, step: CutStep, found: Combination, cuts: Cuts
) -> Trial:
    x = iterate.x + found.step * cuts.scale
    bound = np.where(found.sides < 0, problem.lower, problem.upper)
    error = (BOUND_ERROR * step.length + BOUND_ROUNDING * EPS) * cuts.scale
    x = np.where((found.sides != 0) & (abs(x - bound) <= error), bound, x)
    multipliers = iterate.multipliers if step.is_restoration else (found.totals * cuts.signs)[1:]
    point = Iterate(problem, problem.inside(x), multipliers)
    point.step_length = 1.0
    if not is_admissible(problem, iterate, point):
        return Trial(point, -np.inf, found.step)
    return Trial(point, step.merit(iterate) - step.merit(point), found.step)


def _corrected_gain(
    iterate: Iterate, step: CutStep, point: Iterate, cuts: Cuts, depths: Array
) -> float:
    """Return the gain that a linear model expects once the corrected constraints hold."""
    planes, is_smooth = step.found.planes, cuts.is_smooth[1:]
    rows = planes.slopes[planes.is_equality]
    move = np.linalg.lstsq(rows, -point.constraints[is_smooth], rcond=GRADIENT_ERROR)[0]
    fun = iterate.fun + planes.heights(step.found.step)[0] if depths[0] else point.fun
    fun += float(step.found.gradients[0].dot(move))
    return step.merit(iterate) - step.merit.of(fun, point.excess * ~is_smooth * (depths[1:] == 0))
