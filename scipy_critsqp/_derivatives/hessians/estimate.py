"""A dense estimate of a Hessian, and how steps and measurements change it."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, inner, magnitude
from ..._qp.dense.eigen import eigenpairs
from ..._qp.secant import damped_bfgs, is_positive_definite, symmetric_rank_one

# BFGS is slow to correct an estimate that is too stiff, so it is first scaled by sᵀy / sᵀBs. The
# first step and later ones may soften it by no more than these.
FIRST_SOFTENING, SOFTENING = 1e-2, 0.1
# An estimate this many times the measurement comes from far up an exponential, and is scaled down.
OUTDATED = 1e10
# Eigenvalues between these shares of the largest belong to directions in which the problem is
# flat, such as a rotation that changes nothing. Their signs are chance.
FLAT_BELOW, FLAT_ABOVE = -1e-2, 1e-7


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

    @kernel
    def along(self, directions: Array, scale: Array) -> Array:
        """Return the block ZᵀBZ for orthonormal columns Z in the scaled variables."""
        moves = directions * scale[:, None]
        return moves.T @ self.matrix @ moves

    @kernel
    def with_block(self, directions: Array, scale: Array, block: Array) -> "Estimate":
        """Return the estimate whose block along `directions` has been measured.

        If both are convex, the change is made along BZ, which keeps the result convex.
        """
        matrix, guess = self.matrix, self.along(directions, scale)
        if 0 < OUTDATED * abs(block).max() < abs(guess).max():
            factor = abs(block).max() / abs(guess).max()
            matrix, guess = matrix * factor, guess * factor
        moves, along = directions * scale[:, None], directions.T / scale
        if is_positive_definite(matrix) and is_positive_definite(block):
            conjugate = np.linalg.lstsq(guess, moves.T @ matrix)[0]
            along = conjugate + (np.eye(len(guess)) - conjugate @ moves) @ along
        return Estimate(matrix + along.T @ (block - guess) @ along, Origin.MEASUREMENT)


@kernel
def _curvature_ratio(matrix: Array, move: Array, change: Array) -> float:
    return float(move.dot(change) / move.dot(matrix).dot(move))


def without_flat_directions(block: Array) -> Array | None:
    """Return `block` made convex if it is so but for flat directions, where steps would wander."""
    values, axes = eigenpairs(block.T)
    largest = magnitude(values)
    if not FLAT_BELOW * largest < values[0] < FLAT_ABOVE * largest:
        return None
    return np.asarray(axes * np.maximum(abs(values), FLAT_ABOVE * largest) @ axes.T)
