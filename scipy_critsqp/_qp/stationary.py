"""A stationary point of the subproblem as it stands, which is all that the paper asks for."""

from .arrays import magnitude
from .dense.convex import convex_step
from .dense.face import DenseFace
from .program import Program, Solution, WorkingSet
from .solve import refine, solution_if_optimal

# The library solver needs finite bounds. Each radius is tried in turn, and a step to the last
# counts as unbounded.
RADII = (1e1, 1e4, 1e8)


class Inconsistent(Exception):
    """The linearised constraints have no solution."""


def stationary_point(program: Program, guess: WorkingSet) -> Solution | None:
    """Return a KKT point of a dense program with any Hessian, or None if none is found."""
    found, is_consistent = _on_face(program, guess), False
    for radius in RADII:
        boxed = program.within(radius)
        convex = None if found else convex_step(boxed, guess)
        if convex:
            is_consistent = True
            local = refine(boxed, convex, pivots=2 * (program.values.size + program.lower.size))
            for solution in (local, convex):
                if not found and magnitude(solution.step) < radius / 2:
                    found = _on_face(program, solution.working_set)
            if not found and not convex.shift and magnitude(convex.step) < radius / 2:
                found = convex
    if not (found or is_consistent):
        raise Inconsistent
    return found


def _on_face(program: Program, working_set: WorkingSet) -> Solution | None:
    face = DenseFace(program, working_set)
    return solution_if_optimal(program, face, face.stationary())
