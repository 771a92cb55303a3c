"""Slopes of chords along the colours of a pattern, at points that stay inside the region."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..._functions.function import Function, Objective, joined_values
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._kernels import kernel
from ..._qp.arrays import Array, Indices, Mask, all_finite, lowest
from .pattern import Entries, Pattern

# Points made at once, in bytes, so that a large problem never holds an n-by-n array.
BATCH_BYTES = 2**22
# A step that meets NaN on both sides is shortened by this, at most this many times.
RETREAT, RETREATS = 1e-2, 3


class Chords(NamedTuple):
    """The chords from `x` to where one colour has moved to `end`, with compressed slopes."""

    x: Array
    end: Array
    offsets: Array
    slopes: Array


class Stencil(NamedTuple):
    """Chords from one point to two others along each colour, and the parabola through them."""

    near: Chords
    far: Chords
    curvature: Array
    """The second derivatives ∂²c/∂xⱼ², compressed."""


class Differences:
    """Several functions that share a pattern, and so are called at the same points."""

    def __init__(
        self,
        functions: Sequence[Function],
        region: Region,
        mapper: Mapper | None,
        entries: Entries | None = None,
    ) -> None:
        self.functions, self.region, self.mapper = functions, region, mapper
        self.sizes = [function.size for function in functions]
        self.starts = [0, *accumulate(self.sizes)]
        self.pattern = pattern = Pattern(self.starts[-1], region.lower.size, entries)
        self.precision = max(function.precision for function in functions)
        self.scheme, self.has_objective = (
            functions[0].given.scheme,
            isinstance(functions[0], Objective),
        )
        self.depends = _dependence(pattern, self.starts)
        """Whether each function depends on each colour."""
        self.all_depend = pattern.entries is None or len(functions) == 1

    def any_by_function(self, by_value: Mask) -> Mask:
        """Reduce a last axis with an entry for each value to one for each function."""
        return np.logical_or.reduceat(by_value, self.starts[:-1], axis=-1)

    def by_value(self, by_function: Mask) -> Mask:
        """Expand a last axis with an entry for each function to one for each value."""
        return by_function.repeat(self.sizes, axis=-1)

    def rises(self, chords: Chords) -> Array:
        """Return the changes of value along chords."""
        return chords.slopes * self.pattern.by_entry(chords.offsets, 0.0)

    @kernel
    def rounding(self, chords: Chords) -> Array:
        """Return ε (|c| + |∇c|ᵀ|x|) at the chords' origin."""
        terms = (abs(chords.slopes) * self.pattern.by_entry(abs(chords.x), 0.0)).sum(axis=0)
        rounding: Array = self.precision * (abs(self.values(chords.x)) + terms)
        return rounding

    def values(self, x: Array) -> Array:
        """Return the functions' values, end to end."""
        return joined_values(self.functions, x)

    @kernel
    def changes(self, x: Array, end: Array, moving: Mask, wanted: Mask | None = None) -> Array:
        """Return c(y) − c(x) for each row of `moving`, where y is `end` in its variables.

        A function is called only where it is `wanted`, and elsewhere taken not to change.
        """
        base = self.values(x)
        found = values_at(self.functions, np.where(moving, end, x), self.mapper, wanted)
        if wanted is None:
            return found - base
        return np.where(self.by_value(wanted), found - base, 0.0)

    def batches(self, count: int) -> Iterator[Indices]:
        """Yield the numbers below `count`, as many at a time as there is room for points."""
        batch = max(BATCH_BYTES // (8 * max(self.pattern.shape)), 1)
        for first in range(0, count, batch):
            yield np.arange(first, min(first + batch, count))

    def chords(
        self, x: Array, steps: Array, wanted: Mask | None = None, multiple: int = 1
    ) -> Chords:
        """Return chords to the side where `multiple` steps fit. At NaN they turn or retreat."""
        offsets = self.offsets(x, steps, multiple)
        chords = self._chords_along(x, offsets, wanted)
        for attempt in range(2 * RETREATS + 1):
            if all_finite(chords.slopes):
                break
            below, above = self.region.room(x)
            turned = np.clip(-offsets * (RETREAT if attempt % 2 else 1.0), -below, above)
            turned = np.where(turned == 0, offsets * RETREAT, turned)
            offsets = np.where(self._failed(chords), turned, offsets)
            chords = self._chords_along(x, offsets, wanted)
        return chords

    def stencil(self, near: Chords, wanted: Mask | None = None) -> Stencil:
        """Add chords to the other side where there is room and no NaN, else to the same side."""
        x, offsets = near.x, near.offsets
        far = self._chords_along(x, self._far_offsets(near), wanted)
        if not all_finite(far.slopes):
            far = self._chords_along(
                x, np.where(self._failed(far), offsets / 2, far.offsets), wanted
            )
        return Stencil(near, far, self._curvature(near, far))

    @kernel
    def tangent(self, near: Chords, curvature: Array) -> Array:
        """Return the slopes at the chords' origin: (c(x + h) − c(x)) / h − h · c″ / 2."""
        return near.slopes - curvature * self.pattern.by_entry(near.offsets / 2, 0.0)

    @kernel
    def offsets(self, x: Array, steps: Array, multiple: int = 1) -> Array:
        """Return signed steps, each of which fits `multiple` times on its side."""
        below, above = self.region.room(x)
        if lowest(above - multiple * steps) >= 0:
            return steps
        return np.where(
            above >= np.minimum(below, multiple * steps),
            np.minimum(steps, above / multiple),
            -np.minimum(steps, below / multiple),
        )

    def per_step(self, offsets: Array) -> Array:
        """Return the reciprocal of each compressed entry's offset, or zero where it has none."""
        return self.pattern.by_entry((offsets != 0) / (offsets + (offsets == 0)), 0.0)

    @kernel
    def _chords_along(self, x: Array, offsets: Array, wanted: Mask | None) -> Chords:
        pattern, end = self.pattern, self.region.clipped(x + offsets)
        if wanted is None or wanted is self.depends:
            wanted = None if self.all_depend else self.depends
        changes = np.empty((pattern.count, pattern.shape[0]))
        for colours in self.batches(pattern.count):
            moving = colours[:, None] == pattern.colours
            changes[colours] = self.changes(
                x, end, moving, None if wanted is None else wanted[colours]
            )
        if pattern.entries is not None:
            changes[pattern.variable == x.size] = 0.0
        return Chords(x, end, end - x, changes * self.per_step(end - x))

    @kernel
    def _far_offsets(self, near: Chords) -> Array:
        (below, above), offsets = self.region.room(near.x), near.offsets
        fits = abs(offsets) <= np.where(offsets > 0, below, above)
        return np.where(fits, -offsets, 2 * offsets)

    @kernel
    def _curvature(self, near: Chords, far: Chords) -> Array:
        return (near.slopes - far.slopes) * self.per_step((near.offsets - far.offsets) / 2)

    def _failed(self, chords: Chords) -> Mask:
        return self.pattern.any_by_variable(~np.isfinite(chords.slopes))


@kernel
def _dependence(pattern: Pattern, starts: list[int]) -> Mask:
    if pattern.entries is None:
        return np.ones((pattern.count, len(starts) - 1), bool)
    return np.logical_or.reduceat(pattern.variable < pattern.shape[1], starts[:-1], axis=1)
