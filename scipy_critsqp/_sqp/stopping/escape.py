"""Leaves stationary points that are not minimisers."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..._qp.arrays import Array, highest, lowest, magnitude, row_norms, scattered
from ..._qp.program import Face, Program, WorkingSet, first_working_set
from ..._qp.solve import elastic_step, factorise, with_slacks
from ..problem import Iterate
from ..step.line_search import LineSearch
from ..step.model import Model
from ..step.step import Step
from .optimality import MEASURABLE, shrunk_rows

# Multipliers, slacks and curvatures below this share of their scale may be zero.
NEGLIGIBLE = 1e-6
# The lengths tried along a direction, relative to the sizes of the variables.
LENGTHS = (0.5, 0.05, 5e-3)
# The lengths at which another branch of the feasible set is looked for.
FAR_LENGTHS = (0.3, 3.0, 10.0)
# Arbitrary directions that are tried where derivatives suggest none.
SEEDS = 3
# Times that weakly active constraints are added to keep a direction feasible.
ROUNDS = 6
# Corrections back to the constraints, and the share of a move's square that they must reach.
CORRECTIONS, RESTORED = 4, 1e-3
# The penalty, relative to the objective's variation, at which nearly dependent rows give way.
MODERATE_PENALTY = 10.0
# Beyond a true cusp the violation grows as a power of the move, taken to be below this.
SHARPEST_CUSP = 12


def strongly_active(step: Step) -> WorkingSet:
    """Return the constraints that cannot be left without a first-order cost."""
    program, multipliers = step.model.program, step.solution.multipliers
    threshold = NEGLIGIBLE * step.model.objective_scale + step.model.gradient_error
    holds = (multipliers > threshold) & (program.values >= -NEGLIGIBLE)
    holds[: program.equalities] = True
    force = program.lagrangian_gradient(multipliers)
    return WorkingSet(holds.nonzero()[0], _held_sides(program, force, threshold))


def critical_face(step: Step) -> Face:
    """Return the face along which only curvature can tell a minimiser from a saddle."""
    strong, (rows, sides) = strongly_active(step), step.solution.working_set
    if strong.rows.size == rows.size and strong.sides.tobytes() == (sides + 0.0).tobytes():
        return step.face
    return factorise(step.model.program, strong)


def leave_saddle(search: LineSearch, iterate: Iterate, step: Step, face: Face) -> Iterate | None:
    """Return a lower point along feasible curvature that is not clearly positive, if any."""
    program, flat = step.model.program, NEGLIGIBLE * step.model.objective_scale
    # If no slope has been seen, nothing says that a curvature is more than an error.
    largest = program.hessian_norm
    ceilings = [flat, largest] if step.model.objective_scale < NEGLIGIBLE * largest else [flat]
    for ceiling in ceilings:
        for narrowed, curvature, direction in _feasible_curvature(program, face, ceiling):
            for length in _lengths(iterate, step.model) if curvature < -flat else LENGTHS[1:2]:
                lower = _probe(search, iterate, step, narrowed, length * direction)
                if lower:
                    return lower
    return None


def leave_false_cusp(search: LineSearch, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a lower feasible point that nearly dependent rows hide from the subproblem, if any.

    Beside x*y = 0, y >= 0 the linearisations pin x unless y is exactly zero, and enormous
    multipliers then balance any gradient. At a true cusp the probe finds nothing feasible.
    """
    model = step.model
    linear, weights = _yielding(model)
    for length in _lengths(iterate, model):
        solution = elastic_step(linear.within(length), weights)
        if solution and magnitude(solution.step) > length / 2:
            rows, sides = solution.working_set
            firm = rows[weights[rows] > NEGLIGIBLE * highest(weights)]
            face = factorise(linear, WorkingSet(firm, _held_sides(linear, -sides, 0.0)))
            lower = _probe(search, iterate, step, face, solution.step)
            allowed = max(NEGLIGIBLE * length**2, length**SHARPEST_CUSP)
            if lower and highest(lower.excess / model.constraint_scale) <= allowed:
                lower.multipliers = solution.multipliers / model.row_norms
                return lower
    return None


