"""The optimality test at a kink.

With multipliers λⱼ for the cuts, of which the objective's sum to 1, a feasible point passes if

    r = ‖Σ λⱼgⱼ‖ ≤ RESIDUAL_RATIO · tol · S   and   e = Σ λⱼαⱼ ≤ tol · S,

where αⱼ is how far cut j passes below f, or below 0 for a constraint. If the functions are convex,
no feasible point at distance δ is then lower by more than e + rδ. They may not be, so the active
cuts must also have been taken nearby.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, TINY, magnitude, row_norms
from ..problem import Iterate
from .direction import CutStep

# The effect of r on f is of second order, so its limit is wider than that of e.
RESIDUAL_RATIO = 100.0
# However large `tol` is, r stays below this share of S.
MOST_RESIDUAL = 1e-3
# The relative error of a combined gradient: that of differences, or else of the QP solver.
DIFFERENCED_ERROR, GIVEN_ERROR = 3e-7, 1e-8
# Cuts are uncertain by this many times the sampler's resolution.
OFFSETS = 3.0
# A step this long has not failed for being too short, however steep the cuts are.
LONG_STEP = 1e-3
# Errors may widen both limits by this factor. Where no step gains any more they are wider by as
# much anyway, or up to the second factor times the errors, but never beyond these shares of S.
WEAK, WEAK_ERRORS, WEAKEST = 100.0, 3.0, np.array([1e-2, 1e-2])
# The limits of r and e for the squared violation θ, as shares of θ.
LEAST_VIOLATION = np.array([1e-4, 1e-6])


class Finding(Enum):
    """What a combination of cuts shows of the iterate."""

    OPTIMAL = auto()
    NEARLY_OPTIMAL = auto()
    LEAST_VIOLATION = auto()


class Certificate(NamedTuple):
    """A finding whose cuts were all taken nearby. The iterate has their combined gradients."""

    iterate: Iterate
    finding: Finding
    step: CutStep
    size: float
    is_kink: bool
    """Whether the cuts come from several pieces."""


def finding_for(
    iterate: Iterate, step: CutStep, size: float, tol: float, resolution: float, is_idle: bool
) -> Finding | None:
    """Return what the step's cuts show, wherever they were taken. `size` is S, or θ."""
    measures = np.array([step.found.residual, step.gap])
    if step.is_restoration:
        # A step that removes the whole violation has no multipliers, and so no r and no e.
        measures[1] = max(step.gap, step.predicted)
        is_least = (measures <= LEAST_VIOLATION * size * (WEAK if is_idle else 1.0)).all()
        return Finding.LEAST_VIOLATION if is_least else None
    if not step.is_feasible:
        return None
    limits = np.array([min(RESIDUAL_RATIO * tol, MOST_RESIDUAL), tol]) * size
    errors = np.array([_gradient_error(step, resolution), _gap_error(iterate, step, resolution)])
    if (measures <= np.maximum(limits, np.minimum(errors, WEAK * limits))).all():
        return Finding.OPTIMAL
    weak = np.minimum(np.maximum(WEAK * limits, WEAK_ERRORS * errors), WEAKEST * size)
    return Finding.NEARLY_OPTIMAL if is_idle and (measures <= weak).all() else None


def is_reliable(step: CutStep, size: float, resolution: float, concave_slope: float) -> bool:
    """Say whether errors and concave pieces can hide no slope above WEAKEST · S."""
    hidden = _gradient_error(step, resolution) + concave_slope
    return step.is_restoration or hidden <= WEAKEST.item(0) * size


def farthest_cut(step: CutStep, size: float, bend: float) -> float:
    """Return the δ with 2δ · `bend` · Σ λⱼ‖gⱼ‖ = MOST_RESIDUAL · S, for the objective's cuts.

    Beside the walls of 10⁶ |h(x)|, cuts from points a hair apart cancel any slope along the valley.
    """
    return MOST_RESIDUAL * size / (2 * min(bend, 1.0) * step.found.objective_force + TINY)


def size_of(iterate: Iterate, step: CutStep, objective_scale: float) -> float:
    """Return S, the size of the objective's gradients in balance; or θ, in restoration.

    The gradients of a heavy penalty like 10⁴ |h| say little of what is at stake, so |f| limits S.
    """
    if step.is_restoration:
        return step.merit(iterate)
    balanced = min(step.found.objective_force, max(abs(iterate.fun), 1.0))
    return max(balanced, min(objective_scale, 1.0))


def is_unresolved(iterate: Iterate, step: CutStep, resolution: float) -> bool:
    """Say whether the gain that a step predicts is within the errors of the cuts."""
    found = step.found
    is_active = (found.multipliers != 0) & (found.planes.functions == 0)
    steepest = magnitude(row_norms(found.planes.slopes[is_active]))
    error = _gap_error(iterate, step, resolution) + OFFSETS * resolution * steepest
    return step.predicted < error and step.length < LONG_STEP


def _gradient_error(step: CutStep, resolution: float) -> float:
    return step.found.objective_force * (DIFFERENCED_ERROR if resolution else GIVEN_ERROR)


def _gap_error(iterate: Iterate, step: CutStep, resolution: float) -> float:
    force = float(step.found.forces[~step.found.planes.is_equality].sum())
    return OFFSETS * resolution * force + BEYOND_ROUNDING * EPS * (abs(iterate.fun) + force)
