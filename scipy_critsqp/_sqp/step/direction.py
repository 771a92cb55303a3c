"""Steps 1 to 5 of Algorithm 3.1, made to give a descent direction from any point."""

import numpy as np

from ..._qp.arrays import diagonal_like, magnitude
from ..._qp.program import Solution, WorkingSet, first_working_set
from ..._qp.solve import convex_step, elastic_step, factorise, newton_step, refine, signed
from ..problem import Iterate, Problem
from ..status import Status, Stop
from ..stopping.optimality import SUSPECT, multiplier_ratio
from .elastic import ElasticPhase
from .hessians import Hessians
from .model import Model, Scaler, Tolerances
from .penalty import Penalty
from .restoration import Restoration
from .step import Kind, Step
from .trust_region import Cap

# Multipliers feed the Hessian, which feeds the next multipliers. At nearly dependent rows that
# loop explodes. So once they are `LARGE` beside the gradient, new ones that are `RUNAWAY` times
# the least-squares multipliers are replaced by those.
LARGE, RUNAWAY = 10.0, 100.0
# The elastic penalty of the gradient step, relative to the objective's variation.
GRADIENT_PENALTY = 1e3


class Direction:
    """Solves the subproblem, remembering the working set, the penalty and the cap on the step."""

    def __init__(self, problem: Problem, tolerances: Tolerances) -> None:
        self.problem, self.tolerances = problem, tolerances
        self.working_set = first_working_set(problem.equalities, problem.lower, problem.upper)
        self.forget()
        self.scaler, self.cap = Scaler(problem), Cap()
        self.restoration = Restoration(problem, self.scaler, tolerances)
        self.subproblems = 0
        self._most_pressure = 0.0
        self._elastic: ElasticPhase | None = None

    def __call__(self, iterate: Iterate) -> Step:
        """Return a step along which its merit function falls."""
        self.cap.arrive(iterate)
        self.problem.knowledge.observe(iterate)
        step = None if self.restoration.continues(iterate) else self._optimality_step(iterate)
        if step is None:
            self.subproblems += 1
            step = self.restoration.step(iterate, self.cap.radius)
        if step.kind is not Kind.ELASTIC:
            self._elastic = None
        self.hessians.observe(step)
        if self.curvature.estimate is not None and self._has_relaxed(step):
            self.forget()
        self.cap.depart(iterate, step.length)
        self.working_set = step.solution.working_set
        if self.cap.binds(step.length):
            # Only true bounds are worth holding at the next iterate.
            rows, sides = self.working_set
            room = np.where(sides < 0, -step.model.program.lower, step.model.program.upper)
            self.working_set = WorkingSet(rows, sides * (room <= self.cap.radius))
        return step

    def sharpen(self, iterate: Iterate, stalled: bool) -> bool:
        """Make the derivatives at `iterate` more accurate; say if anything changed."""
        revision = self.problem.knowledge.refine_derivatives(iterate.x, stalled)
        if not revision:
            return False
        if revision > 1:
            self.forget()
        self._differentiate(iterate)
        return True

    def resize(self, iterate: Iterate, model: Model, is_hindered: bool) -> bool:
        """Start afresh if the variables' sizes prove too large near `iterate`; say if they did."""
        stiffness = np.zeros(iterate.x.size)
        # Wild multipliers make any Hessian stiff.
        if (
            model.has_true_hessian
            and multiplier_ratio(model, iterate.multipliers * model.row_norms) < SUSPECT
        ):
            stiffness = abs(model.program.hessian.diagonal()) / max(abs(iterate.fun), 1.0)
        if not self.problem.knowledge.shrink_scales(iterate.x, stiffness, is_hindered):
            return False
        self.forget()
        self.scaler.forget()
        self.cap.lift()
        self._differentiate(iterate)
        return True

    def forget(self) -> None:
        """Drop the curvature and penalty, which noise, wild multipliers or wrong sizes spoilt."""
        self.curvature = self.problem.curvature(with_objective=True)
        self.hessians, self.penalty = Hessians(self.curvature), Penalty(self.tolerances)

    def gradient_step(self, iterate: Iterate, model: Model) -> Step | None:
        """Return the projected gradient at a feasible point, which trusts no Hessian."""
        self.subproblems += 1
        stiffness = model.objective_scale or 1.0
        hessian = diagonal_like(model.program.rows, np.full(model.scale.size, stiffness))
        program = model.program.satisfied().within(1.0)._replace(hessian=hessian)
        guess = first_working_set(program.equalities, program.lower, program.upper)
        solution = convex_step(program, guess) or elastic_step(
            program, np.full(program.values.size, GRADIENT_PENALTY * stiffness)
        )
        if solution is None:
            return None
        merit, slope = self.penalty.restart(model, solution), program.gradient.dot(solution.step)
        return Step(model, solution._replace(shift=stiffness), Kind.MODIFIED, merit, float(slope))

    def _differentiate(self, iterate: Iterate) -> None:
        if not iterate.differentiate(self.problem):
            raise Stop(Status.NOT_FINITE, iterate)

    def _has_relaxed(self, step: Step) -> bool:
        """Say whether multipliers that were wild, and so swamped the estimate, have come down."""
        if step.kind is Kind.RESTORATION:
            return False
        now = multiplier_ratio(step.model, step.solution.multipliers)
        has_relaxed = self._most_pressure > SUSPECT * max(now, 1.0)
        self._most_pressure = now if has_relaxed else max(self._most_pressure, now)
        return has_relaxed

    def _optimality_step(self, iterate: Iterate) -> Step | None:
        self.subproblems += 1
        if self.hessians.may_skip:
            step = self._newton_step(iterate, self.scaler.model(iterate, None))
            if step:
                return step
        model = self.scaler.model(
            iterate, self.hessians.at(iterate), self.curvature.is_known(iterate)
        )
        if iterate.violation and not self.cap.is_tested:
            self.cap.reach(magnitude(iterate.excess / model.row_norms))
        return self._newton_step(iterate, model) or self._modified_step(iterate, model)

    def _newton_step(self, iterate: Iterate, model: Model) -> Step | None:
        solution = newton_step(model.program, self.working_set, self.cap.radius)
        return solution and self._descent(iterate, model, solution, insist=False)

    def _modified_step(self, iterate: Iterate, model: Model) -> Step | None:
        """Return the step of the convexified subproblem, or of the elastic one if it has none."""
        cap = self.cap
        convex = convex_step(model.program.within(cap.radius), self.working_set)
        if convex is None and self.tolerances.is_feasible(iterate, model, forgiving=True):
            # What violation is left may be all that makes the rows inconsistent.
            model = model._replace(program=model.program.satisfied())
            convex = convex_step(model.program.within(cap.radius), self.working_set)
            if convex is None:
                return self.gradient_step(iterate, model)
        elif convex is None and not self._elastic and cap.may_widen(iterate):
            convex = self._widened(model)
        if convex is None:
            return self._elastic_step(iterate, model)
        refined = refine(model.program.within(cap.radius), convex)
        step = self._descent(iterate, model, refined, insist=refined is convex)
        return step or self._descent(iterate, model, convex, insist=True)

    def _widened(self, model: Model) -> Solution | None:
        """Solve the subproblem within a cap that reaches the linearised rows, if any does."""
        wide, ones = model.program.within(self.cap.widest), np.ones(model.scale.size)
        nearest = wide._replace(hessian=diagonal_like(wide.rows, ones), gradient=0 * ones)
        shortest = convex_step(nearest, self.working_set)
        if shortest is None:
            return None
        self.cap.reach(magnitude(shortest.step))
        return convex_step(model.program.within(self.cap.radius), shortest.working_set)

    def _descent(
        self, iterate: Iterate, model: Model, solution: Solution, insist: bool
    ) -> Step | None:
        """Return the step with a merit function that it lowers, or None if none is reasonable."""
        program, largest = model.program, magnitude(solution.multipliers)
        if (
            largest > RUNAWAY * model.gradient_norm
            and magnitude(iterate.multipliers * model.row_norms) > LARGE * model.gradient_norm
        ):
            face = solution.face or factorise(program, solution.working_set)
            fitted = face.multipliers(program.gradient)
            if largest > RUNAWAY * magnitude(fitted):
                solution = solution._replace(multipliers=signed(program, fitted), face=face)
        found = self.penalty.for_step(iterate, model, solution, insist)
        if found is None:
            return None
        is_modified = solution.shift or self.cap.binds(magnitude(solution.step))
        return Step(model, solution, Kind.MODIFIED if is_modified else Kind.NEWTON, *found)

    def _elastic_step(self, iterate: Iterate, model: Model) -> Step | None:
        phase = self._elastic = self._elastic or ElasticPhase(iterate, model, self.problem.kept)
        step = phase.step(iterate, model, self.cap.radius)
        self.subproblems, phase.subproblems = self.subproblems + phase.subproblems, 0
        if step:
            self.penalty.weights = step.merit.weights
        return step
