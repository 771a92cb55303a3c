"""The equality-constrained subproblem (2.15) on dense matrices, by the null-space method."""

import numpy as np
from scipy.linalg.lapack import dgels, dgeqp3, dorgqr, dposv, dsyevd, dtrtrs

from ..arrays import TINY, Array, entries, lowest, magnitude
from ..program import Program, WorkingSet

# Projecting the Hessian and the gradient leaves rounding errors of these relative sizes, so a
# smaller curvature or slope has no reliable sign.
ZERO_CURVATURE, ZERO_SLOPE = 1e-14, 1e-10
# Gives LAPACK room for its blocked algorithms.
BLOCK = 32


class DenseFace:
    """Implements `Face` by a pivoted QR factorisation of the working rows on the free variables.

    Dependent rows are met in the least-squares sense and share their multiplier evenly.
    """

    __slots__ = ("_free", "_inverse", "_null", "_program", "_rows", "is_vertex", "working_set")

    def __init__(self, program: Program, working_set: WorkingSet) -> None:
        self._program, self.working_set = program, working_set
        rows, sides = working_set
        self._free = (sides == 0).nonzero()[0] if magnitude(sides) else None
        matrix = program.rows.take(rows, 0)
        if self._free is not None:
            matrix = matrix.take(self._free, 1)
        count, size = matrix.shape
        rank = 0
        if count and size:
            factors, order, scalars = dgeqp3(matrix.T, BLOCK * (count + 1), 1)[:3]
            rows = rows.take(order - 1)
            rank, tolerance = scalars.size, magnitude(program.row_error.take(rows))
            while rank and abs(factors.item(rank - 1, rank - 1)) <= tolerance:
                rank -= 1
        self._rows, self.is_vertex = rows, rank == size
        if not rank:
            self._inverse, self._null = np.zeros((count, size)), np.eye(size)
            return

        square = np.zeros((size, size), order="F")
        square[:, :rank] = factors[:, :rank]
        basis = dorgqr(square, scalars[:rank], BLOCK * size, 1)[0]
        self._null = basis[:, rank:]
        # The transposed pseudo-inverse serves the step, its correction and the multipliers.
        if rank == count:
            self._inverse = dtrtrs(factors[:rank], basis[:, :rank].T)[0]
        else:
            padded = np.zeros((count, size))
            padded[:rank] = basis[:, :rank].T
            self._inverse = dgels(
                factors[:rank] * (np.arange(rank)[:, None] <= np.arange(count)), padded
            )[1]

    def minimiser(self) -> tuple[Array, Array] | None:
        """Return the step and multipliers of (2.15), or None unless curvature is positive."""
        program, step = self._program, self._nearest()
        if not self.is_vertex:
            gradient = self._on_free(program.gradient + program.hessian.dot(step))
            reduced, rounding = self._reduced_hessian()
            factor, move, failed = dposv(reduced, gradient.dot(self._null))
            if failed or lowest(factor.diagonal()) ** 2 <= rounding:
                return None
            step -= self._embedded(self._null.dot(move))
        return self._with_multipliers(step)

    def descent(self, start: Array, reach: float) -> tuple[Array, Array] | None:
        """Return a lower point of the face than `start`, whatever the curvature.

        Along a principal direction that has no minimiser within `reach`, it moves that far.
        """
        axes, curvatures, slopes = self._principal(start)
        move = axes.dot(slopes / np.maximum(curvatures, abs(slopes) / reach + TINY))
        return self._with_multipliers(start - move)

    def stationary(self) -> tuple[Array, Array] | None:
        """Return a solution of (2.11) whatever the curvature, or None if it has none."""
        step = self._nearest()
        if not self.is_vertex:
            axes, curvatures, slopes = self._principal(step)
            if slopes[curvatures == 0].any():
                return None
            step -= axes.dot(slopes / (curvatures + (curvatures == 0)))
        return self._with_multipliers(step)

    def correction(self, values: Array) -> Array:
        """Return the shortest step that cancels `values` on the working rows."""
        return self._embedded(-values.take(self._rows).dot(self._inverse))

    def multipliers(self, gradient: Array) -> Array:
        """Return the multipliers that best cancel `gradient`."""
        multipliers = np.zeros(self._program.values.size)
        multipliers[self._rows] = -self._inverse.dot(self._on_free(gradient))
        return multipliers

    def least_curvature(self, ceiling: float) -> tuple[float, Array] | None:
        """Return the least curvature and its unit direction, if that is at most `ceiling`."""
        if self.is_vertex:
            return None
        values, vectors, _ = dsyevd(self._reduced_hessian()[0])
        if not values.item(0) <= ceiling:
            return None
        # Mix all directions that are as flat, so that one probe tries them together.
        weights = (values <= values.item(0) + abs(ceiling)) / np.arange(1.0, values.size + 1)
        direction = self._null.dot(vectors.dot(weights / np.linalg.norm(weights)))
        return values.item(0), self._embedded(direction)

    def basis(self) -> Array:
        """Return orthonormal columns that span the face."""
        return self._embedded(self._null)

    def _nearest(self) -> Array:
        """Return the shortest step to the face."""
        program = self._program
        if self._free is None:
            return self.correction(program.values)
        step = np.where(self.working_set.sides < 0, program.lower, program.upper)
        step[self._free] = 0.0
        return step + self.correction(program.values + program.rows.dot(step))

    def _with_multipliers(self, step: Array) -> tuple[Array, Array]:
        return step, self.multipliers(self._program.gradient + self._program.hessian.dot(step))

    def _reduced_hessian(self) -> tuple[Array, float]:
        """Return the Hessian along the face, and its rounding error."""
        hessian, free = self._program.hessian, self._free
        if free is not None:
            hessian = hessian.take(free, 0).take(free, 1)
        rounding = ZERO_CURVATURE * magnitude(entries(hessian))
        return self._null.T.dot(hessian).dot(self._null), rounding

    def _principal(self, step: Array) -> tuple[Array, Array, Array]:
        """Return the face's principal directions, with their curvatures and slopes at `step`."""
        program, (reduced, rounding) = self._program, self._reduced_hessian()
        curvatures, vectors, _ = dsyevd(reduced)
        axes = self._embedded(self._null.dot(vectors))
        slopes = (program.gradient + program.hessian.dot(step)).dot(axes)
        is_flat = abs(curvatures) <= rounding
        is_level = abs(slopes) <= rounding * magnitude(step) + ZERO_SLOPE * magnitude(
            program.gradient
        )
        return axes, curvatures * ~is_flat, slopes * ~(is_level & (curvatures <= rounding))

    def _on_free(self, vector: Array) -> Array:
        return vector if self._free is None else vector.take(self._free)

    def _embedded(self, on_free: Array) -> Array:
        if self._free is None:
            return on_free
        full = np.zeros((self._program.gradient.size, *on_free.shape[1:]))
        full[self._free] = on_free
        return full
