"""Finds variables in large units, from how little they need to move to change the functions."""

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, Matrix, lowest, rescaled
from .scales import Scales

# A typical size is at most this many times the move that changes the functions by their own size.
MOVES = 10.0
# A move below this share of the unit comes from a start that is zero but for rounding.
LEAST_MOVE = 1e-12


def is_in_doubt(scales: Scales, x: Array) -> bool:
    """Say whether some variable starts too small to show its own scale."""
    return lowest(abs(x) * MOVES - scales.typical) < 0


def lowered(scales: Scales, moves: Array) -> Scales:
    """Return the scales, with smaller typical sizes if `moves` shows that some should be."""
    if not LEAST_MOVE < lowest(MOVES * moves / scales.typical) < 1:
        return scales
    return scales._replace(typical=np.minimum(MOVES * moves, scales.typical))


@kernel
def telling_moves(x: Array, values: Array, jacobian: Matrix) -> Array:
    """Return for each variable the geometric mean over rows of (|c| + |∇c|ᵀ|x|) / |∂c/∂xⱼ|.

    That move changes a row by its own size, and it scales with the variable's unit.
    """
    x, jacobian = abs(x), abs(jacobian)
    terms = abs(values) + jacobian.dot(x)
    rates = rescaled(jacobian, np.where(terms > 0, 1 / terms, 0.0))
    count, total = (rates > 0).sum(axis=0), _logarithms(rates).sum(axis=0)
    return np.where(count, np.exp(-total / count), np.where(x > 0, x, np.inf))


def _logarithms(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.log(matrix + (matrix == 0))
    matrix.data = _logarithms(matrix.data)
    return matrix
