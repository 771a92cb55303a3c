"""Groups the columns of a sparse matrix so that one difference serves a whole group."""

import numpy as np

from ..._qp.arrays import Indices


def colour_columns(rows: Indices, columns: Indices, shape: tuple[int, int]) -> Indices:
    """Give each column the least colour that no column sharing a row with it has."""
    ends = np.bincount(columns, minlength=shape[1]).cumsum().tolist()
    by_column = rows.take(columns.argsort(kind="stable")).tolist()
    # The colours in each row are the bits of an integer.
    in_row = [0] * shape[0]
    colours = []
    for start, end in zip([0, *ends], ends, strict=False):
        mine = by_column[start:end]
        taken = 0
        for row in mine:
            taken |= in_row[row]
        free = ~taken & (taken + 1)
        for row in mine:
            in_row[row] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours, dtype=np.intp)
