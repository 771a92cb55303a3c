"""Algorithm 3.1 as the production method runs it. Only this file decides what happens next."""

from collections.abc import Callable
from math import nan
from typing import NoReturn

from .._qp.arrays import magnitude
from .._qp.program import WorkingSet, first_working_set
from .barrier.phase import BarrierPhase
from .extrapolation.acceleration import extrapolation_for
from .history import History
from .kinks.detection import Detector
from .kinks.phase import CuttingPlanes
from .parameters import Parameters
from .problem import Estimate, Iterate, Problem, Revision
from .status import Status, Stop
from .step.direction import Change, Direction
from .step.line_search import LineSearch
from .step.model import Model
from .step.step import Step
from .step.tolerances import Tolerances
from .stopping.candidate import Candidate
from .stopping.divergence import Start
from .stopping.gate.at_kink import claim_from
from .stopping.gate.claim import Claim
from .stopping.gate.decision import AnyClaim, Gate, Ray
from .stopping.gate.violation import LeastViolation
from .stopping.kkt import MOST_ERROR
from .stopping.polishing import Polishing
from .stopping.progress import Progress
from .stopping.remedies import REMEDIES, Confine, Move, Outcome, Remedy, Retry, Situation
from .stopping.verdict import Verdict, judge, judge_stall

# What a revision of the knowledge of the functions makes obsolete, beside their derivatives.
OBSOLETE = {
    Revision.NONE: Change.NOTHING,
    Revision.DERIVATIVES: Change.NOTHING,
    Revision.STRUCTURE: Change.RESET_HESSIAN,
    Revision.NOISE: Change.RESET_HESSIAN | Change.RESET_PENALTY,
    Revision.SCALES: (
        Change.RESET_HESSIAN
        | Change.RESET_PENALTY
        | Change.RESET_FUNCTION_SCALES
        | Change.WIDEN_TRUST_REGION
    ),
}


