"""The scale of each variable, by which steps, differences and tolerances are measured."""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, Mask

# The user's unit is a variable's typical size, unless its start is this much larger.
LARGE_START = 100.0
# A variable with an offset spans this many times the move that bends nothing.
SPAN = 20.0
# No span is below this share of its variable, so that a forward step is several rounding units.
LEAST_SPAN = 1e-7
# Beside a singularity a scale falls to no less than this share, so that the KKT test still sees it.
LEAST_SHARE = 1e-5
# A scale changes by at most this factor at once.
MOST_CHANGE = 1e4


class Scales(NamedTuple):
    """The function scale(x) = min(max(|x|, typical), max(|x − centre|, span)) · √(distance).

    The second term serves a variable that is large only by an offset. The last, with the relative
    distance from a singularity, evens out a curvature like that of x log x.
    """

    typical: Array
    centre: Array | None = None
    span: Array | None = None
    singular_at: Array | None = None
    is_examined: Mask | bool = False
    """The variables that have been examined for a singularity."""
    examined_at: Array | float = np.inf
    """Where they were last examined for an offset."""

    @classmethod
    def guess(cls, x: Array, lower: Array, upper: Array) -> "Scales":
        """Return the scales that the start and the bounds suggest."""
        return cls(_typical_sizes(x, lower, upper))

    @kernel
    def __call__(self, x: Array) -> Array:
        """Return the scale of each variable at `x`."""
        scale: Array = np.maximum(abs(x), self.typical)
        if self.span is not None and self.centre is not None:
            scale = np.minimum(scale, np.maximum(abs(x - self.centre), self.span))
        if self.singular_at is not None:
            scale *= np.clip(np.sqrt(abs(x - self.singular_at) / scale), LEAST_SHARE, 1.0)
        return scale

    def centred(self, centre: Array, span: Array) -> "Scales":
        """Return scales in which the variables with a finite `span` are measured from `centre`."""
        span = np.maximum(span, LEAST_SPAN * abs(centre))
        if self.span is not None and self.centre is not None:
            is_new = span < np.inf
            centre, span = np.where(is_new, centre, self.centre), np.where(is_new, span, self.span)
        return self._replace(centre=centre, span=span)

    def singular(self, is_singular: Mask, edges: Array) -> "Scales":
        """Return scales in which some variables are singular at `edges`."""
        earlier = np.inf if self.singular_at is None else self.singular_at
        return self._replace(singular_at=np.where(is_singular, edges, earlier))

    def times(self, x: Array, factors: Array) -> "Scales":
        """Return scales that differ at `x` by `factors`."""
        factors = np.clip(factors, 1 / MOST_CHANGE, MOST_CHANGE)
        is_changed, wanted = factors != 1, factors * self._replace(singular_at=None)(x)
        scales = self._replace(typical=np.where(is_changed, wanted, self.typical))
        is_centred = is_changed & ((wanted < abs(x)) | (self.span is not None))
        return (
            scales.centred(x, np.where(is_centred, wanted, np.inf)) if is_centred.any() else scales
        )


@kernel
def _typical_sizes(x: Array, lower: Array, upper: Array) -> Array:
    """Return each variable's typical size, which is at most the width of its bounds."""
    width = np.where(lower < upper, upper - lower, np.inf)
    typical: Array = np.minimum(np.maximum(abs(x) / LARGE_START, 1.0), width)
    return typical
