"""Copies, stacks and splits CSR arrays.

SciPy's own functions build and check several arrays on the way, which for a few thousand entries
costs more than a factorisation.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, with_entries


def canonical_copy(matrix: Matrix) -> Matrix:
    """Return a copy of any sparse matrix as a CSR array of floats, with no entry stored twice."""
    is_plain = type(matrix) is sparse.csr_array and matrix.dtype == float
    if is_plain and matrix.data.size == matrix.indptr[-1]:
        copy = with_entries(matrix, matrix.data.copy())
        copy.indices, copy.indptr = matrix.indices.copy(), matrix.indptr.copy()
    else:
        copy = sparse.csr_array(matrix, dtype=float, copy=True)
    copy.sum_duplicates()
    return copy


def stacked_rows(blocks: Sequence[Matrix]) -> Matrix:
    """Return dense and sparse blocks, one below the other, as a CSR array."""
    entries, columns, lengths = [], [], [np.zeros(1, np.intp)]
    for block in blocks:
        if isinstance(block, np.ndarray):
            places = np.flatnonzero(block)
            entries.append(block.take(places))
            columns.append(places % block.shape[1] if len(block) > 1 else places)
            lengths.append(np.count_nonzero(block, axis=1))
        else:
            block = block.tocsr()
            entries.append(block.data)
            columns.append(block.indices)
            lengths.append(block.indptr[1:] - block.indptr[:-1])
    starts, size = np.concatenate(lengths).cumsum(), blocks[0].shape[1]
    kind = np.int32 if max(starts[-1], size) < 2**31 else np.int64
    structure = np.concatenate(columns, dtype=kind, casting="same_kind"), starts.astype(kind)
    return sparse.csr_array((np.concatenate(entries), *structure), (starts.size - 1, size))


def first_row_and_rest(matrix: Matrix) -> tuple[Array, Matrix]:
    """Return the first row of a CSR array as a dense vector, and the other rows."""
    (count, size), end = matrix.shape, matrix.indptr[1]
    first = np.zeros(size)
    first[matrix.indices[:end]] = matrix.data[:end]
    rest = matrix.data[end:], matrix.indices[end:], matrix.indptr[1:] - end
    return first, sparse.csr_array(rest, (count - 1, size))
