"""The equality-constrained subproblem (2.15) on sparse matrices."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..arrays import TINY, Array, Matrix, magnitude, rescaled, row_norms, scattered
from ..program import Program, WorkingSet
from .kkt import KktMatrix
from .ldl import Ldl

# The shift is within a small factor of the least eigenvalue, so few inverse iterations find it.
INVERSE_ITERATIONS = 12
# A variable's entries count as at least this share of the Hessian's, which brings the least visible
# curvature down to rounding.
LEAST_SHARE = 1e-6


class SparseFace:
    """Implements `Face` by KKT matrices on the free variables, factorised when first needed."""

    # Counting rows cannot tell, since they may be dependent.
    is_vertex = False

    def __init__(self, program: Program, working_set: WorkingSet) -> None:
        self._program, self.working_set = program, working_set
        self._is_free, self._is_held = working_set.sides == 0, np.zeros(program.values.size, bool)
        self._is_held[working_set.rows] = True
        # A row that bounds alone decide is left out. If it repeats them inexactly, as u² ≤ 1 does
        # u ≤ 1, refinement would spend itself on a residual that no step can lower.
        self._is_movable = self._is_held & (
            row_norms(rescaled(program.rows, None, 1.0 * self._is_free)) > 0
        )
        self._ldl = program.ldl or Ldl()
        self._unit = program.hessian_norm or magnitude(program.gradient) or 1.0

    def minimiser(self) -> tuple[Array, Array] | None:
        """Return the step and multipliers of (2.15), or None unless curvature is positive."""
        program, sides = self._program, self.working_set.sides
        if not self._curved.factorise():
            return None
        step = np.where(sides < 0, program.lower, np.where(sides > 0, program.upper, 0.0))
        values = program.values + program.rows @ step
        # The solve changes the multipliers as little as it can, so right signs tend to stay right.
        is_met = self._is_movable | (values >= -program.value_error)
        is_met[: program.equalities] = True
        known = (self._is_held & is_met) * (
            0.0 if program.multipliers is None else program.multipliers
        )
        gradient = program.lagrangian_gradient(known, step) / self._unit
        terms = float(np.linalg.norm(program.gradient * self._is_free)) / self._unit
        move, multipliers, is_usable = self._curved.solve(-gradient, -values, terms=terms)
        return (step + move, known + multipliers * self._unit) if is_usable else None

    def response(self, hessian: Matrix, gradient: Array) -> Array | None:
        """Return the tangent p that minimises gᵀp + ½pᵀHp, or None unless curvature is positive."""
        program, zeros = self._program, np.zeros(gradient.size)
        homogeneous = program._replace(
            hessian=hessian,
            gradient=gradient,
            values=0 * program.values,
            lower=zeros,
            upper=zeros,
            multipliers=None,
        )
        found = SparseFace(homogeneous, self.working_set).minimiser()
        return None if found is None else found[0]

    def descent(self, start: Array, reach: float) -> None:
        """Return nothing: finding the blocking rows one by one would cost too much."""

    def correction(self, values: Array) -> Array:
        """Return the shortest step that cancels `values` on the working rows."""
        return self._plain.solve(np.zeros(self._program.gradient.size), -values)[0]

    def multipliers(self, gradient: Array) -> Array:
        """Return the multipliers that best cancel `gradient`."""
        return self._plain.solve(-gradient, np.zeros(self._program.values.size))[1]

    def least_curvature(self, ceiling: float) -> tuple[float, Array] | None:
        """Return a curvature that is clearly negative, if there is one, and its unit direction."""
        program, size = self._program, self._is_free.size
        # The regularisation would hide the curvature of variables whose entries are small. Scaling
        # each to its own keeps the signs of the eigenvalues.
        shares = abs(program.hessian).dot(np.ones(size)) / self._unit
        columns = self._is_free / np.sqrt(np.maximum(shares, LEAST_SHARE))
        rows = self._is_movable / (row_norms(rescaled(program.rows, None, columns)) + TINY)
        matrix = KktMatrix(self._ldl, program.hessian, program.rows, columns, rows, self._unit)
        margin = abs(ceiling) / self._unit * columns**2
        if matrix.factorise(margin) or not np.isfinite(matrix.least_shift(base=margin)):
            return None
        direction, zeros = scattered(size), np.zeros(program.values.size)
        for _ in range(INVERSE_ITERATIONS):
            direction = matrix.solve(direction, zeros)[0]
            direction /= np.linalg.norm(direction)
        direction *= columns / np.linalg.norm(direction * columns)
        curvature = float(direction.dot(program.hessian.dot(direction)))
        return (curvature, direction) if curvature <= ceiling else None

    def basis(self) -> Matrix:
        """Return the orthogonal projector on the face, since a basis would be dense."""
        size, zeros = self._is_free.size, np.zeros(self._is_held.size)
        return LinearOperator((size, size), lambda v: self._plain.solve(v, zeros)[0], dtype=float)

    @cached_property
    def _curved(self) -> KktMatrix:
        return self._matrix(self._program.hessian, self._unit)

    @cached_property
    def _plain(self) -> KktMatrix:
        matrix = self._matrix(self._program.hessian * 0, 1.0)
        matrix.factorise(shift=1.0)
        return matrix

    def _matrix(self, hessian: Matrix, unit: float) -> KktMatrix:
        return KktMatrix(
            self._ldl, hessian, self._program.rows, self._is_free, self._is_movable, unit
        )
