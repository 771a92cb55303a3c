"""Groups the columns of a sparse matrix so that one difference serves a whole group."""

import numpy as np
from scipy import sparse

from ..._qp.arrays import Indices, Matrix


def colour_columns(pattern: Matrix) -> Indices:
    """Give each column the least colour that no column sharing a row with it has."""
    by_column = sparse.csc_array(pattern)
    starts, rows = by_column.indptr.tolist(), by_column.indices.tolist()
    # The colours in each row are the bits of an integer.
    in_row = [0] * by_column.shape[0]
    colours = []
    for column in range(by_column.shape[1]):
        mine = rows[starts[column] : starts[column + 1]]
        taken = 0
        for row in mine:
            taken |= in_row[row]
        free = ~taken & (taken + 1)
        for row in mine:
            in_row[row] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours, dtype=np.intp)
