"""The equality-constrained subproblem (2.15) on dense matrices, by the null-space method."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgels, dgeqp3, dorgqr, dposv, dtrtrs

from ..._kernels import kernel
from ..arrays import TINY, Array, Indices, entries, lowest, magnitude
from ..program import Program, WorkingSet
from .eigen import eigenpairs

# Projecting the Hessian and the gradient leaves rounding errors of these relative sizes, so a
# smaller curvature or slope has no reliable sign.
ZERO_CURVATURE, ZERO_SLOPE = 1e-14, 1e-10
# Gives LAPACK room for its blocked algorithms.
BLOCK = 32


class Factors(NamedTuple):
    """The factors of W, the matrix of the working rows on the free variables."""

    free: Indices
    rows: Indices
    """The working rows, in the order of W."""
    inverse: Array
    """The pseudo-inverse W⁺, which serves the step, its correction and the multipliers."""
    tangents: Array
    """Zᵀ, whose orthonormal rows span the null space of W."""


@kernel
def factors_of(program: Program, working_set: WorkingSet) -> Factors:
    """Factorise Wᵀ P = [Y Z] R. Rows count as dependent once |Rᵢᵢ| is within their error."""
    rows, free = working_set.rows, (working_set.sides == 0).nonzero()[0]
    count, size, rank = rows.size, free.size, 0
    if count and size:
        matrix = program.rows.take(rows, 0).take(free, 1)
        packed, order, scalars = dgeqp3(matrix.T, BLOCK * (count + 1), 1)[:3]
        rows = rows.take(order - 1)
        rank, tolerance = scalars.size, magnitude(program.row_error.take(rows))
        while rank and abs(packed.item(rank - 1, rank - 1)) <= tolerance:
            rank -= 1
    if not rank:
        return Factors(free, rows, np.zeros((size, count)), np.eye(size))

    square = np.zeros((size, size), order="F")
    square[:, :rank] = packed[:, :rank]
    basis = dorgqr(square, scalars[:rank], BLOCK * size, 1)[0].T
    if rank == count:
        inverse = dtrtrs(packed[:rank], basis[:rank])[0]
    else:
        padded = np.zeros((count, size))
        padded[:rank] = basis[:rank]
        _, inverse, failed = dgels(np.triu(packed[:rank]), padded)
        if failed:  # A pivot has underflowed.
            inverse = np.linalg.lstsq(np.triu(packed[:rank]), basis[:rank])[0]
    return Factors(free, rows, inverse.T, basis[rank:])


class DenseFace:
    """Implements `Face` by a pivoted QR factorisation of the working rows on the free variables.

    Dependent rows are met in the least-squares sense and share their multiplier evenly.
    """

    __slots__ = ("factors", "is_vertex", "program", "working_set")

    def __init__(
        self, program: Program, working_set: WorkingSet, factors: Factors | None = None
    ) -> None:
        self.program, self.working_set = program, working_set
        self.factors = factors or factors_of(program, working_set)
        self.is_vertex = not len(self.factors.tangents)

    def minimiser(self) -> tuple[Array, Array] | None:
        """Return the step and multipliers of (2.15), or None unless curvature is positive."""
        program, step = self.program, self._nearest()
        move = self.response(program.hessian, program.gradient + program.hessian.dot(step))
        return None if move is None else self._with_multipliers(step + move)

    @kernel
    def response(self, hessian: Array, gradient: Array) -> Array | None:
        """Return −Z (ZᵀHZ)⁻¹ Zᵀg, or None unless curvature is positive."""
        if self.is_vertex:
            return np.zeros(gradient.size)
        free, _, _, tangents = self.factors
        reduced, rounding = self._reduced(hessian)
        factor, move, failed = dposv(reduced, tangents.dot(gradient.take(free)))
        if failed or not lowest(factor.diagonal()) ** 2 > rounding:
            return None
        return self._embedded(-move.dot(tangents))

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

    @kernel
    def correction(self, values: Array) -> Array:
        """Return the shortest step that cancels `values` on the working rows."""
        return self._embedded(-self.factors.inverse.dot(values.take(self.factors.rows)))

    @kernel
    def multipliers(self, gradient: Array) -> Array:
        """Return the multipliers that best cancel `gradient`."""
        free, rows, inverse, _ = self.factors
        multipliers = np.zeros(self.program.values.size)
        multipliers[rows] = -gradient.take(free).dot(inverse)
        return multipliers

    def least_curvature(self, ceiling: float) -> tuple[float, Array] | None:
        """Return the least curvature and its unit direction, if that is at most `ceiling`."""
        if self.is_vertex:
            return None
        values, vectors = eigenpairs(self._reduced(self.program.hessian)[0])
        if not values.item(0) <= ceiling:
            return None
        # Mix all directions that are as flat, so that one probe tries them together.
        weights = (values <= values.item(0) + abs(ceiling)) / np.arange(1.0, values.size + 1)
        direction = vectors.dot(weights / np.linalg.norm(weights)).dot(self.factors.tangents)
        return values.item(0), self._embedded(direction)

    def basis(self) -> Array:
        """Return orthonormal columns that span the face."""
        return self._embedded(self.factors.tangents.T)

    def _nearest(self) -> Array:
        """Return the shortest step to the face."""
        program, free = self.program, self.factors.free
        if free.size == program.gradient.size:
            return self.correction(program.values)
        step = np.where(self.working_set.sides < 0, program.lower, program.upper)
        step[free] = 0.0
        return step + self.correction(program.values + program.rows.dot(step))

    def _with_multipliers(self, step: Array) -> tuple[Array, Array]:
        return step, self.multipliers(self.program.gradient + self.program.hessian.dot(step))

    def _reduced(self, hessian: Array) -> tuple[Array, float]:
        """Return a Hessian along the face, and its rounding error."""
        free, _, _, tangents = self.factors
        if free.size < len(hessian):
            hessian = hessian.take(free, 0).take(free, 1)
        rounding = ZERO_CURVATURE * magnitude(entries(hessian))
        return tangents.dot(hessian).dot(tangents.T), rounding

    def _principal(self, step: Array) -> tuple[Array, Array, Array]:
        """Return the face's principal directions, with their curvatures and slopes at `step`."""
        program, (reduced, rounding) = self.program, self._reduced(self.program.hessian)
        curvatures, vectors = eigenpairs(reduced)
        axes = self._embedded(self.factors.tangents.T.dot(vectors))
        slopes = (program.gradient + program.hessian.dot(step)).dot(axes)
        is_flat = abs(curvatures) <= rounding
        is_level = abs(slopes) <= rounding * magnitude(step) + ZERO_SLOPE * magnitude(
            program.gradient
        )
        return axes, curvatures * ~is_flat, slopes * ~(is_level & (curvatures <= rounding))

    def _embedded(self, on_free: Array) -> Array:
        full = np.zeros((self.program.gradient.size, *on_free.shape[1:]))
        full[self.factors.free] = on_free
        return full
