"""The critical cone of a subproblem, and its directions whose curvature is not positive."""

from collections.abc import Iterator

import numpy as np

from ...._kernels import kernel
from ...._qp.arrays import Array
from ...._qp.program import Face, Program, WorkingSet
from ...._qp.solve import factorise
from ...step.step import Step

# Multipliers, slacks and curvatures below this share of their scale may be zero.
NEGLIGIBLE = 1e-6
# Where f leaves a bound as −x³ does, its slopes there are only the errors of one-sided differences.
# So a force must also stand out against |f| and this many times ‖H‖, up to 1.
ONE_SIDED = 100.0
# Times that weakly active constraints are added to keep a direction feasible.
ROUNDS = 6


def critical_face(step: Step, fun: float) -> Face:
    """Return the face of the strongly active constraints, which contains the critical cone."""
    model, (_, multipliers, (rows, sides), *_) = step.model, step.solution
    program = model.program
    size = max(model.objective_scale, min(max(abs(fun), ONE_SIDED * program.hessian_norm), 1.0))
    threshold = NEGLIGIBLE * size + model.gradient_error
    strong = _strongly_active(program, multipliers, threshold)
    if strong.rows.size == rows.size and strong.sides.tobytes() == (sides + 0.0).tobytes():
        return step.face
    return factorise(program, strong)


@kernel
def _strongly_active(program: Program, multipliers: Array, threshold: float) -> WorkingSet:
    is_strong = (multipliers > threshold) & (program.values >= -NEGLIGIBLE)
    is_strong[: program.equalities] = True
    gradient = program.lagrangian_gradient(multipliers)
    return WorkingSet(is_strong.nonzero()[0], held_sides(program, gradient, threshold))


def held_sides(program: Program, gradient: Array, threshold: float) -> Array:
    """Return the sides of the fixed variables, and of those that `gradient` holds on a bound."""
    at_lower = (program.lower >= -NEGLIGIBLE) & (gradient > threshold)
    at_upper = (program.upper <= NEGLIGIBLE) & (gradient < -threshold)
    return np.where(at_lower | (program.lower == program.upper), -1.0, at_upper)


def feasible_curvature(program: Program, first: Face, ceiling: float) -> Iterator[Array]:
    """Yield feasible directions with curvature up to `ceiling`."""
    found = first.least_curvature(ceiling)
    if found is None:
        return
    for direction in (found[1], -found[1]):
        face = first
        for _ in range(ROUNDS):
            held, added = face.working_set, _blocking(program, direction)
            if added is None:
                yield direction
                break
            rows, sides = np.union1d(held.rows, added.rows), held.sides + added.sides
            face = factorise(program, WorkingSet(rows, sides))
            narrower = face.least_curvature(ceiling)
            if narrower is None:
                break
            direction = np.copysign(1.0, narrower[1].dot(direction)) * narrower[1]


def _blocking(program: Program, direction: Array) -> WorkingSet | None:
    """Return the active rows and bounds that a direction crosses, if any."""
    is_crossed = (program.values >= -NEGLIGIBLE) & (program.rows.dot(direction) > NEGLIGIBLE)
    rises = (program.upper <= NEGLIGIBLE) & (direction > NEGLIGIBLE)
    falls = (program.lower >= -NEGLIGIBLE) & (direction < -NEGLIGIBLE)
    added = WorkingSet(is_crossed.nonzero()[0], 1.0 * rises - falls)
    return added if added.rows.size or added.sides.any() else None
