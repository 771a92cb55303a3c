"""Jacobians by finite differences that stay inside the region."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._functions.function import Function, Objective, Scheme
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._qp.arrays import Array, Mask, Matrix, all_finite, highest, lowest
from .colouring import colour_columns

# Points made at once, in bytes, so that a large problem never holds an n-by-n array.
BATCH_BYTES = 2**22
# A step that meets NaN on both sides is shortened by this, at most this many times.
RETREAT, RETREATS = 1e-2, 3
# A complex step has no cancellation, so it can be far below rounding.
COMPLEX_STEP = 1e-20
# An objective that has changed by this share of its steepest slope is not a rounded one.
FINE = 1e-9


class Stencil(NamedTuple):
    """Slopes of the chords from a point to two others along each axis."""

    near: Array
    far: Array
    near_slopes: Array
    far_slopes: Array


class Differences:
    """The Jacobian of several functions that share a scheme, and so share their points."""

    def __init__(
        self, functions: Sequence[Function], scheme: Scheme, region: Region, mapper: Mapper | None
    ) -> None:
        self.functions, self.scheme, self.region, self.mapper = functions, scheme, region, mapper
        self.is_central = scheme.method == "3-point"
        self.precision = max(function.precision for function in functions)
        self.stretch: Array | float = 1.0
        """The factor by which tuning has changed each central step."""
        self._finest, self._steepest = np.inf, 0.0
        self._pattern = None if scheme.sparsity is None else sparse.coo_array(scheme.sparsity)
        self._colours = None if self._pattern is None else colour_columns(self._pattern)

    @property
    def is_fine(self) -> bool:
        """Whether the objective has shown that, where it does not change, it is truly level."""
        return self._finest <= FINE * self._steepest

    def steps(self, x: Array, size: Array, central: bool) -> Array:
        """Return the step of each variable: the user's, or one that balances the two errors."""
        scheme = self.scheme
        default = (2 * self.precision ** (1 / 3) if central else self.precision**0.5) * size
        if scheme.absolute_step is not None:
            default = np.where(x + scheme.absolute_step == x, default, scheme.absolute_step)
        elif scheme.relative_step is not None:
            default = scheme.relative_step * size
        steps: Array = default * self.stretch if central else default
        return steps

    def jacobian(
        self, x: Array, size: Array, functions: Sequence[Function], rough: bool = False
    ) -> Matrix:
        """Return the functions' Jacobians, one above the other; forward ones if `rough`."""
        central = self.is_central and not rough
        if self.scheme.method == "cs":
            return self._assembled(self._complex_slopes(x, size))
        steps = self.steps(x, size, central)
        if not self.region.is_cornered(x, 2 * steps):
            jacobian = self._jacobian(x, steps, functions, central)
            if not self.is_fine and isinstance(functions[0], Objective):
                slopes = abs(jacobian[0])
                self._finest = min(self._finest, lowest((slopes * steps)[slopes > 0]))
                self._steepest = max(self._steepest, highest(slopes * size))
            return jacobian
        inside = self.region.inset(x, 2 * steps)
        jacobian = self._jacobian(inside, steps, functions, central)
        if central:
            further = self.region.clipped(2 * inside - x)
            jacobian = 2 * jacobian - self._jacobian(further, steps, functions, central)
        return jacobian

    def curvatures(self, x: Array, size: Array, function: Function) -> Array:
        """Return half of each second derivative along an axis, over forward steps."""
        near, far, near_slopes, far_slopes = self.stencil(x, self.steps(x, size, False), [function])
        return (near_slopes - far_slopes) / (near - far)

    def _jacobian(
        self, x: Array, steps: Array, functions: Sequence[Function], central: bool
    ) -> Matrix:
        if not central:
            return self._assembled(self._chords(x, self._offsets(x, steps, 1), functions)[1])
        near, far, near_slopes, far_slopes = self.stencil(x, steps, functions)
        share = np.where(far == near, 0.0, near / (far - near))
        share = share if self._pattern is None else share[self._pattern.col]
        slopes = near_slopes + share * (near_slopes - far_slopes)
        if isinstance(functions[0], Objective) and self.is_fine:
            # At the edge of a level floor one chord climbs the wall, yet nothing is lower.
            slopes[0, np.minimum(near_slopes[0] * near, far_slopes[0] * far) == 0] = 0.0
        return self._assembled(slopes)

    def stencil(self, x: Array, steps: Array, functions: Sequence[Function]) -> Stencil:
        """Return chords to both sides where there is room and no NaN, else two to one side."""
        near, near_slopes = self._chords(x, self._offsets(x, steps, 2), functions)
        below, above = self.region.room(x)
        far = np.where(abs(near) <= np.where(near > 0, below, above), -near, 2 * near)
        far, far_slopes = self._slopes(x, far, functions)
        failed = self._failed(far_slopes, x.size)
        if failed.any():
            far, far_slopes = self._slopes(x, np.where(failed, near / 2, far), functions)
        return Stencil(near, far, near_slopes, far_slopes)

    def _offsets(self, x: Array, steps: Array, multiple: int) -> Array:
        """Return signed steps, each of which fits `multiple` times on its side."""
        below, above = self.region.room(x)
        if lowest(above - multiple * steps) >= 0:
            return steps
        return np.where(
            above >= np.minimum(below, multiple * steps),
            np.minimum(steps, above / multiple),
            -np.minimum(steps, below / multiple),
        )

    def _chords(
        self, x: Array, offsets: Array, functions: Sequence[Function]
    ) -> tuple[Array, Array]:
        """Return offsets and slopes, turning round or retreating where a value is not finite."""
        taken, slopes = self._slopes(x, offsets, functions)
        for attempt in range(2 * RETREATS + 1):
            if all_finite(slopes):
                break
            below, above = self.region.room(x)
            turned = np.clip(-offsets * (RETREAT if attempt % 2 else 1.0), -below, above)
            turned = np.where(turned == 0, offsets * RETREAT, turned)
            offsets = np.where(self._failed(slopes, x.size), turned, offsets)
            taken, slopes = self._slopes(x, offsets, functions)
        return taken, slopes

    def _slopes(
        self, x: Array, offsets: Array, functions: Sequence[Function]
    ) -> tuple[Array, Array]:
        """Return the offsets after rounding, and the slope for each entry of the Jacobian."""
        moved = self.region.clipped(x + offsets)
        offsets = moved - x
        colours = np.arange(x.size) if self._colours is None else self._colours
        count = int(highest(colours)) + 1  # type: ignore[arg-type]
        batch = max(BATCH_BYTES // x.nbytes, 1)
        values = []
        for first in range(0, count, batch):
            chosen = np.arange(first, min(first + batch, count))[:, None]
            values.append(
                values_at(functions, [x, *np.where(chosen == colours, moved, x)], self.mapper)
            )
        changes = np.concatenate([block[1:] - block[0] for block in values])
        divisors = offsets + (offsets == 0)
        if self._pattern is None:
            return offsets, np.ascontiguousarray(changes.T) / divisors
        rows, columns = self._pattern.coords
        return offsets, changes[colours[columns], rows] / divisors[columns]

    def _complex_slopes(self, x: Array, size: Array) -> Array:
        steps = COMPLEX_STEP * size
        colours = np.arange(x.size) if self._colours is None else self._colours
        (function,) = self.functions
        changes = [
            function.imaginary_part(x + 1j * steps * (colours == colour), is_jacobian=False)
            for colour in range(colours.max() + 1)
        ]
        slopes: Array = np.array(changes)
        if self._pattern is None:
            return slopes.T / steps
        rows, columns = self._pattern.coords
        return slopes[colours[columns], rows] / steps.take(columns)

    def _failed(self, slopes: Array, variables: int) -> Mask:
        if self._pattern is None:
            return np.asarray(~np.isfinite(slopes).all(axis=0))
        return np.bincount(self._pattern.col, ~np.isfinite(slopes), variables) > 0

    def _assembled(self, slopes: Array) -> Matrix:
        if self._pattern is None:
            return slopes
        return sparse.csr_array((slopes, self._pattern.coords), shape=self._pattern.shape)
