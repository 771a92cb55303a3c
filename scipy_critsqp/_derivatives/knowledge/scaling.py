"""Proposes scales that fit the functions better: at the start, and where steps are hindered."""

import numpy as np

from ..._qp.arrays import Array, highest, magnitude
from ..._sqp.problem import Iterate
from . import offsets, sensitivity, singularities
from .probe import Probe
from .scales import LARGE_START, SPAN, Scales

# Curvature this many times the objective changes it visibly over the step of a central difference.
STIFF = 1e5
# Curvature alone lowers a scale only if it asks for less than this share of it.
TOO_LARGE = 1e-3
# Offsets are looked for again once x has moved by this share of the scales. A stiff valley would
# else pay a dozen calls at every cut step.
MOVED = 0.1


def fitted_scales(guess: Scales, probe: Probe, start: Iterate) -> Scales:
    """Find the offsets of variables that start large, and the units of those that start small."""
    x, scales = start.x, guess
    if magnitude(x) > LARGE_START and _may_roam(probe):
        spans = offsets.spans(probe, x, abs(x) * (abs(x) > LARGE_START), is_start=True)
        scales = scales if spans is None else scales.centred(x, spans)
    if sensitivity.is_in_doubt(scales, x):
        values = np.concatenate(((start.fun,), start.constraints))
        slopes = probe.jacobian(x)[np.concatenate(((0,), probe.layout.source + 1))]
        scales = sensitivity.lowered(scales, sensitivity.telling_moves(x, values, slopes))
    return scales


def smaller_scales(
    scales: Scales, probe: Probe, x: Array, curvature: Array, is_hindered: bool
) -> Scales:
    """Shrink the scales that prove too large near `x`.

    `curvature` is each variable's scaled curvature over the objective's value.
    """
    scale = scales(x)
    if highest(curvature) > STIFF:
        # A variable near zero spans SPAN · √(f / f″). Any other may have an offset.
        reach = SPAN * scale / np.sqrt(curvature)
        if (is_lower := np.maximum(reach, abs(x)) < TOO_LARGE * scale).any():
            return scales.centred(np.zeros(x.size), np.where(is_lower, reach, np.inf))
        has_moved = magnitude((x - scales.examined_at) / scale) > MOVED
        if (
            has_moved
            and _may_roam(probe)
            and any(function.lacks_hessian for function in probe.functions)
        ):
            scales = scales._replace(examined_at=x)
            if (spans := offsets.spans(probe, x, scale, is_start=False)) is not None:
                return scales.centred(x, spans)
    if is_hindered and _may_roam(probe):
        return singularities.with_singularities(scales, probe, x)
    return scales


def _may_roam(probe: Probe) -> bool:
    """Say whether long moves are safe. The region cannot keep them inside a nonlinear row."""
    return not any(f.given.is_kept and f.given.matrix is None for f in probe.functions)
