"""Solves the possibly nonconvex subproblem (3.23), keeping the true Hessian wherever it can.

1. `newton_step` solves on or near the last working set. Near a solution nothing more is needed.
2. `convex_step` finds a working set with the Hessian made convex, and
   `refine` goes on from there with the true Hessian.
3. `elastic_step` replaces rows that are inconsistent by a penalty.
"""

import numpy as np
from scipy import sparse

from .._kernels import kernel
from .arrays import TINY, Array, highest, lowest, magnitude, rescaled
from .dense import convex as dense_convex
from .dense import face as dense_face
from .program import CONSISTENT, Face, Program, Solution, WorkingSet, has_many_rows

# Rounding in a step or its multipliers, relative to the step or to the forces in balance.
SOLVE_ERROR = 1e-11
# What refinement may leave of the regularisation in a sparse step, where rows are nearly dependent.
SPARSE_SOLVE_ERROR = 1e-8
# Changes of working set made with the true Hessian before the step so far is taken as it is.
PIVOTS = 4
# Exchanges go on while each leaves at most this share of the wrong constraints.
EXCHANGE_SHARE = 0.9


def factorise(program: Program, working_set: WorkingSet) -> Face:
    """Factorise a working set."""
    if isinstance(program.rows, np.ndarray):
        return dense_face.DenseFace(program, working_set)
    from .sparse.face import SparseFace

    return SparseFace(program, working_set)


def convex_step(program: Program, guess: WorkingSet) -> Solution | None:
    """Solve the program with its Hessian made convex; None if the rows are inconsistent."""
    if isinstance(program.rows, np.ndarray):
        return dense_convex.convex_step(program, guess)
    from .sparse import convex as sparse_convex

    return sparse_convex.convex_step(program, guess)


def elastic_step(program: Program, weights: Array) -> Solution | None:
    """Solve the convexified program with its rows replaced by a weighted l1 penalty."""
    if isinstance(program.rows, np.ndarray):
        return dense_convex.elastic_step(program, weights)
    from .sparse import convex as sparse_convex

    return sparse_convex.elastic_step(program, weights)


@kernel
def newton_step(program: Program, working_set: WorkingSet, radius: float) -> Solution | None:
    """Return a local solution within `radius` that lies on the working set or on one near it.

    Every constraint that the minimiser violates is added, and every one with the wrong sign is
    dropped, for as long as that leaves fewer of them. This is the primal-dual active-set method.
    """
    changes = np.inf
    while True:
        face = factorise(program, working_set)
        found = face.minimiser()
        if found is None or not magnitude(found[0]) <= radius:
            return None
        solution = solution_if_optimal(program, face, found)
        if solution:
            return solution
        previous, (working_set, changes) = changes, _exchanged(program, working_set, *found)
        if not 0 < changes < EXCHANGE_SHARE * previous:
            return None


def solution_if_optimal(
    program: Program, face: Face, found: tuple[Array, Array] | None
) -> Solution | None:
    """Return a stationary point of a face if it is feasible and its signs are right."""
    if found is None or not _is_feasible(program, face.working_set, found[0]):
        return None
    if _wrong_sign(program, face.working_set, *found) is not None:
        return None
    return Solution(found[0], signed(program, found[1]), face.working_set, 0.0, face)


@kernel
def refine(program: Program, start: Solution, pivots: int = PIVOTS) -> Solution:
    """Improve a feasible step by primal active-set changes with the true Hessian.

    The multipliers of `start` are kept unless a local solution is reached.
    """
    step, working_set = start.step, start.working_set
    for _ in range(pivots):
        face = factorise(program, working_set)
        minimiser = face.minimiser()
        found = minimiser or face.descent(step, program.radius)
        if found is None:
            break
        target, multipliers = found
        if _is_feasible(program, working_set, target):
            step, wrong = target, _wrong_sign(program, working_set, target, multipliers)
            if wrong is None:
                shift = 0.0 if minimiser else start.shift
                return Solution(step, signed(program, multipliers), working_set, shift, face)
            working_set = _changed(working_set, wrong, 0.0)
        else:
            share, blocker, side = _ratio_test(program, working_set, step, target)
            if not share < 1:
                break
            step, working_set = step + share * (target - step), _changed(working_set, blocker, side)
    return (
        start if step is start.step else Solution(step, start.multipliers, working_set, start.shift)
    )


def refine_elastic(program: Program, start: Solution, weights: Array) -> Solution:
    """Refine an elastic step, on the piece of the penalty function where it lies."""
    is_held = abs(start.multipliers) < weights
    pulls = np.copysign(weights, start.multipliers) * ~is_held
    piece = program._replace(
        gradient=program.lagrangian_gradient(pulls),
        rows=rescaled(program.rows, is_held.astype(float)),
        values=program.values * is_held,
    )
    found = refine(piece, start._replace(multipliers=start.multipliers * is_held))
    return found._replace(multipliers=np.clip(found.multipliers + pulls, -weights, weights))


