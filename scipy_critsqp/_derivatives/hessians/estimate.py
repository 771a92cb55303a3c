"""A dense estimate of a Hessian, and how steps and measurements change it."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, inner
from ..._qp.secant import damped_bfgs, is_positive_definite, symmetric_rank_one

# BFGS is slow to correct an estimate that is too stiff, so it is first scaled by sᵀy / sᵀBs. The
# first step and later ones may soften it by no more than these.
FIRST_SOFTENING, SOFTENING = 1e-2, 0.1


class Origin(Enum):
    """Where an estimate comes from."""

    GUESS = auto()
    UPDATES = auto()
    """A guess that BFGS has updated, and kept convex."""
    MEASUREMENT = auto()
    """A measurement, or zero for the constraints beside a known objective. It may be indefinite."""


class Estimate(NamedTuple):
    """The matrix B, in the user's units."""

    matrix: Array
    origin: Origin

    def updated(self, move: Array, change: Array, scale: Array) -> "Estimate":
        """Return the estimate after a step s, over which the gradient has changed by y.

        A measurement is updated by SR1, unless it and the step are both convex: along a curved
        valley SR1 takes twice as many iterations as BFGS.
        """
        matrix, origin = self
        if origin is Origin.MEASUREMENT:
            if inner(move, change) > 0 and is_positive_definite(matrix):
                return Estimate(damped_bfgs(matrix, move, change), origin)
            return Estimate(symmetric_rank_one(matrix, move, change, scale), origin)
        ratio = _curvature_ratio(matrix, move, change)
        if origin is Origin.GUESS and abs(ratio) < np.inf:
            matrix = matrix * max(abs(ratio), FIRST_SOFTENING)
        elif 0 < ratio < 1:
            matrix = matrix * max(ratio, SOFTENING)
        return Estimate(damped_bfgs(matrix, move, change), Origin.UPDATES)

    def along(self, directions: Array, scale: Array) -> Array:
        """Return the block ZᵀBZ for orthonormal columns Z in the scaled variables."""
        moves = directions * scale[:, None]
        return moves.T @ self.matrix @ moves

    def with_block(self, directions: Array, scale: Array, block: Array) -> "Estimate":
        """Return the estimate whose block along `directions` has been measured."""
        along, change = directions.T / scale, block - self.along(directions, scale)
        return Estimate(self.matrix + along.T @ change @ along, Origin.MEASUREMENT)


@kernel
def _curvature_ratio(matrix: Array, move: Array, change: Array) -> float:
    return float(move.dot(change) / move.dot(matrix).dot(move))
