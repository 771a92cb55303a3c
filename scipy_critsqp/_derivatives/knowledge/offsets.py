"""Finds variables that are large only by an offset, like a date or a map coordinate.

Their magnitude is no guide to their scale: the functions bend within a tiny share of it.
"""

import numpy as np

from ..._functions.function import Function, Objective
from ..._qp.arrays import TINY, Array, Mask, Matrix, magnitude, rescaled
from ..differences.jacobians import Jacobians
from .units import LARGE_START, SPAN

# Moves that are tried in turn, as shares of the variables, until no function bends.
SHARES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
# A function bends if it leaves a straight line by this share of its change.
BENT = 0.1
# A point nearer than this share of the variables to the last is not examined again.
MOVED = 1e-5


class Offsets:
    """Examines large variables by one call of each function, and more only if one of them bends."""

    def __init__(self, jacobians: Jacobians) -> None:
        self.jacobians = jacobians
        self._examined_at: Array | float = np.inf

    def found_near(self, x: Array, is_start: bool = False, is_stiff: bool = False) -> bool:
        """Tell the units of any offsets at `x`, and say whether there are some.

        After the start only differences need that, unless the problem `is_stiff`: then any
        variable may be far smaller than its size.
        """
        units = self.jacobians.units
        if is_stiff:
            large = units.size(x)
        elif magnitude(x) > LARGE_START and (is_start or self.jacobians.differences):
            large = abs(x) * ((abs(x) > LARGE_START) & (is_start | (units.size(x) >= abs(x) / 2)))
        else:
            return False
        if not ((large > 0) & (abs(x - self._examined_at) > MOVED * large)).any():
            return False
        self._examined_at = x
        spans = self._spans(x, large, is_start)
        if spans is not None:
            units.centre(x, spans)
        return spans is not None

    def _spans(self, x: Array, large: Array, is_start: bool) -> Array | None:
        """Return the variables' scales if some are far below their `large` magnitudes."""
        jacobians, region = self.jacobians, self.jacobians.region
        slopes = {f: found for f, found in jacobians.rough(x).items() if f.given.matrix is None}
        shows_scale = {function: np.zeros(function.size, bool) for function in slopes}
        straight = 0
        for rung, share in enumerate(SHARES):
            probe = region.beside(x, share * large)
            bends = {f: _bends(f, jacobian, x, probe) for f, jacobian in slopes.items()}
            if not any(map(np.any, bends.values())):
                break
            for function, rows in bends.items():
                # A sum of squares bends at any distance from its zero, which shows no scale.
                if rows.any() and (isinstance(function, Objective) or not is_start):
                    rows &= ~_is_parabola(function, x, probe)
                shows_scale[function] |= rows
                straight = rung + 1 if rows.any() else straight
        if not 0 < straight < len(SHARES):
            return None
        # A variable that the bending functions hardly feel is as large as it looks.
        probe = region.beside(x, SHARES[straight] * large)
        rates, beside = np.zeros(x.size), jacobians.rough(probe)
        for function, jacobian in slopes.items():
            scale = _scale(function, jacobian, x, probe)
            steepness = abs(jacobian) + abs(beside[function])
            rates += rescaled(steepness, shows_scale[function] / (scale + TINY)).sum(axis=0)
        return np.where(large > 0, np.maximum(SPAN * SHARES[straight] * large, 1 / rates), np.inf)


def _bends(function: Function, jacobian: Matrix, x: Array, probe: Array) -> Mask:
    """Say which values leave both their tangent, which may be inexact, and their chord."""
    change = function.values(probe) - function.values(x)
    remainder = abs(change - jacobian.dot(probe - x))
    bends: Mask = ~(remainder <= BENT * _scale(function, jacobian, x, probe))
    if bends.any():
        bends &= ~(abs(_sag(function, x, probe)) <= BENT * abs(change))
    return bends


def _is_parabola(function: Function, x: Array, probe: Array) -> Mask:
    whole, half = _sag(function, x, probe), _sag(function, x, (x + probe) / 2)
    return abs(whole - 4 * half) <= BENT * abs(whole)


def _sag(function: Function, x: Array, probe: Array) -> Array:
    """Return the quadratic part of the change from `x` to `probe`."""
    return 2 * (function.values(x) + function.values(probe) - 2 * function.values((x + probe) / 2))


def _scale(function: Function, jacobian: Matrix, x: Array, probe: Array) -> Array:
    scale: Array = abs(function.values(x)) + abs(jacobian).dot(abs(probe - x))
    return scale
