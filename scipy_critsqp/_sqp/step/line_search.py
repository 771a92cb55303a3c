"""Step 6 of Algorithm 3.1, along an arc that bends with the constraints."""

from math import isfinite

import numpy as np

from ..._qp.arrays import EPS, Array, highest, magnitude
from ..._qp.program import excess
from ..problem import Iterate, Problem
from .step import Kind, Step

# Interpolation shortens a step by a factor no smaller than this.
MOST_CUT = 0.1
# A function that is not finite on a bound, like x log x, is usually finite just inside.
SHORT_OF_BOUND = 0.99
# Second-order corrections in one search, each of which must be this much shorter than the last.
CORRECTIONS = 4
CONTRACTION = 0.7
# A penalty function can be unbounded away from the feasible set. So a step may add only this much
# violation, as a distance relative to the variables.
STRAY = 1.0
# Restoration ignores the objective, but not a jump by this factor: some return a huge number
# where they are not defined.
WALL = 1e6
# A step this far inside the blur of the derivatives says nothing about them.
BLURRED = 1e-2
# Rounding units of a move by which it may miss a bound.
BESIDE = 8.0


class LineSearch:
    """Armijo's rule (3.26) with second-order corrections against the Maratos effect."""

    def __init__(self, problem: Problem, sigma: float, theta: float) -> None:
        self.problem, self.sigma, self.theta = problem, sigma, theta

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return the next iterate, or None if no step that can be resolved lowers the merit."""
        slope, start, noise = min(step.slope, 0.0), step.merit(iterate), step.noise
        length, bend = 1.0, None
        corrections, longest = 0, step.length
        while length * step.length > EPS:
            move = step.primal if length == 1 else length * step.primal
            trial = self.trial(
                iterate, step, move if bend is None else move + length**2 * bend, length
            )
            value = step.merit(trial) if self.admits(iterate, trial) else np.inf
            # Noise may excuse a full step. Excusing a cut one would let the solve creep for ever.
            required = start + self.sigma * length * slope + (noise if length == 1 else 0.0)
            if value <= required and not self.strays(iterate, step, trial):
                if trial.differentiate(self.problem):
                    return trial
                value = np.inf

            correction = self._correction(iterate, step, trial, length)
            size = magnitude(correction / step.model.scale)
            is_needed = trial.breaks_kept(self.problem, iterate)
            if 0 < size <= longest:
                bend = correction / length**2 + (0.0 if bend is None else bend)
                if corrections < CORRECTIONS and (
                    is_needed or self._promise(iterate, step, trial, correction) <= required
                ):
                    corrections, longest = corrections + 1, CONTRACTION * size
                    continue

            if isfinite(value):
                if (
                    -slope * length <= noise
                    or length * step.length <= BLURRED * step.model.errors.truncation
                ):
                    return None
                fit = (
                    -slope * length / (2 * (value - start - slope * length))
                    if value > required
                    else 1.0
                )
                length *= min(max(fit, MOST_CUT), self.theta)
            elif length == 1 and self._reaches_bound(iterate, trial):
                length = SHORT_OF_BOUND
            else:
                length *= self.theta if length > MOST_CUT else MOST_CUT
            longest = length * step.length
        return None

    def trial(self, iterate: Iterate, step: Step, move: Array, length: float) -> Iterate:
        """Return the point `move` away, with its multipliers `length` of the way along."""
        problem, multipliers = self.problem, step.multipliers
        x = iterate.x + move
        sides = step.solution.working_set.sides
        if length < 1:
            multipliers = iterate.multipliers + length * (multipliers - iterate.multipliers)
        elif magnitude(sides):
            # Rounding must not leave a variable beside the bound that the step took it to.
            bound = np.where(sides < 0, problem.lower, problem.upper)
            x = np.where(abs(x - bound) <= BESIDE * EPS * abs(move), bound, x)
        trial = Iterate(problem, problem.inside(x), multipliers)
        trial.step_length = length
        return trial

    def admits(self, iterate: Iterate, trial: Iterate) -> bool:
        """Evaluate the objective if `trial` keeps what must be kept; say whether all is well."""
        return not trial.breaks_kept(self.problem, iterate) and trial.evaluate(self.problem)

    def strays(self, iterate: Iterate, step: Step, trial: Iterate) -> bool:
        """Say whether `trial` is far worse in what the merit function does not weigh enough."""
        if step.kind is Kind.RESTORATION:
            return trial.fun - iterate.fun > WALL * max(abs(iterate.fun), 1.0)
        if trial.violation <= iterate.violation:
            return False
        added = highest((trial.excess - iterate.excess) / step.model.constraint_scale)
        return added > STRAY

    def _reaches_bound(self, iterate: Iterate, trial: Iterate) -> bool:
        on_bound = (trial.x == self.problem.lower) | (trial.x == self.problem.upper)
        return bool((on_bound & (trial.x != iterate.x)).any())

    def _correction(self, iterate: Iterate, step: Step, trial: Iterate, length: float) -> Array:
        """Return the move that takes the working constraints back to their linearisation."""
        if not 0 < trial.violation < np.inf:
            return np.zeros(iterate.x.size)
        error = trial.constraints - iterate.constraints - length * iterate.jacobian.dot(step.primal)
        kept = self.problem.kept
        if kept.size:
            # Aim as far inside as the trial is outside, or the corrections would never get there.
            overshoot = trial.excess[kept] + step.model.errors.constraints[kept]
            error[kept] += overshoot * (trial.excess[kept] > 0)
        return step.correction(error)

    def _promise(self, iterate: Iterate, step: Step, trial: Iterate, correction: Array) -> float:
        """Return the merit that a linear model expects after the correction."""
        left = excess(trial.constraints + iterate.jacobian.dot(correction), self.problem.equalities)
        return step.merit.of(trial.fun + float(iterate.gradient.dot(correction)), left)
