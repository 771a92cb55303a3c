"""Convex and elastic subproblems on sparse matrices, by PIQP's interior-point method."""

import numpy as np
import piqp
from scipy import sparse

from ..arrays import TINY, Array, all_finite, diagonal_like, magnitude
from ..program import Program, Solution, WorkingSet
from .kkt import KktMatrix
from .ldl import Ldl
from .low_rank import bordered

# The working set is read off the solution, which needs it well beyond PIQP's default accuracy.
ACCURACY = 1e-10
# PIQP solves a consistent program in far fewer iterations than this.
ITERATIONS = 80
# A program that ran out of iterations still gives a step if its residuals are this small.
ALMOST = 1e-6
# Curvature this many times the Hessian's holds a variable still in a test of convexity.
STIFF = 1e3
# The unit of the objective is at least this share of the weights, so that costs stay moderate.
WEIGHT_SHARE = 1e-4


def convex_step(program: Program, guess: WorkingSet) -> Solution | None:
    """Solve the program with its Hessian made convex; None if the rows are inconsistent.

    Only curvature along the equalities has to be positive. It is added first to the variables
    that `guess` holds on a bound, where it changes nothing if they stay.
    """
    unit = _unit(program, 0.0)
    kkt, shift = _along(program, unit, program.equalities), np.zeros(program.gradient.size)
    is_fixed, held = program.lower == program.upper, guess.sides != 0
    if not kkt.factorise(STIFF * is_fixed):
        if not kkt.factorise(STIFF * held):
            shift += kkt.least_shift(base=STIFF * held)
        if not kkt.factorise(shift + STIFF * is_fixed):
            shift += kkt.least_shift(1.0 * held, shift + STIFF * is_fixed) * held
    return _solve(program, unit, shift, None)


def elastic_step(program: Program, weights: Array) -> Solution | None:
    """Solve the convexified program with its rows replaced by an l1 penalty; None on failure."""
    unit = _unit(program, magnitude(weights) * WEIGHT_SHARE)
    kkt = _along(program, unit, 0)
    shift = 0.0 if kkt.factorise() else kkt.least_shift()
    return _solve(program, unit, np.full(program.gradient.size, shift), weights / unit)


def _along(program: Program, unit: float, count: int) -> KktMatrix:
    """Return the KKT matrix of all variables and the first `count` rows."""
    is_free, is_held = np.ones(program.gradient.size), np.arange(program.values.size) < count
    return KktMatrix(program.ldl or Ldl(), program.hessian, program.rows, is_free, is_held, unit)


def _unit(program: Program, least: float) -> float:
    return max(program.hessian_norm, magnitude(program.gradient), least) or 1.0


def _solve(program: Program, unit: float, shift: Array, weights: Array | None) -> Solution | None:
    """Solve in the variables (p, those of the border, elastic slacks)."""
    size, count = program.gradient.size, program.values.size
    hessian, rows = bordered(program.hessian * (1 / unit), program.rows)
    border = hessian.shape[0] - size
    equalities, free = border + program.equalities, np.full(border, np.inf)
    if not np.isfinite(shift).all():
        return None
    # PIQP's tolerances are mostly absolute, so the step is brought to about unit size.
    length = min(program.radius, 1.0) + TINY
    cost = np.append(program.gradient / unit, np.zeros(border))
    limits = np.append(np.zeros(border), -program.values)
    lower, upper = np.append(program.lower, -free), np.append(program.upper, free)
    # A row that no step can reach is brought nearer, since its distance would spoil the scaling.
    far = 2 * program.radius * (1 + abs(rows[equalities:]).sum(axis=1))
    limits[equalities:] = np.minimum(
        limits[equalities:] + program.value_error[program.equalities :], far
    )
    if shift.any():
        hessian = hessian + diagonal_like(hessian, np.append(shift, np.zeros(border)))
    if weights is not None:
        identity = sparse.eye_array(border + count, format="csc")[:, border:]
        rows = sparse.hstack((rows, -identity, identity[:, : program.equalities]), format="csr")
        cost = np.concatenate((cost, weights, weights[: program.equalities]))
        slacks = np.zeros(count + program.equalities)
        lower, upper = np.append(lower, slacks), np.append(upper, slacks + np.inf)
        hessian.resize((cost.size, cost.size))

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = ACCURACY
    settings.eps_rel = settings.eps_duality_gap_rel = ACCURACY
    settings.max_iter = ITERATIONS
    solver.setup(
        sparse.csc_matrix(hessian.T),
        cost / length,
        sparse.csc_matrix(rows[:equalities]),
        limits[:equalities] / length,
        sparse.csc_matrix(rows[equalities:]),
        None,
        limits[equalities:] / length,
        lower / length,
        upper / length,
    )
    status, result = solver.solve(), solver.result
    residuals = result.info.primal_res, result.info.dual_res_rel, result.info.duality_gap_rel
    is_solved = status == piqp.PIQP_SOLVED or all(residual < ALMOST for residual in residuals)
    if not (is_solved and all_finite(result.x)):
        return None
    # An interior point never reaches a constraint; it is held if its multiplier beats its slack.
    sides = (1.0 * (result.z_bu > result.s_bu) - (result.z_bl > result.s_bl))[:size]
    sides[program.lower == program.upper] = -1.0
    is_held = np.append(np.ones(program.equalities, bool), result.z_u > result.s_u)
    multipliers = np.append(result.y[border:], result.z_u) * (unit * length)
    step = np.clip(result.x[:size] * length, program.lower, program.upper)
    return Solution(
        step, multipliers, WorkingSet(is_held.nonzero()[0], sides), magnitude(shift) * unit
    )
