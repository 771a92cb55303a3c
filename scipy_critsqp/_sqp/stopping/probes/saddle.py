"""The second-order test: probes along feasible directions whose curvature is not positive."""

from collections.abc import Iterator

import numpy as np

from ...._kernels import kernel
from ...._qp.arrays import Array, magnitude
from ...._qp.program import Face, Program, WorkingSet
from ...._qp.solve import factorise
from ...problem import Iterate, Problem
from ...step.step import Step
from .trial import LENGTHS, NEGLIGIBLE, held_sides, lower_point, probe_lengths

# Times that weakly active constraints are added to keep a direction feasible.
ROUNDS = 6


def critical_face(step: Step) -> Face:
    """Return the face of the strongly active constraints, which contains the critical cone."""
    model, (_, multipliers, (rows, sides), *_) = step.model, step.solution
    program, threshold = model.program, NEGLIGIBLE * model.objective_scale + model.gradient_error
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


def beyond_saddle(problem: Problem, iterate: Iterate, step: Step, face: Face) -> Iterate | None:
    """Return a lower point along a direction p of the critical cone with pᵀHp ≲ 0, if any."""
    model = step.model
    flat, largest = NEGLIGIBLE * model.objective_scale, model.program.hessian_norm
    # If no gradient has been seen, nothing says that a curvature is more than an error.
    for ceiling in [flat, largest] if model.objective_scale < NEGLIGIBLE * largest else [flat]:
        for narrowed, curvature, direction in feasible_curvature(model.program, face, ceiling):
            for length in probe_lengths(iterate, model) if curvature < -flat else LENGTHS[1:2]:
                lower = lower_point(problem, iterate, step, narrowed, length * direction)
                if lower:
                    return lower
    return None


def feasible_curvature(
    program: Program, first: Face, ceiling: float
) -> Iterator[tuple[Face, float, Array]]:
    """Yield feasible directions with curvature up to `ceiling`, each with the face it lies in."""
    found = first.least_curvature(ceiling)
    if found is None:
        return
    starts = [found, (found[0], -found[1])]
    if abs(found[0]) <= ceiling:
        # A product of several variables is flat along every edge of a corner, but not inside it.
        at_lower, at_upper = program.lower >= -NEGLIGIBLE, program.upper <= NEGLIGIBLE
        is_weak = program.values >= -NEGLIGIBLE
        is_weak[first.working_set.rows] = False
        inward = 1.0 * at_lower - at_upper - is_weak @ program.rows
        inward *= first.working_set.sides == 0
        inward += first.correction(program.rows.dot(inward))
        if magnitude(inward) > NEGLIGIBLE:
            starts.append((0.0, inward / np.linalg.norm(inward)))
    for curvature, direction in starts:
        face = first
        for _ in range(ROUNDS):
            held, added = face.working_set, _blocking(program, direction)
            if added is None:
                yield face, curvature, direction
                break
            rows, sides = np.union1d(held.rows, added.rows), held.sides + added.sides
            face = factorise(program, WorkingSet(rows, sides))
            narrower = face.least_curvature(ceiling)
            if narrower is None:
                break
            curvature = narrower[0]
            direction = np.copysign(1.0, narrower[1].dot(direction)) * narrower[1]


@kernel
def _blocking(program: Program, direction: Array) -> WorkingSet | None:
    """Return the active rows and bounds that a direction crosses, if any."""
    is_crossed = (program.values >= -NEGLIGIBLE) & (program.rows.dot(direction) > NEGLIGIBLE)
    rises = (program.upper <= NEGLIGIBLE) & (direction > NEGLIGIBLE)
    falls = (program.lower >= -NEGLIGIBLE) & (direction < -NEGLIGIBLE)
    added = WorkingSet(is_crossed.nonzero()[0], 1.0 * rises - falls)
    return added if added.rows.size or added.sides.any() else None
