"""Convex and elastic subproblems on sparse matrices, by the interior-point method."""

import numpy as np

from ..arrays import Array, Matrix, magnitude
from ..interior import interior_step, objective_unit
from ..program import Program, Solution, WorkingSet
from .kkt import KktMatrix
from .ldl import Ldl
from .low_rank import LowRank

# Curvature this many times the Hessian's holds a variable still in a test of convexity.
STIFF = 1e3


def convex_step(program: Program, guess: WorkingSet) -> Solution | None:
    """Solve the program with its Hessian made convex; None if the rows are inconsistent.

    Only curvature along the equalities has to be positive. It is added first to the variables
    that `guess` holds on a bound, where it changes nothing if they stay.
    """
    unit = objective_unit(program)
    kkt, shift = _along(program, unit, program.equalities), np.zeros(program.gradient.size)
    held, shape = guess.sides != 0, _deficits(program.hessian)
    if not kkt.factorise():
        if not kkt.factorise(STIFF * held):
            shift += kkt.least_shift(shape, STIFF * held) * shape
        if not kkt.factorise(shift):
            shift += kkt.least_shift(1.0 * held, shift) * held
    return _solve(program, unit, shift, None)


def elastic_step(program: Program, weights: Array) -> Solution | None:
    """Solve the convexified program with its rows replaced by an l1 penalty; None on failure."""
    unit = objective_unit(program, magnitude(weights))
    kkt = _along(program, unit, 0)
    shape = _deficits(program.hessian)
    shift = 0.0 if kkt.factorise() else kkt.least_shift(shape)
    return _solve(program, unit, shift * shape, weights)


def _deficits(hessian: Matrix) -> Array:
    """Return what each Hⱼⱼ lacks of diagonal dominance, relative to the most that any does.

    A shift in proportion to these spares the variables that cause no negative curvature.
    """
    if isinstance(hessian, LowRank):
        return np.ones(hessian.vectors.shape[1])
    deficits = np.maximum(abs(hessian).sum(axis=1) - 2 * np.maximum(hessian.diagonal(), 0.0), 0.0)
    shares: Array = deficits / (magnitude(deficits) or 1.0)
    return shares


def _along(program: Program, unit: float, count: int) -> KktMatrix:
    """Return the KKT matrix of the variables that are not fixed and the first `count` rows."""
    is_free, is_held = program.lower < program.upper, np.arange(program.values.size) < count
    return KktMatrix(program.ldl or Ldl(), program.hessian, program.rows, is_free, is_held, unit)


def _solve(program: Program, unit: float, shift: Array, weights: Array | None) -> Solution | None:
    if not np.isfinite(shift).all():
        return None
    return interior_step(program, _along(program, unit, program.values.size), unit, shift, weights)
