"""Brings a point that has climbed the flank of a curved valley back to its floor, by values alone.

A heavy penalty makes such a valley. Every straight line leaves it, and so hides a fall along it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._qp.arrays import TINY, Array, magnitude, row_norms
from ...problem import Iterate, Problem
from .claim import Claim
from .ladder import AIM, tried

# The most axes that are tried, each both ways, and the most corrections of one point.
AXES, CORRECTIONS = 2, 5
# A correction must leave less than this share of the rise.
LEFT = 0.5


class Flank(NamedTuple):
    """The scaled move ``way · rise ** power`` undoes a rise that this flank has caused."""

    way: Array
    power: float


def flanks_of(claim: Claim) -> list[Flank]:
    """Return the steepest pieces of an objective's kink, or else the stiffest axes of the face."""
    if claim.pieces is not None:
        norms, power = row_norms(claim.pieces), 1.0
        steepest = [k for k in np.argsort(-norms)[:AXES] if norms[k] > claim.size]
        ways = -claim.pieces[steepest] / norms[steepest, None] ** 2
    elif claim.is_stiff and claim.principal_axes:
        curvatures, axes = claim.principal_axes
        ways = (axes * np.sqrt(2 / (abs(curvatures) + TINY))).T[:0:-1][:AXES]
        power = 0.5
    else:
        return []
    return [Flank(sign * way, power) for sign in (1, -1) for way in ways]


def on_floor(
    problem: Problem, claim: Claim, flanks: Sequence[Flank], trial: Iterate, least: float
) -> Iterate:
    """Return the point after corrections of any rise of L above the `least` that counts."""
    iterate, scale = claim.iterate, claim.model.scale
    length = magnitude((trial.x - iterate.x) / scale)

    def rise(point: Iterate) -> float:
        return claim.change_at(point, iterate.multipliers)

    def corrected(flank: Flank, height: float, ceiling: float) -> Iterate | None:
        move = flank.way * height**flank.power
        # A move as long as the trial's own would only undo it.
        if not magnitude(move) < LEFT * length:
            return None
        point = tried(problem, trial, move * scale, is_far=length > 1)
        return point if point and rise(point) < ceiling else None

    for _ in range(CORRECTIONS):
        if (height := rise(trial)) <= least:
            break
        for flank in flanks:
            if lower := corrected(flank, height, LEFT * height):
                break
        else:
            break
        trial = lower
        # The point is level with the claim now, and the floor may be further down the same flank.
        if -least <= rise(trial) <= least:
            return corrected(flank, AIM * least, -least) or trial
    return trial
