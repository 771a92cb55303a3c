"""The subproblem of restoration: minimise pᵀHp / 2 + Σ (wᵢvᵢ)² / 2, for linearised violations v."""

import numpy as np
from scipy.optimize import brentq

from .arrays import TINY, Array, Mask, magnitude, row_norms, transposed_product
from .program import Program, Solution, WorkingSet, first_working_set, has_many_rows
from .solve import convex_step, newton_step, refine, with_slacks

# Slacks are relative to the whole violation, so none that helps is above one.
SLACK_LIMIT = 10.0
# Near feasibility the step is magnified, so that it is not lost beside slacks of about one. This
# is the most that a unit step may then change a slack.
MOST_ROW_WEIGHT = 10.0
# Newton's method seldom visits this many pieces. Each lowers the objective, so any may be the last.
PIECES = 50


def least_squares_step(program: Program, weights: Array) -> tuple[Array, WorkingSet]:
    """Return a step that descends, or zero if none does. The program's gradient is ignored."""
    if has_many_rows(program):
        return _by_pieces(program, weights)
    gradient = transposed_product(program.rows, weights**2 * _violations(program, program.values))
    steps, guess = _with_slacks(program, weights)
    return next((found for found in steps if gradient.dot(found[0]) < 0), (0 * gradient, guess))


def condensed(program: Program, weights: Array) -> tuple[Program, Array]:
    """Return a program and weights with the same objective near p = 0, and few violated rows."""
    if not has_many_rows(program):
        return program, weights
    is_met = (np.arange(weights.size) >= program.equalities) & (program.values <= 0)
    few, norms = _reduced(program, weights, ~is_met)
    rows = np.vstack((few.rows, program.rows[is_met]))
    values = np.append(few.values, program.values[is_met])
    return few._replace(rows=rows, values=values), np.append(norms, weights[is_met])


def _violations(program: Program, values: Array) -> Array:
    """Return v, with its sign."""
    return np.where(np.arange(values.size) < program.equalities, values, np.maximum(values, 0.0))


def _with_slacks(
    program: Program, weights: Array
) -> tuple[list[tuple[Array, WorkingSet]], WorkingSet]:
    """Return the steps with the true Hessian and with a convex one, and the first working set."""
    size, unit = program.gradient.size, min(1.0, MOST_ROW_WEIGHT / (magnitude(weights) + TINY))
    magnified = program._replace(
        hessian=program.hessian * unit**2,
        values=program.values / unit,
        lower=program.lower / unit,
        upper=program.upper / unit,
    )
    relaxed = with_slacks(magnified, weights * unit, SLACK_LIMIT)
    guess = first_working_set(program.equalities, relaxed.lower, relaxed.upper)
    options = _solutions(relaxed, guess)
    steps = [
        (step[:size] * unit, WorkingSet(rows, sides[:size]))
        for step, _, (rows, sides), *_ in options
    ]
    return steps, WorkingSet(guess.rows, guess.sides[:size])


def _solutions(program: Program, first: WorkingSet) -> list[Solution]:
    """Return a local solution, or else a refined step and a convex one."""
    if not isinstance(program.rows, np.ndarray):
        # The interior-point method has no warm start, so what is active now is tried first.
        rows = np.union1d(first.rows, np.flatnonzero(program.values > 0))
        sides = np.where(program.lower == 0, -1.0, program.upper == 0)
        if found := newton_step(program, WorkingSet(rows, sides), np.inf):
            return [found]
    convex = convex_step(program, first)
    return [refine(program, convex), convex] if convex else []


def _by_pieces(program: Program, weights: Array) -> tuple[Array, WorkingSet]:
    """Take Newton steps with exact line searches, at a cost that is linear in the rows.

    The objective is quadratic while the same rows are violated, and a QR factorisation reduces
    those to n.
    """
    step, values = np.zeros(program.gradient.size), program.values
    sides = first_working_set(0, program.lower, program.upper).sides
    is_equality = np.arange(values.size) < program.equalities
    is_violated = is_equality | (values > 0)
    for _ in range(PIECES):
        for target, held in _with_slacks(*_reduced(program, weights, is_violated))[0]:
            if share := _line_minimum(program, weights, step, target - step):
                step, sides = step + share * (target - step), held.sides * (share == 1)
                break
        was_violated, is_violated = is_violated, is_equality | (program.excess(step) > 0)
        if (is_violated == was_violated).all():
            break
    return step, WorkingSet(is_violated.nonzero()[0], sides)


def _reduced(program: Program, weights: Array, chosen: Mask) -> tuple[Program, Array]:
    """Return at most n equalities, with weights, that have the least squares of the chosen rows."""
    size = program.gradient.size
    augmented = np.column_stack((program.rows[chosen], program.values[chosen]))
    triangle = np.asarray(np.linalg.qr(weights[chosen, None] * augmented, mode="r"))[:size]
    norms = row_norms(triangle[:, :size])
    triangle = triangle[norms > 0] / norms[norms > 0, None]
    rows, values = triangle[:, :size].copy(), triangle[:, size].copy()
    return program._replace(rows=rows, values=values, equalities=values.size), norms[norms > 0]


def _line_minimum(program: Program, weights: Array, start: Array, move: Array) -> float:
    """Return the share of `move` at which the objective stops falling."""
    values, changes = program.values + program.rows.dot(start), program.rows.dot(move)
    pulls, bend = weights**2 * changes, program.hessian.dot(move)

    def slope(share: float) -> float:
        violations = _violations(program, values + share * changes)
        return float(pulls.dot(violations) + bend.dot(start + share * move))

    if not slope(0.0) < 0:
        return 0.0
    return float(brentq(slope, 0.0, 1.0, disp=False)) if slope(1.0) > 0 else 1.0
