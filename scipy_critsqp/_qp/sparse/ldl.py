"""LDLᵀ factorisations of KKT matrices that share an ordering and a symbolic analysis."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels import kernel
from ..arrays import EPS, Array, Indices, Matrix, scaled_entries, with_entries

# A pivot dₖ = Kₖₖ − Σⱼ lₖⱼ² dⱼ has a meaningful sign only if |dₖ| > PIVOT_ROUNDING · Σⱼ lₖⱼ² |dⱼ|.
PIVOT_ROUNDING = 8 * EPS


class Placement(NamedTuple):
    """Where the stored entries of matrices with one CSR structure go."""

    indptr: Indices
    indices: Indices
    slots: Indices

    def fits(self, matrix: Matrix) -> bool:
        """Say whether `matrix` has this structure."""
        pairs = (self.indptr, matrix.indptr), (self.indices, matrix.indices)
        return all(old.size == new.size and not np.count_nonzero(old != new) for old, new in pairs)


class Ldl:
    """The upper triangle of [[H, Aᵀ], [A, 0]] with a full diagonal, and its factors by qdldl.

    Ordering and analysis cost about ten factorisations. So the pattern only ever grows, and is
    kept through changes of the working set and through entries that happen to be zero.
    """

    def __init__(self, check_time: Callable[[], None] = lambda: None) -> None:
        self._check_time = check_time
        """Called before each factorisation, since a subproblem may take a hundred of them."""
        self.diagonal: Indices = np.empty(0, np.intp)
        """The position of each diagonal entry among the values."""
        self._shape = -1, -1
        self._keys: Indices = self.diagonal
        self._placements: dict[int, Placement] = {}
        self._solver: Any = None
        self._factorised: Array | None = None

    @cached_property
    def with_slacks(self) -> "Ldl":
        """The factorisation for the same solve's programs that have a slack for each row."""
        return Ldl(self._check_time)

    def assemble(self, hessian: Matrix, rows: Matrix, scale: Array) -> Array:
        """Return the values of diag(scale) [[H, Aᵀ], [A, 0]] diag(scale), widening the pattern."""
        blocks = {0: hessian, rows.shape[1]: rows}
        if rows.shape != self._shape:
            self._shape, self._keys = rows.shape, np.arange(scale.size) * (scale.size + 1)
            self._widen(blocks)
        elif not all(self._place(block, offset) for offset, block in blocks.items()):
            self._widen(blocks)
        count = self._keys.size
        values = np.zeros(count + 1)
        for offset, block in blocks.items():
            values[self._placements[offset].slots] = block.data
        return scaled_entries(with_entries(self._lower, values[:count]), scale, scale)

    def factorise(self, values: Array) -> Array | None:
        """Factorise, and return the pivots unless one is zero, not finite or lost in rounding."""
        self._check_time()
        if not self._update(values):
            return None
        lower, pivots, _ = self._solver.factors()
        lower.data **= 2
        sizes = abs(pivots)
        is_reliable = (sizes > PIVOT_ROUNDING * (lower @ sizes)).all() and sizes.max() < np.inf
        return pivots if is_reliable else None

    def holds(self, values: Array) -> bool:
        """Say whether `values` were the last to be factorised."""
        return self._factorised is values

    def solve(self, vector: Array) -> Array:
        """Return the solution by the latest factors."""
        solution: Array = self._solver.solve(vector)
        return solution

    def product(self, diagonal: Array, vector: Array) -> Array:
        """Return the product with a vector of the latest matrix, given another diagonal."""
        return symmetric_product(self._lower, diagonal, vector)

    def _update(self, values: Array) -> bool:
        self._factorised = self._upper.data = self._lower.data = values
        try:
            if self._solver is None:
                import qdldl

                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                # Unlike the constructor, this stops at a zero pivot without saying so.
                self._solver.update(self._upper, upper=True)
        except RuntimeError:
            return False
        return True

    def _entry_keys(self, block: Matrix, offset: int) -> Indices:
        """Number the entries in the order of the upper triangle, with -1 for those outside it."""
        # Row k of [H; A] is column k of the upper triangle.
        columns = np.arange(offset, offset + block.shape[0]).repeat(np.diff(block.indptr))
        return np.where(block.indices <= columns, columns * sum(self._shape) + block.indices, -1)

    def _place(self, block: Matrix, offset: int, keys: Indices | None = None) -> bool:
        """Find the slots of a block's entries, and say whether the pattern has them all."""
        if keys is None:
            if self._placements[offset].fits(block):
                return True
            keys = self._entry_keys(block, offset)
        slots, is_outside = self._keys.searchsorted(keys), keys < 0
        if not ((self._keys[slots] == keys) | is_outside).all():
            return False
        slots[is_outside] = self._keys.size
        self._placements[offset] = Placement(block.indptr, block.indices, slots)
        return True

    def _widen(self, blocks: dict[int, Matrix]) -> None:
        size = sum(self._shape)
        found = {offset: self._entry_keys(block, offset) for offset, block in blocks.items()}
        keys = np.concatenate((self._keys, *(new[new >= 0] for new in found.values())))
        keys.sort(kind="stable")
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        for offset, block in blocks.items():
            self._place(block, offset, found[offset])
        columns, indices = np.divmod(self._keys, size)
        starts = np.append(0, np.bincount(columns).cumsum())
        self.diagonal = starts[1:] - 1
        structure = np.zeros(indices.size), indices, starts
        self._upper: Matrix = sparse.csc_matrix(structure, (size, size))
        self._lower = self._upper.T
        self._solver = self._factorised = None


@kernel
def symmetric_product(lower: Matrix, diagonal: Array, vector: Array) -> Array:
    """Return K v, for the symmetric K with this lower triangle but for its diagonal."""
    product: Array = lower @ vector + vector @ lower + (diagonal - 2 * lower.diagonal()) * vector
    return product
