"""Chooses the barrier parameter τ at each step, by Mehrotra's predictor and corrector."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array
from .interior import Move, Point, longest_step
from .newton import NewtonSystem

# τ = σ · mean(w z), where σ is the cube of the share of wᵀz that the predictor would leave, kept
# within these limits.
LEAST_CENTRING, MOST_CENTRING = 1e-3, 100.0
# A constraint such as (x − 1)² ≤ 0 has no interior, and its multiplier τ / s would diverge. So once
# a gradient has fallen to the share `VANISHING`, g ≤ 0 becomes g ≤ RELAXATION · τ, in their scales.
VANISHING, RELAXATION = 0.1, 0.1


class Target(NamedTuple):
    """τ, the values at which w z and r are aimed, and the move that reaches them."""

    barrier: float
    products: Array
    residuals: Array
    move: Move


def targets(system: NewtonSystem, predictor: Move, least: float, most: float) -> Iterator[Target]:
    """Yield the corrected target if it gets further, then the plain one. τ is in [least, most]."""
    point, gaps, duals = system.point, system.point.gaps, system.point.duals
    if not gaps.size:
        yield Target(0.0, gaps, np.zeros(point.residuals.size), predictor)
        return
    primal, dual = _step_lengths(point, predictor)
    total = gaps.dot(duals)
    left = (gaps + primal * predictor.gaps).dot(duals + dual * predictor.duals) / total
    centring = min(max(left**3, LEAST_CENTRING), MOST_CENTRING)
    barrier = float(min(max(centring * total / gaps.size, least), most))
    relaxed = _relaxation(system, barrier)
    if not system.shift:
        products = barrier - primal * dual * predictor.gaps * predictor.duals
        move = system.solve(products, point.residuals - relaxed)
        if min(_step_lengths(point, move)) >= min(primal, dual):
            yield Target(barrier, products, relaxed, move)
    products = np.full(gaps.size, barrier)
    yield Target(barrier, products, relaxed, system.solve(products, point.residuals - relaxed))


def _step_lengths(point: Point, move: Move) -> tuple[float, float]:
    return longest_step(point.gaps, move.gaps), longest_step(point.duals, move.duals)


def _relaxation(system: NewtonSystem, barrier: float) -> Array:
    interior = system.interior
    is_relaxed = system.row_norms < VANISHING * interior.constraint_scale
    is_relaxed[: interior.problem.equalities] = False
    return RELAXATION * barrier / interior.objective_scale * interior.constraint_scale * is_relaxed
