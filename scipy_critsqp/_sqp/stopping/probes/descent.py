"""A search for descent that does not rest on what made the subproblem find none.

It tries P(x + αd), where d is the steepest descent with bounded multipliers, and P the projection
on the feasible set itself, found with fresh derivatives. Only values decide whether that is lower,
so it needs no Hessian, no multipliers of the solve and no constraint qualification.
"""

import numpy as np

from ...._qp.arrays import Array, diagonal_like, highest, magnitude, scattered
from ...._qp.solve import elastic_step
from ...problem import Iterate, Problem
from ...step.gradient import nearest_point
from ...step.line_search import is_admissible
from ...step.model import Model, build_model
from ...step.stabilisation import multiplier_bounds
from ..kkt import SIGNAL_TO_NOISE
from .trial import NEGLIGIBLE, local_scale, probe_lengths

# The metric of d differs by up to this share between variables, since P is not unique on a line
# of symmetry.
ASYMMETRY = 0.3
# The projection takes at most this many Newton steps. Beyond a true cusp they lead back to its
# tip, so it is given up once less than this share of the gain is left.
PROJECTION_STEPS, GAIN_LEFT = 12, 0.03
# It has converged once its next step p has |∇f|ᵀ|p| ≤ GAIN_ERROR · gain.
GAIN_ERROR = 0.02
# Just beside a corner of the feasible set, only a short step is projected on the same branch.
SHORT_LENGTHS = (5e-4, 5e-5, 5e-6)


def lower_feasible_point(problem: Problem, iterate: Iterate, model: Model) -> Iterate | None:
    """Return a point, all but feasible, with a lower objective than `iterate`, if one is found."""
    model = model._replace(objective_scale=local_scale(iterate, model))
    program = model.program.satisfied().within(1.0)
    metric = model.objective_scale / 2 * (1 + ASYMMETRY * scattered(iterate.x.size))
    program = program._replace(hessian=diagonal_like(program.rows, metric))
    descent = elastic_step(program, multiplier_bounds(model))
    if descent is None or not magnitude(descent.step) > NEGLIGIBLE:
        return None
    for length in (1.0, *probe_lengths(iterate, model)[1:], *SHORT_LENGTHS):
        x = iterate.x + length * descent.step * model.scale
        lower = _lower_projection(problem, iterate, model, x)
        if lower:
            return lower
    return None


def _lower_projection(problem: Problem, iterate: Iterate, model: Model, x: Array) -> Iterate | None:
    """Return P(x) if its objective is measurably below that of `iterate`."""
    least_gain = SIGNAL_TO_NOISE * model.errors.objective + NEGLIGIBLE * model.objective_scale
    for _ in range(PROJECTION_STEPS):
        trial = Iterate(problem, problem.inside(x), np.zeros(iterate.excess.size))
        if not is_admissible(problem, iterate, trial):
            return None
        gain = iterate.fun - trial.fun
        if gain <= least_gain or not trial.differentiate(problem):
            return None
        there = build_model(problem, trial, model)
        nearest = nearest_point(there.program.within(1.0))
        if nearest is None:
            # Nearly dependent rows can conflict this close to the feasible set. The solve goes on
            # from there, and comes back if it gains nothing.
            is_close = highest(trial.excess / there.constraint_scale) <= NEGLIGIBLE
            return trial if is_close else None
        error = abs(there.program.gradient).dot(abs(nearest.step))
        if error <= GAIN_ERROR * gain:
            return trial
        x, least_gain = trial.x + nearest.step * there.scale, max(least_gain, GAIN_LEFT * gain)
    return None
