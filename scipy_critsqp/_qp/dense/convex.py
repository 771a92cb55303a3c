"""Convex and elastic subproblems on dense matrices, by DAQP's dual active-set method."""

from math import sqrt
from typing import NamedTuple, TypeAlias

import daqp
import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf

from ..._kernels import kernel
from ..arrays import TINY, Array, entries, highest, lowest, magnitude
from ..interior import interior_step, objective_unit
from ..program import CONSISTENT, Program, Solution, WorkingSet, excess, has_many_rows
from . import face as dense_face
from .eigen import eigenpairs
from .normal import NormalEquations

# DAQP's constraint flags.
Flags: TypeAlias = NDArray[np.intc]
ACTIVE, ACTIVE_LOWER, SOFT = 1, 3, 8
# A dual method starts from the unconstrained minimiser and loses the digits by which that is too
# far away. These floors keep half of them: one for the condition number, one for the distance.
CONDITION_FLOOR = 1e-9
DISTANCE_FLOOR = 1e-6
# DAQP's feasibility tolerance, relative to the expected step.
FEASIBILITY = 1e-9
# The l1 penalty's kink is rounded: a multiplier exceeds its weight by at most this share.
OVERSHOOT = 1e-2


@kernel
def convex_step(program: Program, guess: WorkingSet) -> Solution | None:
    """Solve the program with its Hessian made convex; None if the rows are inconsistent.

    The equalities are eliminated first, so only curvature along them is changed and they may be
    dependent.
    """
    hessian, gradient, rows, values, equalities, lower, upper = program[:7]
    size = gradient.size
    limit = program.value_error - values
    top = np.concatenate((upper, limit[equalities:]))
    bottom = np.concatenate((lower, np.full(values.size - equalities, -np.inf)))
    sense = np.zeros(top.size, np.intc)
    sense[:size] = np.where(guess.sides < 0, ACTIVE_LOWER, guess.sides)
    sense[guess.rows[equalities:] + (size - equalities)] = ACTIVE
    reach = program.radius
    # Along a line of solutions the reduced gradient is all rounding, and no measure of stiffness.
    stiffness = magnitude(gradient) / (reach + TINY)
    if not equalities:
        found = _solve(hessian, gradient, rows, bottom, top, sense, reach, stiffness)
        return found and _solution(program, *found)

    face = dense_face.DenseFace(program, WorkingSet(np.arange(equalities), np.zeros(size)))
    normal, null = face.correction(values), face.basis()
    left = program.excess(normal) - program.value_error
    if highest(left[:equalities]) > CONSISTENT * magnitude(values[:equalities]):
        return None
    moved = np.concatenate((normal, rows[equalities:].dot(normal)))
    found = _solve(
        null.T.dot(hessian).dot(null),
        (gradient + hessian.dot(normal)).dot(null),
        np.concatenate((null, rows[equalities:].dot(null))),
        bottom - moved,
        top - moved,
        sense,
        reach,
        stiffness,
    )
    if found is None:
        return None
    tangential, duals, shift = found
    step = normal + null.dot(tangential)
    force = gradient + hessian.dot(step) + duals[:size] + duals[size:].dot(rows[equalities:])
    duals = np.concatenate((duals[:size], face.multipliers(force)[:equalities], duals[size:]))
    return _solution(program, step, duals, shift)


class SoftProgram(NamedTuple):
    """A program in DAQP's terms. Missing row i by s costs weightsᵢ · s + s² / (2 softnessᵢ)."""

    hessian: Array
    gradient: Array
    rows: Array
    top: Array
    bottom: Array
    sense: Flags
    weights: Array
    softness: Array
    unit: float
    """What the objective was divided by."""
    length: float
    """The expected length of the step."""
    shift: float


def elastic_step(program: Program, weights: Array) -> Solution | None:
    """Solve the convexified program with its rows replaced by an l1 penalty; None on failure."""
    if has_many_rows(program):
        return _by_interior_point(program, weights)
    soft, model = _softened(program, weights), daqp.Model()
    if model.setup(*soft[:6])[0] < 0:
        return _by_interior_point(program, weights)
    model.settings = {"primal_tol": FEASIBILITY * soft.length}
    model.soft_weights(w_l=soft.weights, w_u=soft.weights, rho_l=soft.softness, rho_u=soft.softness)
    step, _, flag, info = model.solve()
    if flag <= 0:
        return _by_interior_point(program, weights)
    return _solution(program, step, info["lam"] * soft.unit, soft.shift)


