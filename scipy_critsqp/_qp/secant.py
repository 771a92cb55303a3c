"""Secant updates of a Hessian estimate."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._kernels import kernel
from .arrays import Array, lowest

# Powell's correction keeps at least this share of the estimated curvature along a step.
POWELL_SHARE = 0.2
# A rank-one update is skipped when its vectors are this close to orthogonal.
ORTHOGONAL = 1e-6


def damped_change(move: Array, change: Array, product: Array) -> Array:
    """Return the change of the gradient with Powell's correction, given the estimated `product`."""
    estimated, observed = float(move.dot(product)), float(move.dot(change))
    if observed >= POWELL_SHARE * estimated:
        return change
    share = (1 - POWELL_SHARE) * estimated / (estimated - observed)
    return share * change + (1 - share) * product


@kernel
def damped_bfgs(matrix: Array, move: Array, change: Array) -> Array:
    """Return the BFGS update with Powell's correction, which stays positive definite."""
    product = matrix.dot(move)
    estimated = move.dot(product)
    if not estimated > 0:
        return matrix
    change = damped_change(move, change, product)
    added, removed = change / move.dot(change), product / estimated
    updated: Array = matrix + change[:, None] * added - product[:, None] * removed
    return updated


def symmetric_rank_one(matrix: Array, move: Array, change: Array, size: Array) -> Array:
    """Return the SR1 update, which can follow curvature of either sign."""
    error = change - matrix.dot(move)
    overlap = float(error.dot(move))
    if not abs(overlap) > ORTHOGONAL * np.linalg.norm(error * size) * np.linalg.norm(move / size):
        return matrix
    updated: Array = matrix + error[:, None] * (error / overlap)
    return updated


@kernel
def is_positive_definite(matrix: Array) -> bool:
    """Say whether BFGS can go on from `matrix`."""
    factor, failed = dpotrf(matrix)
    return not failed and lowest(factor.diagonal()) > 0
