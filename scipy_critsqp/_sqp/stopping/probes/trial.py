"""What the probes share: their lengths, and the test of a point that they reach."""

import numpy as np

from ...._qp.arrays import Array, highest, magnitude
from ...._qp.program import Face, Program
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible
from ...step.model import Model
from ...step.step import Step
from ..kkt import SIGNAL_TO_NOISE

# Multipliers, slacks and curvatures below this share of their scale may be zero.
NEGLIGIBLE = 1e-6
# The lengths α tried along a direction, relative to the scales of the variables.
LENGTHS = (0.5, 0.05, 5e-3)
# Arbitrary directions that are tried where derivatives suggest none.
ARBITRARY_DIRECTIONS = 3
# Corrections back to the constraints, which must leave a violation of at most RESTORED · α².
CORRECTIONS, RESTORED = 4, 1e-3
# The most that a unit of violation counts against a gain, with each function in its own scale.
MOST_WEIGHT = 100.0


def local_scale(iterate: Iterate, model: Model) -> float:
    """Return the objective's scale as far as the point itself bears it out.

    Gradients seen elsewhere, as far up an exponential, and any Hessian may be far too large.
    """
    return min(model.objective_scale, max(model.gradient_norm, abs(iterate.fun), 1.0))


def probe_lengths(iterate: Iterate, model: Model) -> list[float]:
    """Return the lengths to try. If x is far below its scales, so may be what is sought."""
    share = magnitude(iterate.x / model.scale)
    return [*LENGTHS, *(share * length for length in LENGTHS if 0 < share < LENGTHS[1])]


def held_sides(program: Program, gradient: Array, threshold: float) -> Array:
    """Return the sides of the fixed variables, and of those that `gradient` holds on a bound."""
    at_lower = (program.lower >= -NEGLIGIBLE) & (gradient > threshold)
    at_upper = (program.upper <= NEGLIGIBLE) & (gradient < -threshold)
    return np.where(at_lower | (program.lower == program.upper), -1.0, at_upper)


def lower_point(
    problem: Problem, iterate: Iterate, step: Step, face: Face, move: Array
) -> Iterate | None:
    """Return the point `move` away, corrected back to the face, if it is feasible and lower."""
    model, length = step.model, magnitude(move)
    x, longest = iterate.x + move * model.scale, length
    for _ in range(CORRECTIONS + 1):
        trial = Iterate(problem, problem.inside(x), iterate.multipliers)
        added = highest((trial.excess - iterate.excess) / model.constraint_scale)
        correction = face.correction(trial.constraints / model.row_norms)
        if not NEGLIGIBLE * length**2 < magnitude(correction) < longest:
            break
        x, longest = trial.x + correction * model.scale, magnitude(correction)
    if not added <= RESTORED * length**2 or not is_admissible(problem, iterate, trial):
        return None
    most = MOST_WEIGHT * model.objective_scale / model.constraint_scale
    gain = iterate.fun - trial.fun - np.minimum(step.merit.weights, most).dot(trial.excess)
    least = SIGNAL_TO_NOISE * model.errors.objective + NEGLIGIBLE * model.objective_scale * length
    return trial if gain > least and trial.differentiate(problem) else None
