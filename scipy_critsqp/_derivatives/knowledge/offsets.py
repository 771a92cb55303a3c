"""Finds variables that are large only by an offset, like a date or a map coordinate.

Their magnitude is no guide to their scale: the functions bend within a tiny share of it.
"""

import numpy as np

from ..._qp.arrays import TINY, Array, Mask, Matrix, rescaled
from .probe import Probe
from .scales import SPAN

# Moves that are tried in turn, as shares of the variables, until no function bends.
SHARES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
# A function bends if it leaves a straight line by this share of its change.
BENT = 0.1


def spans(probe: Probe, x: Array, large: Array, is_start: bool) -> Array | None:
    """Return the variables' scales, if some are far below their `large` magnitudes."""
    region, values, jacobian = probe.region, probe.values(x), probe.jacobian(x)
    shows_scale, straight = np.zeros(values.size, bool), 0
    # A sum of squares bends at any distance from its zero, which shows no scale.
    may_be_square = (np.arange(values.size) == 0) | (not is_start)
    for rung, share in enumerate(SHARES):
        end = region.beside(x, share * large)
        bends = _bends(probe, jacobian, x, end)
        if not bends.any():
            break
        if (bends & may_be_square).any():
            whole, half = _sag(probe, x, end), _sag(probe, x, (x + end) / 2)
            bends &= ~(may_be_square & (abs(whole - 4 * half) <= BENT * abs(whole)))
        shows_scale |= bends
        straight = rung + 1 if bends.any() else straight
    if not 0 < straight < len(SHARES):
        return None
    # A variable that the bending functions hardly feel is as large as it looks.
    end = region.beside(x, SHARES[straight] * large)
    terms = abs(values) + abs(jacobian).dot(abs(end - x))
    steepness = abs(jacobian) + abs(probe.rough_jacobian(end))
    rates = rescaled(steepness, shows_scale / (terms + TINY)).sum(axis=0)
    return np.where(large > 0, np.maximum(SPAN * SHARES[straight] * large, 1 / rates), np.inf)


def _bends(probe: Probe, jacobian: Matrix, x: Array, end: Array) -> Mask:
    """Say which values leave both their tangent, which may be inexact, and their chord."""
    values = probe.values(x)
    change, terms = probe.values(end) - values, abs(values) + abs(jacobian).dot(abs(end - x))
    bends: Mask = ~(abs(change - jacobian.dot(end - x)) <= BENT * terms)
    if bends.any():
        bends &= ~(abs(_sag(probe, x, end)) <= BENT * abs(change))
    return bends


def _sag(probe: Probe, x: Array, end: Array) -> Array:
    """Return the quadratic part of the change from `x` to `end`."""
    return 2 * (probe.values(x) + probe.values(end) - 2 * probe.values((x + end) / 2))
