"""A face of a large problem, factorised once by `_qp` for all right-hand sides."""

import numpy as np

from .._qp.arrays import (
    TINY,
    Array,
    Indices,
    Matrix,
    entries,
    magnitude,
    rescaled,
    row_norms,
    scattered,
)
from .._qp.sparse.kkt import KktMatrix
from .._qp.sparse.ldl import Ldl
from .samples import cleaned, draws, exact
from .wording import FLAT, refusal

# Each entry of a solution is taken to be wrong by this share of the largest: what refinement
# leaves of the regularisation.
SOLVE_ERROR = 1e-10


class SparseFace:
    """Implements `Face` by one factorisation of the KKT matrix."""

    has_negative_curvature = False

    def __init__(self, jacobian: Matrix, hessian: Matrix, scale: Array, held: Indices) -> None:
        scaled = rescaled(hessian, scale, scale)
        self._scale, self._unit = scale, magnitude(entries(scaled)) or 1.0
        self._norms = row_norms(rescaled(jacobian, None, scale)) + TINY
        self._is_held = is_held = np.isin(np.arange(self._norms.size), held)
        rows = rescaled(jacobian, 1 / self._norms, scale)
        self._kkt = KktMatrix(Ldl(), scaled, rows, np.ones(scale.size), is_held, self._unit)
        if not self._kkt.factorise():
            raise refusal(FLAT)

    def solve(self, gradient: Array, values: Array) -> tuple[Array, Array]:
        """Return samples of d and λ. One sample of the data's error stands for them all."""
        top, bottom = -gradient * self._scale / self._unit, -values / self._norms * self._is_held
        move, multipliers = self._scaled(top[0], bottom[0])
        moved = self._scaled(top[1] - top[0], bottom[1] - bottom[0])
        rounding = SOLVE_ERROR * max(map(magnitude, (top[0], bottom[0], move)))
        move = move + (rounding + magnitude(moved[0])) * draws(move.shape, 7)
        multipliers = multipliers + (rounding + magnitude(moved[1])) * draws(multipliers.shape, 8)
        return move * self._scale, multipliers * self._is_held * self._unit / self._norms

    def inverse(self) -> tuple[Array, Array]:
        """Return Z(ZᵀHZ)⁻¹Zᵀ, by a solve for each column, and the error of its diagonal."""
        size, zeros = self._scale.size, np.zeros(self._norms.size)
        matrix = np.empty((size, size))
        for j in range(size):
            force = (np.arange(size) == j) * self._scale / self._unit
            matrix[j] = self._scale * self._scaled(force, zeros)[0]
        is_pinned = self.tangent() == 0
        matrix[is_pinned], matrix[:, is_pinned] = 0.0, 0.0
        return matrix, SOLVE_ERROR * matrix.diagonal()

    def flat_directions(self) -> Array:
        """Return none, since such a face is refused."""
        return np.zeros((0, self._scale.size))

    def tangent(self) -> Array:
        """Return the response to an arbitrary force, in which the least curvature prevails."""
        force = self._unit * (1 + scattered(self._scale.size) / 2) / self._scale
        move, _ = self.solve(exact(force), exact(0 * self._norms))
        direction: Array = cleaned(move)[0]
        return direction

    def _scaled(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        move, multipliers, is_usable = self._kkt.solve(top, bottom)
        # Dependent rows that disagree leave a residual too, which the caller sees for itself.
        if not (is_usable or bottom.any()):
            raise refusal(FLAT)
        return move, multipliers
