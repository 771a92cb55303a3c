"""Steps 1 to 5 of Algorithm 3.1, made to give a descent direction from any point."""

from enum import Flag, auto

import numpy as np

from ..._qp.accuracy import SIGNAL_TO_NOISE
from ..._qp.arrays import Array, magnitude
from ..._qp.program import Face, Program, Solution, WorkingSet, first_working_set
from ..._qp.solve import convex_step, factorise, newton_step, refine, signed
from ..problem import Iterate, Problem
from .elastic import ElasticPhase
from .gradient import nearest_point, projected_gradient_step
from .hessians import HessianSchedule
from .model import NEAR, Model, build_model
from .penalty import merit_for, violation_scales
from .restoration import RestorationPhase
from .stabilisation import is_pinned, stabilised_step
from .step import Kind, Step
from .tolerances import Tolerances
from .trust_region import TrustRegion

# Multipliers feed the Hessian, which feeds the next multipliers. At nearly dependent rows that
# loop explodes. So once ‖λₖ‖ > MODERATE_MULTIPLIERS · ‖∇f‖, new multipliers that are more than
# MOST_MULTIPLIER_GROWTH times the least-squares ones are replaced by those.
MODERATE_MULTIPLIERS, MOST_MULTIPLIER_GROWTH = 10.0, 100.0
# A far longer step must gain DRIFT_GAIN times what the short one does, and more than its error. A
# negative curvature below DRIFT_CURVATURE times its terms is no gain: its sign may be chance.
DRIFT_GAIN, DRIFT_CURVATURE = 1e-3, 1e-5
# A cautious start has this trust radius. From then on no penalty weight falls below
# CAUTIOUS_PENALTY · ‖∇f‖ / ‖∇cᵢ‖, with the gradients of that start.
CAUTIOUS_RADIUS, CAUTIOUS_PENALTY = 0.1, 1e3


class Change(Flag):
    """What the loop can ask of the next step."""

    NOTHING = 0
    WIDEN_TRUST_REGION = auto()
    RESET_PENALTY = auto()
    RESET_HESSIAN = auto()
    RESET_FUNCTION_SCALES = auto()
    MEASURE_HESSIAN = auto()
    RESTORE_FEASIBILITY = auto()
    RESTORE_IN_USER_UNITS = auto()
    END_RESTORATION = auto()
    BEGIN_CAUTIOUSLY = auto()
    """Restore feasibility first, from a small trust region, and keep the penalty large."""


