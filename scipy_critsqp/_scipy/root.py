"""`root`, for equations whose Jacobian may be singular at the solution."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._derivatives.differences.chords import Differences
from .._derivatives.differences.request import Request
from .._derivatives.knowledge.scales import Scales
from .._derivatives.sources.differenced import Differenced
from .._functions.budget import Budget
from .._functions.callbacks import Scheme
from .._functions.function import Function
from .._functions.region import Region
from .._qp.arrays import Array, Matrix, all_finite
from .._sqp.equations.solve import RootSolver
from .._sqp.equations.system import System
from .._sqp.paper.newton import Point
from .._sqp.status import Status, Stop
from .arguments import read_objective, read_start
from .messages import CALLBACK
from .options import read_options, warn_of_unknown
from .result import result_of

OPTIONS = ("tol", "maxiter", "maxfev", "maxtime", "extrapolation", "parameters")
LIMIT = "The best point so far is returned; raise `{}`, or start again from it."
MESSAGES = {
    Status.CONVERGED: "The solution converged.",
    Status.NO_PROGRESS: (
        "No step lowers the residual, so there may be no root nearby. Try another start, and check "
        "`jac` if you gave one."
    ),
    Status.ITERATION_LIMIT: "Iteration limit reached. " + LIMIT.format("maxiter"),
    Status.EVALUATION_LIMIT: "Evaluation limit reached. " + LIMIT.format("maxfev"),
    Status.TIME_LIMIT: "Time limit reached. " + LIMIT.format("maxtime"),
    Status.NOT_FINITE: "{} is NaN or infinite at the returned point. Start where it is defined.",
    Status.CALLBACK: CALLBACK,
}
LIMITED_ACCURACY = "The solution converged, at the accuracy that rounding allows."
# The relative error of a forward difference is about √ε and of a central one ε^(2/3), times this.
DIFFERENCE_ERROR = 10.0


def root(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Solve ``fun(x) = 0`` by Newton's method, accelerated where the root is singular.

    This is Algorithm 2.1 of the paper that `critsqp` cites, with the same extrapolation.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the residuals. Their number need not be that of the variables.
    x0 : array_like
        The starting point.
    args : tuple, optional
        Further arguments of `fun` and `jac`.
    jac : callable, bool or {"2-point", "3-point", "cs"}, optional
        The dense or sparse Jacobian, or True if `fun` returns ``(residuals, jacobian)``. By
        default it is differenced.
    tol : float, default 1e-8
        The Euclidean norm that the residuals may have. It is tightened for equations that vary by
        less than one.
    callback : callable, optional
        ``callback(x, residuals)`` is called after each iteration, and may raise `StopIteration`.
    options : mapping, optional
        ``maxiter``, ``maxfev``, ``maxtime``, ``extrapolation`` and ``parameters`` (``sigma`` and
        ``theta``), as in `critsqp`. With "off" and "double" the solve ends as soon as the residual
        passes; with "auto" it goes on while x still gains digits.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``success``, ``status``, ``message``, ``nit``, ``nfev``, ``njev``,
        ``x_extrapolated``, ``extrapolated``, and a ``history`` of ``x``, ``residual``,
        ``extrapolated_residual``, ``extrapolated`` and ``step_length``.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_critsqp import root
    >>> result = root(lambda x: [np.expm1(x[0] - 1) ** 2, x[0] - x[1]], [2.0, 0.0])
    >>> result.x.round(7)
    array([1., 1.])
    """
    if not isinstance(options, Mapping | None):
        raise TypeError(f"`options` must be a mapping, not {options!r:.80}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"`callback` must be callable, not {callback!r:.80}.")
    given = {"tol": tol, **(options or {})}
    warn_of_unknown(given, OPTIONS, stacklevel=3)
    chosen = read_options({name: given[name] for name in OPTIONS if name in given})
    x, budget = read_start(x0), Budget(chosen.maxfev, chosen.maxtime)
    callbacks = read_objective(fun, args, jac, None, None, Scheme(), name="`fun`")
    function = Function(callbacks, x.size, budget, is_limited=True)

    def report(point: Point) -> None:
        try:
            if callback:
                budget.run(callback, point.x.copy(), point.values.copy())
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    with np.errstate(all="ignore"):
        system = System(_Residuals(function, x), chosen.tol)
        solver = RootSolver(system, x, chosen.extrapolation, chosen.parameters)
        budget.is_enforced = True
        try:
            solver.run(chosen.maxiter, report)
        except Stop as stop:
            return _result(solver, function, stop)


class _Residuals:
    """Implements `Residuals` for the user's function."""

    def __init__(self, function: Function, x: Array) -> None:
        self.function, self.values = function, function.values
        function.values(x)
        self.precision, far = function.precision, np.full(x.size, np.inf)
        self.scale = Scales.guess(x, -far, far).__call__
        self._is_central = function.given.scheme.method == "3-point"
        differences = Differences([function], Region(-far, far), None)
        self._differenced = Differenced(differences, np.arange(function.size))

    @property
    def jacobian_error(self) -> float:
        if self.function.has_jacobian:
            return 0.0
        order = 2 / 3 if self._is_central else 1 / 2
        return float(DIFFERENCE_ERROR * self.precision**order)

    def jacobian(self, x: Array) -> Matrix:
        if self.function.has_jacobian:
            return self.function.jacobian(x)
        return self._differenced.jacobian(
            Request(
                x, self.scale(x), np.zeros(self.function.size), self._is_central, is_stalled=True
            )
        )

    def refine_derivatives(self) -> bool:
        was_forward, self._is_central = not self._is_central, True
        return was_forward and not self.function.has_jacobian


def _result(solver: RootSolver, function: Function, stop: Stop) -> OptimizeResult:
    best = solver.points[-1]
    x, _, residual, step_length, extrapolated = map(np.array, zip(*solver.points, strict=True))
    culprit = "The Jacobian of `fun`" if all_finite(best.values) else "`fun`"
    return result_of(
        message=LIMITED_ACCURACY if stop.detail else MESSAGES[stop.status].format(culprit),
        success=stop.status is Status.CONVERGED,
        status=int(stop.status),
        x=best.x.copy(),
        fun=best.values.copy(),
        x_extrapolated=solver.auxiliary[-1].x.copy(),
        extrapolated=best.extrapolated,
        nit=len(solver.points) - 1,
        nfev=function.calls,
        njev=function.jacobian_calls,
        history=result_of(
            x=x,
            residual=residual,
            extrapolated_residual=np.array([point.residual for point in solver.auxiliary]),
            extrapolated=extrapolated,
            step_length=step_length,
        ),
    )
