"""Solves J v = b for a Jacobian of any shape and rank.

Whether LU meets an exact zero pivot in a singular matrix depends on the BLAS, so the rank is
decided by a condition estimate or by singular values, after scaling away the equations' units.
"""

import numpy as np
from numpy.linalg import lstsq, norm, svd
from scipy.linalg.lapack import dgecon, dgetrf, dgetrs
from scipy.sparse.linalg import lsmr, splu

from ..._qp.arrays import EPS, Array, Matrix, magnitude, rescaled, scattered

# A singular value below this share of the largest is rounding.
ZERO_SINGULAR_VALUE = 100 * EPS
# Singular values within the Jacobian's error may be noise, or the way to a singular root. They are
# used once the others reach less than this share of b.
USEFUL_SHARE = 0.1
# LSMR would end within min(m, n) iterations but for rounding, which costs several times that.
LSMR_SWEEPS = 10


def least_squares_step(jacobian: Matrix, target: Array, error: float) -> Array:
    """Return the shortest v that minimises ‖J v − b‖, where J has this relative `error`."""
    weights, error = _reciprocal_maxima(jacobian, 1), max(error, ZERO_SINGULAR_VALUE)
    matrix, is_dense = rescaled(jacobian, weights), isinstance(jacobian, np.ndarray)
    if matrix.shape[0] == matrix.shape[1]:
        columns = _reciprocal_maxima(matrix, 0)
        solve = _dense_lu if is_dense else _sparse_lu
        solution = solve(rescaled(matrix, None, columns), weights * target, error)
        if solution is not None:
            return solution * columns
    if is_dense:
        return _truncated_svd(matrix, weights, target, error)
    sweeps = LSMR_SWEEPS * min(matrix.shape)
    step = lsmr(jacobian, target, atol=EPS, btol=EPS, conlim=1 / error, maxiter=sweeps)[0]
    return np.asarray(step, float)


def _reciprocal_maxima(matrix: Matrix, axis: int) -> Array:
    largest = abs(matrix).max(axis)
    largest = largest if isinstance(largest, np.ndarray) else largest.toarray().ravel()
    return 1 / np.where(largest >= np.finfo(float).tiny, largest, 1.0)


def _dense_lu(matrix: Array, target: Array, error: float) -> Array | None:
    """Return the solution, or None unless 1 / cond(matrix) > error."""
    factors, pivots, is_singular = dgetrf(matrix)
    if is_singular or not dgecon(factors, float(norm(matrix, 1)))[0] > error:
        return None
    return np.asarray(dgetrs(factors, pivots, target)[0], float)


def _sparse_lu(matrix: Matrix, target: Array, error: float) -> Array | None:
    """The same for a sparse matrix of norm about 1. One inverse iteration estimates ‖A⁻¹‖."""
    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return None
    probe = factors.solve(scattered(target.size), "T")  # type: ignore[call-overload]
    if not error * norm(factors.solve(probe / norm(probe))) < 1:
        return None
    return np.asarray(factors.solve(target), float)


def _truncated_svd(matrix: Array, weights: Array, target: Array, error: float) -> Array:
    """Solve with ``matrix = diag(weights) J``, leaving out the singular values that are zero."""
    left, values, right = svd(matrix, full_matrices=False)
    scaled = weights * target
    is_kept = values > error * values[0]
    if norm(scaled @ left[:, is_kept]) < USEFUL_SHARE * norm(scaled):
        is_kept = values > ZERO_SINGULAR_VALUE * values[0]
    left, values, right = left[:, is_kept], values[is_kept], right[is_kept]
    coefficients = scaled @ left
    remainder = scaled - left @ coefficients
    if magnitude(remainder) > error * magnitude(scaled):
        # Inconsistent equations are traded against each other in the user's units, as in (2.7).
        coefficients += lstsq(left / weights[:, None], remainder / weights)[0]
    step: Array = (coefficients / values) @ right
    return step