class Direction:
    """Solves the subproblem, remembering the working set, the penalty and the trust region."""

    def __init__(self, problem: Problem, tolerances: Tolerances) -> None:
        self.problem, self.tolerances = problem, tolerances
        self.working_set = first_working_set(problem.equalities, problem.lower, problem.upper)
        self.hessians = HessianSchedule(problem.curvature(with_objective=True))
        self.subproblems = 0
        self._region = TrustRegion()
        self._weights: Array | float = 0.0
        self._least_penalty = 0.0
        self._least_weights: Array | None = None
        self._model: Model | None = None
        self._elastic: ElasticPhase | None = None
        self._restoration: RestorationPhase | None = None
        self._restorations = 0

    @property
    def model(self) -> Model | None:
        """The latest subproblem, unless the steps are those of restoration."""
        return None if self._restoration else self._model

    def newton_step(self, iterate: Iterate) -> Step | None:
        """Build the `model` at `iterate`, and return its step if that needs no QP solver."""
        if self._restoration:
            return None
        problem, hessians = self.problem, self.hessians
        if hessians.may_skip:
            step = self._newton_step(iterate, build_model(problem, iterate, self._model))
            if step:
                return step
        hessian = hessians.at(iterate)
        is_true = hessians.curvature.is_known(iterate)
        model = self._model = build_model(problem, iterate, self._model, hessian, is_true)
        return self._newton_step(iterate, model)

    def complete(self, iterate: Iterate, step: Step | None) -> Step:
        """Return Newton's `step`, or else a modified, an elastic or a restoration step."""
        self.subproblems += 1
        if step is None and (model := self.model):
            step = self._modified_step(iterate, model)
        if step is None:
            restoration = self._restoration or self._begin_restoration(iterate)
            step = restoration.step(iterate, self._model, self._region.radius)
        else:
            self._weights = step.merit.weights
        if step.kind is not Kind.ELASTIC:
            self._elastic = None
        self.hessians.observe(step)
        self._model, self.working_set = step.model, step.solution.working_set
        if step.is_at_radius:
            self.working_set = _without_region(self.working_set, step.model.program, step.radius)
        return step

    def advance(self, step: Step, following: Iterate) -> None:
        """Learn from how much of `step` was taken to reach the `following` iterate."""
        if step.length:
            self._region = self._region.after(step.length, following.step_length)
        self.arrive(following, step.model)

    def arrive(self, point: Iterate, model: Model) -> None:
        """End restoration if `point`, which is near the model's, has brought it to its goal."""
        if self._restoration and (
            self._restoration.is_over(point)
            or self.tolerances.is_feasible_within_noise(point, model)
        ):
            self._restoration = None

    def restart(self, working_set: WorkingSet) -> None:
        """Forget the earlier steps, since barrier steps have led elsewhere, to this working set."""
        self.working_set, self._region, self._weights = working_set, TrustRegion(), 0.0
        self.hessians, self._elastic = HessianSchedule(self.hessians.curvature), None

    def change(self, iterate: Iterate, change: Change, face: Face | None = None) -> None:
        """Make a change before the step from `iterate`. A `face` limits what is measured."""
        if Change.WIDEN_TRUST_REGION in change:
            self._region = TrustRegion(max(self._region.radius, 1.0))
        if Change.RESET_PENALTY in change:
            self._weights = 0.0
        if Change.RESET_HESSIAN in change:
            self.hessians = HessianSchedule(self.problem.curvature(with_objective=True))
        if Change.RESET_FUNCTION_SCALES in change:
            self._model = None
        if Change.MEASURE_HESSIAN in change:
            self.hessians.measure(iterate, face)
        if Change.END_RESTORATION in change:
            self._elastic = self._restoration = None
        if Change.RESTORE_IN_USER_UNITS in change:
            self._restoration = RestorationPhase(self.problem, iterate, None, self._restorations)
        if Change.RESTORE_FEASIBILITY in change:
            self._begin_restoration(iterate)
        if Change.BEGIN_CAUTIOUSLY in change:
            self._begin_cautiously(iterate)

    def _newton_step(self, iterate: Iterate, model: Model) -> Step | None:
        solution = newton_step(model.program, self.working_set, self._region.radius)
        return solution and self._descent(iterate, model, solution, insist=False)

    def _modified_step(self, iterate: Iterate, model: Model) -> Step | None:
        """Return the step of the convexified subproblem, or of the elastic one if it has none."""
        convex = self._convex(model, self.working_set)
        if convex is None and self.tolerances.is_feasible_within_noise(iterate, model):
            # What violation is left may be all that makes the rows inconsistent.
            model = model._replace(program=model.program.satisfied())
            convex = self._convex(model, self.working_set)
            if convex is None:
                return stabilised_step(model, self._region.radius) or projected_gradient_step(model)
        elif convex is None and not self._elastic:
            convex = self._convex_in_wider_region(model)
        if convex is None:
            return self._elastic_step(iterate, model)
        refined = refine(model.program.within(self._region.radius), convex)
        if _is_drift(model, convex, refined):
            refined = convex
        step = self._descent(iterate, model, refined, insist=refined is convex)
        return step or self._descent(iterate, model, convex, insist=True)

    def _convex(self, model: Model, guess: WorkingSet) -> Solution | None:
        return convex_step(model.program.within(self._region.radius), guess)

    def _convex_in_wider_region(self, model: Model) -> Solution | None:
        """Widen the trust region to the nearest point of the linearised constraints, if any."""
        shortest = nearest_point(model.program.within(self._region.widest))
        if shortest is None:
            return None
        self._region = self._region.reaching(magnitude(shortest.step))
        return self._convex(model, shortest.working_set)

    def _elastic_step(self, iterate: Iterate, model: Model) -> Step | None:
        phase = self._elastic or ElasticPhase(self.problem, iterate, model, self._least_penalty)
        self._elastic = phase
        step = phase.step(iterate, model, self._region.radius)
        self.subproblems += phase.subproblems
        return step

    def _descent(
        self, iterate: Iterate, model: Model, solution: Solution, insist: bool
    ) -> Step | None:
        """Return the step with a merit function that it lowers, or None if none is reasonable."""
        step = is_pinned(model, solution) and stabilised_step(model, self._region.radius)
        if step:
            return step
        solution = _with_bounded_multipliers(iterate, model, solution)
        found = merit_for(iterate, model, solution, self._weights, self._least_weights, insist)
        return found and Step(model, solution, Kind.NEWTON, *found, self._region.radius)

    def _begin_restoration(self, iterate: Iterate) -> RestorationPhase:
        self._restorations += 1
        self.change(iterate, Change.WIDEN_TRUST_REGION)
        self._restoration = RestorationPhase(self.problem, iterate, self._model, self._restorations)
        return self._restoration

    def _begin_cautiously(self, iterate: Iterate) -> None:
        model = self._model = build_model(self.problem, iterate, None)
        self._least_penalty = CAUTIOUS_PENALTY * model.objective_scale
        self._least_weights = self._least_penalty / violation_scales(self.problem, iterate, model)
        self._elastic = self._restoration = None
        if not self.tolerances.is_feasible(iterate, model):
            self._begin_restoration(iterate)
        self._region = TrustRegion(CAUTIOUS_RADIUS)


