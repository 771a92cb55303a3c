"""The three choices of `extrapolation`. Each returns the next iterate, or None to take the step."""

import numpy as np

from ..._qp.arrays import Array, magnitude, relative_change, relative_magnitude
from ..problem import Iterate, Problem
from ..step.line_search import is_admissible, trial_point
from ..step.step import Kind, Step
from .rules import doubled, leap_from_correction, leap_from_steps

# An extrapolated point x̂ must meet φ(x̂) ≤ φ(x) + REQUIRED_DECREASE · Δ, for the step's merit
# function φ and slope Δ. That is Armijo's rule for a full step, so global convergence is kept.
REQUIRED_DECREASE = 0.3
# A plain step to a double root leaves a quarter of the violation; x̂ must leave half of that.
VIOLATION_LEFT = 0.125


class NoExtrapolation:
    """Leaves the main sequence alone."""

    latest: Iterate | None = None
    """The latest û of (2.6), if it is not the iterate itself."""
    residual: float | None = None
    """‖Φ(û)‖."""

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return nothing."""
        return None


class Doubling(NoExtrapolation):
    """The paper's auxiliary sequence (2.6), which is taken only once it passes (4.28)."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return û = u + 2v if ‖Φ(û)‖ ≤ tol < ‖Φ(u)‖."""
        problem, self.latest, self.residual = self.problem, None, None
        if step.kind is not Kind.NEWTON:
            return None
        x = problem.inside(doubled(iterate.x, iterate.x + step.primal))
        point = Iterate(problem, x, doubled(iterate.multipliers, step.multipliers))
        point.step_length, point.extrapolated = 2.0, True
        if point.breaks_kept(problem, iterate) or not point.differentiate(problem):
            return None
        self.latest, self.residual = point, point.residual(problem)
        passes = self.residual <= self.tolerance < iterate.residual(problem)
        return point if passes and point.evaluate(problem) else None


class Extrapolation(NoExtrapolation):
    """Moves to the limit of the steps when they converge linearly and the merit function agrees."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._previous: Iterate | None = None

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return the extrapolated point if it is to be the next iterate."""
        previous, self._previous = self._previous, iterate
        if step.kind is Kind.RESTORATION:
            return None
        move, scale = None, step.model.scale
        if previous and iterate.step_length == 1:
            move = leap_from_steps(
                relative_change(iterate.x, previous.x, scale), step.solution.step
            )
        if iterate.violation and step.is_determined and move is None:
            ahead = trial_point(self.problem, iterate, step, step.primal, 1.0)
            correction = step.correction(ahead.constraints) / scale
            move = leap_from_correction(step.solution.step, correction)
        if move is None:
            return None
        return self._accepted(iterate, step, move * scale, magnitude(move) / step.length)

    def _accepted(self, iterate: Iterate, step: Step, move: Array, length: float) -> Iterate | None:
        """Return the point `move` away, which is `length` steps, if it passes the tests."""
        problem, norms = self.problem, step.model.row_norms
        trial = trial_point(problem, iterate, step, move, length)
        # Curved constraints are left by the square of any move, which the next step makes good.
        allowed = max(
            VIOLATION_LEFT * relative_magnitude(iterate.excess, norms), (length * step.length) ** 2
        )
        required = step.merit(iterate) + REQUIRED_DECREASE * step.slope + step.noise
        if not (
            relative_magnitude(trial.excess, norms) <= allowed
            and is_admissible(problem, iterate, trial)
            and step.merit(trial) <= required
            and trial.differentiate(problem)
        ):
            return None
        trial.extrapolated = True
        if iterate.step_length == 1 and not step.is_determined:
            trial.multipliers = _doubled_multipliers(
                iterate.multipliers, step.multipliers, problem.equalities
            )
        return trial


def extrapolation_for(choice: str, problem: Problem, tolerance: float) -> NoExtrapolation:
    """Return the part that the option `extrapolation` names."""
    if choice == "auto":
        return Extrapolation(problem)
    return Doubling(problem, tolerance) if choice == "double" else NoExtrapolation()


def _doubled_multipliers(own: Array, following: Array, equalities: int) -> Array:
    multipliers = doubled(own, following)
    multipliers[equalities:] = np.maximum(multipliers[equalities:], 0.0)
    return multipliers
