"""Builds an `OptimizeResult` with the fields of SLSQP and trust-constr, from plain data."""

from textwrap import fill
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._derivatives.problem import UserProblem
from .._kernels import kernel
from .._qp.arrays import Array, magnitude, stacked
from .._sqp.history import Row
from .._sqp.problem import Iterate
from .._sqp.solver import Solver
from .._sqp.status import Status, Stop
from .audit import audited
from .messages import interruption, message_for
from .options import Options
from .warm_start import saved_state

# A variable this near to a bound, relative to its size, may carry the bound's multiplier.
AT_BOUND = 1e-6
PRINTED = ("message", "success", "status", "fun", "x", "nit", "jac", "nfev", "njev", "multipliers")


def result_of(**fields: Any) -> OptimizeResult:
    """Return an `OptimizeResult` with these fields."""
    result = OptimizeResult()
    result.update(fields)
    return result


class Result(OptimizeResult):
    """Prints SLSQP's fields and names the others. It pickles as a plain `OptimizeResult`."""

    def __repr__(self) -> str:
        shown = {name: self[name] for name in PRINTED if name in self}
        others = fill(", ".join(name for name in self if name not in shown), 60)
        return repr(result_of(**shown, **({"also": others} if others else {})))

    def __reduce__(self) -> tuple[Any, ...]:
        return OptimizeResult, (dict(self),)


class Reporter:
    """Describes the iterates of one solve in the user's terms."""

    def __init__(
        self, problem: UserProblem, method: Solver, options: Options, began: float, has_bounds: bool
    ) -> None:
        self.problem, self.method, self.options = problem, method, options
        self.began, self.has_bounds = began, has_bounds

    def state(self, iterate: Iterate) -> OptimizeResult:
        """Return the fields that describe one iterate, as a callback sees them."""
        problem, x = self.problem, iterate.x
        objective, *constraints = problem.functions
        gradient = iterate.lagrangian_gradient(iterate.multipliers)
        on_bounds, gradient = _with_bounds(gradient, x, problem.knowledge.scale(x), problem)
        v = problem.layout.split(problem.layout.weights(iterate.multipliers))
        values = [function.values(x).copy() for function in constraints]
        iterations = self.method.history.iterations
        return result_of(
            x=x.copy(),
            fun=np.float64(iterate.fun),
            jac=iterate.gradient.copy(),
            grad=iterate.gradient.copy(),
            multipliers=iterate.multipliers.copy(),
            v=[*v, on_bounds] if self.has_bounds else v,
            lagrangian_grad=gradient,
            optimality=magnitude(gradient),
            constr=[*values, x.copy()] if self.has_bounds else values,
            constr_violation=iterate.violation,
            extrapolated=iterate.extrapolated,
            nit=iterations,
            niter=iterations,
            nqp=self.method.subproblems,
            nfev=objective.calls,
            njev=objective.jacobian_calls,
            nhev=objective.hessian_calls,
            constr_nfev=[function.calls for function in constraints],
            constr_njev=[function.jacobian_calls for function in constraints],
            constr_nhev=[function.hessian_calls for function in constraints],
            method="critsqp",
            execution_time=perf_counter() - self.began,
        )

    def final(self, stop: Stop) -> OptimizeResult:
        """Return the result of a solve that `stop` ended."""
        history = self.method.history
        is_paper = self.options.variant != "auto"
        iterate = stop.iterate or history.best
        stop, wrong = (stop, []) if is_paper else audited(self.problem, stop, iterate.x)
        message = message_for(stop, iterate, self.problem, self.options, wrong)
        self.problem.objective_function.finish_at(iterate.x)
        return self._result(stop, iterate, message)

    def so_far(self, error: BaseException) -> OptimizeResult | None:
        """Return the result of a solve that `error` has interrupted, if it has an iterate."""
        history = self.method.history
        if not history.rows:
            return None
        return self._result(Stop(Status.CALLBACK), history.best, interruption(error))

    def _result(self, stop: Stop, iterate: Iterate, message: str) -> OptimizeResult:
        history = self.method.history
        extrapolated = self.method.extrapolated or iterate
        columns = stacked(history.rows).T.copy()
        result = Result()
        result.update(self.state(iterate))
        result.update(
            message=message,
            success=stop.status is Status.CONVERGED,
            status=int(stop.status),
            kink=stop.kink and stop.status is Status.CONVERGED,
            x_extrapolated=extrapolated.x.copy(),
            multipliers_extrapolated=extrapolated.multipliers.copy(),
            multiplier_history=stacked(history.multipliers),
            history=result_of(
                **dict(zip(Row._fields, columns, strict=True)), x=stacked(history.points)
            ),
            solver_state=saved_state(self.problem, self.method),
        )
        return result


@kernel
def _with_bounds(
    gradient: Array, x: Array, scale: Array, problem: UserProblem
) -> tuple[Array, Array]:
    """Return the multipliers of the bounds, and the Lagrangian's gradient with their terms."""
    room = np.where(gradient > 0, x - problem.lower, problem.upper - x)
    on_bounds = np.where(room <= AT_BOUND * scale, -gradient, 0.0)
    return on_bounds, gradient + on_bounds