def _with_bounded_multipliers(iterate: Iterate, model: Model, solution: Solution) -> Solution:
    """Return the solution, with least-squares multipliers if its own are exploding."""
    program, largest = model.program, magnitude(solution.multipliers)
    if (
        largest > MOST_MULTIPLIER_GROWTH * model.gradient_norm
        and magnitude(iterate.multipliers * model.row_norms)
        > MODERATE_MULTIPLIERS * model.gradient_norm
    ):
        face = solution.face or factorise(program, solution.working_set)
        fitted = face.multipliers(program.gradient)
        if largest > MOST_MULTIPLIER_GROWTH * magnitude(fitted):
            return solution._replace(multipliers=signed(program, fitted), face=face)
    return solution


def _is_drift(model: Model, short: Solution, long: Solution) -> bool:
    """Say whether a step is far longer than another, for next to no gain.

    Along a line of solutions it would run off to where rounding swamps the functions.
    """
    program, extra = model.program, long.step - short.step
    if magnitude(extra) <= max(magnitude(short.step), NEAR):
        return False
    hessian = program.hessian
    curvature = extra.dot(hessian.dot(extra))
    if -curvature <= DRIFT_CURVATURE * program.hessian_norm * extra.dot(extra):
        curvature = max(curvature, 0.0)
    gain = -extra.dot(program.gradient + hessian.dot(short.step)) - curvature / 2
    error = model.gradient_error + abs(short.multipliers).dot(program.row_error)
    least = DRIFT_GAIN * abs(program.gradient.dot(short.step))
    return bool(abs(gain) <= least + SIGNAL_TO_NOISE * error * abs(extra).sum())


def _without_region(working_set: WorkingSet, program: Program, radius: float) -> WorkingSet:
    """Return a working set without the sides of the trust region."""
    rows, sides = working_set
    room = np.where(sides < 0, -program.lower, program.upper)
    return WorkingSet(rows, sides * (room <= radius))
