"""Keeps the variables' scales, and is the only place where they change.

Each test looks at the functions and proposes new `Scales`, or none.
"""

import numpy as np

from ..._qp.arrays import Array, Mask, Matrix, highest, magnitude
from ..._sqp.problem import Iterate
from . import offsets, sensitivity, singularities
from .probe import Probe
from .scales import LARGE_START, SPAN, Scales

# Curvature this many times the objective changes it visibly over the step of a central difference.
STIFF = 1e5
# Curvature alone lowers a scale only if it asks for less than this share of it.
TOO_LARGE = 1e-3
# A point nearer than this share of the variables to the last is not examined again for offsets.
MOVED = 1e-5


class Scaling:
    """The current `scales`, and where they have been examined."""

    def __init__(self, scales: Scales) -> None:
        self.scales = scales
        self._examined_at: Array | float = np.inf
        self._was_examined: Mask | bool = False

    def resume(self, typical: Array) -> None:
        """Take up the typical sizes with which an earlier solve ended."""
        self.scales = self.scales._replace(typical=typical)

    def fit_large(self, probe: Probe, x: Array) -> None:
        """Look for offsets in the variables that start large."""
        if magnitude(x) > LARGE_START:
            large = abs(x) * (abs(x) > LARGE_START)
            self.scales = self._without_offsets(probe, x, large, is_start=True) or self.scales

    def fit_small(self, start: Iterate, slopes: Matrix) -> None:
        """Lower the typical sizes of variables whose `slopes`, in f, h and g, are steep."""
        values = np.concatenate(((start.fun,), start.constraints))
        moves = sensitivity.telling_moves(start.x, values, slopes)
        self.scales = sensitivity.lowered(self.scales, moves) or self.scales

    def follow(self, iterate: Iterate) -> None:
        """Raise lowered typical sizes again if the variables have proved larger."""
        if self.scales.typical is not self.scales.ceiling:
            self.scales = self.scales.following(iterate.x)

    def shrink(self, probe: Probe, x: Array, curvature: Array, is_hindered: bool) -> bool:
        """Shrink the scales that prove too large near `x`, and say whether there were any.

        `curvature` is each variable's scaled curvature over the objective's value.
        """
        scale, found = self.scales(x), None
        if highest(curvature) > STIFF:
            found = self._for_curvature(x, scale, curvature)
            if not found and any(function.lacks_hessian for function in probe.functions):
                found = self._without_offsets(probe, x, scale, is_start=False)
        if is_hindered and not found:
            found = self._with_singularities(probe, x, scale)
        self.scales = found or self.scales
        return found is not None

    def _for_curvature(self, x: Array, scale: Array, curvature: Array) -> Scales | None:
        """Give variables near zero a span of SPAN · √(f / f″), if that is far below their scale."""
        spans = SPAN * scale / np.sqrt(curvature)
        is_lower = np.maximum(spans, abs(x)) < TOO_LARGE * scale
        if not is_lower.any():
            return None
        return self.scales.centred(np.zeros(x.size), np.where(is_lower, spans, np.inf))

    def _without_offsets(
        self, probe: Probe, x: Array, large: Array, is_start: bool
    ) -> Scales | None:
        if not ((large > 0) & (abs(x - self._examined_at) > MOVED * large)).any():
            return None
        self._examined_at = x
        spans = offsets.spans(probe, x, large, is_start)
        return None if spans is None else self.scales.centred(x, spans)

    def _with_singularities(self, probe: Probe, x: Array, scale: Array) -> Scales | None:
        distances = singularities.edge_distances(probe.region, x, scale)
        examined = singularities.suspects(distances, self._was_examined)
        if examined is None:
            return None
        self._was_examined |= examined
        is_singular = singularities.steepens(probe, x, scale, examined)
        edges = singularities.nearest_edges(probe.region, x)
        return self.scales.singular(is_singular, edges) if is_singular.any() else None
