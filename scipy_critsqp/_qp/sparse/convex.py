"""Convex and elastic subproblems on sparse matrices, by the interior-point method."""

import numpy as np

from ..arrays import Array, magnitude
from ..interior import interior_step, objective_unit
from ..program import Program, Solution, WorkingSet
from .kkt import KktMatrix
from .ldl import Ldl

# Curvature this many times the Hessian's holds a variable still in a test of convexity.
STIFF = 1e3


def convex_step(program: Program, guess: WorkingSet) -> Solution | None:
    """Solve the program with its Hessian made convex; None if the rows are inconsistent.

    Only curvature along the equalities has to be positive. It is added first to the variables
    that `guess` holds on a bound, where it changes nothing if they stay.
    """
    unit = objective_unit(program)
    kkt, shift = _along(program, unit, program.equalities), np.zeros(program.gradient.size)
    held = guess.sides != 0
    if not kkt.factorise():
        if not kkt.factorise(STIFF * held):
            shift += kkt.least_shift(base=STIFF * held)
        if not kkt.factorise(shift):
            shift += kkt.least_shift(1.0 * held, shift) * held
    return _solve(program, unit, shift, None)


def elastic_step(program: Program, weights: Array) -> Solution | None:
    """Solve the convexified program with its rows replaced by an l1 penalty; None on failure."""
    unit = objective_unit(program, magnitude(weights))
    kkt = _along(program, unit, 0)
    shift = 0.0 if kkt.factorise() else kkt.least_shift()
    return _solve(program, unit, np.full(program.gradient.size, shift), weights / unit)


def _along(program: Program, unit: float, count: int) -> KktMatrix:
    """Return the KKT matrix of the variables that are not fixed and the first `count` rows."""
    is_free, is_held = program.lower < program.upper, np.arange(program.values.size) < count
    return KktMatrix(program.ldl or Ldl(), program.hessian, program.rows, is_free, is_held, unit)


def _solve(program: Program, unit: float, shift: Array, weights: Array | None) -> Solution | None:
    if not np.isfinite(shift).all():
        return None
    return interior_step(program, _along(program, unit, program.values.size), unit, shift, weights)
