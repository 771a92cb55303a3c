"""The directions that the active constraints leave free, along which curvature matters."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesdd

from ..._functions.region import Region
from ..._qp.arrays import TINY, Array, Mask, finite_part, row_norms
from ..._sqp.problem import Iterate

# Unit rows that are this near to dependence leave a direction free.
DEPENDENT = 1e-6


class ActiveSet(NamedTuple):
    """The variables that no bound holds, and the scaled gradients of the active rows in those."""

    is_free: Mask
    rows: Array

    @classmethod
    def at(
        cls, iterate: Iterate, region: Region, equalities: int, scale: Array, least_force: float
    ) -> "ActiveSet":
        """Return the equalities, and the other constraints with a scaled force above the least."""
        rows, force = (
            iterate.jacobian * scale,
            iterate.lagrangian_gradient(iterate.multipliers) * scale,
        )
        norms = row_norms(rows)
        is_active = iterate.multipliers * norms > least_force
        is_active[:equalities] = True
        is_held = (iterate.x == region.lower) & (force > least_force)
        is_held |= (iterate.x == region.upper) & (force < -least_force) | (
            region.lower == region.upper
        )
        return cls(~is_held, finite_part(rows / (norms[:, None] + TINY))[is_active][:, ~is_held])

    @property
    def freedom(self) -> int:
        """The number of free directions, if the rows are independent."""
        return max(self.rows.shape[1] - self.rows.shape[0], 0)

    def directions(self) -> Array:
        """Return orthonormal columns that span the free directions."""
        axes = np.eye(self.is_free.size)[:, self.is_free]
        return axes @ null_space(self.rows, DEPENDENT) if self.rows.size else axes


def null_space(rows: Array, tolerance: float) -> Array:
    """Return what `scipy.linalg.null_space` does, without the checks that take most of its time."""
    _, singular_values, right, _ = dgesdd(rows)
    rank = np.count_nonzero(singular_values > tolerance * singular_values[0])
    return np.asarray(right[rank:].T)
