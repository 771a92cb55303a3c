"""What the last steps have shown of the curvature, which then needs no calls."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, magnitude

# Steps count that began within this distance, relative to the scales.
NEARBY = 0.03
# A step shows a positive curvature if that is this many times its possible error.
CLEARLY_POSITIVE = 3.0


class Secant(NamedTuple):
    """A step s from `start`, the change y ≈ Hs of the gradient, ‖s‖, and y's relative error."""

    start: Array
    move: Array
    change: Array
    length: float
    error: float


@kernel
def shown_curvature(
    secants: Iterable[Secant], x: Array, scale: Array, directions: Array
) -> tuple[Array, Array]:
    """Return orthonormal rows Q and the products QH, in the coordinates of `directions`.

    Each step adds the part of it that the others have not explored. That magnifies its errors,
    which come from its part outside the directions and from the Hessian's change since then.
    """
    explored, products = np.empty((2, 0, directions.shape[1]))
    errors, largest = np.empty(0), 0.0
    for start, move, change, _, noise in secants:
        distance, length = magnitude((x - start) / scale), np.linalg.norm(move / scale)
        if distance > NEARBY or len(explored) == directions.shape[1]:
            break
        step, product = move / scale / length, change * scale / length
        largest = max(largest, float(np.linalg.norm(product)))
        inside = step @ directions
        outside = np.linalg.norm(step - directions @ inside)
        overlap = explored @ inside
        new, product = inside - overlap @ explored, product @ directions - overlap @ products
        error = largest * (distance + outside + noise) + abs(overlap) @ errors
        size = np.linalg.norm(new)
        # A curvature above the largest that was seen comes from steps that are all but parallel.
        if min(new @ product, largest * size**2) > CLEARLY_POSITIVE * error * size:
            explored, products = (
                np.vstack((explored, new / size)),
                np.vstack((products, product / size)),
            )
            errors = np.append(errors, error / size)
    return explored, products
