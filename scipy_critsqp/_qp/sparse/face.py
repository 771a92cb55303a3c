"""The equality-constrained subproblem (2.15) on sparse matrices."""

from functools import cached_property

import numpy as np

from ..arrays import Array, diagonal_like, magnitude, scattered
from ..program import Program, WorkingSet
from .kkt import KktMatrix
from .low_rank import bordered

# The shift is within a small factor of the least eigenvalue, so few inverse iterations find it.
INVERSE_ITERATIONS = 12


class SparseFace:
    """Implements `Face` by KKT matrices on the free variables, factorised when first needed."""

    # Counting rows cannot tell, since they may be dependent.
    is_vertex = False

    def __init__(self, program: Program, working_set: WorkingSet) -> None:
        self._program, self.working_set = program, working_set
        self._is_free, self._is_held = working_set.sides == 0, np.zeros(program.values.size, bool)
        self._is_held[working_set.rows] = True
        self._free = self._is_free.nonzero()[0]
        self._unit = program.hessian_norm or magnitude(program.gradient) or 1.0

    def minimiser(self) -> tuple[Array, Array] | None:
        """Return the step and multipliers of (2.15), or None unless curvature is positive."""
        program, sides = self._program, self.working_set.sides
        if self._free.size and not self._curved.factorise():
            return None
        step = np.where(sides < 0, program.lower, np.where(sides > 0, program.upper, 0.0))
        gradient = (program.gradient + program.hessian.dot(step)) / self._unit
        values = program.values + program.rows @ step
        move, multipliers, is_usable = self._solve(self._curved, gradient, values)
        return (step + move, multipliers * self._unit) if is_usable else None

    def descent(self, start: Array, reach: float) -> None:
        """Return nothing: finding the blocking rows one by one would cost too much."""

    def correction(self, values: Array) -> Array:
        """Return the shortest step that cancels `values` on the working rows."""
        return self._solve(self._plain, np.zeros(self._program.gradient.size), values)[0]

    def multipliers(self, gradient: Array) -> Array:
        """Return the multipliers that best cancel `gradient`."""
        return self._solve(self._plain, gradient, np.zeros(self._program.values.size))[1]

    def least_curvature(self, ceiling: float) -> tuple[float, Array] | None:
        """Return the least curvature and its unit direction, if that is clearly negative."""
        if not self._free.size or self._curved.factorise(abs(ceiling) / self._unit):
            return None
        self._curved.least_shift()
        direction, zeros = (
            scattered(self._program.gradient.size),
            np.zeros(self._program.values.size),
        )
        for _ in range(INVERSE_ITERATIONS):
            direction = self._solve(self._curved, -direction, zeros)[0]
            direction /= np.linalg.norm(direction)
        curvature = float(direction.dot(self._program.hessian.dot(direction)))
        return (curvature, direction) if curvature <= ceiling else None

    def basis(self) -> None:
        """Return nothing, since a basis would be dense."""

    @cached_property
    def _curved(self) -> KktMatrix:
        hessian, rows = bordered(self._program.hessian, self._program.rows)
        border = np.ones(hessian.shape[0] - self._is_free.size, bool)
        free, held = np.append(self._is_free, border), np.append(border, self._is_held)
        return KktMatrix(hessian, rows, free, held, self._unit)

    @cached_property
    def _plain(self) -> KktMatrix:
        identity = diagonal_like(self._program.rows, np.ones(self._is_free.size))
        matrix = KktMatrix(identity, self._program.rows, self._is_free, self._is_held)
        if self._free.size:
            matrix.factorise()
        return matrix

    def _solve(
        self, matrix: KktMatrix, gradient: Array, values: Array
    ) -> tuple[Array, Array, bool]:
        """Return the step and multipliers that cancel `gradient` and `values`, at full size."""
        border = np.zeros(matrix.size - self._free.size)
        top, bottom = -gradient[self._free], -values[self.working_set.rows]
        primal, dual, is_usable = matrix.solve(np.append(top, border), np.append(border, bottom))
        step, multipliers = np.zeros(gradient.size), np.zeros(values.size)
        step[self._free], multipliers[self.working_set.rows] = (
            primal[: top.size],
            dual[border.size :],
        )
        return step, multipliers, is_usable
