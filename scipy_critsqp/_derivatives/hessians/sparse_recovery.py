"""Recovers a sparse symmetric matrix from its products with vectors."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..._qp.arrays import Array, Indices, Matrix, scattered
from ..differences.colouring import colour_columns

Product: TypeAlias = Callable[[Array], Array]

# A row with more entries than this is dense, like that of a free final time. Its column is then
# measured alone. A matrix with more such rows than this, or three times the colours, is dense.
MOST_ENTRIES = 40
# So is one in which this many arbitrary columns are all dense, which spares the search.
SAMPLES = 3


class Pattern:
    """Where a matrix has entries, and which of its columns can be measured together."""

    def __init__(self, rows: Indices, columns: Indices, dense: Indices, size: int) -> None:
        is_sparse = ~(np.isin(rows, dense) | np.isin(columns, dense))
        self._rows, self._columns, self._dense = rows[is_sparse], columns[is_sparse], dense
        self.entries = self._rows.size + dense.size * size
        self._colours = colour_columns(self._rows, self._columns, (size, size))
        self._colours[np.bincount(self._columns, minlength=size) == 0] = -1

    def union(self, other: "Pattern") -> "Pattern | None":
        """Return the symmetric pattern with the entries of both, or None if that is dense."""
        size, dense = self._colours.size, np.union1d(self._dense, other._dense)
        rows = np.concatenate((self._rows, other._rows, other._columns))
        columns = np.concatenate((self._columns, other._columns, other._rows))
        rows, columns = np.divmod(np.unique(rows * size + columns), size)
        both = Pattern(rows, columns, dense, size)
        return both if max(3 * dense.size, both._colours.max()) <= 3 * MOST_ENTRIES else None

    def recover(self, product: Product) -> Matrix:
        """Return the matrix, at one product for each colour and each dense row."""
        size, everything = self._colours.size, np.arange(self._colours.size)
        data, colours = np.zeros(self._rows.size), self._colours[self._columns]
        for colour in range(self._colours.max() + 1):
            mine = colours == colour
            data[mine] = product(1.0 * (self._colours == colour))[self._rows[mine]]
        half: Matrix = sparse.csr_array((data / 2, (self._rows, self._columns)), shape=(size, size))
        for row in self._dense:
            values = product(1.0 * (everything == row))
            values[self._dense] /= 2
            half += sparse.csr_array((values, (np.full(size, row), everything)), shape=(size, size))
        return (half + half.T).tocsr()


def find_pattern(product: Product, size: int, rows: Indices | None = None) -> Pattern | None:
    """Return the pattern of a matrix, or of some of its rows, or None if it is dense.

    Columns are taken in blocks, which are halved until they are single columns. Blocks that share
    no row are probed together, so the cost grows with the logarithm of the size.
    """
    everything, weights = np.arange(size), 1 + scattered(size) / 2
    if rows is None:
        samples = (1.0 * (everything == column) for column in weights.argsort()[:SAMPLES])
        if all(np.count_nonzero(product(sample)) > MOST_ENTRIES for sample in samples):
            return None
        rows = product(weights).nonzero()[0]
    blocks, dense = np.zeros(rows.size, np.intp), everything[:0]
    for level in reversed(range((size - 1).bit_length())):
        if not rows.size:
            break
        halves = everything >> level
        colours = colour_columns(rows, blocks, (size, halves[-1] // 2 + 1))
        if colours.max() > 3 * MOST_ENTRIES:
            return None
        found = []
        for colour in range(colours.max() + 1):
            mine = (colours[blocks] == colour).nonzero()[0]
            for half in (0, 1):
                probe = weights * ((colours[halves // 2] == colour) & (halves % 2 == half))
                hit = mine[product(probe)[rows[mine]] != 0]
                found.append((rows[hit], 2 * blocks[hit] + half))
        rows, blocks = (np.concatenate(part) for part in zip(*found, strict=True))
        is_dense = np.bincount(rows, minlength=size) > MOST_ENTRIES
        dense = np.append(dense, is_dense.nonzero()[0])
        if dense.size > MOST_ENTRIES:
            return None
        rows, blocks = rows[~is_dense[rows]], blocks[~is_dense[rows]]
    return Pattern(rows, blocks, dense, size)