@kernel
def _softened(program: Program, weights: Array) -> SoftProgram:
    hessian, gradient, rows, values, equalities, lower, upper = program[:7]
    size, reach = gradient.size, program.radius + TINY
    violation = excess(values, equalities)
    length = min(reach, magnitude(violation)) or reach
    hessian, shift = _convexified(
        hessian, max(magnitude(gradient), OVERSHOOT * magnitude(weights)) / reach
    )
    unit = magnitude(hessian.diagonal())
    # A smaller softness would look like dependent rows.
    softness = unit * (violation + length) / (OVERSHOOT * weights + TINY)
    softness = np.maximum(softness, CONDITION_FLOOR * unit / (_least_pivot(hessian) + TINY))
    bottom, top = np.concatenate((lower, -values)), np.concatenate((upper, -values))
    bottom[size + equalities :] = -np.inf
    sense = np.zeros(bottom.size, np.intc)
    sense[size:] = SOFT
    weights, softness = (np.append(np.ones(size), part) for part in (weights / unit, softness))
    scaled = hessian / unit, gradient / unit
    return SoftProgram(*scaled, rows, top, bottom, sense, weights, softness, unit, length, shift)


def _by_interior_point(program: Program, weights: Array) -> Solution | None:
    """Solve an elastic program that is too tall for DAQP, or at whose vertices that has cycled."""
    hessian, shift = _convexified(program.hessian, magnitude(program.gradient) / program.radius)
    program = program._replace(hessian=hessian)
    unit = objective_unit(program, magnitude(weights))
    system, no_shift = NormalEquations(program, unit), np.zeros(program.gradient.size)
    found = interior_step(program, system, unit, no_shift, weights)
    return found and found._replace(shift=shift)


def _solve(
    hessian: Array,
    gradient: Array,
    rows: Array,
    bottom: Array,
    top: Array,
    sense: Flags,
    reach: float,
    stiffness: float,
) -> tuple[Array, Array, float] | None:
    """Return the step, the duals of bounds and rows, and the shift."""
    violation = max(highest(bottom), -lowest(top), 0.0)
    if not gradient.size:
        return (gradient, np.zeros(top.size), 0.0) if violation <= FEASIBILITY**1.5 else None
    pull = magnitude(gradient)
    hessian, shift = _convexified(hessian, max(stiffness, pull / (reach + TINY)))
    # DAQP's tolerances are absolute, so it is given a Hessian and a step of about unit size.
    unit = magnitude(hessian.diagonal())
    length = min(reach, max(violation, pull / unit)) or 1.0
    found = call_daqp(
        hessian / unit, gradient / (unit * length), rows, top / length, bottom / length, sense
    )
    return found and (found[0] * length, found[1] * (unit * length), shift)


def call_daqp(
    hessian: Array, gradient: Array, rows: Array, top: Array, bottom: Array, sense: Flags
) -> tuple[Array, Array] | None:
    """Return the solution and duals of a strictly convex program of about unit size."""
    for _ in range(2):
        step, _, flag, info = daqp.solve(
            hessian, gradient, rows, top, bottom, sense, primal_tol=FEASIBILITY, eps_prox=0
        )
        if flag > 0:
            return step, info["lam"]
        # A warm start can be singular, and rounding can close a degenerate vertex.
        top, bottom, sense = top + FEASIBILITY, bottom - FEASIBILITY, np.zeros_like(sense)
    return None


def _least_pivot(hessian: Array) -> float:
    """Return the least pivot of the Cholesky factorisation, or 0 if there is none."""
    factor, failed = dpotrf(hessian)
    return 0.0 if failed else lowest(factor.diagonal()) ** 2


def _convexified(hessian: Array, stiffness: float) -> tuple[Array, float]:
    """Return the Hessian with its eigenvalues made positive, and the largest change."""
    floor = max(CONDITION_FLOOR * magnitude(entries(hessian)), DISTANCE_FLOOR * stiffness) or 1.0
    if _least_pivot(hessian) > floor:
        return hessian, 0.0
    values, vectors = eigenpairs(hessian)
    raised = np.maximum(abs(values), floor)
    return (vectors * raised).dot(vectors.T), max(raised.item(0) - values.item(0), sqrt(TINY))


@kernel
def _solution(program: Program, step: Array, duals: Array, shift: float) -> Solution:
    multipliers = duals[step.size :]
    held = multipliers > 0
    held[: program.equalities] = True
    working_set = WorkingSet(held.nonzero()[0], np.sign(duals[: step.size]))
    return Solution(step, multipliers, working_set, shift)
