"""Linear algebra on numbers that are known only roughly.

Each quantity is a stack of samples along axis 0: the best estimate, then copies computed from
data moved by as much as the data may be wrong. A number is zero if it is no larger than its own
scatter. That test has no unit, so no scaling of the problem changes it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._qp.arrays import EPS, TINY, Array, Indices, Mask, Matrix

# With four moved copies, the chance that all scatter far too little is about one in a million.
SAMPLES = 5
# A number is zero up to this multiple of its scatter, and clearly not zero from that one.
ZERO, CLEAR = 3.0, 30.0
# Every entry is moved by this share, so that the rounding of the algebra itself shows as scatter.
ALGEBRA_ERROR = 100 * EPS
# Accurate pivots are taken first, since a rough one passes its error to every other row.
PIVOT_QUALITIES = 1e8, 1e4
# Each sweep halves the logarithm of what imbalance is left.
BALANCING_SWEEPS = 10


def draws(shape: tuple[int, ...], seed: int) -> Array:
    """Return a stack of fixed normal deviates, whose best estimate is zero."""
    deviates = np.random.default_rng(seed).standard_normal((SAMPLES, *shape))
    deviates[0] = 0
    return deviates


def perturbed(values: Array, error: Array, seed: int) -> Array:
    """Return samples of `values`, an array or a stack, whose entries may be wrong by `error`."""
    stack: Array = values + (error + ALGEBRA_ERROR * abs(values)) * draws(error.shape[-2:], seed)
    return stack


def exact(values: Array) -> Array:
    """Return samples that all agree."""
    return np.broadcast_to(values, (SAMPLES, *values.shape))


def scatter(stack: Array) -> Array:
    """Return how far the samples lie from the best estimate."""
    spread: Array = abs(stack[1:] - stack[0]).max(axis=0)
    return spread


def is_zero(stack: Array) -> Mask:
    """Say which entries cannot be told from zero."""
    is_lost: Mask = abs(stack[0]) <= ZERO * scatter(stack)
    return is_lost


def signs(stack: Array) -> Array:
    """Return 1 or -1 where the sign is clear, 0 for zero, and NaN for what lies between."""
    is_clear = abs(stack[0]) > CLEAR * scatter(stack)
    return np.where(is_clear, np.sign(stack[0]), np.where(is_zero(stack), 0.0, np.nan))


def cleaned(stack: Array) -> Array:
    """Return the stack with exact zeros in place of entries that cannot be told from zero."""
    return np.where(is_zero(stack), 0.0, stack)


def times(matrix: Matrix, vector: Array) -> Array:
    """Return the product of a matrix and a vector, sample by sample. A sparse matrix is exact."""
    is_dense = isinstance(matrix, np.ndarray)
    product: Array = (matrix @ vector[..., None])[..., 0] if is_dense else (matrix @ vector.T).T
    return product


def balancing(matrix: Array) -> Array:
    """Return a scaling of both sides that gives every row of a symmetric matrix a like size."""
    sizes = abs(matrix[0]) + CLEAR * scatter(matrix)
    diagonal = sizes.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > TINY, diagonal, 1.0))
    for _ in range(BALANCING_SWEEPS):
        largest = (sizes * scale).max(axis=1, initial=0.0) * scale
        scale /= np.sqrt(np.where(largest > TINY, largest, 1.0))
    return scale


def pivot(stack: Array, row: int, column: int) -> None:
    """Make one entry 1 and the rest of its column 0 by row operations, in place."""
    chosen = stack[:, row] / stack[:, row, column, None]
    touched = np.flatnonzero(stack[:, :, column].any(axis=0))
    stack[:, touched] -= stack[:, touched, column, None] * chosen[:, None]
    stack[:, row] = chosen


class Echelon(NamedTuple):
    """A matrix after Gauss–Jordan elimination."""

    matrix: Array
    operations: Array
    """If recorded, each row as a combination of the original rows."""
    rows: Indices
    columns: Indices
    """Where the pivots are."""
    dependent: Indices
    """The rows without a pivot."""

    @property
    def is_certain(self) -> bool:
        """Whether all that is left of the dependent rows is zero, so that the rank is known."""
        return bool(is_zero(self.matrix[:, self.dependent]).all())

    def null_space(self) -> Array:
        """Return a basis of the null space, as columns."""
        size = self.matrix.shape[2]
        free = np.setdiff1d(np.arange(size), self.columns)
        basis = np.zeros((SAMPLES, size, free.size))
        basis[:, free, np.arange(free.size)] = 1
        basis[:, self.columns] = -self.matrix[:, self.rows][:, :, free]
        return basis


def eliminate(
    matrix: Array,
    recorded: bool = False,
    groups: Iterable[range] | None = None,
    worst: float = CLEAR,
) -> Echelon:
    """Eliminate one group of rows after another, with pivots above `worst` times their scatter."""
    _, height, width = matrix.shape
    identity = np.tile(np.eye(height, height if recorded else 0), (SAMPLES, 1, 1))
    stack = np.concatenate((matrix, identity), axis=2)
    weights = _column_weights(matrix)
    pivots: dict[int, int] = {}
    for group in [range(height)] if groups is None else groups:
        for quality in (*PIVOT_QUALITIES, worst):
            for row in [row for row in group if row not in pivots]:
                entries = stack[:, row, :width]
                sizes = abs(entries[0])
                merits = sizes * weights * (sizes > quality * scatter(entries))
                if merits.any():
                    pivots[row] = int(merits.argmax())
                    pivot(stack, row, pivots[row])
    rows, columns = (np.array(list(part), np.intp) for part in (pivots, pivots.values()))
    dependent = np.setdiff1d(np.arange(height), rows)
    return Echelon(stack[:, :, :width], stack[:, :, width:], rows, columns, dependent)


def _column_weights(matrix: Array) -> Array:
    """Return weights that make the columns comparable, so that a pivot is a large entry."""
    sizes = abs(matrix[0]) + PIVOT_QUALITIES[0] * scatter(matrix)
    sizes /= sizes.max(axis=1, keepdims=True, initial=TINY)
    weights: Array = 1 / sizes.max(axis=0, initial=TINY)
    return weights
