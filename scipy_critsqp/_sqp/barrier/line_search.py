"""The line search of Wächter and Biegler's Ipopt, for one value of τ.

A step must lower either the infeasibility θ or the barrier function φ = f − τ Σ log w, where f
includes the slacks' costs. Their filter of earlier points is left out, since it holds only while τ
stays the same.
"""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import EPS, Array
from ..problem import Iterate
from .centring import Target
from .interior import Move, Point, longest_step
from .newton import NewtonSystem

# A step goes at most max(this, 1 − τ) of the way to where a gap or its multiplier is zero.
BOUNDARY_FRACTION = 0.99
# A step must gain this share of θ in θ or in φ, or this share of its slope in φ.
SUFFICIENT = 1e-6
# Relative to max(1, the first θ), no step ends above the first of these. Below the second, a step
# with α (−∇φᵀd)^SLOPE_POWER > θ^INFEASIBILITY_POWER must lower φ.
MOST_INFEASIBILITY, SMALL_INFEASIBILITY = 1e4, 1e-4
SLOPE_POWER, INFEASIBILITY_POWER = 2.3, 1.1
# The rounding in φ, relative to max(1, |φ|).
MERIT_ROUNDING = 10 * EPS
# The search fails after this many halvings. The SQP loop's trust region then does better.
HALVINGS = 12
# Each multiplier stays within this factor of τ / w, so that z / w resembles the true curvature.
MOST_DEVIATION = 1e10


class Trial(NamedTuple):
    """A point along a move, with r less its target, θ and φ. Those are infinite after NaN."""

    iterate: Iterate
    gaps: Array
    residuals: Array
    infeasibility: float
    value: float


class LineSearch:
    """The search from one point toward one target."""

    def __init__(self, system: NewtonSystem, target: Target) -> None:
        self._system, self._target = system, target
        self._interior, self._point = interior, point = system.interior, system.point
        self._fraction = max(BOUNDARY_FRACTION, 1 - target.barrier / interior.objective_scale)
        self._origin = self._measured(point.iterate, point.gaps)
        self._usual = max(1.0, interior.first_infeasibility)
        slope = point.iterate.gradient.dot(target.move.x)
        slope -= target.barrier * (target.move.gaps / point.gaps).sum()
        slope += interior.slacks.costs.dot(target.move.gaps[interior.bounds :])
        self._slope = slope / interior.objective_scale

    def __call__(self) -> Point | None:
        """Return the next point, with its derivatives, or None if no step is acceptable."""
        origin, target = self._origin, self._target
        length = longest_step(origin.gaps, target.move.gaps, self._fraction)
        if not np.isfinite(self._slope):
            return None
        for halvings in range(HALVINGS):
            move = target.move
            trial = self._trial(move, length)
            is_accepted = self._accepts(trial, length)
            if (
                not (is_accepted or halvings)
                and origin.infeasibility <= trial.infeasibility < np.inf
            ):
                # A second-order correction, against the Maratos effect.
                residuals = length * origin.residuals + trial.residuals
                move = self._system.solve(target.products, residuals)
                trial = self._trial(move, longest_step(origin.gaps, move.gaps, self._fraction))
                is_accepted = self._accepts(trial, length)
            if is_accepted and trial.iterate.differentiate(self._interior.problem):
                return self._with_multipliers(trial, move)
            length /= 2
        return None

    def _trial(self, move: Move, length: float) -> Trial:
        problem, origin = self._interior.problem, self._origin
        x, gaps = origin.iterate.x + length * move.x, origin.gaps + length * move.gaps
        iterate = Iterate(problem, problem.inside(x), origin.iterate.multipliers)
        iterate.step_length = length
        if not iterate.evaluate(problem):
            return Trial(iterate, gaps, origin.residuals, np.inf, np.inf)
        if not self._interior.is_elastic:
            # Widening a slack to what its constraint leaves lowers both θ and φ.
            slacks, left = (
                gaps[self._interior.bounds :],
                self._target.residuals - iterate.constraints,
            )
            np.maximum(slacks, left[problem.equalities :], out=slacks)
        return self._measured(iterate, gaps)

    def _measured(self, iterate: Iterate, gaps: Array) -> Trial:
        interior = self._interior
        residuals = interior.residuals(iterate, gaps) - self._target.residuals
        value = interior.objective(iterate, gaps) - self._target.barrier * np.log(gaps).sum()
        value /= interior.objective_scale
        return Trial(iterate, gaps, residuals, interior.infeasibility(residuals), value)

    def _accepts(self, trial: Trial, length: float) -> bool:
        infeasibility, value, slope = self._origin.infeasibility, self._origin.value, self._slope
        gain = value - trial.value + MERIT_ROUNDING * max(abs(value), 1.0)
        if not trial.infeasibility < MOST_INFEASIBILITY * self._usual:
            return False
        if (
            infeasibility <= SMALL_INFEASIBILITY * self._usual
            and slope < 0
            and length * (-slope) ** SLOPE_POWER > infeasibility**INFEASIBILITY_POWER
        ):
            return bool(gain >= -SUFFICIENT * length * slope)
        required = SUFFICIENT * infeasibility
        return gain >= required or infeasibility - trial.infeasibility > required

    def _with_multipliers(self, trial: Trial, move: Move) -> Point:
        point, central = self._point, self._target.barrier / trial.gaps
        length = longest_step(point.duals, move.duals, self._fraction)
        duals = point.duals + length * move.duals
        duals = np.minimum(np.maximum(duals, central / MOST_DEVIATION), central * MOST_DEVIATION)
        # An elastic row's λ is tied to the z of its slacks. Any other goes with x.
        length = length if self._interior.is_elastic else trial.iterate.step_length
        multipliers = point.iterate.multipliers + length * move.multipliers
        return self._interior.point(trial.iterate, multipliers, trial.gaps, duals)
