"""Projections on the linearised constraints, which trust no Hessian."""

import numpy as np

from ..._qp.arrays import diagonal_like
from ..._qp.program import Program, Solution, first_working_set
from ..._qp.solve import convex_step
from .model import Model
from .penalty import least_weights
from .step import Kind, Merit, Step


def nearest_point(program: Program) -> Solution | None:
    """Return the shortest step that meets the program's constraints, if they are consistent."""
    ones = np.ones(program.gradient.size)
    nearest = program._replace(hessian=diagonal_like(program.rows, ones), gradient=0 * ones)
    return convex_step(nearest, first_working_set(program.equalities, program.lower, program.upper))


def projected_gradient_step(model: Model) -> Step | None:
    """Return the step from a feasible point with H = objective scale · I, or None on failure."""
    shift = model.objective_scale or 1.0
    hessian = diagonal_like(model.program.rows, np.full(model.scale.size, shift))
    program = model.program.satisfied().within(1.0)._replace(hessian=hessian)
    guess = first_working_set(program.equalities, program.lower, program.upper)
    solution = convex_step(program, guess)
    if solution is None:
        return None
    merit, slope = Merit(least_weights(model, solution)), float(program.gradient.dot(solution.step))
    return Step(model, solution._replace(shift=shift), Kind.MODIFIED, merit, slope, np.inf)
