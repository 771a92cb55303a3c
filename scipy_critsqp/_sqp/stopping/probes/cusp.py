"""Probes from a point where nearly dependent rows leave the subproblem no way down."""

from itertools import product

import numpy as np

from ...._qp.arrays import Array, highest, lowest, magnitude, scattered
from ...._qp.program import Program, WorkingSet
from ...._qp.solve import elastic_step, factorise
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible
from ...step.model import Model
from ...step.step import Step
from .trial import ARBITRARY_DIRECTIONS, NEGLIGIBLE, held_sides, lower_point, probe_lengths

# The lengths at which another branch of the feasible set is looked for.
FAR_LENGTHS = (0.3, 3.0, 10.0)
# The penalty, relative to the objective's scale, at which nearly dependent rows give way.
MODERATE_PENALTY = 10.0
# Beyond a true cusp the violation grows as a power of the move, taken to be below this.
SHARPEST_CUSP = 12


def beyond_false_cusp(problem: Problem, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a lower feasible point that nearly dependent rows hide from the subproblem, if any.

    Beside x*y = 0, y >= 0 the linearisations pin x unless y is exactly zero, and enormous
    multipliers then balance any gradient. At a true cusp the probe finds nothing feasible.
    """
    model = step.model
    linear, weights = _yielding(model)
    for length in probe_lengths(iterate, model):
        solution = elastic_step(linear.within(length), weights)
        if solution and magnitude(solution.step) > length / 2:
            rows, sides = solution.working_set
            firm = rows[weights[rows] > NEGLIGIBLE * highest(weights)]
            face = factorise(linear, WorkingSet(firm, held_sides(linear, -sides, 0.0)))
            lower = lower_point(problem, iterate, step, face, solution.step)
            allowed = max(NEGLIGIBLE * length**2, length**SHARPEST_CUSP)
            if lower and highest(lower.excess / model.constraint_scale) <= allowed:
                lower.multipliers = solution.multipliers / model.row_norms
                return lower
    return None


def beside_singularity(problem: Problem, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a point well downhill, feasible or not, from which another branch may be reached."""
    linear, weights = _yielding(step.model)
    solution = elastic_step(linear.within(1.0), weights)
    if solution is None:
        return None
    x = problem.inside(iterate.x + solution.step * step.model.scale)
    trial = Iterate(problem, x, np.zeros(weights.size))
    return (
        trial if is_admissible(problem, iterate, trial) and trial.differentiate(problem) else None
    )


def sees_other_branch(problem: Problem, iterate: Iterate, step: Step) -> bool:
    """Say whether a row whose gradient has vanished changes sign some way off.

    It is then no sum of squares, and `iterate` may be an isolated point beside a better branch.
    """
    model = step.model
    signs = np.sign(iterate.multipliers) * model.vanishing_rows
    for length, seed, side in product(FAR_LENGTHS, range(ARBITRARY_DIRECTIONS), (1, -1)):
        move = side * length * model.scale * scattered(iterate.x.size, seed)
        values = problem.constraints(problem.inside(iterate.x + move))
        if lowest(signs * values + model.errors.constraints) < 0:
            return True
    return False


def _yielding(model: Model) -> tuple[Program, Array]:
    """Return the linear subproblem, and penalties at which its nearly dependent rows give way."""
    program = model.program.satisfied()
    row_error = np.maximum(program.row_error, NEGLIGIBLE**0.5)
    weights = MODERATE_PENALTY * model.objective_scale * model.row_norms / model.constraint_scale
    return program._replace(hessian=program.hessian * 0, row_error=row_error), weights
