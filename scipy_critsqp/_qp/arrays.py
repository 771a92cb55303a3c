"""Array types, and the reductions that the solver calls at every step.

Every reduction returns NaN if an entry is NaN, which BLAS's ``idamax`` does not promise.
"""

from collections.abc import Sequence
from copy import copy
from math import isfinite
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.blas import dasum

from .._kernels import kernel

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# A dense array or a CSR array. Their stubs share too little for a union to check.
Matrix: TypeAlias = Any

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # Keeps a quotient finite without changing any that was.


@kernel
def magnitude(vector: Array) -> float:
    """Return the largest absolute entry, NaN if any is NaN, or 0 if there is none."""
    sizes = np.abs(vector)
    return sizes.item(sizes.argmax()) if sizes.size else 0.0


@kernel
def highest(vector: Array) -> float:
    """Return the largest entry, or minus infinity if there is none."""
    return vector.item(vector.argmax()) if vector.size else -np.inf


@kernel
def lowest(vector: Array) -> float:
    """Return the smallest entry, or infinity if there is none."""
    return vector.item(vector.argmin()) if vector.size else np.inf


@kernel
def inner(first: Array, second: Array) -> float:
    """Return the inner product of two vectors."""
    return float(first.dot(second))


@kernel
def absolute_inner(a: Array, b: Array) -> float:
    """Return |a|ᵀb."""
    return float(abs(a).dot(b))


@kernel
def relative_magnitude(vector: Array, scale: Array) -> float:
    """Return max |vᵢ / scaleᵢ|."""
    return magnitude(vector / scale)


@kernel
def relative_change(new: Array, old: Array, scale: Array) -> Array:
    """Return (new − old) / scale."""
    return (new - old) / scale


@kernel
def stacked(rows: Sequence[Array] | Sequence[tuple[float, ...]]) -> Array:
    """Return the matrix with these rows."""
    return np.array(rows, float)


def entries(matrix: Matrix) -> Array:
    """Return the stored entries of a vector or matrix, flat."""
    flat: Array = matrix.ravel("K") if isinstance(matrix, np.ndarray) else matrix.data
    return flat


@kernel
def all_finite(matrix: Matrix) -> bool:
    """Say whether a vector or matrix is free of NaN and infinity, and can be summed."""
    flat = entries(matrix)
    return not flat.size or isfinite(dasum(flat))


def finite_part(array: Array) -> Array:
    """Return a dense array with zero in place of NaN and infinity."""
    return array if all_finite(array) else np.where(np.isfinite(array), array, 0.0)


def rescaled(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    """Return ``diag(rows) @ matrix @ diag(columns)``."""
    if isinstance(matrix, np.ndarray):
        if columns is not None:
            matrix = matrix * columns
        return matrix if rows is None else matrix * rows[:, None]
    return with_entries(matrix, scaled_entries(matrix, rows, columns))


@kernel
def scaled_entries(matrix: Matrix, rows: Array | None, columns: Array | None) -> Array:
    """Return the stored entries of ``diag(rows) @ matrix @ diag(columns)``, for a CSR array."""
    data: Array = matrix.data * (1.0 if columns is None else columns.take(matrix.indices))
    return data if rows is None else data * rows.repeat(np.diff(matrix.indptr))


def with_entries(matrix: Matrix, data: Array) -> Matrix:
    """Return a CSR array with the structure of `matrix`, without the constructor's slow checks."""
    result = copy(matrix)
    result.data = data
    return result


def diagonal_like(matrix: Matrix, diagonal: Array) -> Matrix:
    """Return a diagonal matrix that is dense if `matrix` is."""
    if isinstance(matrix, np.ndarray):
        return np.diag(diagonal)
    starts = np.arange(diagonal.size + 1, dtype=np.int32)
    return sparse.csr_array((diagonal, starts[:-1], starts), shape=(diagonal.size, diagonal.size))


def row_norms(matrix: Matrix) -> Array:
    """Return the Euclidean norm of each row."""
    if not isinstance(matrix, np.ndarray):
        return _sparse_row_norms(matrix)
    norms: Array = np.sqrt(np.vecdot(matrix, matrix))
    return norms


@kernel
def _sparse_row_norms(matrix: Matrix) -> Array:
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    norms: Array = np.sqrt(np.bincount(rows, matrix.data**2, matrix.shape[0]))
    return norms


def transposed_product(matrix: Matrix, weights: Array) -> Array:
    """Return ``weights @ matrix``."""
    if not isinstance(matrix, np.ndarray):
        return _sparse_transposed_product(matrix, weights)
    product: Array = weights.dot(matrix)
    return product


@kernel
def _sparse_transposed_product(matrix: Matrix, weights: Array) -> Array:
    product: Array = weights @ matrix
    return product


@kernel
def scattered(size: int, seed: int = 0) -> Array:
    """Return a fixed vector with entries in (-1, 1) that shares no symmetry with any problem."""
    count = np.arange(1 + seed * size, 1 + (seed + 1) * size)
    golden = (np.sqrt(5) - 1) / 2
    vector: Array = 2 * (count * count * golden % 1) - 1
    return vector
