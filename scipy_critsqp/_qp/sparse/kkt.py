"""The sparse KKT matrix: a regularised LDL factorisation, and refinement that undoes the error."""

import numpy as np
import qdldl
from scipy import sparse

from ..arrays import EPS, TINY, Array, Mask, Matrix, magnitude

# The factorisation does not pivot, so both diagonal blocks are moved away from zero. That also
# covers dependent rows. Smaller values lose more to rounding than they gain.
PRIMAL_REGULARISATION, DUAL_REGULARISATION = 1e-9, 1e-10
# Refinement aims at the first relative residual, and has failed if it stays above the second.
ACCURATE, USABLE = 1e-13, 1e-7
# It stops after this many rounds, or at one that leaves more than this share of the residual.
REFINEMENTS, STALLED = 20, 0.9
# The shifts tried in turn, relative to the Hessian.
SHIFTS = tuple(10.0 ** np.arange(-8, 3.1, 0.5))


class KktMatrix:
    """The matrix [[H + diag(shift), A.T], [A, 0]], for H and rows A of about unit size.

    It keeps the variables that are `free` and the rows that are `held`. SciPy's slicing and
    stacking would cost more than the factorisation, so the entries are laid out directly.
    """

    def __init__(
        self, hessian: Matrix, rows: Matrix, free: Mask, held: Mask, unit: float = 1.0
    ) -> None:
        is_kept = np.concatenate((free, held))
        place = is_kept.cumsum() - 1
        self.size, total = np.count_nonzero(free), np.count_nonzero(is_kept)
        # Row k of [H; A] is column k of the upper triangle.
        columns = np.arange(is_kept.size).repeat(
            np.append(np.diff(hessian.indptr), np.diff(rows.indptr))
        )
        indices = np.concatenate((hessian.indices, rows.indices))
        data = np.concatenate((hessian.data / unit, rows.data))
        above = ((indices < columns) & is_kept[columns] & is_kept[indices]).nonzero()[0]
        columns = place[columns[above]]
        starts = np.append(0, (np.bincount(columns, minlength=total) + 1).cumsum())
        # Each column ends with its diagonal entry.
        self._ends, slots = starts[1:] - 1, np.arange(above.size) + columns
        stored, where = np.zeros(starts[-1]), np.zeros(starts[-1], np.int32)
        stored[slots], where[slots] = data[above], place[indices[above]]
        where[self._ends] = np.arange(total)
        self._upper = sparse.csc_matrix(
            (stored, where, starts.astype(np.int32)), shape=(total, total)
        )
        self._diagonal = hessian.diagonal()[free] / unit
        self._regularisation = np.full(total, -DUAL_REGULARISATION)
        self._regularisation[: self.size] = PRIMAL_REGULARISATION
        self._solver: qdldl.Solver | None = None

    def factorise(self, shift: Array | float = 0.0) -> bool:
        """Factorise, and say whether the shifted H is positive definite along the rows."""
        diagonal = self._regularisation.copy()
        diagonal[: self.size] += self._diagonal + shift
        self._upper.data[self._ends] = diagonal
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except RuntimeError:  # A pivot is exactly zero.
            self._solver = None
            return False
        return bool(np.count_nonzero(self._solver.factors()[1] > 0) == self.size)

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

    def solve(self, top: Array, bottom: Array) -> tuple[Array, Array, bool]:
        """Return both parts of the solution, and whether they meet the first block of equations.

        Generalised conjugate residuals remove the regularisation. Plain refinement would crawl on
        a fine discretisation, whose rows are nearly dependent.
        """
        residual = np.concatenate((top, bottom))
        solution, scale = np.zeros(residual.size), np.linalg.norm(residual)
        pairs: list[tuple[Array, Array]] = []
        error, upper, lower = scale, self._upper, self._upper.T
        surplus = upper.data[self._ends] + self._regularisation
        while self._solver and len(pairs) < REFINEMENTS:
            # Near a solution the step is far shorter than `top`, and must still meet the rows.
            missed = magnitude(residual[self.size :])
            if error <= ACCURATE * scale and missed <= ACCURATE * max(
                magnitude(solution[: self.size]), EPS
            ):
                break
            move = self._solver.solve(residual)
            image = upper @ move + lower @ move - surplus * move
            for old_move, old_image in pairs:
                overlap = image.dot(old_image)
                move, image = move - overlap * old_move, image - overlap * old_image
            length = np.linalg.norm(image) + TINY
            share = image.dot(residual) / length**2
            left = residual - share * image
            previous, error = error, np.linalg.norm(left)
            # Rounding in the first block can hide a gain on the rows.
            gains_on_rows = magnitude(left[self.size :]) < STALLED * missed
            # What is left cannot be met, as when dependent rows disagree.
            if not (gains_on_rows or error < (STALLED if pairs else np.inf) * previous):
                break
            solution, residual = solution + share * move, left
            pairs.append((move / length, image / length))
        is_usable = bool(np.linalg.norm(residual[: self.size]) <= USABLE * scale)
        return solution[: self.size], solution[self.size :], is_usable
