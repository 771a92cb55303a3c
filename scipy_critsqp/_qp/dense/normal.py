"""The interior-point method's equations on dense matrices, at a cost that is linear in the rows."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..arrays import EPS, Array
from ..program import Program

# Added to each softness, so that the rounding of an active row's term does not swamp H.
LEAST_SOFTNESS = 1e-10
# The diagonal grows by this share, which keeps a sum of many rounded terms positive definite.
DIAGONAL_SHARE = 100 * EPS


class NormalEquations:
    """Implements `System`. Eliminating λ leaves H + diag(shift) + Aᵀ diag(1 / softness) A."""

    def __init__(self, program: Program, unit: float) -> None:
        self._is_free = is_free = program.lower < program.upper
        self._hessian = program.hessian * np.outer(is_free, is_free) / unit + np.diag(~is_free)
        self._columns = np.ascontiguousarray((program.rows * is_free).T)

    def factorise(self, shift: Array, softness: Array) -> bool:
        """Factorise, and say whether the matrix is positive definite."""
        self._softness = softness + LEAST_SOFTNESS
        weighted = self._columns / np.sqrt(self._softness)
        matrix = self._hessian + weighted @ weighted.T
        self._factor, failed = dpotrf(matrix + np.diag(shift + DIAGONAL_SHARE * matrix.diagonal()))
        return not failed

    def solve(self, top: Array, bottom: Array, accuracy: float) -> tuple[Array, Array, bool]:
        """Return both parts of the solution. The next iteration undoes the regularisation."""
        right = top * self._is_free + self._columns @ (bottom / self._softness)
        step = dpotrs(self._factor, right)[0]
        return step, (step @ self._columns - bottom) / self._softness, True
