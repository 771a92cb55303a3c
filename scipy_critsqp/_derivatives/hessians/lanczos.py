"""Looks for negative curvature in many directions by a few products with the Hessian."""

from collections.abc import Callable

import numpy as np

from ..._qp.arrays import Array, scattered

# The search ends when a direction of negative curvature could have been missed only if the start
# had less than this share of its expected component along it.
MISSED = 0.03
# The estimate's eigenvalues count as at least this share of its largest, when it preconditions.
LEAST_EIGENVALUE = 1e-4
# A Ritz value of the preconditioned Hessian, which is near 1 for a good estimate, is clearly
# positive above this and clearly negative below its opposite.
CLEAR = 1e-2


def explored(product: Callable[[Array], Array], estimate: Array, most: int) -> Array:
    """Return `estimate`, made true on a Krylov space of at most this dimension.

    This is the Lanczos process on W H W, with W = |estimate|^(-1/2), from an arbitrary start r.
    While the Ritz values are positive, the residual of conjugate gradients on it keeps at least
    r's component along any eigenvector of negative curvature. So a small residual rules those out.
    """
    size = len(estimate)
    eigenvalues, axes = np.linalg.eigh(estimate)
    roots = np.sqrt(np.maximum(abs(eigenvalues), LEAST_EIGENVALUE * abs(eigenvalues).max() or 1.0))
    vector = axes.T @ (scattered(size) + np.sign(scattered(size, seed=1)) / 2)
    basis, images = np.empty((2, 0, size))
    while len(basis) < most and (length := np.linalg.norm(vector)) > 0:
        basis = np.vstack((basis, vector / length))
        images = np.vstack((images, product(axes @ (basis[-1] / roots)) @ axes / roots))
        projected = (basis @ images.T + images @ basis.T) / 2
        vector = images[-1] - basis @ images[-1] @ basis
        vector -= basis @ vector @ basis
        (least, *_), ritz_vectors = np.linalg.eigh(projected)
        if least < -CLEAR:
            way = axes @ (ritz_vectors[:, 0] @ basis / roots)
            return _with_least_curvature(axes * roots**2 @ axes.T, way, least)
        if least > 0:
            solution = np.linalg.solve(projected, np.eye(len(basis))[0])
            if abs(solution[-1]) * np.linalg.norm(vector) <= MISSED / np.sqrt(size):
                break
    # The block BFGS update of the identity, whose inertia is that of the projected Hessian.
    if least > CLEAR:
        seen = images.T @ np.linalg.solve(projected, images)
    else:
        seen = basis.T @ projected @ basis
    root = axes * roots
    return np.asarray(root @ (np.eye(size) - basis.T @ basis + seen) @ root.T)


def _with_least_curvature(convex: Array, way: Array, curvature: float) -> Array:
    """Return a matrix with wayᵀH way = `curvature`, whose only way down is exactly that one."""
    square = way.dot(way)
    along = np.outer(way, way) / square
    across = np.eye(way.size) - along
    return np.asarray(across @ convex @ across + curvature / square * along)
