"""Where a Jacobian has entries, and which of its columns one difference can serve together."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels import kernel
from ..._qp.arrays import Array, Indices, Mask, Matrix
from .colouring import colour_columns


class Entries(NamedTuple):
    """The positions of a matrix's entries, row by row."""

    rows: Indices
    columns: Indices

    @classmethod
    def of(cls, matrix: Matrix) -> "Entries":
        """Return the positions at which `matrix` is not zero."""
        rows, columns = matrix.nonzero()
        return cls(np.ascontiguousarray(rows, np.intp), np.ascontiguousarray(columns, np.intp))

    def union(self, other: "Entries", variables: int) -> "Entries":
        """Return the positions that are in either."""
        flat = np.union1d(*(rows * variables + columns for rows, columns in (self, other)))
        return Entries(*np.divmod(flat, variables))


class Pattern:
    """A colouring of the variables such that no row depends on two of one colour.

    Derivatives are kept compressed, as arrays with a row for each colour and a column for each of
    the functions' values (Curtis, Powell and Reid). Without `entries` the Jacobian is dense.
    """

    def __init__(self, size: int, variables: int, entries: Entries | None = None) -> None:
        self.shape = size, variables
        self.entries = entries = (
            None if entries and entries.rows.size == size * variables else entries
        )
        self.colours: Indices = np.arange(variables)
        """The colour of each variable, or -1 if no row depends on it."""
        self.count = variables
        self.variable: Indices = self.colours[:, None]
        """The variable of each compressed entry, or the number of variables if there is none."""
        if entries is not None:
            self.colours, self._places, self.variable = _coloured(entries, size, variables)
            self.count = len(self.variable)

    @classmethod
    def of(cls, is_entry: Mask) -> "Pattern":
        """Return the pattern that is given as a matrix."""
        return cls(len(is_entry), is_entry.shape[1], Entries.of(is_entry))

    @property
    def dense_rows(self) -> int:
        """The number of full rows that take as much room as the compressed Jacobian."""
        return self.count * self.shape[0] // self.shape[1]

    def by_entry(self, vector: Array, elsewhere: float) -> Array:
        """Return for each compressed entry what `vector` holds for its variable."""
        if self.entries is None:
            return vector[:, None]
        return np.concatenate((vector, (elsewhere,))).take(self.variable)

    def in_colours(self, is_chosen: Mask) -> Mask:
        """Say for each variable whether it has one of the chosen colours."""
        return np.append(is_chosen, False).take(self.colours)

    def any_by_variable(self, compressed: Mask) -> Mask:
        """Say for each variable whether any of its compressed entries is true."""
        if self.entries is None:
            return np.asarray(compressed.any(axis=1))
        found = np.zeros(self.shape[1] + 1, bool)
        found[self.variable[compressed]] = True
        return found[:-1]

    @kernel
    def matrix(self, compressed: Array, is_sparse: bool) -> Matrix:
        """Return the Jacobian that `compressed` stands for."""
        if self.entries is None:
            return np.ascontiguousarray(compressed.T)
        if is_sparse:
            return sparse.csr_array((compressed.take(self._places), self.entries), self.shape)
        matrix = np.zeros(self.shape)
        matrix[self.entries] = compressed.take(self._places)
        return matrix


@kernel
def _coloured(entries: Entries, size: int, variables: int) -> tuple[Indices, Indices, Indices]:
    """Return the colours, each entry's place in a compressed array, and each place's variable."""
    colours = _colours(entries, (size, variables))
    places = colours.take(entries.columns) * size + entries.rows
    variable = np.full((colours.max() + 1, size), variables)
    variable.put(places, entries.columns)
    return colours, places, variable


def _colours(entries: Entries, shape: tuple[int, int]) -> Indices:
    is_used = np.bincount(entries.columns, minlength=shape[1]) > 0
    if np.bincount(entries.rows, minlength=1).max() == np.count_nonzero(is_used):
        return np.where(is_used, is_used.cumsum() - 1, -1)
    return np.where(is_used, colour_columns(entries.rows, entries.columns, shape), -1)
