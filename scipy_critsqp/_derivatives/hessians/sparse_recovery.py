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
# Entries can switch on later, as those of max(t, 0)³ do. A row has outgrown its pattern if it
# misses a test product by this share of its own terms.
MISMATCH = 1e-2
# Any one test vector is blind to a few entries, so this many take turns.
TESTS = 7
# Noise makes rows miss too. So after each search in vain, the tests pause this many times longer.
BACKOFF = 3


class Pattern:
    """Where a matrix has entries, and which of its columns can be measured together."""

    def __init__(self, rows: Indices, columns: Indices, dense: Indices, size: int) -> None:
        self._tests, self._next_test, self._pause = 0, 0, 1
        self._arrange(rows, columns, dense, size)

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

    def outgrown_rows(self, matrix: Matrix, product: Product, errors: Array) -> Indices:
        """Return the rows i with |M t − H t|ᵢ > MISMATCH · (|M| |t|)ᵢ + errorsᵢ, for some t."""
        self._tests += 1
        if self._tests < self._next_test:
            return np.arange(0)
        test = scattered(self._colours.size, self._tests % TESTS)
        allowed = MISMATCH * (abs(matrix) @ abs(test)) + errors
        return np.flatnonzero(abs(matrix @ test - product(test)) > allowed)

    def widen(self, searched: Indices, product: Product) -> bool:
        """Add the entries that some rows now have, and say whether the pattern is still sparse."""
        size, before = self._colours.size, self._rows.size
        found = find_pattern(product, size, searched)
        if found is None:
            return False
        rows = np.concatenate((self._rows, found._rows, found._columns))
        columns = np.concatenate((self._columns, found._columns, found._rows))
        rows, columns = np.divmod(np.unique(rows * size + columns), size)
        self._arrange(rows, columns, np.union1d(self._dense, found._dense), size)
        self._pause = BACKOFF * self._pause if self._rows.size == before else 1
        self._next_test = self._tests + self._pause
        return self._dense.size <= MOST_ENTRIES and bool(self._colours.max() <= 3 * MOST_ENTRIES)

    def _arrange(self, rows: Indices, columns: Indices, dense: Indices, size: int) -> None:
        is_sparse = ~(np.isin(rows, dense) | np.isin(columns, dense))
        self._rows, self._columns, self._dense = rows[is_sparse], columns[is_sparse], dense
        self._colours = colour_columns(self._rows, self._columns, (size, size))
        self._colours[np.bincount(self._columns, minlength=size) == 0] = -1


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
