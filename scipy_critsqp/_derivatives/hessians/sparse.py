"""Sparse Hessians of the Lagrangian: given, recovered from products, or by limited memory."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._functions.function import Function
from ..._qp.arrays import Array, Matrix, magnitude, rescaled, scattered
from ..._qp.secant import POWELL_SHARE, damped_change
from ..._qp.sparse.low_rank import LowRank
from ..._sqp.problem import Iterate
from ..differences.steps import SEARCH_STEP
from ..knowledge.record import Record
from .lagrangian import Slopes, Terms
from .sparse_recovery import Pattern, Product, find_pattern

# A recovered matrix that misses a test product by this share has outgrown its pattern, as that of
# a piecewise function may. The pattern is sought again, at most this many times in all.
MISMATCH, SEARCHES = 0.1, 4
# The secant pairs kept by limited memory.
MEMORY = 10


class SparseCurvature:
    """Implements `Curvature` without ever holding an n-by-n array."""

    estimate = None

    def __init__(self, record: Record, option: str, with_objective: bool) -> None:
        self.record, self._option, self.with_objective = record, option, with_objective
        self._patterns: dict[Function, Pattern | None] = {}
        self._searches: dict[Function, int] = {}
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self._previous: Slopes | None = None
        self._scale = 0.0

    def hessian(self, iterate: Iterate) -> Matrix:
        """Return the Hessian (3.21), with limited memory standing in for any part that is dense."""
        record, x = self.record, iterate.x
        terms = Terms.at(record, iterate, self.with_objective, self._option)
        found = [
            (s.functions[0], w, part) for s, w, part in terms.known_hessians(record.request_for(x))
        ]
        found += [(function, w, None) for function, w in terms.unknown_functions(record)]
        parts: list[Matrix] = []
        unknown = np.zeros(terms.weights.size)
        for function, weights, given in found:
            is_explicit = given is not None and not isinstance(given, LinearOperator)
            part = given if is_explicit else self._recovered(function, weights, x, given)
            if part is None:
                unknown[record.jacobians.rows[function]] = weights
            else:
                parts.append(part if sparse.issparse(part) else sparse.csr_array(part))
        total: Matrix = sum(parts[1:], parts[0]) if parts else sparse.csr_array((x.size, x.size))
        total.data[~np.isfinite(total.data)] = 0.0
        return (
            self._with_memory(total, unknown, iterate)
            if unknown.any() and self.with_objective
            else total
        )

    def is_known(self, iterate: Iterate) -> bool:
        """Say yes: whatever can be measured has been."""
        return True

    def measure(self, iterate: Iterate, directions: Array | None) -> None:
        """Do nothing, since there is nothing more to measure."""

    def resume(self, estimate: Array) -> None:
        """Do nothing, since a dense estimate has no place here."""

    def _recovered(
        self, function: Function, weights: Array, x: Array, operator: Matrix | None
    ) -> Matrix | None:
        """Return a function's Hessian from its products, or None if it is dense."""
        if operator is None and (not function.has_jacobian or self._option == "bfgs"):
            return None
        size, test = self.record.scale(x), scattered(x.size)
        step = function.precision**0.5
        product = self._product(function, weights, x, operator, step)
        pattern, searches = self._patterns.get(function), self._searches.get(function, 0)
        matrix = pattern and pattern.recover(product)
        if not searches or (pattern and searches < SEARCHES and _misses(matrix, product, test)):
            # Zeros in x or in the weights would hide entries, so look from a point nearby.
            near = x + self.record.region.inward(x, SEARCH_STEP * size)
            mixed = 1 + scattered(weights.size) / 2
            other = None if operator is None else function.hessian(near, mixed)
            pattern = find_pattern(self._product(function, mixed, near, other, SEARCH_STEP), x.size)
            self._patterns[function], self._searches[function] = pattern, searches + 1
            matrix = pattern and pattern.recover(product)
        return None if matrix is None else rescaled(matrix, 1 / size, 1 / size)

    def _product(
        self, function: Function, weights: Array, x: Array, operator: Matrix | None, step: float
    ) -> Product:
        """Return the product with the Hessian in scaled variables, by differences if need be."""
        region, size = self.record.region, self.record.scale(x)
        if operator is not None:
            return lambda vector: size * (operator @ (size * vector))
        is_free = region.upper - region.lower > 4 * step * size
        base = region.inset(x, 2 * step * size)

        def gradient(point: Array) -> Array:
            weighted: Array = weights @ function.jacobian(region.clipped(point))
            return size * is_free * weighted

        at_base = gradient(base)
        return lambda vector: (
            np.nan_to_num(gradient(base + step * size * is_free * vector) - at_base) / step
        )

    def _with_memory(self, known: Matrix, unknown: Array, iterate: Iterate) -> Matrix:
        """Add the limited-memory BFGS matrix, with Powell's correction, for the unknown part."""
        x, size, slopes = iterate.x, self.record.scale(iterate.x), Slopes.at(self.record, iterate.x)
        if self._previous is None:
            self._scale = magnitude(iterate.gradient * size) or 1.0
        elif self._previous.request.x is not x:
            move = x - self._previous.request.x
            change, stale = slopes.change_since(self._previous, unknown)
            if stale is not None:
                change = np.where(stale, self._scale * move / size**2, change)
            self._pairs.append((move, change))
            observed = move.dot(change) / (move / size).dot(move / size)
            self._scale = observed if observed > 0 else POWELL_SHARE * self._scale
        self._previous = slopes
        estimate = LowRank(
            sparse.diags_array(self._scale / size**2, format="csr"),
            np.empty((0, x.size)),
            np.empty(0),
        )
        for move, change in self._pairs:
            product = estimate.dot(move)
            if move.dot(product) > 0:
                damped = damped_change(move, change, product)
                vectors = np.vstack((estimate.vectors, damped, product))
                weights = np.append(
                    estimate.weights, (1 / move.dot(damped), -1 / move.dot(product))
                )
                estimate = LowRank(estimate.base, vectors, weights)
        base = known + estimate.base
        return LowRank(base, estimate.vectors, estimate.weights) if estimate.weights.size else base


def _misses(matrix: Matrix, product: Product, test: Array) -> bool:
    truth = product(test)
    return magnitude(matrix @ test - truth) > MISMATCH * magnitude(truth)