class Sqp:
    """Implements `Solver`."""

    _maxiter: int
    _report: Callable[[History], None]
    _start: Start
    _gate: Gate
    _model: Model
    _progress: Progress

    def __init__(
        self, problem: Problem, extrapolation: str, parameters: Parameters, tolerances: Tolerances
    ) -> None:
        self.problem, self.tolerances = problem, tolerances
        self.history = History(problem, tolerances.violation)
        self._direction = Direction(problem, tolerances)
        self._search = LineSearch(problem, parameters.sigma, parameters.theta)
        self._extrapolation = extrapolation_for(extrapolation, problem, tolerances.optimality)
        self._polishing = Polishing()
        self._barrier = BarrierPhase(problem, tolerances.optimality)
        self._detector = Detector(problem)
        self._kink_phases: list[CuttingPlanes] = []
        self._applied: tuple[Remedy, ...] = ()
        self._has_been_feasible = False

    def iterate(self, start: Iterate, maxiter: int, report: Callable[[History], None]) -> NoReturn:
        """Record and report each new iterate, until something raises `Stop`."""
        self._maxiter, self._report, self._progress = maxiter, report, Progress(start)
        if guess := self._barrier.begin(start, self.tolerances.violation):
            self._direction.working_set = guess
        while True:
            iterate = self.history.last
            self.problem.knowledge.observe(iterate)
            newton = self._direction.newton_step(iterate)  # Steps 1 and 2
            if self._follows_barrier(iterate, newton):
                continue
            step = self._direction.complete(iterate, newton)  # Steps 3 to 5
            self._barrier.observe(step)
            verdict = self._judge(iterate, step)  # (4.27)
            if verdict and self._remedy(verdict, iterate, step):
                continue
            self._check_limit()
            # (2.6), or else steps 6 and 7
            following = self._extrapolation(iterate, step) or self._search(iterate, step)
            if following:
                self._direction.advance(step, following)
                self._move_to(following, step)
            else:
                self._remedy(judge_stall(step, self._polishing), iterate, step)

    @property
    def subproblems(self) -> int:
        """The number of subproblems solved."""
        return self._direction.subproblems + sum(p.subproblems for p in self._kink_phases)

    @property
    def working_set(self) -> WorkingSet:
        """The guess for the next subproblem."""
        return self._direction.working_set

    @working_set.setter
    def working_set(self, working_set: WorkingSet) -> None:
        self._direction.working_set = working_set
        self._barrier.postpone()

    @property
    def curvature(self) -> Estimate:
        """The source of the Hessians."""
        return self._direction.hessians.curvature

    @property
    def extrapolated(self) -> Iterate | None:
        """The latest point û of (2.6), if it is not the iterate itself."""
        return self._extrapolation.latest

    def _begin(self, start: Iterate, model: Model) -> None:
        self._start, self._model = Start(start, model, self.tolerances.violation), model
        self._gate = Gate(self.problem, self.tolerances, self._start, self.history)
        self._note_progress(start)

    def _judge(self, iterate: Iterate, step: Step) -> Verdict | None:
        """Bring the records of progress up to date, and run the stopping tests on them."""
        history = self.history
        if not history.iterations:
            self._begin(iterate, step.model)
        self._model = step.model
        self._progress.note_step(iterate, step)
        # One iteration is kept in hand, to go back to an earlier candidate.
        is_last = history.iterations >= self._maxiter - 1
        self._polishing = self._polishing.after(iterate, step, self.tolerances, is_last)
        return judge(iterate, step, self._start, self._progress, self._polishing)

    def _remedy(
        self,
        verdict: Verdict,
        iterate: Iterate,
        step: Step,
        found: Candidate | AnyClaim | None = None,
    ) -> bool:
        """Apply the first of the verdict's remedies that has something to try; say if any had."""
        found = found or (self._polishing.candidate if verdict is Verdict.OPTIMAL else None)
        candidate = found if isinstance(found, Candidate) else None
        if isinstance(found, Candidate):
            found.iterate.multipliers = found.multipliers / found.step.model.row_norms
            self._move_to(found.iterate, step)
            iterate, step, found = found.iterate, found.step, self._claim_of(found)
        if verdict is not Verdict.STEPS_CUT:
            self._progress.renew_patience()
            self._polishing = Polishing()
        situation = Situation(
            self.problem,
            self.tolerances,
            self._search,
            self._detector,
            self._gate,
            self._start,
            self.history,
            iterate,
            step,
            candidate,
            found or self._claim(verdict, iterate, step),
            self._progress.cut_steps,
            self._applied,
        )
        for remedy in REMEDIES[verdict]:
            if outcome := self._progress.allows(remedy) and remedy(situation):
                self._progress.note_remedy(remedy)
                self._applied += (remedy,)
                self._barrier.abandon()
                self._apply(outcome, situation)
                return True
        if verdict is not Verdict.STEPS_CUT:
            raise Stop(Status.NO_PROGRESS)
        return False

    def _claim(self, verdict: Verdict, iterate: Iterate, step: Step) -> AnyClaim | None:
        """Return what a verdict without a candidate says of the iterate."""
        match verdict:
            case Verdict.UNBOUNDED:
                return Ray(iterate, self._has_been_feasible)
            case Verdict.LEAST_VIOLATION:
                is_stationary = -step.slope <= MOST_ERROR * step.merit(iterate)
                return LeastViolation(iterate, step.model, step.merit, is_stationary)
            case Verdict.STALLED:
                return self._claim_of(
                    Candidate(iterate, step, step.solution.multipliers, self.tolerances)
                )
        return None

    def _claim_of(self, candidate: Candidate) -> Claim:
        return candidate.claim(self._start.iterate.fun, self._gate.is_noisy)

    def _apply(self, outcome: Outcome, at: Situation) -> None:
        match outcome:
            case Retry(change, revision, face):
                if revision and not at.iterate.differentiate(self.problem):
                    raise Stop(Status.NOT_FINITE, at.iterate)
                self._direction.change(at.iterate, change | OBSOLETE[revision], face)
            case Move(point, change, is_fresh_start):
                if is_fresh_start:
                    self._progress.start_afresh()
                self._direction.arrive(point, at.step.model)
                self._direction.change(point, change | Change.WIDEN_TRUST_REGION)
                self._move_to(point, at.step)
            case Confine(lower, upper):
                self.problem.confine(lower, upper)
                self._direction.working_set = first_working_set(
                    self.problem.equalities, lower, upper
                )
                self._apply(Retry(revision=self.problem.knowledge.forget_measurements()), at)
            case Candidate():
                self._remedy(Verdict.OPTIMAL, at.iterate, at.step, outcome)
            case CuttingPlanes():
                self._follow_kinks(outcome, at)
            case Stop():
                self._move_to(at.iterate, at.step)
                raise outcome

    def _follows_barrier(self, iterate: Iterate, newton: Step | None) -> bool:
        """Take barrier steps in place of a modified step, if they are due; say if they were."""
        if self._polishing.candidate:
            return False
        model = self._direction.model
        if not (model and (path := self._barrier.path_from(iterate, model, newton))):
            return False
        if not self.history.iterations:
            self._begin(iterate, model)
        for point in path.iterates(self._direction.hessians.curvature):
            self._record(point, nan, path.shift)
            self.problem.knowledge.observe(point)
        if path.has_strayed:
            self._record(iterate, nan, nan)
        else:
            self._record(path.iterate, nan, nan)
            self._direction.restart(path.working_set)
            self._progress.renew_patience()
            if path.seems_infeasible:
                self._direction.change(path.iterate, Change.RESTORE_FEASIBILITY)
        return True

    def _follow_kinks(self, phase: CuttingPlanes, at: Situation) -> None:
        """Take steps by cutting planes. Unless they end at a kink, smooth steps resume once."""
        self._kink_phases.append(phase)
        self._check_limit()
        is_first, history = len(self._kink_phases) == 1, self.history
        while outcome := phase(history.last):
            if isinstance(outcome, Iterate):
                self._move_to(outcome, at.step, phase.penalty)
                if self._start.shows_unbounded(outcome):
                    self._remedy(Verdict.UNBOUNDED, outcome, at.step)
                    return
                self.problem.knowledge.observe(outcome)
            elif outcome.is_kink or not is_first:
                tolerance = self.tolerances.optimality
                claim = claim_from(self.problem, outcome, at.step.model, tolerance)
                self._remedy(Verdict.CERTIFIED, outcome.iterate, at.step, claim)
                phase.go_on_from(history.last)
            else:
                break
        if not is_first:
            raise Stop(Status.NO_PROGRESS)
        self._polishing, resumed = Polishing(), Change.END_RESTORATION | Change.WIDEN_TRUST_REGION
        self._apply(Retry(resumed, Revision.NOISE), at._replace(iterate=self.history.last))

    def _move_to(self, point: Iterate, step: Step, penalty: float = 0.0) -> None:
        """Make `point`, to which `step` has led, the latest iterate."""
        if point is not self.history.last:
            penalty, shift = penalty or magnitude(step.merit.weights), step.solution.shift
            self._record(point, penalty, shift, self._extrapolation.residual)

    def _record(
        self, point: Iterate, penalty: float, shift: float, residual: float | None = None
    ) -> None:
        """Record and report `point`, unless it is the latest iterate already."""
        if point is not self.history.last:
            self._check_limit()
            self.history.record(point, penalty, shift, residual)
            self._note_progress(point)
            self._report(self.history)

    def _note_progress(self, point: Iterate) -> None:
        """Measure the latest iterate, with the errors of the latest model."""
        model = self._model
        is_met = self.tolerances.is_feasible_within_noise(point, model)
        self._progress.note_iterate(point, self.history.rows[-1].residual, model, is_met)
        self._has_been_feasible = self._has_been_feasible or self._start.shows_feasible(point)

    def _check_limit(self) -> None:
        if self.history.iterations >= self._maxiter:
            raise Stop(Status.ITERATION_LIMIT)