def leave_singularity(search: LineSearch, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a point well downhill, feasible or not, from which another branch may be reached."""
    problem, (linear, weights) = search.problem, _yielding(step.model)
    solution = elastic_step(linear.within(1.0), weights)
    if solution is None:
        return None
    x = problem.inside(iterate.x + solution.step * step.model.scale)
    trial = Iterate(problem, x, np.zeros(weights.size))
    return trial if search.admits(iterate, trial) and trial.differentiate(problem) else None


def sees_other_branch(search: LineSearch, iterate: Iterate, step: Step) -> bool:
    """Say whether a row whose gradient has vanished changes sign some way off.

    It is then no sum of squares, and `iterate` may be an isolated point beside a better branch.
    """
    problem, model = search.problem, step.model
    signs = np.sign(iterate.multipliers) * shrunk_rows(model)
    for length, seed, side in product(FAR_LENGTHS, range(SEEDS), (1, -1)):
        move = side * length * model.scale * scattered(iterate.x.size, seed)
        values = problem.constraints(problem.inside(iterate.x + move))
        if lowest(signs * values + model.errors.constraints) < 0:
            return True
    return False


def leave_violation_peak(search: LineSearch, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a point of less violation beside a stationary point of the violation, if any.

    Where a gradient vanishes the curvature may vanish too, as for a product of three variables at
    the origin, so a few arbitrary directions are tried there as well.
    """
    problem, model, size = search.problem, step.model, iterate.x.size
    program, violation = model.program, step.merit(iterate)
    is_violated = iterate.excess > 0
    relaxed = with_slacks(program, np.sqrt(step.merit.weights) * model.row_norms, np.inf)
    rows, sides = first_working_set(program.equalities, relaxed.lower, relaxed.upper)
    force = iterate.multipliers @ iterate.jacobian * model.scale
    sides[:size] = _held_sides(program, force, NEGLIGIBLE * violation)
    face = factorise(relaxed, WorkingSet(np.union1d(rows, is_violated.nonzero()[0]), sides))
    found = _feasible_curvature(relaxed, face, NEGLIGIBLE * violation)
    directions = [direction[:size] for _, _, direction in found]
    if (is_violated & (row_norms(program.rows) < NEGLIGIBLE**0.5 * abs(program.values))).any():
        arbitrary = [scattered(size, seed) for seed in range(SEEDS)]
        directions += [sign * d for d in (abs(arbitrary[0]), *arbitrary) for sign in (1, -1)]
    for length in _lengths(iterate, model):
        for direction in directions:
            x = problem.inside(iterate.x + length * direction * model.scale)
            trial = Iterate(problem, x, iterate.multipliers)
            is_lower = step.merit(trial) < violation - MEASURABLE * step.noise
            is_lower = is_lower and search.admits(iterate, trial)
            if (
                is_lower
                and not search.strays(iterate, step, trial)
                and trial.differentiate(problem)
            ):
                return trial
    return None


def _yielding(model: Model) -> tuple[Program, Array]:
    """Return the linear subproblem, and penalties at which its nearly dependent rows give way."""
    program = model.program.satisfied()
    row_error = np.maximum(program.row_error, NEGLIGIBLE**0.5)
    weights = MODERATE_PENALTY * model.objective_scale * model.row_norms / model.constraint_scale
    return program._replace(hessian=program.hessian * 0, row_error=row_error), weights


def _lengths(iterate: Iterate, model: Model) -> list[float]:
    """Return the lengths to try. If x is far below its sizes, so may be what is sought."""
    share = magnitude(iterate.x / model.scale)
    return [*LENGTHS, *(share * length for length in LENGTHS if 0 < share < LENGTHS[1])]


def _held_sides(program: Program, force: Array, threshold: float) -> Array:
    """Return the sides of the fixed variables and of those that `force` presses on a bound."""
    at_lower = (program.lower >= -NEGLIGIBLE) & (force > threshold)
    at_upper = (program.upper <= NEGLIGIBLE) & (force < -threshold)
    return np.where(at_lower | (program.lower == program.upper), -1.0, at_upper)


def _probe(
    search: LineSearch, iterate: Iterate, step: Step, face: Face, move: Array
) -> Iterate | None:
    """Return the point `move` away, corrected back to the face, if it is feasible and lower."""
    problem, model, length = search.problem, step.model, magnitude(move)
    x, longest = iterate.x + move * model.scale, length
    for _ in range(CORRECTIONS + 1):
        trial = Iterate(problem, problem.inside(x), iterate.multipliers)
        added = highest((trial.excess - iterate.excess) / model.constraint_scale)
        correction = face.correction(trial.constraints / model.row_norms)
        if not NEGLIGIBLE * length**2 < magnitude(correction) < longest:
            break
        x, longest = trial.x + correction * model.scale, magnitude(correction)
    if not added <= RESTORED * length**2 or not search.admits(iterate, trial):
        return None
    cost = np.minimum(
        step.merit.weights, MODERATE_PENALTY**2 * model.objective_scale / model.constraint_scale
    )
    gain = iterate.fun - trial.fun - cost.dot(trial.excess)
    is_lower = (
        gain > MEASURABLE * model.errors.objective + NEGLIGIBLE * model.objective_scale * length
    )
    return trial if is_lower and trial.differentiate(problem) else None


def _feasible_curvature(
    program: Program, first: Face, ceiling: float
) -> Iterator[tuple[Face, float, Array]]:
    """Yield feasible directions with curvature up to `ceiling`, each with the face it lies in."""
    found = first.least_curvature(ceiling)
    if found is None:
        return
    is_active = program.values >= -NEGLIGIBLE
    at_lower, at_upper = program.lower >= -NEGLIGIBLE, program.upper <= NEGLIGIBLE
    starts = [found, (found[0], -found[1])]
    if ceiling >= 0 and abs(found[0]) <= ceiling:
        # A product of several variables is flat along every edge of a corner, but not inside it.
        is_weak = is_active.copy()
        is_weak[first.working_set.rows] = False
        inward = (1.0 * at_lower - at_upper - is_weak @ program.rows) * (
            first.working_set.sides == 0
        )
        inward += first.correction(program.rows.dot(inward))
        if magnitude(inward) > NEGLIGIBLE:
            starts.append((0.0, inward / np.linalg.norm(inward)))
    for curvature, direction in starts:
        face = first
        for _ in range(ROUNDS):
            rows = (is_active & (program.rows.dot(direction) > NEGLIGIBLE)).nonzero()[0]
            sides = 1.0 * (at_upper & (direction > NEGLIGIBLE)) - (
                at_lower & (direction < -NEGLIGIBLE)
            )
            if not (rows.size or sides.any()):
                yield face, curvature, direction
                break
            held = face.working_set
            face = factorise(program, WorkingSet(np.union1d(held.rows, rows), held.sides + sides))
            narrower = face.least_curvature(ceiling)
            if narrower is None:
                break
            curvature, direction = (
                narrower[0],
                np.copysign(1.0, narrower[1].dot(direction)) * narrower[1],
            )
