"""The search for a feasible point with a lower objective. Only values decide what it finds.

Along a direction it follows the Lagrangian, which to second order is f on the constraints. Where
that falls, the point is projected on the feasible set itself, with fresh derivatives, and f must
still be lower. So a point that it returns rests on no multiplier and no constraint qualification.
"""

from collections.abc import Iterable
from math import inf, nan, sqrt
from typing import NamedTuple

import numpy as np

from ...._qp.accuracy import SIGNAL_TO_NOISE
from ...._qp.arrays import EPS, TINY, Array, highest, magnitude
from ...._qp.program import WorkingSet
from ...._qp.solve import factorise
from ...problem import Iterate, Problem
from ...step.model import NEAR
from ...step.projection import toward_feasible
from .claim import Claim
from .directions import Direction
from .ladder import AIM, Finding, climb, tried
from .valley import Flank, flanks_of, on_floor

# Where the model promises no change, the search begins at this length.
FIRST_LENGTH = 0.05
# Two unit moves that differ by less than this in every variable are one.
SAME = 1e-2
# Corrections by the claim's own Jacobian must leave a violation of at most RESTORED · min(α², α)
# at the length α, in each constraint's scale.
CORRECTIONS, RESTORED = 4, 1e-3
# They go on while what is left, at the price of the multipliers, is above this share of the fall.
SLACK = 0.25
# Beyond a true cusp the projection leads back to its tip, so it is given up once less than this
# share of the gain is left.
GAIN_LEFT = 0.03
# It has converged once its next step p has |∇f|ᵀ|p| ≤ GAIN_ERROR · gain, and is as short beside the
# whole move.
GAIN_ERROR = 0.02


class Search(NamedTuple):
    """What the values showed."""

    lower: Iterate | None
    edges: list[float]
    """For each direction, the length at which they rose, or infinity."""


def search(problem: Problem, claim: Claim, directions: Iterable[Direction]) -> Search:
    """Follow each direction, until one leads to a lower feasible point."""
    seen: list[Array] = []
    edges: list[float] = []
    flanks: list[Flank] | None = None
    for move, is_tangent in directions:
        move = move / (magnitude(move) + TINY)
        if not magnitude(move) or any(magnitude(move - other) < SAME for other in seen):
            continue
        seen.append(move)
        if is_tangent and flanks is None:
            flanks = flanks_of(claim)
        falls, edge = _along(problem, claim, move, is_tangent, (is_tangent and flanks) or [])
        for trial in falls:
            if lower := lower_projection(problem, claim, trial):
                return Search(lower, edges)
        edges.append(edge)
    return Search(None, edges)


def _along(
    problem: Problem, claim: Claim, move: Array, is_tangent: bool, flanks: list[Flank]
) -> Finding:
    """Follow L along a tangent of the face, and f alone along any other direction."""
    iterate, model = claim.iterate, claim.model
    weights = iterate.multipliers * is_tangent
    least = claim.least_change(weights)
    # Far out, the rounding of the terms that cancel in a level function can look like a fall.
    bend = abs(claim.program.hessian).dot(abs(move)).dot(abs(move)) * is_tangent
    terms = claim.terms if is_tangent else abs(model.program.gradient)
    linear, square = SIGNAL_TO_NOISE * EPS * np.array([terms.dot(abs(move)), bend])

    def profile(length: float) -> tuple[float, Iterate | None]:
        unit = float(least + (linear + square * max(length - 1, 0.0)) * length)
        trial = tried(problem, iterate, length * move * model.scale, is_far=length > 1)
        if trial is None:
            return nan, None
        trial = on_floor(problem, claim, flanks, trial, unit) if flanks else trial
        change = claim.change_at(trial, weights)
        if is_tangent and (change < -unit or (length > 1 and change <= unit)):
            trial = _corrected(problem, claim, trial, length, SLACK * max(-change, unit))
            if trial is None:
                return inf, None
            change = trial.fun - iterate.fun + abs(weights).dot(trial.excess)
        return float(change / unit), trial

    slope = abs(float((iterate.lagrangian_gradient(weights) * model.scale).dot(move)))
    curvature = abs(float(move.dot(claim.program.hessian.dot(move))))
    expected = min(AIM * least / (slope + TINY), sqrt(2 * AIM * least / (curvature + TINY)))
    return climb(profile, min(expected, FIRST_LENGTH))


def _corrected(
    problem: Problem, claim: Claim, trial: Iterate, length: float, most_cost: float
) -> Iterate | None:
    """Return the point moved back to the constraints that are violated or have a multiplier.

    A line that leaves a curved inequality slack gains in L, but in f only once it is tight again.
    """
    # Where the scales are uneven, a correction can be far longer than the move.
    iterate, model, longest = claim.iterate, claim.model, max(length, NEAR)
    allowed = RESTORED * min(length**2, length) * model.constraint_scale + model.errors.constraints
    is_held = (iterate.multipliers != 0) | (trial.excess > iterate.excess + allowed)
    if not is_held.any():
        return trial
    sides = np.where(trial.x == problem.lower, -1.0, trial.x == problem.upper)
    face = factorise(model.program, WorkingSet(is_held.nonzero()[0], sides))
    for _ in range(CORRECTIONS):
        correction = face.correction(trial.constraints / model.row_norms)
        is_met = highest((abs(trial.constraints) - iterate.excess - allowed) * is_held) <= 0
        is_met &= abs(iterate.multipliers).dot(abs(trial.constraints) - iterate.excess) <= most_cost
        if is_met or not EPS < magnitude(correction) < longest:
            break
        following = tried(problem, trial, correction * model.scale, is_far=length > 1)
        if following is None:
            return None
        trial, longest = following, magnitude(correction) / 2
    return trial if highest(trial.excess - iterate.excess - allowed) <= 0 else None


def lower_projection(problem: Problem, claim: Claim, trial: Iterate) -> Iterate | None:
    """Return the projection of `trial` on the feasible set, if its objective is lower."""
    iterate, trial.multipliers = claim.iterate, np.zeros(trial.excess.size)
    least = claim.least_change(iterate.multipliers * claim.is_noisy)
    if not iterate.fun - trial.fun > least:
        return None
    for point, there, step in toward_feasible(problem, trial, claim.model):
        if not (gain := iterate.fun - point.fun) > least:
            return None
        if not point.violation:
            return point
        if step is None:
            return None
        error = abs(there.program.gradient).dot(abs(step)) / gain
        share = magnitude(step) / magnitude((point.x - iterate.x) / there.scale)
        # At a kink that step meets one piece alone, so the violation must also be cheap.
        price = abs(claim.multipliers).dot(point.excess) / gain if claim.is_kink else 0.0
        if max(error, share, price) <= GAIN_ERROR:
            return point
        least = max(least, GAIN_LEFT * gain)
    return None
