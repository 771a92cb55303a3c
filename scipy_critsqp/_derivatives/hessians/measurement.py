"""Measures the Hessians that were not given, everywhere or along a few directions."""

import numpy as np

from ..._functions.function import Function, Scheme
from ..._qp.arrays import EPS, Array, finite_part
from ..differences.steps import steps_for
from ..knowledge.record import Record
from .second_differences import Weighted, curvature_from_values, products_from_gradients

# From values, k directions cost k**2 / 2 calls. No more than this many are measured, the flattest.
MOST_DIRECTIONS = 100
# An estimate this many times the measurement comes from far up an exponential, and is scaled down.
RELIC = 1e10


def whole_hessian(record: Record, weighted: Weighted, x: Array, extrapolates: bool) -> Array:
    """Return the Hessian of a weighted sum of functions."""
    size, hessian = record.scale(x), np.zeros((x.size, x.size))
    if extrapolates:
        from ..differences.richardson import richardson_hessian

        return richardson_hessian(weighted, x, size, record.region, record.mapper)
    free = (record.region.lower < record.region.upper).nonzero()[0]
    block = (slice(None), slice(None)) if free.size == x.size else np.ix_(free, free)
    for method, part in _by_method(weighted).items() if free.size else ():
        steps = _steps(record, part, method, x, size)
        found = _differences(record, part, method, x, np.diag(steps).take(free, 0))
        steps = steps.take(free)
        hessian[block] += (found / steps if method == "values" else found.take(free, 1)) / steps[
            :, None
        ]
    return (hessian + hessian.T) / 2


def corrected(
    record: Record, weighted: Weighted, x: Array, estimate: Array, directions: Array
) -> Array:
    """Return `estimate`, made true along the orthonormal columns of the scaled `directions`."""
    size, basis, parts = record.scale(x), directions.T, _by_method(weighted)
    scaled = estimate * size * size[:, None]
    if "values" in parts and len(basis) > MOST_DIRECTIONS:
        basis = np.linalg.eigh(basis @ scaled @ basis.T)[1].T[:MOST_DIRECTIONS] @ basis
    curvature, products = np.zeros((len(basis), len(basis))), np.zeros(basis.shape)
    for method, part in parts.items():
        steps = _steps(record, part, method, x, size)
        lengths = 1 / np.linalg.norm(basis * (size / steps), axis=1)[:, None]
        found = _differences(record, part, method, x, basis * size * lengths) / lengths
        if method == "values":
            curvature += found / lengths.T
        else:
            products += found * size
    curvature += products.dot(basis.T)
    found_size, guessed_size = abs(curvature).max(), abs(basis.dot(scaled).dot(basis.T)).max()
    if 0 < RELIC * found_size < guessed_size:
        scaled *= found_size / guessed_size
    if "values" not in parts:
        # Whole products also show how the directions couple with all others.
        error = products - basis.dot(scaled)
        error -= error.dot(basis.T).dot(basis)
        scaled += basis.T.dot(error) + error.T.dot(basis)
    scaled += basis.T.dot((curvature + curvature.T) / 2 - basis.dot(scaled).dot(basis.T)).dot(basis)
    return np.asarray(scaled / size / size[:, None])


def _differences(record: Record, part: Weighted, method: str, x: Array, moves: Array) -> Array:
    """Return ``moves @ H @ moves.T`` from values, or ``moves @ H`` from gradients."""
    if method == "values":
        noises = record.value_noise(x)
        noise = sum(abs(w).dot(noises[record.jacobians.rows[f]]) for f, w in part)
        return curvature_from_values(part, x, moves, noise, record.region, record.mapper)
    found = products_from_gradients(part, x, moves, method, record.region, record.mapper)
    return finite_part(found)


def _steps(record: Record, part: Weighted, method: str, x: Array, size: Array) -> Array:
    """Return a step for each variable. Values reuse the points of the central gradient."""
    if method == "values":
        at, functions = record.request_for(x), {function for function, _ in part}
        sources = [s for s in record.jacobians.differenced if functions & set(s.functions)]
        default = steps_for(Scheme(), EPS, x, size, is_central=True)
        steps: Array = np.maximum.reduce([s.central.steps(at) for s in sources] or [default])
    else:
        precision = max(function.precision for function, _ in part)
        steps = precision ** (1 / 3 if method == "3-point" else 1 / 2) * size
    width: Array = record.region.upper - record.region.lower
    return np.minimum(steps, np.where(width > 0, width / 4, 1.0))


def _by_method(weighted: Weighted) -> dict[str, list[tuple[Function, Array]]]:
    parts: dict[str, list[tuple[Function, Array]]] = {}
    for function, weights in weighted:
        method = (function.given.hessian_scheme or "2-point") if function.has_jacobian else "values"
        parts.setdefault(method, []).append((function, weights))
    return parts
