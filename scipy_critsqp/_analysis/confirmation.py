"""Tests a minimiser's second-order model against the functions' values along its face."""

from collections.abc import Sequence

import numpy as np

from .._derivatives.differences.richardson import COVERAGE, STEP_EXPONENT, Ladder
from .._functions.region import Region
from .._qp.arrays import Array, Mask, magnitude
from .minimiser import ACCURACY, Minimiser
from .model import SPAN, Estimate
from .samples import CLEAR, exact, scatter, times
from .wording import SMOOTHED, refusal

MISMATCH = (
    "the values of the functions do not fit their derivatives at the solution. Either it lies on "
    f"a kink, or a given `jac` or `hess` is wrong, which `check_derivatives` can tell. {SMOOTHED}"
)
UNSEEN = (
    "the values of the functions show a curvature that differences cannot measure. Either it jumps "
    "at the solution, as at a kink, or noise hides it."
)


def confirm(point: Minimiser) -> None:
    """Raise unless L(x + t d) = L(x) + ½ t² dᵀHd + O(t³) on both sides of x, for a tangent d.

    All differences so far went one way, so they would not have seen a kink at x.
    """
    weights, tangent = np.append(point.multipliers, 1.0), point.face.tangent()
    for side in (tangent, -tangent):
        direction = side * _stretch(point, side) * _has_room(point, side)
        if not direction.any():
            continue
        slope, bend = (_along(point, direction[None], order, weights[None]) for order in (1, 2))
        model = times(point.hessian, exact(direction)) @ direction
        allowed = COVERAGE * bend.error + CLEAR * scatter(model) + ACCURACY * abs(model[0])
        noise = abs(direction) @ point.force_noise + slope.error
        is_level = abs(slope.value) <= COVERAGE * noise + allowed
        if not (is_level & (abs(bend.value - model[0]) <= allowed)).all():
            raise refusal(MISMATCH)
    flat = point.face.flat_directions()
    if any(_is_curved(point, side) for side in (*flat, *-flat) if _has_room(point, side).all()):
        raise refusal(UNSEEN)


def _is_curved(point: Minimiser, direction: Array) -> bool:
    """Say whether L has curvature along a direction, although samples of H scatter about zero.

    A second difference of L then grows fourfold as its step doubles, and else eightfold or more.
    """
    weights = np.append(point.multipliers, 1.0)
    move = direction * _stretch(point, direction) * _precision(point) ** STEP_EXPONENT / 2
    here, one, two, four = (
        weights @ point.values(point.box.clipped(point.x + k * move)) for k in (0, 1, 2, 4)
    )
    short, long = abs(two - 2 * one + here), abs(four - 2 * two + here)
    terms = abs(move) @ abs(point.best_matrices[1]) @ abs(move)
    noise = COVERAGE * abs(weights) @ point.value_noise + ACCURACY * terms
    return bool(short > noise and long < (4 + 8) / 2 * short)


def touches(point: Minimiser) -> bool:
    """Say whether dependent rows part along their face: Σ wᵢ dᵀ∇²cᵢd ≠ 0 where Σ wᵢ∇cᵢ = 0.

    The curvature of the Lagrangian then depends on the multiplier, and is zero for a critical one.
    """
    if not point.relation.any():
        return False
    tangent = point.face.tangent()
    return not all(cancels(point, bends(point, side, side)) for side in (tangent, -tangent))


def cancels(point: Minimiser, terms: Estimate) -> bool:
    """Say whether Σ wᵢ termsᵢ = 0, for the weights w of the relation."""
    used = point.relation.nonzero()[0]
    weights, value, error = point.relation[used], terms.value[used], terms.error[used]
    return bool(abs(weights @ value) <= abs(weights) @ (COVERAGE * error + ACCURACY * abs(value)))


def bends(point: Minimiser, first: Array, second: Array) -> Estimate:
    """Return firstᵀ ∇²cᵢ second for each row."""
    stretches = np.array([_stretch(point, first), _stretch(point, second)])
    directions = np.array([d * _has_room(point, d) for d in (first, second)]) * stretches[:, None]
    value, error = _along(point, directions, 2)
    return Estimate(value[0, 1, :-1] / stretches.prod(), error[0, 1, :-1] / stretches.prod())


def _along(
    point: Minimiser, directions: Array, order: int, weights: Array | None = None
) -> Estimate:
    """Differentiate the rows, or one weighted sum of them, forward along some directions."""
    count, box = len(directions), point.box

    def sample(moves: Sequence[Array]) -> Array:
        values = np.array([point.values(box.clipped(point.x + t @ directions)) for t in moves])
        return values if weights is None else (values * weights).sum(axis=1, keepdims=True)

    zeros = np.zeros(count)
    ladder = Ladder(zeros, zeros + 1, Region(zeros, zeros + np.inf), _precision(point))
    value, error, _ = ladder.derivatives(sample, order)
    return Estimate(value, error)


def _stretch(point: Minimiser, direction: Array) -> float:
    """Return the factor that gives a direction the length of the differences."""
    return SPAN / (magnitude(direction / point.lengths) or SPAN)


def _has_room(point: Minimiser, direction: Array) -> Mask:
    """Say which variables two of the ladder's longest steps leave inside the bounds."""
    reach = 2 * _precision(point) ** STEP_EXPONENT * _stretch(point, direction)
    end = point.x + reach * direction
    has_room: Mask = point.box.clipped(end) == end
    return has_room


def _precision(point: Minimiser) -> float:
    return max(function.precision for function in point.problem.functions)
