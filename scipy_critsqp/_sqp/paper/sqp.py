"""Algorithm 3.1 with the stopping rules of section 4, and its relatives 2.2 and SQP-BFGS.

Multiplier vectors hold λ and then μ. Bounds on x, which the paper does not have, hold in every
subproblem, so they need no penalty.
"""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple, NoReturn

import numpy as np

from ..._qp.arrays import Array, magnitude
from ..._qp.program import WorkingSet, first_working_set
from ..._qp.stationary import Inconsistent, stationary_point
from ..history import History
from ..parameters import Parameters
from ..problem import Curvature, Iterate, Problem
from ..status import Detail, Status, Stop
from .bfgs import PowellBfgs
from .subproblem import scaled_subproblem

# Section 4: a run fails when backtracking reaches α‖v‖ <= SHORTEST_STEP.
SHORTEST_STEP = 1e-10


class Step(NamedTuple):
    """The direction v = (ξ, η, ζ), with what Steps 3 and 5 chose for it."""

    primal: Array
    dual: Array
    penalty: float
    """c of (3.24)."""
    slope: float
    """Δ, a bound on the derivative of the penalty function along ξ."""
    shift: float
    """The sum of the τ that were added to the Hessian's diagonal."""
    working_set: WorkingSet
    """The constraints active in (3.23), from which the next subproblem starts."""


