"""The linearisations that are kept from earlier points."""

from typing import NamedTuple

import numpy as np

from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, TINY, Array, Indices, Mask, row_norms
from .pieces import GRADIENT_ERROR, Sample

# A cut that has been seen above its function is lowered by this many times as much.
OVERSHOOT = 2.0
# Two cuts whose gradients differ by less than this share are one.
PARALLEL = 1e-7
# A cut is dropped after IDLE + 2n subproblems in which it had no multiplier.
IDLE = 20
# The old iterate's gradient stays as a cut if it was active, or differs by this share.
DIFFERENT = 0.1


class Bundle(NamedTuple):
    """Cuts ℓⱼ(x) = cⱼ + gⱼᵀ(x − yⱼ), with one entry or row of each array for each."""

    functions: Indices
    points: Array
    values: Array
    gradients: Array
    concavity: Array
    """The least κ for which ℓⱼ(x) − κ‖x − yⱼ‖² has stayed below the function."""
    idle: Indices
    """The subproblems since it last had a multiplier."""
    is_central: Mask
    """Whether it comes from the iterate's own sample, as one cut of each function does."""

    @classmethod
    def of(cls, sample: Sample, functions: Indices, is_central: bool) -> "Bundle":
        """Return the cuts that a sample gives for some functions."""
        count = functions.size
        return cls(
            functions,
            np.tile(sample.x, (count, 1)),
            sample.values[functions],
            sample.gradients[functions],
            np.zeros(count),
            np.zeros(count, np.intp),
            np.full(count, is_central),
        )

    def heights(self, x: Array) -> Array:
        """Return each ℓⱼ(x)."""
        heights: Array = self.values + np.vecdot(self.gradients, x - self.points)
        return heights

    def distances(self, x: Array, scale: Array) -> Array:
        """Return each ‖x − yⱼ‖∞, relative to the scales."""
        distances: Array = abs((x - self.points) / scale).max(axis=1)
        return distances

    def only(self, chosen: Mask) -> "Bundle":
        """Return some of the cuts."""
        return Bundle._make(field[chosen] for field in self)

    def tested(self, x: Array, values: Array, scale: Array, signs: Array) -> "Bundle":
        """Return the bundle with the concavity that the `values` at `x` show in `signs` times c."""
        distances, sizes = self.distances(x, scale), row_norms(self.gradients * scale)
        error = (GRADIENT_ERROR * distances + BEYOND_ROUNDING * EPS) * (sizes + abs(self.values))
        above = signs[self.functions] * (self.heights(x) - values[self.functions]) - error
        seen = OVERSHOOT * above / (distances**2 + TINY)
        return self._replace(concavity=np.fmax(self.concavity, seen))

    def with_cuts(self, sample: Sample, chosen: Mask, scale: Array) -> "Bundle":
        """Return the bundle with the sample's cuts of the chosen functions."""
        is_repeated = chosen[self.functions] & (self._turns(sample, scale) <= PARALLEL)
        old = self.only(self.is_central | ~(is_repeated | self._is_forgotten()))
        return old._joined(Bundle.of(sample, np.flatnonzero(chosen), is_central=False))

    def centred(self, sample: Sample, has_cuts: Mask, scale: Array) -> "Bundle":
        """Return the bundle of the next iterate. Only functions that `has_cuts` keep older ones."""
        turns = self._turns(sample, scale)
        is_useful = ~self.is_central | (self.idle == 0) | (turns > DIFFERENT)
        is_kept = has_cuts[self.functions] & is_useful & (turns > PARALLEL) & ~self._is_forgotten()
        old = self._replace(is_central=np.zeros(is_kept.size, bool)).only(is_kept)
        return Bundle.of(sample, np.arange(has_cuts.size), is_central=True)._joined(old)

    def _joined(self, other: "Bundle") -> "Bundle":
        return Bundle._make(map(np.concatenate, zip(self, other, strict=True)))

    def _is_forgotten(self) -> Mask:
        return np.asarray(self.idle >= IDLE + 2 * self.points.shape[1])

    def _turns(self, sample: Sample, scale: Array) -> Array:
        change = (self.gradients - sample.gradients[self.functions]) * scale
        return row_norms(change) / (row_norms(self.gradients * scale) + TINY)
