"""Probes from a point where nearly dependent rows leave the subproblem no way down."""

from itertools import product

import numpy as np

from ...._qp.arrays import lowest, scattered
from ...._qp.solve import elastic_step
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible
from ...step.stabilisation import multiplier_bounds
from ...step.step import Step
from ..gate.directions import ARBITRARY_DIRECTIONS

# The lengths at which another branch of the feasible set is looked for.
FAR_LENGTHS = (0.3, 3.0, 10.0)


def beside_singularity(problem: Problem, iterate: Iterate, step: Step) -> Iterate | None:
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