def with_slacks(program: Program, stiffness: Array, limit: float) -> Program:
    """Return the program in (p, s) that may miss row i by ``s[i] / stiffness[i]``.

    That costs ``s @ s / 2``, with each ``|s[i]| <= limit``. The gradient is dropped. The result is
    sparse if the rows are many.
    """
    scale, zeros = 1 / np.hypot(stiffness, 1.0), np.zeros(stiffness.size)
    hessian, rows = program.hessian, rescaled(program.rows, stiffness * scale)
    if isinstance(rows, np.ndarray) and not has_many_rows(program):
        hessian = np.eye(sum(rows.shape))
        hessian[: rows.shape[1], : rows.shape[1]] = program.hessian
        rows = np.hstack((rows, np.diag(-scale)))
    else:
        hessian, rows = sparse.csr_array(hessian), sparse.csr_array(rows)
        hessian = sparse.block_diag((hessian, sparse.eye_array(scale.size)), format="csr")
        rows = sparse.hstack((rows, sparse.diags_array(-scale)), format="csr")
    lower, upper = np.append(program.lower, zeros - limit), np.append(program.upper, zeros + limit)
    values = program.values * stiffness * scale
    return Program(
        hessian,
        np.zeros(lower.size),
        rows,
        values,
        program.equalities,
        lower,
        upper,
        zeros,
        zeros + SOLVE_ERROR,
        ldl=program.ldl and program.ldl.with_slacks,
    )


def signed(program: Program, multipliers: Array) -> Array:
    """Zero the negative multipliers of inequalities, in place."""
    inequalities = multipliers[program.equalities :]
    if lowest(inequalities) < 0:
        inequalities[inequalities < 0] = 0.0
    return multipliers


def _is_feasible(program: Program, working_set: WorkingSet, step: Array) -> bool:
    is_dense = isinstance(program.rows, np.ndarray)
    tolerance = (SOLVE_ERROR if is_dense else SPARSE_SOLVE_ERROR) * magnitude(step)
    if lowest(step - program.lower) < -tolerance or highest(step - program.upper) > tolerance:
        return False
    excess = program.excess(step) - program.value_error
    if highest(excess) <= tolerance:
        return True
    # Dependent rows agree only at a solution. Until then a Gauss-Newton step is the best there is.
    rows = working_set.rows
    excess[rows] -= CONSISTENT * magnitude(program.values.take(rows))
    return highest(excess - program.row_error * magnitude(step)) <= tolerance


def _wrong_sign(
    program: Program, working_set: WorkingSet, step: Array, multipliers: Array
) -> int | None:
    """Return the constraint that most wants releasing, counting bounds first and then rows."""
    pulls = -multipliers[program.equalities :]
    first = step.size + program.equalities
    if magnitude(working_set.sides):
        force = program.lagrangian_gradient(multipliers, step)
        on_bounds = force * working_set.sides * (program.lower < program.upper)
        if highest(on_bounds) > highest(pulls):
            pulls, first = on_bounds, 0
    strongest = highest(pulls)
    if strongest <= 0 or strongest <= SOLVE_ERROR * magnitude(program.gradient):
        return None
    return first + int(pulls.argmax())


def _exchanged(
    program: Program, working_set: WorkingSet, step: Array, multipliers: Array
) -> tuple[WorkingSet, int]:
    """Return the working set that a minimiser points to, and how many changes that makes."""
    rows, sides = working_set
    holds = program.values + program.rows.dot(step) > program.value_error
    is_kept = (multipliers.take(rows) >= 0) | (rows < program.equalities)
    holds[rows] = is_kept
    new_sides = 1.0 * (step > program.upper) - (step < program.lower)
    if magnitude(sides):
        force = program.lagrangian_gradient(multipliers, step)
        new_sides = np.where(
            (force * sides <= 0) & (sides != 0) | (program.lower == program.upper), sides, new_sides
        )
    new_rows = holds.nonzero()[0]
    changes = (
        rows.size
        + new_rows.size
        - 2 * np.count_nonzero(is_kept)
        + np.count_nonzero(new_sides != sides)
    )
    return WorkingSet(new_rows, new_sides), int(changes)


def _ratio_test(
    program: Program, working_set: WorkingSet, start: Array, end: Array
) -> tuple[float, int, float]:
    """Return the share of the way to `end` that is feasible, what blocks it, and on which side."""
    move = end - start
    room = np.where(move > 0, program.upper - start, start - program.lower)
    room = np.concatenate((room, program.value_error - program.values - program.rows.dot(start)))
    speed = np.concatenate((abs(move) * (working_set.sides == 0), program.rows.dot(move)))
    speed[working_set.rows + move.size] = 0.0
    shares = np.where(speed > SOLVE_ERROR * magnitude(move), room / (speed + TINY), np.inf)
    blocker = int(shares.argmin())
    side = -1.0 if blocker < move.size and move[blocker] < 0 else 1.0
    return max(shares.item(blocker), 0.0), blocker, side


def _changed(working_set: WorkingSet, constraint: int, side: float) -> WorkingSet:
    """Hold a bound or row on `side`, or release it if that is zero."""
    rows, sides = working_set
    if constraint < sides.size:
        sides = sides.copy()
        sides[constraint] = side
        return WorkingSet(rows, sides)
    row = constraint - sides.size
    return WorkingSet(np.sort(np.append(rows, row)) if side else rows[rows != row], sides)
