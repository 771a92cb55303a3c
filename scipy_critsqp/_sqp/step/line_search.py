"""Steps 6 and 7 of Algorithm 3.1, along an arc that bends with the constraints."""

from math import isfinite

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import EPS, Array, highest, inner, magnitude, relative_change, relative_magnitude
from ..._qp.program import excess
from ..problem import Iterate, Problem
from .step import Kind, Step

# Interpolation shortens a step by a factor no smaller than this.
MOST_CUT = 0.1
# A function that is not finite on a bound, like x log x, is usually finite just inside.
SHORT_OF_BOUND = 0.99
# Second-order corrections in one search, each of which must be this much shorter than the last.
CORRECTIONS, CORRECTION_CONTRACTION = 4, 0.7
# A penalty function can be unbounded away from the feasible set. So a step may add only this much
# to a violation, in the scale of its constraint.
MOST_ADDED_VIOLATION = 1.0
# Restoration ignores the objective, but not a rise by this factor: some functions return a huge
# number where they are not defined.
MOST_RISE = 1e6
# Rounding units of a move by which it may miss a bound.
BOUND_ROUNDING = 8.0


class LineSearch:
    """Armijo's rule (3.26) on the arc x + αd + α²d̂, with d̂ the second-order correction."""

    def __init__(self, problem: Problem, sigma: float, theta: float) -> None:
        self.problem, self.sigma, self.theta = problem, sigma, theta
        self.origin: Iterate | None = None
        """Where the latest search began."""
        self.refused: Iterate | None = None
        """The last point that it turned down for a shorter step, if any."""

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return the next iterate, or None if no step that can be resolved lowers the merit."""
        problem, self.origin, self.refused = self.problem, iterate, None
        slope, start, noise = min(step.slope, 0.0), step.merit(iterate), step.noise
        length, bend = 1.0, None
        corrections, longest = 0, step.length
        # A step that is cut to within the truncation error only follows the derivatives' errors.
        while length * step.length > (EPS if length == 1 else step.model.errors.truncation):
            move = step.primal if length == 1 else length * step.primal
            move = move if bend is None else move + length**2 * bend
            trial = trial_point(problem, iterate, step, move, length)
            value = step.merit(trial) if is_admissible(problem, iterate, trial) else np.inf
            # Noise may excuse a full step. Excusing a cut one would let the solve creep for ever.
            required = start + self.sigma * length * slope + (noise if length == 1 else 0.0)
            if (
                value <= required
                and (value < start or length == 1)
                and not strays(iterate, step, trial)
            ):
                if trial.differentiate(problem):
                    return trial
                value = np.inf

            correction = self._correction(iterate, step, trial, length)
            size = relative_magnitude(correction, step.model.scale)
            if 0 < size <= longest:
                bend = correction / length**2 + (0.0 if bend is None else bend)
                if corrections < CORRECTIONS and (
                    trial.breaks_kept(problem, iterate)
                    or _corrected_merit(iterate, step, trial, correction) <= required
                ):
                    corrections, longest = corrections + 1, CORRECTION_CONTRACTION * size
                    continue

            self.refused = trial
            if isfinite(value):
                if -slope * length <= noise:
                    return None
                # The minimiser of the interpolating parabola, (3.58) of Nocedal and Wright.
                above_tangent = value - start - slope * length
                share = -slope * length / (2 * above_tangent) if value > required else 1.0
                length *= min(max(share, MOST_CUT), self.theta)
            elif length == 1 and self._reaches_bound(iterate, trial):
                length = SHORT_OF_BOUND
            else:
                length *= self.theta if length > MOST_CUT else MOST_CUT
            longest = length * step.length
        return None

    def _reaches_bound(self, iterate: Iterate, trial: Iterate) -> bool:
        on_bound = (trial.x == self.problem.lower) | (trial.x == self.problem.upper)
        return bool((on_bound & (trial.x != iterate.x)).any())

    def _correction(self, iterate: Iterate, step: Step, trial: Iterate, length: float) -> Array:
        """Return the move that takes the working constraints back to their linearisation."""
        if not 0 < trial.violation < np.inf:
            return np.zeros(iterate.x.size)
        error = _linearisation_error(iterate, trial, step.primal, length)
        kept = self.problem.kept
        if kept.size:
            # Aim as far inside as the trial is outside, or the corrections would never get there.
            overshoot = trial.excess[kept] + step.model.errors.constraints[kept]
            error[kept] += overshoot * (trial.excess[kept] > 0)
        return step.correction(error)


@kernel
def _linearisation_error(
    iterate: Iterate, trial: Iterate, direction: Array, length: float
) -> Array:
    error: Array = (
        trial.constraints - iterate.constraints - length * iterate.jacobian.dot(direction)
    )
    return error


@kernel
def _corrected_merit(iterate: Iterate, step: Step, trial: Iterate, correction: Array) -> float:
    """Return the merit that a linear model expects after the correction."""
    values = trial.constraints + iterate.jacobian.dot(correction)
    left = excess(values, step.model.program.equalities)
    return step.merit.of(trial.fun + inner(iterate.gradient, correction), left)


def trial_point(
    problem: Problem, iterate: Iterate, step: Step, move: Array, length: float
) -> Iterate:
    """Return the point `move` away, with its multipliers `length` of the way along `step`."""
    multipliers = step.multipliers
    if length < 1 and step.kind is not Kind.RESTORATION:
        multipliers = iterate.multipliers + length * (multipliers - iterate.multipliers)
    x = _moved(problem, iterate.x, move, step.solution.working_set.sides if length >= 1 else None)
    trial = Iterate(problem, problem.inside(x), multipliers)
    trial.step_length = length
    return trial


@kernel
def _moved(problem: Problem, x: Array, move: Array, sides: Array | None) -> Array:
    """Return x + move. Rounding must not leave a variable beside zero, or its held bound."""
    x = x + move
    x[abs(x) <= BOUND_ROUNDING * EPS * abs(move)] = 0.0
    if sides is None or not magnitude(sides):
        return x
    bound = np.where(sides < 0, problem.lower, problem.upper)
    return np.where(abs(x - bound) <= BOUND_ROUNDING * EPS * abs(move), bound, x)


def is_admissible(problem: Problem, iterate: Iterate, trial: Iterate) -> bool:
    """Evaluate the objective if `trial` keeps what must be kept; say whether all is finite."""
    return not trial.breaks_kept(problem, iterate) and trial.evaluate(problem)


def has_leapt(iterate: Iterate, trial: Iterate) -> bool:
    """Say whether the objective has risen as it does where a function is not defined."""
    return trial.fun - iterate.fun > MOST_RISE * max(abs(iterate.fun), 1.0)


def strays(iterate: Iterate, step: Step, trial: Iterate) -> bool:
    """Say whether `trial` is far worse in what the merit function does not weigh enough."""
    if step.kind is Kind.RESTORATION:
        return has_leapt(iterate, trial)
    if trial.violation <= iterate.violation:
        return False
    added = highest(relative_change(trial.excess, iterate.excess, step.model.constraint_scale))
    return added > MOST_ADDED_VIOLATION
