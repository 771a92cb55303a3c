"""Sparse Hessians of the Lagrangian: given, recovered from products, or by limited memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._functions.function import Function
from ..._qp.arrays import (
    Array,
    Mask,
    Matrix,
    all_finite,
    finite_part,
    magnitude,
    rescaled,
    scattered,
    transposed_product,
    with_entries,
)
from ..._qp.sparse.low_rank import LowRank
from ..._sqp.problem import Iterate
from ..differences.steps import SEARCH_STEP
from ..knowledge.record import Record
from .lagrangian import Terms
from .limited_memory import LimitedMemory, negative_curvature, with_product
from .sparse_recovery import Pattern, Product, find_pattern

# A differenced product may be wrong by this many times its step, relative to the gradient's entry.
PRODUCT_ERROR = 100.0
# Under bounds alone, limited memory often ends a solve sooner than a pattern is found and used. So
# that waits for this many gradients, which is about what it costs.
PATIENCE = 200
# The most products spent on looking for negative curvature, and if each costs n calls.
PRODUCTS, COSTLY_PRODUCTS = 40, 10


class DenseTerm(NamedTuple):
    """A weighted function whose Hessian is not to be had as a sparse matrix."""

    function: Function
    weights: Array
    operator: Matrix | None


class SparseCurvature:
    """Implements `Curvature` without ever holding an n-by-n array."""

    estimate = None

    def __init__(self, record: Record, option: str, with_objective: bool) -> None:
        self.record, self._option, self.with_objective = record, option, with_objective
        self._patterns: dict[Function, Pattern | None] = {}
        self._memory, self._is_guessed = LimitedMemory(record.layout.source.size > 0), False
        self._measured: tuple[Array, Array, Matrix] | None = None
        """The latest Hessian that was measured, after its x and its multipliers."""

    def hessian(self, iterate: Iterate) -> Matrix:
        """Return the Hessian (3.21), with limited memory standing in for any part that is dense."""
        if (measured := self._measured_at(iterate)) is not None:
            return measured
        known, dense = self._split(iterate)
        self._is_guessed = bool(dense) and self.with_objective
        return _compact(self._with_memory(known, dense, iterate)) if self._is_guessed else known

    def is_known(self, iterate: Iterate) -> bool:
        """Say whether the latest Hessian has no guessed part, or has been measured at `iterate`."""
        return not self._is_guessed or self._measured_at(iterate) is not None

    def measure(self, iterate: Iterate, directions: Matrix | None) -> None:
        """Make the guess true along any negative curvature of a face, given its projector."""
        (known, dense), scale = self._split(iterate), self.record.scale(iterate.x)
        hessian = self._with_memory(known, dense, iterate)
        if directions is not None:
            products = self._dense_products(dense, iterate.x)
            is_cheap = all(term.function.has_jacobian for term in dense)

            def product(vector: Array) -> Array:
                return sum((part(vector) for part in products), scale * (known @ (scale * vector)))

            found = negative_curvature(
                product, directions, PRODUCTS if is_cheap else COSTLY_PRODUCTS
            )
            if found:
                hessian = with_product(hessian, *found, scale)
        self._measured = iterate.x, iterate.multipliers, _compact(hessian)

    def quasi_newton_move(self, iterate: Iterate, is_free: Mask) -> Array | None:
        """Return −B⁻¹∇f on the free variables, or None once the true Hessian is to be had."""
        dense = self._split(iterate)[1]
        return self._memory_at(iterate, dense).solve(-iterate.gradient, is_free) if dense else None

    def resume(self, estimate: Array) -> None:
        """Do nothing, since a dense estimate has no place here."""

    def _measured_at(self, iterate: Iterate) -> Matrix | None:
        x, multipliers, hessian = self._measured or (None, None, None)
        return hessian if x is iterate.x and multipliers is iterate.multipliers else None

    def _split(self, iterate: Iterate) -> tuple[Matrix, list[DenseTerm]]:
        """Return the sum of the Hessians that are sparse, and the terms that are left."""
        record, x = self.record, iterate.x
        terms = Terms.at(record, iterate, self.with_objective, self._option)
        found = [
            (s.functions[0], w, part) for s, w, part in terms.known_hessians(record.request_for(x))
        ]
        found += [(function, w, None) for function, w in terms.unknown_functions(record)]
        parts: list[Matrix] = []
        dense: list[DenseTerm] = []
        for function, weights, given in found:
            is_explicit = given is not None and not isinstance(given, LinearOperator)
            # Beside a guess for the objective, whose own Hessian need not be convex, updates do
            # better on the whole Lagrangian.
            is_guessed = given is None and dense and dense[0].function is record.functions[0]
            part = given
            if not (is_explicit or is_guessed):
                part = self._recovered(function, weights, x, given)
            if part is None:
                dense.append(DenseTerm(function, weights, given))
            else:
                parts.append(part if sparse.issparse(part) else sparse.csr_array(part))
        parts = [part for part in parts if part.nnz] or parts[:1]
        total: Matrix = sum(parts[1:], parts[0]) if parts else sparse.csr_array((x.size, x.size))
        return total if all_finite(total) else with_entries(total, finite_part(total.data)), dense

    def _with_memory(self, known: Matrix, dense: list[DenseTerm], iterate: Iterate) -> LowRank:
        guess = self._memory_at(iterate, dense).estimate()
        return LowRank(known + guess.base, guess.vectors, guess.weights)

    def _memory_at(self, iterate: Iterate, dense: list[DenseTerm]) -> LimitedMemory:
        slopes, scale = self.record.slopes(iterate.x), self.record.scale(iterate.x)
        self._memory.update(slopes, self._all_weights(dense), iterate.gradient, scale)
        return self._memory

    def _all_weights(self, terms: list[DenseTerm]) -> Array:
        weights = np.zeros(1 + self.record.layout.starts[-1])
        for term in terms:
            weights[self.record.jacobians.rows[term.function]] = term.weights
        return weights

    def _dense_products(self, dense: list[DenseTerm], x: Array) -> list[Product]:
        """Return products whose sum is that with the terms' Hessian."""
        given = [t for t in dense if t.function.has_jacobian or t.operator is not None]
        products = [self._product(*term, x, term.function.precision**0.5) for term in given]
        if rest := [t for t in dense if not t.function.has_jacobian and t.operator is None]:
            weights = self._all_weights(rest)

            def gradient(point: Array) -> Array:
                return transposed_product(self.record.plain_jacobian(point, 1.0), weights)

            products.append(self._differenced(gradient, x, SEARCH_STEP))
        return products

    def _recovered(
        self, function: Function, weights: Array, x: Array, operator: Matrix | None
    ) -> Matrix | None:
        """Return a function's Hessian from its products, or None if it is dense."""
        if operator is None:
            is_early = not self.record.layout.source.size and function.jacobian_calls < PATIENCE
            if is_early or not function.has_jacobian or self._option == "bfgs":
                return None
        scale = self.record.scale(x)
        if function not in self._patterns:
            # Zeros in x or in the weights would hide entries, so look from a point nearby.
            near = x + self.record.region.inward(x, SEARCH_STEP * scale)
            mixed = 1 + scattered(weights.size) / 2
            other = None if operator is None else function.hessian(near, mixed)
            product = self._product(function, mixed, other, near, SEARCH_STEP)
            self._patterns[function] = find_pattern(product, x.size)
        if (pattern := self._patterns[function]) is None:
            return None
        step = function.precision**0.5
        product = self._product(function, weights, operator, x, step)
        matrix = pattern.recover(product)
        slopes = 0.0 if operator is not None else transposed_product(function.jacobian(x), weights)
        rows = pattern.outgrown_rows(matrix, product, PRODUCT_ERROR * step * abs(slopes * scale))
        if rows.size:
            if not pattern.widen(rows, product):
                self._patterns[function] = None
                return None
            matrix = pattern.recover(product)
        return rescaled(matrix, 1 / scale, 1 / scale)

    def _product(
        self, function: Function, weights: Array, operator: Matrix | None, x: Array, step: float
    ) -> Product:
        """Return the product with the Hessian in scaled variables, by differences if need be."""
        if operator is None:
            return self._differenced(
                lambda point: transposed_product(function.jacobian(point), weights), x, step
            )
        scale = self.record.scale(x)
        return lambda vector: scale * (operator @ (scale * vector))

    def _differenced(self, gradient: Callable[[Array], Array], x: Array, step: float) -> Product:
        """Return the product by differences of a gradient, which move x by at most `step`."""
        region, scale = self.record.region, self.record.scale(x)
        base = region.inset(x, 2 * step * scale)
        scale = scale * (region.upper - region.lower > 4 * step * scale)
        at_base = gradient(region.clipped(base))

        def product(vector: Array) -> Array:
            length = step / (magnitude(vector) or 1.0)
            change = gradient(region.clipped(base + length * scale * vector)) - at_base
            return finite_part(scale * change) / length

        return product


def _compact(hessian: LowRank) -> Matrix:
    return hessian if hessian.weights.size else hessian.base
