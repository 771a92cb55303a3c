"""Measures the Hessians that are not at hand, everywhere or along a few directions."""

from collections.abc import Iterable

import numpy as np

from ..._functions.callbacks import Scheme
from ..._functions.function import Function
from ..._qp.arrays import EPS, Array, Indices, finite_part, magnitude
from ..._qp.secant import is_positive_definite
from ..differences.steps import steps_for
from ..knowledge.record import Record
from ..knowledge.scales import LARGE_START
from .face import DEPENDENT, null_space
from .lagrangian import Terms
from .lanczos import explored
from .secants import Secant, shown_curvature
from .second_differences import (
    curvature_from_values,
    products_from_gradients,
    products_from_values,
)

# Up to this many directions are all measured. More are searched by at most this many products.
MOST_DIRECTIONS, MOST_PRODUCTS = 14, 25
# While the solve still moves, gradients are differenced over this share of its last step, up to
# this share of the scales. That is accurate enough, and bears gradients that are differences.
MOVE_SHARE, LONGEST_STEP = 0.1, 1e-5


class Measurement:
    """Second differences of a weighted sum of functions at `x`, in scaled variables."""

    def __init__(self, record: Record, terms: Terms, x: Array, move: float = 0.0) -> None:
        self._least_share = min(MOVE_SHARE * move, LONGEST_STEP)
        self._record, self._x, self._scale = record, x, record.scale(x)
        self._parts: dict[str, list[tuple[Function, Array]]] = {}
        terms = terms.modelled()
        exact = [hessian for *_, hessian in terms.known_hessians(record.request_for(x))]
        self._exact: Array = (
            sum(exact, np.zeros((x.size, x.size))) * self._scale * self._scale[:, None]
        )
        for function, weights in terms.unknown_functions(record):
            method = (
                (function.given.hessian_scheme or "2-point") if function.has_jacobian else "values"
            )
            self._parts.setdefault(method, []).append((function, weights))
        self._steps = {method: self._steps_for(method) for method in self._parts}

    def whole(self, option: str) -> Array:
        """Return the whole Hessian in the user's units, as the user's `option` asks."""
        x, scale, region = self._x, self._scale, self._record.region
        hessian, free = np.zeros((x.size, x.size)), (region.lower < region.upper).nonzero()[0]
        if option == "numdifftools":
            from ..differences.richardson import richardson_hessian

            weighted = [pair for part in self._parts.values() for pair in part]
            measured = richardson_hessian(weighted, x, scale, region, self._record.mapper)
            return np.asarray(measured + self._exact / scale / scale[:, None])
        hessian[np.ix_(free, free)] = self._along_axes(free)
        return hessian / scale / scale[:, None]

    def along(self, directions: Array) -> Array:
        """Return ZᵀHZ for orthonormal columns Z."""
        count, used = directions.shape[1], np.flatnonzero(directions.any(axis=1))
        if "values" in self._parts and used.size * (used.size - 1) <= count * (count + 3):
            return np.asarray(directions[used].T @ self._along_axes(used) @ directions[used])
        return self._block(directions.T)

    def searched(
        self, directions: Array, guess: Array, secants: Iterable[Secant], known: Array
    ) -> Array:
        """Return a `guess` of ZᵀHZ, true enough to show any negative curvature of H + `known`."""
        moves = directions * self._scale[:, None]
        beside = moves.T @ known @ moves
        whole = [secant._replace(change=secant.change + known @ secant.move) for secant in secants]
        shown, products = shown_curvature(whole, self._x, self._scale, directions)
        count = directions.shape[1] - len(shown)
        if count > MOST_DIRECTIONS:
            most = min(count // 2 if "values" in self._parts else count, MOST_PRODUCTS)
            found = explored(
                lambda v: self._product(directions, v) + beside @ v, guess + beside, most
            )
            return np.asarray(found - beside)
        if len(shown):
            rest, products = null_space(shown, DEPENDENT).T, products - shown @ beside
            half = shown.T @ (products - products @ shown.T @ shown / 2)
            block = rest.T @ self._block(rest @ directions.T) @ rest + half + half.T
            # Steps are too coarse to place a way down, and a false one would hide the true.
            if is_positive_definite(block + beside):
                return np.asarray(block)
            return self.searched(directions, guess, (), known)
        return self.along(directions)

    def _along_axes(self, free: Indices) -> Array:
        """Return the block of some variables. Its points are shared with central differences."""
        block = self._exact[np.ix_(free, free)]
        for method, steps in self._steps.items() if free.size else ():
            found = self._differences(method, np.diag(steps).take(free, 0))
            shares = (steps / self._scale).take(free)
            found = found / shares if method == "values" else (found * self._scale).take(free, 1)
            block += found / shares[:, None]
        return (block + block.T) / 2

    def _block(self, basis: Array) -> Array:
        """Return ``basis @ H @ basis.T``."""
        block, products = np.zeros((len(basis), len(basis))), basis @ self._exact
        for method in self._parts if len(basis) else ():
            moves, lengths = self._moves(method, basis)
            found = self._differences(method, moves) / lengths
            if method == "values":
                block += found / lengths.T
            else:
                products += found * self._scale
        block += products @ basis.T
        return (block + block.T) / 2

    def _product(self, directions: Array, vector: Array) -> Array:
        """Return ``directions.T @ H @ directions @ vector``."""
        product: Array = directions @ vector @ self._exact @ directions
        for method in self._parts:
            move, length = self._moves(method, (directions @ vector)[None])
            if method == "values":
                moves, lengths = self._moves(method, directions.T)
                product += self._differences(method, moves, move[0]) / (lengths * length)[:, 0]
            else:
                product += (self._differences(method, move) / length)[0] * self._scale @ directions
        return product

    def _moves(self, method: str, basis: Array) -> tuple[Array, Array]:
        """Return a move of a difference's length along each row of `basis`, and their multiples."""
        lengths = 1 / np.linalg.norm(basis * (self._scale / self._steps[method]), axis=1)[:, None]
        return basis * self._scale * lengths, lengths

    def _differences(self, method: str, moves: Array, other: Array | None = None) -> Array:
        """Return ``moves @ H`` from gradients; from values, times ``moves.T`` or `other`."""
        record, part, x = self._record, self._parts[method], self._x
        region, mapper = record.region, record.mapper
        if method != "values":
            return finite_part(products_from_gradients(part, x, moves, method, region, mapper))
        if other is not None:
            return products_from_values(
                part, x, moves, other, 2 * self._steps[method], region, mapper
            )
        noises = record.value_noise(x)
        noise = sum(abs(w).dot(noises[record.jacobians.rows[f]]) for f, w in part)
        return finite_part(curvature_from_values(part, x, moves, noise, region, mapper))

    def _steps_for(self, method: str) -> Array:
        record, functions = self._record, {function for function, _ in self._parts[method]}
        if method == "values":
            sources = [s for s in record.jacobians.differenced if functions & set(s.functions)]
            default = steps_for(Scheme(), EPS, self._x, self._scale, is_central=True)
            at = record.request_for(self._x)
            steps: Array = np.maximum.reduce([s.central.steps(at) for s in sources] or [default])
            # Variables with offsets round coarsely, which would hide the curvature.
            if (offset := magnitude(self._x / self._scale)) > LARGE_START:
                steps = np.maximum(steps, default * offset ** (1 / 3))
        else:
            precision = max(record.gradient_precision(f, self._x) for f in functions)
            share = precision ** (1 / 3 if method == "3-point" else 1 / 2)
            steps = max(share, self._least_share) * self._scale
        width: Array = record.region.upper - record.region.lower
        return np.minimum(steps, np.where(width > 0, width / 4, 1.0))
