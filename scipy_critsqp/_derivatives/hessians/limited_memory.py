"""Limited-memory BFGS for a Hessian that is large and dense, and a search for what it hides."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy

from ..._qp.arrays import Array, Mask, Matrix, finite_part, magnitude, scattered
from ..._qp.secant import POWELL_SHARE, damped_change
from ..._qp.sparse.low_rank import LowRank
from ..differences.request import Slopes
from .sparse_recovery import Product

# The secant pairs that are kept.
MEMORY = 10
# The search for negative curvature ends when it could have missed a direction only if its start
# had less than this share of the expected component along it.
MISSED = 0.03
# A Ritz value is clearly negative below this share of the largest. It has converged once its
# residual is below the second share of it.
NEGATIVE, CONVERGED = -1e-6, 0.3
# With rows, a Lagrangian may be indefinite even at a solution. That can turn y nearly normal to s,
# and yᵀD⁻¹y = sᵀy then asks for any stiffness. So sᵀDs is at most this many times sᵀy.
STIFFEST = 4.0


class LimitedMemory:
    """The BFGS matrix of the latest pairs (s, y), which starts from a diagonal matrix D."""

    def __init__(self, has_rows: bool) -> None:
        self._stiffest = STIFFEST if has_rows else np.inf
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self._previous: Slopes | None = None
        self._diagonal = np.empty(0)

    def update(self, slopes: Slopes, weights: Array, gradient: Array, scale: Array) -> None:
        """Learn from the change of the gradient of ``weights @ values`` since the last iterate."""
        previous, self._previous = self._previous, slopes
        if previous is None:
            self._diagonal = (magnitude(gradient * scale) or 1.0) / scale**2
        elif (move := slopes.request.x - previous.request.x).any():
            change, stale = slopes.change_since(previous, weights)
            if stale is not None:
                change = np.where(stale, self._diagonal * move, change)
            self._pairs.append((move, change))
            change = change * (move != 0)
            self._diagonal = _updated_diagonal(self._diagonal, move, change, self._stiffest)

    def solve(self, vector: Array, is_free: Mask) -> Array:
        """Return B⁻¹ `vector` on the free variables: Algorithm 7.4 of Nocedal and Wright."""
        free, steps = 1.0 * is_free, []
        vector = vector * free
        for move, whole_change in reversed(self._pairs):
            change = whole_change * free
            if (curvature := move.dot(change)) > 0:
                steps.append((move, change, curvature, share := move.dot(vector) / curvature))
                vector = daxpy(change, vector, a=-share)
        vector /= self._diagonal
        for move, change, curvature, share in reversed(steps):
            vector = daxpy(move, vector, a=share - change.dot(vector) / curvature)
        return vector * free

    def estimate(self) -> LowRank:
        """Return the matrix, with Powell's correction."""
        base = sparse.diags_array(self._diagonal, format="csr")
        vectors, weights = np.empty((2 * len(self._pairs), self._diagonal.size)), np.empty(0)
        for move, change in self._pairs:
            product = LowRank(base, vectors[: weights.size], weights).dot(move)
            if move.dot(product) > 0:
                damped = damped_change(move, change, product)
                vectors[weights.size : weights.size + 2] = damped, product
                weights = np.append(weights, (1 / move.dot(damped), -1 / move.dot(product)))
        return LowRank(base, vectors[: weights.size], weights)


def _updated_diagonal(diagonal: Array, move: Array, change: Array, stiffest: float) -> Array:
    """Return the diagonal of the BFGS update of D, once that is scaled to yᵀD⁻¹y = sᵀy.

    Unlike a multiple of the identity, this learns the variables' units.
    """
    curvature = move.dot(change)
    if not curvature > 0:
        return POWELL_SHARE * diagonal
    along_move = curvature / move.dot(diagonal * move)
    diagonal = diagonal * min(change.dot(change / diagonal) / curvature, stiffest * along_move)
    product = diagonal * move
    updated = diagonal + change**2 / curvature - product**2 / move.dot(product)
    kept: Array = np.maximum(updated, POWELL_SHARE * diagonal)
    return kept


def negative_curvature(
    product: Product, projector: Matrix, most: int
) -> tuple[Array, Array] | None:
    """Return a unit v = P v with vᵀHv < 0, and H v, if at most this many products find one.

    This is the Lanczos process on P H P from an arbitrary start r. While the Ritz values are
    positive, the residual of conjugate gradients keeps at least r's component along any eigenvector
    of negative curvature. So a small residual rules those out.
    """
    size = projector.shape[0]
    vector = projector @ (scattered(size) + np.sign(scattered(size, seed=1)) / 2)
    basis, images = np.empty((2, most, size))
    length, least_length = np.linalg.norm(vector), MISSED / np.sqrt(size)
    found = None
    for count in range(1, most + 1):
        if not length > 0:
            break
        basis[count - 1] = vector / length
        images[count - 1] = finite_part(product(basis[count - 1]))
        known, known_images = basis[:count], images[:count]
        vector = known_images[-1]
        for _ in range(2):  # Twice, since what is left may be far shorter than what cancels.
            vector = projector @ (vector - known @ vector @ known)
        length, projected = np.linalg.norm(vector), known @ known_images.T
        values, axes = np.linalg.eigh((projected + projected.T) / 2)
        if values[0] < NEGATIVE * values[-1] and values[0] < 0:
            found = axes[:, 0] @ known, axes[:, 0] @ known_images
            if length * abs(axes[-1, 0]) <= -CONVERGED * values[0]:
                break
        elif length <= -NEGATIVE * values[-1] or (
            values[0] > 0 and length * abs(axes[-1] @ (axes[0] / values)) <= least_length
        ):
            break
    return found


def with_product(hessian: LowRank, direction: Array, image: Array, scale: Array) -> LowRank:
    """Return the nearest symmetric matrix that maps a unit direction to `image`: Powell's update.

    Both vectors and the distance are in the scaled variables.
    """
    error = image - scale * hessian.dot(scale * direction)
    error -= error.dot(direction) / 2 * direction
    length = np.linalg.norm(error) or 1.0
    # e vᵀ + v eᵀ = ‖e‖ ((ê + v)(ê + v)ᵀ − (ê − v)(ê − v)ᵀ) / 2, where ê = e / ‖e‖.
    added = np.array([error / length + direction, error / length - direction]) / scale
    weights = np.append(hessian.weights, (length / 2, -length / 2))
    return LowRank(hessian.base, np.vstack((hessian.vectors, added)), weights)
