"""`critsqp`, the method that `minimize` calls."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._derivatives.problem import UserProblem
from .._functions.budget import Budget
from .._functions.order import lift_order
from .._functions.workers import opened
from .._sqp.best_point import with_best_point
from .._sqp.history import History
from .._sqp.obstacles import explained
from .._sqp.problem import Iterate
from .._sqp.solver import solve
from .._sqp.step.tolerances import Tolerances
from .._sqp.variants import assemble
from .callback import notifier
from .conversion import Arguments, convert
from .display import Table
from .options import read_options
from .rescue import Rescue
from .result import Reporter
from .storage import Storage
from .warm_start import recall, resume, starting_point


def critsqp(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a function under constraints, as ``minimize(fun, x0, method=critsqp, ...)``.

    A linesearch SQP method with true Hessians and extrapolation, after Izmailov and Rodin [1]_.
    It stays fast where the constraints are degenerate.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As in `scipy.optimize.minimize`. A constraint dictionary may also carry
        ``"hess": hess(x, v, *args)``, the Hessian of ``v @ fun(x)``. Missing derivatives are
        estimated, and no function is called outside the bounds.
    tol : float, default 1e-8
        The tolerance of the KKT test. ``ftol`` and ``gtol`` are other spellings.
    ctol : float, default `tol`
        The constraint violation allowed, in the user's units.
    maxiter : int, default 1000
    maxfev : int, optional
    maxtime : float, optional
        Limits on iterations, calls of `fun` and seconds. Each returns the best point found.
    variant : {"auto", "sqp-mh", "sqp-mh-ep", "sqp-bfgs", "sqp-newton"}, default "auto"
        The production method, or one of the paper's algorithms with the paper's defaults.
    parameters : mapping, optional
        Replaces any of the paper's ``c_bar``, ``c_tilde``, ``rho``, ``sigma`` and ``theta``.
    extrapolation : {"auto", "off", "double"}, default "auto"
        How linear convergence is accelerated. "double" is the paper's rule.
    hessian : {"auto", "finite-difference", "numdifftools", "bfgs"}, default "auto"
        The source of the Hessians that were not given.
    autodiff : {"jax", "torch", "autograd"}, optional
        The library that supplies every derivative that was not given.
    multipliers0 : array_like, optional
        Starting multipliers, laid out like ``result.multipliers``.
    warm_start : OptimizeResult, optional
        An earlier result, whose multipliers, working set and curvature are reused.
    workers : int or map-like callable, optional
        Evaluates finite differences in parallel.
    catch : exception type or tuple of them, optional
        Raised by a function at any point but the start, these count as NaN there.
    eps, finite_diff_rel_step : float or array_like, optional
        The absolute or relative step of finite differences.
    disp, iprint, verbose
        Print a table of the iterations, as in SLSQP and trust-constr.

    Returns
    -------
    OptimizeResult
        With SLSQP's fields, trust-constr's ``v``, ``grad``, ``optimality`` and
        ``constr_violation``, and ``x_extrapolated``, ``multipliers_extrapolated``,
        ``extrapolated``, ``multiplier_history``, ``history``, ``kink`` and ``nqp``. `Status`
        lists the values of ``status``. An exception that ends the solve carries the result so far
        as ``error.critsqp_result``.

    References
    ----------
    .. [1] A. F. Izmailov and I. S. Rodin, "Accelerating sequential quadratic programming for
       inequality-constrained optimization near critical Lagrange multipliers".

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy_critsqp import critsqp
    >>> disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    >>> minimize(sum, [3.0, 0.0], method=critsqp, constraints=[disc, disc]).x.round(6)
    array([-1., -1.])
    """
    began = perf_counter()
    chosen = read_options(options)
    notify = notifier(callback)
    budget = Budget(chosen.maxfev, chosen.maxtime, chosen.catch)
    arguments = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
    # Overflow at a trial point is an outcome that the solver tests for, not an accident.
    with (
        opened(chosen.workers) as mapper,
        np.errstate(all="ignore"),
        Rescue(x0, budget) as rescue,
        Storage(np.size(x0), can_be_sparse=chosen.variant == "auto") as storage,
    ):
        problem, x = convert(arguments, chosen, budget, mapper)
        recall(problem, chosen)
        storage.choose(problem, x)
        if chosen.variant == "sqp-newton":
            _require_equalities(problem)
        iterate = Iterate(problem, *starting_point(problem, x, chosen))
        method = assemble(
            problem,
            chosen.variant,
            chosen.extrapolation,
            chosen.parameters,
            Tolerances(chosen.tol, chosen.ctol),
        )
        reporter = Reporter(problem, method, chosen, began, has_bounds=bounds is not None)
        rescue.watch(reporter)
        table = Table(chosen.verbose)

        def report(history: History) -> None:
            table.row(history)
            if history.iterations:
                notify(history, reporter, budget)
            elif chosen.warm_start is not None:
                resume(problem, method, chosen.warm_start)
            budget.is_enforced = True
            budget.check_time()

        stop = solve(method, problem, iterate, chosen.maxiter, report)
        if chosen.variant == "auto":
            stop = explained(
                problem, method.history, with_best_point(problem, method.history, stop)
            )
        budget.is_enforced = False
        result = reporter.final(stop)
    lift_order(problem.functions)
    table.summary(result)
    return result


def _require_equalities(problem: UserProblem) -> None:
    if problem.is_bounded or problem.equalities < problem.layout.source.size:
        raise ValueError(
            'Option `variant`: "sqp-newton" (Algorithm 2.2) takes equality constraints only, but '
            'the problem has inequalities or bounds. Use "sqp-mh" or "auto".'
        )


# shgo calls `method.lower()`. This is the name that minimize gives to any callable method.
critsqp.lower = lambda: "_custom"  # type: ignore[attr-defined]
