"""Decides when to stop, and what to try first."""

from ..problem import Iterate
from ..status import Status, Stop
from ..step.direction import Direction
from ..step.line_search import LineSearch
from ..step.step import Kind, Step
from . import optimality
from .conclusion import Conclusion
from .escape import leave_false_cusp, leave_singularity, leave_violation_peak, sees_other_branch
from .polishing import Candidate, Polishing
from .progress import Horizon, Stall

# The squared violation is stationary when a step would lower it by less than this share.
STATIONARY = 1e-10
# Times that a solve stuck at a singular point of the constraints starts afresh from beside it.
FRESH_STARTS = 2


class Termination:
    """The stopping rules of the production method."""

    def __init__(self, direction: Direction, search: LineSearch) -> None:
        self.direction, self.search = direction, search
        self.problem, self.tolerances = direction.problem, direction.tolerances
        self._polishing, self._stall = Polishing(self.tolerances), Stall()
        self._conclusion = Conclusion(direction, search)
        self._horizon: Horizon | None = None
        self._fresh_starts = 0

    def accept(self, iterate: Iterate) -> None:
        """Stop if `iterate` has been found to be a solution."""
        if self._conclusion.success:
            raise self._conclusion.success

    def review(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Stop, or return a point to go on from instead of taking `step`, or return None."""
        is_stalled = self._stall.is_reached(iterate, step)
        self._horizon = self._horizon or Horizon(iterate, step.model, self.tolerances)
        if step.kind is not Kind.RESTORATION:
            self._horizon.check(iterate, step.model)
            finished = self._polishing.finished(iterate, step)
            if finished:
                return self._conclude(finished)
        elif _is_stationary(iterate, step) and not self.direction.cap.binds(step.length):
            return self._least_violation(iterate, step)
        if self._stall.is_hindered(iterate) and self.direction.resize(
            iterate, step.model, is_hindered=True
        ):
            return iterate
        if self._stall.is_labouring() and self.problem.knowledge.measure_noise(iterate.x):
            self.direction.forget()
            iterate.differentiate(self.problem)
            return iterate
        return self.recover(iterate, step) if is_stalled else None

    def recover(self, iterate: Iterate, step: Step) -> Iterate:
        """Stop or change something, since no step makes measurable progress from `iterate`."""
        self._stall.reset()
        direction, standing = self.direction, self._polishing.standing(iterate, step)
        if standing:
            return self._conclude(standing)
        if step.kind is Kind.RESTORATION:
            return self._least_violation(iterate, step)
        if direction.resize(iterate, step.model, is_hindered=True):
            return iterate
        if direction.cap.lift() | direction.sharpen(iterate, stalled=True):
            return iterate
        if not step.model.has_true_hessian:
            direction.hessians.learn(iterate, None)
            return iterate
        if not self.tolerances.is_feasible(iterate, step.model, forgiving=True):
            direction.restoration.begin(iterate)
            return iterate
        return self._judge_by_gradient(iterate, step)

    def _conclude(self, candidate: Candidate) -> Iterate:
        self._polishing.reset()
        self.direction.restoration.is_active = False
        if self._horizon and not self._horizon.excuses(candidate.iterate):
            raise Stop(Status.NO_PROGRESS)
        if self.direction.resize(candidate.iterate, candidate.step.model, is_hindered=False):
            return candidate.iterate
        return self._conclusion(candidate)

    def _judge_by_gradient(self, iterate: Iterate, step: Step) -> Iterate:
        """Decide about a feasible point at which the subproblem has led nowhere."""
        plain = self.direction.gradient_step(iterate, step.model) or step
        for attempt in (plain, step):
            if optimality.is_within_noise(attempt, self.tolerances):
                return self._conclude(Candidate(iterate, attempt, attempt.solution.multipliers))
        is_held = optimality.is_held_by_curvature(iterate, step)
        if is_held and not sees_other_branch(self.search, iterate, step):
            return self._conclude(Candidate(iterate, step, step.solution.multipliers))
        lower = leave_false_cusp(self.search, iterate, plain) or self.search(iterate, plain)
        required = plain.merit(iterate) - optimality.MEASURABLE * plain.noise
        if lower and plain.merit(lower) < required:
            return lower
        pressure = optimality.multiplier_ratio(step.model, step.solution.multipliers)
        if pressure > optimality.DIVERGING and self._fresh_starts < FRESH_STARTS:
            self._fresh_starts += 1
            self.direction.forget()
            beside = leave_singularity(self.search, iterate, step)
            if beside:
                return beside
        raise Stop(Status.NO_PROGRESS)

    def _least_violation(self, iterate: Iterate, step: Step) -> Iterate:
        """Declare the problem infeasible, unless something is left to try."""
        direction, restoration = self.direction, self.direction.restoration
        if direction.cap.lift() | direction.sharpen(iterate, not _is_stationary(iterate, step)):
            return iterate
        if restoration.learn_curvature(iterate):
            return iterate
        if self.tolerances.is_feasible(iterate, step.model, forgiving=True):
            raise Stop(Status.NO_PROGRESS)
        lower = leave_violation_peak(self.search, iterate, step)
        if lower or restoration.switch_units(iterate):
            return lower or iterate
        is_least = -step.slope <= optimality.LOOSEST * step.merit(iterate)
        raise Stop(Status.INFEASIBLE if is_least else Status.NO_PROGRESS)


def _is_stationary(iterate: Iterate, step: Step) -> bool:
    return -step.slope <= STATIONARY * step.merit(iterate)
