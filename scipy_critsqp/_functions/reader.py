"""Turns what a callback returns into arrays of the right shape, or says why it cannot."""

from enum import Enum, auto
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._qp.arrays import EPS, Array, Matrix
from .._qp.sparse.csr import canonical_copy


class Failure(Enum):
    """Stands for what a callback could not compute. It counts as NaN."""

    FAILED = auto()


FAILED: Any = Failure.FAILED


class Reader:
    """Reads the values and matrices of one function, and notes their size and precision."""

    def __init__(self, name: str, variables: int) -> None:
        self.name, self.variables = name, variables
        self.size = -1
        """The number of values, known after the first call."""
        self.precision = EPS
        """The rounding unit of the least precise type that it has returned."""

    def _flat(self, returned: Any) -> Array:
        if returned is FAILED:
            return np.full(self.size, np.nan)
        values = (
            np.array((returned,)) if isinstance(returned, float) else self._floats(returned, "")
        )
        if self.size < 0 and _has_truth_values(returned):
            raise TypeError(
                f"{self.name} returned True or False, which does not say how far from met a "
                "condition is. Return a number: for `a >= b`, return `a - b` in a constraint of "
                "type 'ineq', and for `a == b` the same in one of type 'eq'."
            )
        if values.ndim != 1:
            values = values.ravel()
        if values.size != self.size:
            self._learn_size(values.size)
        return values

    def read_matrix(self, returned: Any, rows: int, part: str) -> Matrix:
        shape = rows, self.variables
        matrix: Matrix = returned
        if returned is FAILED:
            # One NaN spoils a matrix as well as all would, and a large one stays sparse.
            return sparse.csr_array(([np.nan], ([0], [0])), shape=shape)
        if type(returned) is np.ndarray or not (
            sparse.issparse(returned) or isinstance(returned, LinearOperator)
        ):
            matrix = self._floats(returned, part)
            if matrix.shape != shape and matrix.squeeze().shape == tuple(
                n for n in shape if n != 1
            ):
                matrix = matrix.reshape(shape)
        elif sparse.issparse(returned):
            matrix = canonical_copy(matrix.reshape(1, -1) if rows == 1 else matrix)
        if matrix.shape != shape:
            wanted = shape[1:] if rows == 1 else shape
            raise ValueError(
                f"{part}{self.name} must have shape {wanted}, but has shape {np.shape(returned)}."
            )
        return matrix

    def _floats(self, returned: Any, part: str) -> Array:
        """Return a copy in double precision, since the function may reuse its buffer."""
        if type(returned) is np.ndarray and returned.dtype == np.float64:
            return returned.copy()
        try:
            array = np.asarray(returned)
        except ValueError:
            array = np.asarray(returned, dtype=object)
        if array.dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(array.dtype).eps))
        elif array.dtype.kind == "c":
            # Python's ** turns complex where NumPy's gives NaN: both mean outside the domain.
            return np.where(array.imag == 0, array.real, np.nan).astype(float)
        elif array.dtype.kind not in "iub":
            return _ragged_floats(array, f"{part}{self.name}", returned)
        return array.astype(float, order="C")

    def _learn_size(self, size: int) -> None:
        if self.size >= 0:
            raise ValueError(
                f"{self.name} returned {self.size} values at first and {size} later; "
                "the number must not change."
            )
        self.size = size


def _has_truth_values(returned: Any) -> bool:
    if isinstance(returned, list | tuple):
        return any(map(_has_truth_values, returned))
    return not isinstance(returned, float) and np.asarray(returned).dtype.kind == "b"


def _ragged_floats(array: Any, name: str, returned: Any) -> Array:
    """Convert objects such as ``[1.0, array([2.0])]``, which NumPy refuses."""
    try:
        pieces = [np.ravel(piece) for piece in array.flat]
        if array.dtype.kind != "O" or any(piece is None for piece in array.flat):
            raise TypeError
        flat: Array = np.concatenate(pieces).astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return numbers, but returned {returned!r:.80}.") from None
    return flat.reshape(array.shape) if flat.size == array.size else flat
