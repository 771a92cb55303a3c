"""Projected quasi-Newton steps under bounds alone, after Nocedal and Wright, sections 7.2 and 16.7.

Limited memory takes many steps, so each must cost little more than its gradient. These solve no
subproblem: they hold the variables that ∇f presses on a bound, and project the others' move.
"""

from collections.abc import Iterator
from itertools import count
from typing import Protocol, runtime_checkable

import numpy as np

from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, Array, Mask, magnitude, relative_magnitude
from ..._qp.program import WorkingSet
from ..problem import Curvature, Iterate, Problem
from ..step.line_search import MOST_CUT
from ..step.trust_region import FIRST_RADIUS
from .progress import DIVERGED

# Armijo's share of the slope, and the points that one search may try.
SUFFICIENT, TRIALS = 1e-4, 10
# It is a stall if this many steps in a row lower neither f nor the least error so far.
IDLE_STEPS = 20
# After every so many iterations, each has one step more. So the default `maxiter` allows about as
# many steps as that of L-BFGS-B, and a short solve still shows them all.
LENGTHENING = 30


@runtime_checkable
class QuasiNewton(Protocol):
    """A source of Hessians that can apply the inverse of its guess."""

    def quasi_newton_move(self, iterate: Iterate, is_free: Mask) -> Array | None:
        """Return −B⁻¹∇f on the free variables, or None once the true Hessian is to be had."""


class ProjectedPath:
    """The projected steps from one point. It has what the SQP loop needs of a `Path`."""

    shift, has_strayed, seems_infeasible = 0.0, False, False

    def __init__(self, problem: Problem, first: Iterate, tolerance: float) -> None:
        self._problem, self.iterate, self._tolerance = problem, first, tolerance

    @property
    def working_set(self) -> WorkingSet:
        """The bounds that the gradient presses on."""
        problem, x, gradient = self._problem, self.iterate.x, self.iterate.gradient
        at_lower = (x <= problem.lower) & ((gradient > 0) | (x >= problem.upper))
        at_upper = (x >= problem.upper) & (gradient < 0)
        return WorkingSet(np.arange(0), np.where(at_lower, -1.0, at_upper))

    def iterates(self, curvature: Curvature) -> Iterator[Iterate]:
        """Yield points until the error meets the tolerance, or the steps stop gaining."""
        assert isinstance(curvature, QuasiNewton)
        steps = self._steps(curvature)
        for number in count():
            if not sum(1 for _ in zip(range(1 + number // LENGTHENING), steps, strict=False)):
                return
            yield self.iterate

    def _steps(self, curvature: QuasiNewton) -> Iterator[None]:
        knowledge, first = self._problem.knowledge, self.iterate
        scale = knowledge.scale(first.x)
        usual, farthest = min(magnitude(first.gradient * scale), 1.0), DIVERGED * magnitude(scale)
        least_fun, least_error, idle_steps = np.inf, np.inf, 0
        while idle_steps < IDLE_STEPS and magnitude(self.iterate.x) < farthest:
            iterate, is_free = self.iterate, self.working_set.sides == 0
            move, scale = curvature.quasi_newton_move(iterate, is_free), knowledge.scale(iterate.x)
            if move is None:
                return
            slopes, length = iterate.gradient * scale, relative_magnitude(move, scale)
            error = max(magnitude(slopes * is_free) / (max(magnitude(slopes), usual) or 1), length)
            if not error > self._tolerance:
                return
            noise = (
                BEYOND_ROUNDING
                * EPS
                * (abs(iterate.fun) + abs(iterate.gradient).dot(abs(iterate.x)))
            )
            has_gained = iterate.fun < least_fun - noise or error < least_error
            idle_steps = 0 if has_gained else idle_steps + 1
            least_fun, least_error = min(least_fun, iterate.fun), min(least_error, error)
            following = self._search(move, FIRST_RADIUS / max(length, FIRST_RADIUS), noise)
            if following is None:
                return
            self.iterate = following
            yield

    def _search(self, move: Array, length: float, noise: float) -> Iterate | None:
        """Return the first P(x + α move) that meets Armijo's rule, with α falling from `length`."""
        problem, origin = self._problem, self.iterate
        for _ in range(TRIALS):
            trial = Iterate(problem, problem.inside(origin.x + length * move), origin.multipliers)
            trial.step_length, step, share = length, trial.x - origin.x, MOST_CUT
            slope = origin.gradient.dot(step)
            if slope < 0 and trial.evaluate(problem):
                change = trial.fun - origin.fun
                if abs(change) <= noise and trial.differentiate(problem):
                    change = (slope + trial.gradient.dot(step)) / 2
                if change > SUFFICIENT * slope:
                    # The minimiser of the interpolating parabola, (3.58) of Nocedal and Wright.
                    share = max(slope / (2 * (slope - change)), MOST_CUT)
                elif trial.differentiate(problem):
                    return trial
            length *= share
        return None