class ModifiedHessianSqp:
    """Algorithm 3.1: SQP-mH or, if it `extrapolates`, SQP-mH-EP. Implements `Solver`."""

    def __init__(
        self,
        problem: Problem,
        curvature: Curvature | PowellBfgs,
        parameters: Parameters,
        tol: float,
        ctol: float,
        extrapolates: bool,
    ) -> None:
        self.problem, self.curvature, self.parameters = problem, curvature, parameters
        self.tol, self.ctol, self.extrapolates = tol, ctol, extrapolates
        self.history = History(problem, ctol)
        self.working_set = first_working_set(problem.equalities, problem.lower, problem.upper)
        self.subproblems = 0
        self.extrapolated: Iterate | None = None

    def iterate(self, start: Iterate, maxiter: int, report: Callable[[History], None]) -> NoReturn:
        """Record and report each new iterate, until something raises `Stop`."""
        u, penalty = start, 0.0
        while not self.is_solution(u):  # (4.27)
            if self.history.iterations >= maxiter:
                raise Stop(Status.ITERATION_LIMIT)
            hessian = self.curvature.hessian(u)  # Step 1
            v = self.direction(u, hessian, 0.0, penalty)  # Steps 2 and 3
            u_hat = self.extrapolated = self.doubled(u, v) if v and self.extrapolates else None
            if v and u_hat and self.is_solution(u_hat) and u_hat.evaluate(self.problem):  # (4.28)
                u = u_hat
            else:
                v = self.descent_direction(u, v, hessian, penalty)  # Steps 4 and 5
                u = self.line_search(u, v)  # Steps 6 and 7
            penalty, self.working_set = v.penalty, v.working_set
            self.history.record(u, penalty, v.shift, (u_hat or u).residual(self.problem))
            report(self.history)
        raise Stop(Status.CONVERGED, u)

    def is_solution(self, u: Iterate) -> bool:
        """(4.27): ‖Φ(u)‖ <= tol. The user may hold the violation to less."""
        return u.residual(self.problem) <= self.tol and u.violation <= self.ctol

    def direction(self, u: Iterate, hessian: Array, shift: float, penalty: float) -> Step | None:
        """Steps 2 and 3 with H + shift·I, given the last penalty. None if (3.23) is not solved."""
        self.subproblems += 1
        shifted = hessian + shift * np.eye(u.x.size)
        program, variable_scale, row_scale = scaled_subproblem(self.problem, u, shifted)
        try:
            solution = stationary_point(program, self.working_set)  # (3.23)
        except Inconsistent:
            raise Stop(Status.NO_PROGRESS, u, Detail.SUBPROBLEM_INFEASIBLE) from None
        if solution is None:
            return None
        xi, multipliers = solution.step * variable_scale, solution.multipliers / row_scale

        c_bar, c_tilde, _, sigma, _ = self.parameters
        new, old = magnitude(multipliers), magnitude(u.multipliers)
        required = (4 * (1 - sigma) * new + old) / (3 - 4 * sigma) + c_bar  # (3.24)
        if required >= penalty:
            penalty = required + c_tilde
        slope = float(u.gradient @ xi - penalty * u.excess.sum())
        return Step(xi, multipliers - u.multipliers, penalty, slope, shift, solution.working_set)

    def doubled(self, u: Iterate, v: Step) -> Iterate | None:
        """(2.6): û = u + 2v. None where the functions are not defined."""
        u_hat = self._point(u.x + 2 * v.primal, u.multipliers + 2 * v.dual, 2.0)
        u_hat.extrapolated = True
        is_defined = not u_hat.breaks_kept(self.problem, u) and u_hat.differentiate(self.problem)
        return u_hat if is_defined else None

    def descends(self, v: Step) -> bool:
        """(3.25): Δ <= −ρ‖ξ‖²."""
        return bool(v.slope <= -self.parameters.rho * (v.primal @ v.primal))

    def descent_direction(self, u: Iterate, v: Step | None, hessian: Array, penalty: float) -> Step:
        """Steps 4 and 5: add τI to H for τ = 1, 2, 4, ... until the direction passes (3.25)."""
        shift, tau = 0.0, 1.0
        while not (v and self.descends(v)):
            shift, tau = shift + tau, 2 * tau
            if not isfinite(shift):
                raise Stop(Status.NO_PROGRESS, u, Detail.SUBPROBLEM_UNSOLVED)
            v = self.direction(u, hessian, shift, penalty)
        return v

    def line_search(self, u: Iterate, v: Step) -> Iterate:
        """Steps 6 and 7: return u + αv for the first α of 1, θ, θ², ... that passes (3.26)."""
        problem, sigma, theta = self.problem, self.parameters.sigma, self.parameters.theta

        def merit(point: Iterate) -> float:
            return float(point.fun + v.penalty * point.excess.sum())  # (3.22)

        alpha, norm = 1.0, np.linalg.norm(np.concatenate((v.primal, v.dual)))
        while alpha == 1 or alpha * norm > SHORTEST_STEP:
            trial = self._point(u.x + alpha * v.primal, self.multipliers(u, v, alpha), alpha)
            if (
                not trial.breaks_kept(problem, u)
                and trial.evaluate(problem)
                and merit(trial) <= merit(u) + sigma * alpha * v.slope  # (3.26)
                and trial.differentiate(problem)
            ):
                return trial
            alpha *= theta
        raise Stop(Status.NO_PROGRESS, u)

    def multipliers(self, u: Iterate, v: Step, alpha: float) -> Array:
        """Step 7: the multipliers move by the same share of their step as x."""
        return u.multipliers + alpha * v.dual

    def _point(self, x: Array, multipliers: Array, alpha: float) -> Iterate:
        point = Iterate(self.problem, self.problem.inside(x), multipliers)
        point.step_length = alpha
        return point


class NewtonSqp(ModifiedHessianSqp):
    """Algorithm 2.2, for equalities. It fails where Algorithm 3.1 would modify the Hessian.

    (2.11) to (2.14) are (3.23) to (3.26) without inequalities.
    """

    def descent_direction(self, u: Iterate, v: Step | None, hessian: Array, penalty: float) -> Step:
        """Steps 1 and 3: stop if (2.11) has no solution or (2.13) is violated."""
        if v and self.descends(v):
            return v
        raise Stop(Status.NO_PROGRESS, u, Detail.NO_DESCENT if v else Detail.SUBPROBLEM_UNSOLVED)


class BfgsSqp(ModifiedHessianSqp):
    """SQP-BFGS of section 4, whose `curvature` is a `PowellBfgs`."""

    def descent_direction(self, u: Iterate, v: Step | None, hessian: Array, penalty: float) -> Step:
        """Steps 4 and 5 are dropped."""
        if v:
            return v
        raise Stop(Status.NO_PROGRESS, u, Detail.SUBPROBLEM_UNSOLVED)

    def multipliers(self, u: Iterate, v: Step, alpha: float) -> Array:
        """The multipliers take their whole step."""
        return u.multipliers + v.dual
