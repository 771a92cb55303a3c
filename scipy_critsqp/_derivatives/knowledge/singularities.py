"""Finds the variables in which a function is singular at zero or at a bound, as x log x is."""

import numpy as np

from ..._qp.arrays import TINY, Array, Mask, rescaled
from .accuracy import Accuracy

# A variable this near an edge, relative to its size, may be held off it by a singularity.
CLOSE = 1e-3
# Slopes are compared at these distances from the edge. That of a smooth function changes a
# hundredth as much over the first interval as over the second, and that of x log x just as much.
DISTANCES = (1e-6, 1e-4, 1e-2)
SINGULAR = 0.2
# The change must also be this share of the slope, and this many times the slope's error.
SIGNIFICANT, RESOLVED = 1e-2, 10.0


class Singularities:
    """Examines each variable once, when it has come close to an edge, by three Jacobians."""

    def __init__(self, accuracy: Accuracy) -> None:
        self.accuracy, self.jacobians = accuracy, accuracy.jacobians
        self._examined: Mask | bool = False

    def found_near(self, x: Array) -> bool:
        """Tell the units of any new singular variables at `x`, and say whether there are some."""
        units, region = self.jacobians.units, self.jacobians.region
        edges = np.where(x - region.lower < region.upper - x, region.lower, region.upper)
        edges[abs(x) < abs(x - edges)] = 0.0
        size = units.size(x)
        distances = np.where(self._examined, np.inf, abs(x - edges) / size)
        if not ((distances > 0) & (distances < CLOSE)).any():
            return False
        suspects = distances < DISTANCES[-1]
        self._examined |= suspects
        away = np.where((x < edges) | (edges == region.upper), -size, size)
        points = [region.inside(np.where(suspects, edges + d * away, x)) for d in DISTANCES]
        is_singular = suspects & self._steepens(x, size, points)
        if not is_singular.any():
            return False
        units.mark_singular(is_singular, edges)
        return True

    def _steepens(self, x: Array, size: Array, points: list[Array]) -> Mask:
        """Say for each variable whether some slope changes ever faster toward the first point."""
        errors = {
            f: self.accuracy.value_noise(f, x) / (1.0 if f.has_jacobian else f.precision**0.5)
            for f in self.jacobians.functions
        }
        slopes = [self.jacobians.rough(point) for point in points]
        steepens = np.zeros(x.size, bool)
        for function, error in errors.items():
            near, middle, far = (found[function] for found in slopes)
            surplus = abs(near - middle) - SINGULAR * abs(middle - far) - SIGNIFICANT * abs(middle)
            steepens |= (rescaled(surplus, 1 / (error + TINY), size) > RESOLVED).sum(axis=0) > 0
        return steepens
