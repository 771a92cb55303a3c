"""A sparse matrix plus a few outer products, which is how limited memory enters a subproblem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Matrix, finite_part, rescaled


@dataclass(frozen=True)
class LowRank:
    """The symmetric matrix ``base + vectors.T @ diag(weights) @ vectors``.

    It has the few operations that the solver applies to a Hessian. Those that only gauge its size
    look at `base` alone.
    """

    base: Matrix
    vectors: Array
    weights: Array

    @property
    def data(self) -> Array:
        """The stored entries of `base`."""
        stored: Array = self.base.data
        return stored

    def diagonal(self) -> Array:
        """Return the diagonal."""
        diagonal: Array = self.base.diagonal() + self.weights @ self.vectors**2
        return diagonal

    def dot(self, vector: Array) -> Array:
        """Return the product with a vector."""
        product: Array = (
            self.base @ vector + (self.weights * (self.vectors @ vector)) @ self.vectors
        )
        return product

    def __abs__(self) -> Matrix:
        return abs(self.base)

    def __mul__(self, factor: float) -> Matrix:
        return (
            LowRank(self.base * factor, self.vectors, self.weights * factor)
            if factor
            else self.base * 0
        )


class Woodbury:
    """Turns solves with a symmetric matrix K into solves with K + Vᵀ diag(w) V."""

    def __init__(self, vectors: Array, weights: Array) -> None:
        self._vectors, self._signs = (
            vectors * np.sqrt(abs(weights))[:, None],
            np.copysign(1, weights),
        )

    def factorise(self, solve: Callable[[Array], Array]) -> int:
        """Take up a new K, and return the change in the number of positive eigenvalues.

        With w = ±1 and S = diag(w) + V K⁻¹ Vᵀ, that is the number of negative eigenvalues of S
        less that of w, by Haynsworth's inertia formula.
        """
        self._solutions = np.array([solve(vector) for vector in self._vectors])
        capacitance = np.diag(self._signs) + finite_part(self._vectors @ self._solutions.T)
        eigenvalues, basis = np.linalg.eigh(capacitance)
        self._inverse = basis / eigenvalues @ basis.T
        return int(np.count_nonzero(eigenvalues < 0) - np.count_nonzero(self._signs < 0))

    def corrected(self, solution: Array) -> Array:
        """Return the solution with the whole matrix, given that with K."""
        correction: Array = self._inverse @ (self._vectors @ solution) @ self._solutions
        return solution - correction

    def dot(self, vector: Array) -> Array:
        """Return Vᵀ diag(w) V times a vector."""
        product: Array = (self._signs * (self._vectors @ vector)) @ self._vectors
        return product


def congruent(hessian: Matrix, scale: Array) -> Matrix:
    """Return ``diag(scale) @ hessian @ diag(scale)``."""
    if isinstance(hessian, LowRank):
        return LowRank(
            rescaled(hessian.base, scale, scale), hessian.vectors * scale, hessian.weights
        )
    return rescaled(hessian, scale, scale)
