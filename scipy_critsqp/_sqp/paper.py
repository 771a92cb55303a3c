"""The parts of Algorithms 3.1 and 2.2 exactly as the paper states them."""

import numpy as np

from .._qp.arrays import Array, magnitude
from .._qp.program import first_working_set
from .._qp.secant import damped_bfgs, is_positive_definite
from .._qp.stationary import Inconsistent, stationary_point
from .extrapolation.acceleration import Doubling
from .parameters import Parameters
from .problem import Curvature, Iterate, Problem
from .status import Detail, Status, Stop
from .step.model import Scaler
from .step.step import Kind, Merit, Step

# Section 4: a run fails when backtracking makes ‖αv‖ this small.
SHORTEST_STEP = 1e-10
# The shift doubles, so after this many rounds it has passed the range of a float.
MOST_SHIFTS = 1000


class PowellBfgs:
    """The `Curvature` of SQP-BFGS: the identity, updated with Powell's correction."""

    def __init__(self) -> None:
        self.estimate: Array | None = None
        self._previous: Iterate | None = None

    def hessian(self, iterate: Iterate) -> Array:
        """Return the estimate, updated for the step that led to `iterate`."""
        previous, self._previous, multipliers = self._previous, iterate, iterate.multipliers
        if self.estimate is None:
            self.estimate = np.eye(iterate.x.size)
        if previous:
            change = iterate.lagrangian_gradient(multipliers) - previous.lagrangian_gradient(
                multipliers
            )
            self.estimate = damped_bfgs(self.estimate, iterate.x - previous.x, change)
        return self.estimate

    def resume(self, estimate: Array) -> None:
        """Start from an earlier estimate, if it is positive definite."""
        if is_positive_definite(estimate):
            self.estimate = estimate


class PlainDirection:
    """Steps 1 to 3 of Algorithm 3.1, which is all that SQP-BFGS has."""

    def __init__(
        self, problem: Problem, parameters: Parameters, curvature: Curvature | PowellBfgs
    ) -> None:
        self.parameters, self.curvature = parameters, curvature
        self.working_set = first_working_set(problem.equalities, problem.lower, problem.upper)
        self.subproblems = 0
        self._scaler = Scaler(problem)
        self._penalty = 0.0

    def __call__(self, iterate: Iterate) -> Step:
        """Return the step, and keep its penalty for the next iteration."""
        step = self._find(iterate, self.curvature.hessian(iterate))
        self.working_set = step.solution.working_set
        self._penalty = magnitude(step.merit.weights)
        return step

    def _find(self, iterate: Iterate, hessian: Array) -> Step:
        step = self._attempt(iterate, hessian, 0.0)
        if step is None:
            raise Stop(Status.NO_PROGRESS, iterate, Detail.SUBPROBLEM_UNSOLVED)
        return step

    def _attempt(self, iterate: Iterate, hessian: Array, shift: float) -> Step | None:
        """Steps 2 and 3, with `shift` added to the Hessian's diagonal."""
        model = self._scaler.model(iterate, hessian + shift * np.eye(iterate.x.size))
        self.subproblems += 1
        try:
            solution = stationary_point(model.program, self.working_set)  # (3.23)
        except Inconsistent:
            raise Stop(Status.NO_PROGRESS, iterate, Detail.SUBPROBLEM_INFEASIBLE) from None
        if solution is None:
            return None
        c_bar, c_tilde, _, sigma, _ = self.parameters
        new, old = magnitude(solution.multipliers / model.row_norms), magnitude(iterate.multipliers)
        needed = (4 * (1 - sigma) * new + old) / (3 - 4 * sigma) + c_bar  # (3.24)
        penalty = needed + c_tilde if needed >= self._penalty else self._penalty
        slope = model.program.gradient.dot(solution.step) - penalty * iterate.excess.sum()
        merit = Merit(np.full(iterate.excess.size, penalty))  # (3.22)
        kind = Kind.MODIFIED if shift else Kind.NEWTON
        return Step(model, solution._replace(shift=shift), kind, merit, float(slope))

    def _descends(self, step: Step) -> bool:
        return bool(step.slope <= -self.parameters.rho * step.primal.dot(step.primal))  # (3.25)


class NewtonDirection(PlainDirection):
    """Steps 1 to 3 of Algorithm 2.2, which fails where Algorithm 3.1 shifts the Hessian."""

    def _find(self, iterate: Iterate, hessian: Array) -> Step:
        step = super()._find(iterate, hessian)
        if not self._descends(step):
            raise Stop(Status.NO_PROGRESS, iterate, Detail.NO_DESCENT)
        return step


class ShiftedDirection(PlainDirection):
    """Steps 1 to 5 of Algorithm 3.1."""

    doubling: Doubling | None = None
    """Sees the unshifted step, descent or not. If it passes (4.28) no other is needed."""

    def _find(self, iterate: Iterate, hessian: Array) -> Step:
        step = self._attempt(iterate, hessian, 0.0)
        if self.doubling:
            self.doubling.test(iterate, step)
            if step and self.doubling.passes:
                return step
        shift = 0.0
        for round_ in range(MOST_SHIFTS):
            if step and self._descends(step):
                return step
            shift += 2.0**round_  # Step 5
            step = self._attempt(iterate, hessian, shift)
        raise Stop(Status.NO_PROGRESS, iterate, Detail.SUBPROBLEM_UNSOLVED)


class Backtracking:
    """Steps 6 and 7."""

    def __init__(self, problem: Problem, parameters: Parameters, damps_multipliers: bool) -> None:
        self.problem, self.parameters, self.damps_multipliers = (
            problem,
            parameters,
            damps_multipliers,
        )

    def __call__(self, iterate: Iterate, step: Step) -> Iterate | None:
        """Return the first point that passes (3.26), or None once the step is too short."""
        problem, dual = self.problem, step.multipliers - iterate.multipliers
        start, norm = step.merit(iterate), np.linalg.norm(np.concatenate((step.primal, dual)))
        length = 1.0
        while length == 1 or length * norm > SHORTEST_STEP:
            multipliers = iterate.multipliers + (length if self.damps_multipliers else 1.0) * dual
            trial = Iterate(problem, problem.inside(iterate.x + length * step.primal), multipliers)
            trial.step_length = length
            required = start + self.parameters.sigma * length * step.slope
            is_lower = (
                not trial.breaks_kept(problem, iterate)
                and trial.evaluate(problem)
                and step.merit(trial) <= required
            )
            if is_lower and trial.differentiate(problem):
                return trial
            length *= self.parameters.theta
        return None


class ResidualTest:
    """The stopping tests of section 4."""

    def __init__(self, problem: Problem, tolerance: float, violation: float) -> None:
        self.problem, self.tolerance, self.violation = problem, tolerance, violation

    def accept(self, iterate: Iterate) -> None:
        """Succeed on (4.27)."""
        if iterate.residual(self.problem) <= self.tolerance and iterate.violation <= self.violation:
            raise Stop(Status.CONVERGED, iterate)

    def review(self, iterate: Iterate, step: Step) -> None:
        """Take every step."""

    def recover(self, iterate: Iterate, step: Step) -> Iterate:
        """Fail, as the paper does when backtracking finds nothing."""
        raise Stop(Status.NO_PROGRESS, iterate)
