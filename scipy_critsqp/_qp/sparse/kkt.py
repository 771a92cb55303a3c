"""The sparse KKT matrix: a regularised LDLᵀ factorisation, and refinement that undoes the error."""

from math import sqrt

import numpy as np
from scipy.linalg.blas import daxpy

from ..arrays import EPS, TINY, Array, Mask, Matrix, magnitude
from .ldl import Ldl
from .low_rank import LowRank, Woodbury

# The factorisation does not pivot, so the diagonal blocks are moved away from zero by δp and −δd.
# A pivot of δp leaves rounding of EPS / δp in a dependent row, whose own pivot is only δd. So the
# pairs (δp, δd) are tried in turn until no pivot is lost in rounding; the last has δp δd ≫ EPS.
REGULARISATIONS: tuple[tuple[float, float], ...] = ((1e-9, 1e-10), (1e-7, 1e-8), (1e-6, 1e-6))
# A chain of m rows, as in a discretised trajectory, has singular values down to 1 / m. Refinement
# is slow unless δd is well below their square, so δd = CHAIN_SHARE / m² is tried first if smaller.
CHAIN_SHARE = 1e-3
# Refinement aims at the first relative residual, and has failed if it stays above the second.
ACCURATE, USABLE = 1e-13, 1e-7
# It stops after this many rounds, or at one that leaves more than this share of the residual.
REFINEMENTS, STALLED = 20, 0.9
# The shifts tried in turn, relative to the Hessian.
SHIFTS = tuple(10.0 ** np.arange(-8, 3.1, 0.5))


class KktMatrix:
    """The matrix [[C H C / unit + diag(shift), (R A C)ᵀ], [R A C, −diag(softness)]].

    The diagonal matrices C and R should bring the entries to about unit size. A zero in them
    leaves its variable or row out of the system.
    """

    def __init__(
        self,
        ldl: Ldl,
        hessian: Matrix,
        rows: Matrix,
        column_scale: Array | Mask,
        row_scale: Array | Mask,
        unit: float = 1.0,
    ) -> None:
        self._ldl, self.size = ldl, column_scale.size
        scale: Array = np.concatenate((column_scale / sqrt(unit), row_scale * sqrt(unit)))
        self._is_kept = scale != 0
        self._low_rank = None
        if isinstance(hessian, LowRank):
            vectors = np.zeros((hessian.weights.size, scale.size))
            vectors[:, : self.size] = hessian.vectors * scale[: self.size]
            hessian, self._low_rank = hessian.base, Woodbury(vectors, hessian.weights)
        self._blocks = hessian, rows, scale
        self._assemble()
        self._base = self._values.take(ldl.diagonal)
        self._base[: self.size] += ~self._is_kept[: self.size]
        self._base[self.size :] -= ~self._is_kept[self.size :]
        self._regularisations = REGULARISATIONS
        primal, dual = REGULARISATIONS[0]
        if dual * row_scale.size**2 > CHAIN_SHARE:
            self._regularisations = ((primal, CHAIN_SHARE / row_scale.size**2), *REGULARISATIONS)
        self._level, self._is_factorised = 0, False

    def factorise(self, shift: Array | float = 0.0, softness: Array | float = 0.0) -> bool:
        """Factorise, and say whether the shifted H is positive definite along the rows."""
        self._diagonal = self._base.copy()
        self._diagonal[: self.size] += shift
        self._diagonal[self.size :] -= softness
        pivots = self._pivots()
        while pivots is None and self._level + 1 < len(self._regularisations):
            self._level += 1
            pivots = self._pivots()
        self._is_factorised = pivots is not None
        if pivots is None:
            return False
        positive = np.count_nonzero(pivots > 0)
        if self._low_rank:
            positive += self._low_rank.factorise(self._ldl.solve)
        return bool(positive == self.size)

    def least_shift(self, where: Array | float = 1.0, base: Array | float = 0.0) -> float:
        """Factorise with about the least multiple of `where` that gives positive curvature."""
        low, high = -1, len(SHIFTS) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (low, middle) if self.factorise(base + SHIFTS[middle] * where) else (middle, high)
            )
        # The least shift may leave the matrix nearly singular, so take more.
        shift = 2 * float(SHIFTS[high])
        return shift if self.factorise(base + shift * where) else np.inf

    def solve(
        self, top: Array, bottom: Array, accuracy: float = ACCURATE, terms: float = 0.0
    ) -> tuple[Array, Array, bool]:
        """Return both parts of the solution, and whether they meet the first block of equations.

        Generalised conjugate residuals remove the regularisation. Plain refinement would crawl on
        a fine discretisation, whose rows are nearly dependent. If `top` is a difference, `terms`
        is the norm of what has cancelled in it, and the residual is relative to that.
        """
        size, residual = self.size, np.concatenate((top, bottom))
        residual *= self._is_kept
        solution, error = np.zeros(residual.size), sqrt(residual.dot(residual))
        if self._is_factorised and not self._ldl.holds(self._values):
            self._pivots()
        pairs: list[tuple[Array, Array, float]] = []
        scale, missed = max(error, terms), magnitude(residual[size:])
        # Sums are made in place, since at a million variables a new array costs more than a sum.
        while self._is_factorised and len(pairs) < REFINEMENTS:
            # Near a solution the step is far shorter than `top`, and must still meet the rows.
            if error <= accuracy * scale and missed <= accuracy * max(
                magnitude(solution[:size]), EPS
            ):
                break
            move = self._approximate_solution(residual)
            image = self._product(move)
            for old_move, old_image, square in pairs:
                overlap = image.dot(old_image) / square
                move, image = daxpy(old_move, move, a=-overlap), daxpy(old_image, image, a=-overlap)
            square = image.dot(image) + TINY
            share = image.dot(residual) / square
            residual = daxpy(image, residual, a=-share)
            new_error, new_missed = sqrt(residual.dot(residual)), magnitude(residual[size:])
            # Rounding in the first block can hide a gain on the rows.
            gains_on_rows = new_missed < STALLED * missed
            # What is left cannot be met, as when dependent rows disagree.
            if not (gains_on_rows or new_error < (STALLED if pairs else np.inf) * error):
                residual = daxpy(image, residual, a=share)
                break
            solution, error, missed = daxpy(move, solution, a=share), new_error, new_missed
            pairs.append((move, image, square))
        is_usable = bool(np.linalg.norm(residual[:size]) <= USABLE * scale < np.inf)
        return solution[:size], solution[size:], is_usable

    def _assemble(self) -> None:
        self._values = self._ldl.assemble(*self._blocks)
        self._slots = self._ldl.diagonal

    def _pivots(self) -> Array | None:
        if self._slots is not self._ldl.diagonal:  # Another matrix has widened the pattern.
            self._assemble()
        primal, dual = self._regularisations[self._level]
        self._values[self._slots[: self.size]] = self._diagonal[: self.size] + primal
        self._values[self._slots[self.size :]] = self._diagonal[self.size :] - dual
        return self._ldl.factorise(self._values)

    def _approximate_solution(self, vector: Array) -> Array:
        solution = self._ldl.solve(vector)
        return self._low_rank.corrected(solution) if self._low_rank else solution

    def _product(self, vector: Array) -> Array:
        product = self._ldl.product(self._diagonal, vector)
        return product + self._low_rank.dot(vector) if self._low_rank else product
