"""The three choices of `extrapolation`, as parts of the loop."""

import numpy as np

from ..._qp.arrays import Array, highest, lowest, magnitude
from ..problem import Iterate, Problem
from ..step.line_search import LineSearch
from ..step.step import Kind, Step
from .rules import doubled, leap_from_correction, leap_from_steps

# A leap must gain this share of what the model predicts for the plain step.
REQUIRED_GAIN = 0.3
# A plain step to a double root leaves a quarter of the violation; a leap must leave half of that.
VIOLATION_LEFT = 0.125


class NoExtrapolation:
    """Leaves the main sequence alone."""

    latest: Iterate | None = None
    residual: float | None = None

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return nothing."""
        return None


class Doubling(NoExtrapolation):
    """The paper's auxiliary sequence (2.6), which is taken only once it passes (4.28)."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self._tested: Iterate | None = None

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return û if it meets the tolerance."""
        if iterate is not self._tested:
            self.test(iterate, step if step.kind is Kind.NEWTON else None)
        if (
            self.latest is None
            or not self.passes
            or iterate.residual(self.problem) <= self.tolerance
        ):
            return None
        return self.latest if self.latest.evaluate(self.problem) else None

    @property
    def passes(self) -> bool:
        """Whether the latest û meets the tolerance."""
        return self.residual is not None and self.residual <= self.tolerance

    def test(self, iterate: Iterate, step: Step | None) -> None:
        """Form û from the step with the true Hessian, if there is one, and measure its residual."""
        self._tested, self.latest, self.residual = iterate, None, None
        if step is None:
            return
        x = self.problem.inside(doubled(iterate.x, iterate.x + step.primal))
        point = Iterate(self.problem, x, doubled(iterate.multipliers, step.multipliers))
        point.step_length, point.extrapolated = 2.0, True
        if not point.breaks_kept(self.problem, iterate) and point.differentiate(self.problem):
            self.latest, self.residual = point, point.residual(self.problem)


class Leaping(NoExtrapolation):
    """Moves to the extrapolated point when the slow pattern shows and the merit function agrees.

    Nothing is evaluated unless the pattern shows, so regular problems pay nothing. A leap must
    lower the merit function as a step must, so global convergence is kept.
    """

    def __init__(self, search: LineSearch) -> None:
        self.search, self.problem = search, search.problem
        self._previous: Iterate | None = None

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return the extrapolated point if it is to be the next iterate."""
        previous, self._previous = self._previous, iterate
        if step.kind is Kind.RESTORATION:
            return None
        move, size = None, step.model.scale
        if previous and iterate.step_length == 1:
            move = leap_from_steps((iterate.x - previous.x) / size, step.solution.step)
        if iterate.violation and step.is_determined and move is None:
            ahead = self.search.trial(iterate, step, step.primal, 1.0)
            correction = step.correction(ahead.constraints) / size
            move = leap_from_correction(step.solution.step, correction)
        if move is None:
            return None
        return self._leap(iterate, step, move * size, magnitude(move) / step.length)

    def _leap(self, iterate: Iterate, step: Step, move: Array, stretch: float) -> Iterate | None:
        trial = self.search.trial(iterate, step, move, stretch)
        share = _share_inside(iterate, trial, step)
        if 1 / stretch < share < 1:
            stretch *= share
            trial = self.search.trial(iterate, step, share * move, stretch)
        norms = step.model.row_norms
        # Curved constraints are left by the square of any move, which the next step makes good.
        allowed = max(
            VIOLATION_LEFT * highest(iterate.excess / norms), (stretch * step.length) ** 2
        )
        if not highest(trial.excess / norms) <= allowed or not self.search.admits(iterate, trial):
            return None
        if step.merit(trial) > step.merit(iterate) + REQUIRED_GAIN * step.slope + step.noise:
            return None
        if not trial.differentiate(self.problem):
            return None
        trial.extrapolated = True
        if iterate.step_length == 1 and not step.is_determined:
            trial.multipliers = doubled(iterate.multipliers, step.multipliers)
            inequalities = trial.multipliers[self.problem.equalities :]
            np.maximum(inequalities, 0.0, out=inequalities)
        return trial


def _share_inside(iterate: Iterate, trial: Iterate, step: Step) -> float:
    """Return the share of a leap that stays as far inside an idle inequality as it went outside."""
    if not trial.violation:
        return 1.0
    is_crossed = (trial.constraints > 0) & (iterate.constraints < 0) & (step.multipliers == 0)
    if not np.count_nonzero(is_crossed):
        return 1.0
    before, after = iterate.constraints[is_crossed], trial.constraints[is_crossed]
    return lowest(1 - 2 * after / (after - before))
