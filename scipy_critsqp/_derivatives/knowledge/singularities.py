"""Finds the variables in which a function is singular at zero or at a bound, as x log x is."""

import numpy as np

from ..._functions.region import Region
from ..._qp.accuracy import SIGNAL_TO_NOISE
from ..._qp.arrays import TINY, Array, Mask, rescaled
from .probe import Probe
from .scales import Scales

# A variable this near an edge, relative to its scale, may be held off it by a singularity.
CLOSE = 1e-3
# Slopes are compared at these distances from the edge. That of a smooth function changes a
# hundredth as much over the first interval as over the second, and that of x log x just as much.
DISTANCES = (1e-6, 1e-4, 1e-2)
SINGULAR = 0.2
# The change must also be this share of the slope.
SIGNIFICANT = 1e-2


def with_singularities(scales: Scales, probe: Probe, x: Array) -> Scales:
    """Examine the variables near their edges, once a new one has come close to its own."""
    scale = scales(x)
    distances = np.where(scales.is_examined, np.inf, edge_distances(probe.region, x, scale))
    if not np.count_nonzero((distances > 0) & (distances < CLOSE)):
        return scales
    examined = distances < DISTANCES[-1]
    is_singular = steepens(probe, x, scale, examined)
    scales = scales._replace(is_examined=scales.is_examined | examined)
    return (
        scales.singular(is_singular, nearest_edges(probe.region, x))
        if is_singular.any()
        else scales
    )


def nearest_edges(region: Region, x: Array) -> Array:
    """Return for each variable the nearest of zero and its bounds."""
    edges = np.where(x - region.lower < region.upper - x, region.lower, region.upper)
    return np.where(abs(x) < abs(x - edges), 0.0, edges)


def edge_distances(region: Region, x: Array, scale: Array) -> Array:
    """Return each variable's distance from its nearest edge, over its scale."""
    distances: Array = abs(x - nearest_edges(region, x)) / scale
    return distances


def steepens(probe: Probe, x: Array, scale: Array, examined: Mask) -> Mask:
    """Say in which variables some slope changes ever faster toward the edge, by three Jacobians."""
    per_step = [1.0 if f.has_jacobian else f.precision**-0.5 for f in probe.functions]
    errors = probe.value_noise(x) * np.repeat(per_step, [f.size for f in probe.functions])
    region, edges = probe.region, nearest_edges(probe.region, x)
    away = np.where((x < edges) | (edges == region.upper), -scale, scale)
    near, middle, far = (
        probe.rough_jacobian(region.inside(np.where(examined, edges + distance * away, x)))
        for distance in DISTANCES
    )
    surplus = abs(near - middle) - SINGULAR * abs(middle - far) - SIGNIFICANT * abs(middle)
    found = (rescaled(surplus, 1 / (errors + TINY), scale) > SIGNAL_TO_NOISE).sum(axis=0) > 0
    return np.asarray(examined & found)
