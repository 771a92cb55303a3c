"""Newton's equations for ∇L = 0, r = 0 and wᵢ zᵢ = tᵢ, after Nocedal and Wright, section 19.3."""

import numpy as np

from ..._qp.arrays import Array, Matrix, magnitude, rescaled, row_norms
from ..._qp.sparse.kkt import KktMatrix
from ..._qp.sparse.ldl import Ldl
from ..._qp.sparse.low_rank import congruent
from .interior import Interior, Move, Point

# A row is divided by its gradient's norm, but by no less than this share of its first scale.
LEAST_ROW_SCALE = 1e-4
# The relative residual of a solve. The SQP loop finds the last digits.
ACCURACY = 1e-8
# Shifts of the Hessian, relative to it, after Wächter and Biegler's inertia correction. The first
# ever starts at `FIRST_SHIFT` and grows fast; a later one starts just below the last.
FIRST_SHIFT, FIRST_GROWTH = 1e-4, 100.0
DECAY, GROWTH = 1 / 3, 8.0
LEAST_SHIFT, MOST_SHIFT = 1e-9, 1e12


class NewtonSystem:
    """The equations at one point, with the changes of w and z eliminated.

    [ H + Σ_bounds z/w + δ I        Jᵀ       ] [ dx ]     [ ∇L − Σ_bounds (t/w) ∇w              ]
    [ J                      − Σ_slacks w/z  ] [ dλ ] = − [ r + Σ_slacks ±(t − w (cost ± λ)) / z ]
    """

    def __init__(self, interior: Interior, point: Point, hessian: Matrix, ldl: Ldl) -> None:
        self.interior, self.point = interior, point
        self._scale = scale = interior.scale(point.iterate.x)
        rows, hessian = rescaled(point.iterate.jacobian, None, scale), congruent(hessian, scale)
        self.row_norms = np.maximum(row_norms(rows), LEAST_ROW_SCALE * interior.constraint_scale)
        largest = max(magnitude(hessian.data), magnitude(point.iterate.gradient * scale))
        self._unit = unit = largest or interior.objective_scale
        self._matrix = KktMatrix(ldl, hessian, rows, interior.is_free, 1 / self.row_norms, unit)
        self.shift = 0.0
        """δ, in scaled variables, once the matrix is factorised."""

    def factorise(self, last_shift: float) -> bool:
        """Factorise with a δ that gives the inertia of a minimiser, and say whether one does."""
        interior, unit = self.interior, self._unit
        stiffness = self.point.duals / self.point.gaps / unit
        diagonal = interior.bound_sums(stiffness) * self._scale**2
        softness = interior.slacks.sums(1 / stiffness[interior.bounds :]) / self.row_norms**2
        if self._matrix.factorise(diagonal, softness):
            return True
        shift = max(DECAY * last_shift / unit, LEAST_SHIFT) if last_shift else FIRST_SHIFT
        while shift <= MOST_SHIFT:
            if self._matrix.factorise(diagonal + shift, softness):
                self.shift = shift * unit
                return True
            shift *= GROWTH if last_shift else FIRST_GROWTH
        return False

    def solve(self, products: Array, residuals: Array) -> Move:
        """Return the step that takes w z to `products` and cancels `residuals`."""
        interior, gaps, duals = self.interior, self.point.gaps, self.point.duals
        bounds, slacks = interior.bounds, interior.slacks
        top = interior.bound_forces(products / gaps) - self.point.gradient
        # The change of the slacks if their multipliers stay.
        prices = slacks.costs + slacks.along(self.point.iterate.multipliers)
        widening = (products[bounds:] - gaps[bounds:] * prices) / duals[bounds:]
        bottom = -residuals - slacks.sums(slacks.signs * widening)
        primal, dual, _ = self._matrix.solve(
            top * self._scale / self._unit, bottom / self.row_norms, ACCURACY
        )
        x, multipliers = primal * self._scale, dual * self._unit / self.row_norms
        widening -= gaps[bounds:] / duals[bounds:] * slacks.along(multipliers)
        gap_changes = np.concatenate((interior.along_bounds(x), widening))
        return Move(x, multipliers, gap_changes, (products - duals * gap_changes) / gaps - duals)
