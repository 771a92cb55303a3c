"""Curvature of a weighted sum of functions along given moves, by differences."""

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper, Weighted, gradients_at, values_at
from ..._qp.arrays import Array, all_finite, finite_part
from ..differences.steps import COMPLEX_STEP


def products_from_gradients(
    weighted: Weighted, x: Array, moves: Array, method: str, region: Region, mapper: Mapper | None
) -> Array:
    """Return the Hessian times each row of `moves`, from given gradients."""
    if method == "cs":
        rows = [sum(_complex_product(f, w, x, move) for f, w in weighted) for move in moves]
        return np.array(rows, float)
    base = region.inset(x, abs(moves).max(axis=0))
    ahead = region.clipped(base + moves)
    behind = region.clipped(base - moves)
    if method == "3-point":
        gradients = gradients_at(weighted, [*ahead, *behind], mapper)
        products: Array = (gradients[: len(moves)] - gradients[len(moves) :]) / 2
        return products
    gradients = gradients_at(weighted, [base, *ahead], mapper)
    products = np.asarray(gradients[1:] - gradients[0])
    if not all_finite(products) and (failed := ~np.isfinite(products).all(axis=1)).any():
        products[failed] = gradients[0] - gradients_at(weighted, list(behind[failed]), mapper)
    return products


def curvature_from_values(
    weighted: Weighted, x: Array, moves: Array, noise: float, region: Region, mapper: Mapper | None
) -> Array:
    """Return ``moves @ hessian @ moves.T`` from values, with zero where noise hides it."""
    count = len(moves)
    first, second = (np.arange(count)[:, None] < np.arange(count)).nonzero()
    margins = np.sort(abs(moves), axis=0)[-2:].sum(axis=0)
    base = region.inset(x, margins)
    functions = [function for function, _ in weighted]
    weights = np.concatenate([weights for _, weights in weighted])

    def changes(offsets: Array) -> Array:
        values = values_at(functions, [base, *region.clipped(base + offsets)], mapper)
        result: Array = (values[1:] - values[0]).dot(weights)
        return result

    ahead, behind = changes(moves), changes(-moves)
    pairs = np.concatenate([changes(moves[k] + moves[k + 1 :]) for k in range(count)])
    curvature = np.diag(ahead + behind)
    curvature[first, second] = curvature[second, first] = pairs - ahead[first] - ahead[second]
    return np.where(abs(curvature) > 2 * noise, curvature, 0.0)


def products_from_values(
    weighted: Weighted,
    x: Array,
    moves: Array,
    other: Array,
    margins: Array,
    region: Region,
    mapper: Mapper | None,
) -> Array:
    """Return ``moves @ hessian @ other`` from values, at one new call for each of the `moves`."""
    base = region.inset(x, margins * moves.any(axis=0))
    functions, weights = [f for f, _ in weighted], np.concatenate([w for _, w in weighted])
    offsets = np.vstack((np.zeros(x.size), moves))
    here, there = (
        values_at(functions, region.clipped(origin + offsets), mapper)
        for origin in (base, base + other)
    )
    return finite_part((there[1:] - there[0] - (here[1:] - here[0])).dot(weights))


def _complex_product(function: Function, weights: Array, x: Array, move: Array) -> Array:
    imaginary = function.imaginary_part(x + 1j * COMPLEX_STEP * move, is_jacobian=True)
    product: Array = weights @ imaginary / COMPLEX_STEP
    return product
