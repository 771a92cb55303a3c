"""A stationary point of the subproblem as it stands, which is all that the paper asks for."""

from collections.abc import Iterator

import numpy as np

from .arrays import finite_part, magnitude
from .dense.convex import convex_step
from .dense.face import DenseFace
from .program import Program, Solution, WorkingSet
from .solve import refine, solution_if_optimal

# A nonconvex program is searched inside a box, whose radius starts at FIRST_RADIUS times the
# shortest feasible step and grows by the factor GROWTH. A step that reaches a box UNBOUNDED times
# wider than every length in the data counts as unbounded.
FIRST_RADIUS, GROWTH, UNBOUNDED = 10.0, 1e3, 1e6


class Inconsistent(Exception):
    """The linearised constraints have no solution."""


def stationary_point(program: Program, guess: WorkingSet) -> Solution | None:
    """Return a KKT point of a dense program with any Hessian, or None if none is found."""
    if found := _on_face(program, guess):
        return found
    size = program.gradient.size
    shortest = convex_step(program._replace(hessian=np.eye(size), gradient=np.zeros(size)), guess)
    if shortest is None:
        raise Inconsistent
    for radius in _radii(program, magnitude(shortest.step)):
        boxed = program.within(radius)
        convex = convex_step(boxed, guess)
        if convex is None:
            continue
        local = refine(boxed, convex, pivots=2 * (program.values.size + size))
        for solution in (local, convex):
            is_inside = magnitude(solution.step) < radius / 2
            if is_inside and (found := _on_face(program, solution.working_set)):
                return found
        if not convex.shift and magnitude(convex.step) < radius / 2:
            return convex
    return None


def _radii(program: Program, shortest: float) -> Iterator[float]:
    distances = finite_part(np.concatenate((program.values, program.lower, program.upper)))
    newton_length = magnitude(program.gradient) / (program.hessian_norm or np.inf)
    longest = max(1.0, shortest, magnitude(distances), newton_length)
    radius = FIRST_RADIUS * max(shortest, 1.0)
    while radius / GROWTH < UNBOUNDED * longest and radius < np.inf:
        yield radius
        radius *= GROWTH


def _on_face(program: Program, working_set: WorkingSet) -> Solution | None:
    face = DenseFace(program, working_set)
    return solution_if_optimal(program, face, face.stationary())
