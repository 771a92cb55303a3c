"""`diagnose`: why a solution is degenerate."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from .._scipy.conversion import Arguments
from .request import read_request

if TYPE_CHECKING:
    from .report import Diagnosis


def diagnose(
    result: Mapping[str, Any],
    fun: Callable[..., Any],
    x0: Any = None,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> "Diagnosis":
    """Say whether the solution that a result approximates is degenerate, why, and what to do.

    The point is first refined by Newton's method, so the verdicts describe the solution and not
    the solver's error. The result is not changed, and no function is called outside the bounds.
    The theory is that of smooth functions, so nothing is decided if ``result.kink`` is true.

    Parameters
    ----------
    result : OptimizeResult
        From `critsqp`, SLSQP, trust-constr or any other method that gives ``x``.
    fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
        The arguments that were given to `scipy.optimize.minimize`. Missing derivatives are
        estimated. `x0` is optional and only hints at the size of the variables. Of `options`
        only ``autodiff`` and ``catch`` are used; `method`, `tol` and `callback` are ignored.

    Returns
    -------
    Diagnosis
        It prints as sentences, and has these fields. Each but the first two is None when it is
        undetermined. Constraints have names like ``"constraint 2"``, ``"constraint 0[3]"`` for a
        row of a vector constraint, and ``"the lower bound of x[1]"``.

        summary, advice : tuple of str
            The sentences.
        stationary : bool
            Whether the result is at or near a KKT point.
        violated, active, weakly_active : tuple of str
            The constraints that do not hold, those that hold with equality, and the active
            inequalities to which every multiplier gives zero.
        dependent : tuple of tuple of str
            Minimal sets of active constraints whose gradients are dependent.
        redundant : tuple of str
            Constraints that can all be removed without changing the feasible set near the point.
        licq, mfcq, strict_complementarity, unique_multipliers : bool
            Strict complementarity holds if some multiplier satisfies it.
        multipliers : ndarray
            The multiplier that the next fields refer to, laid out like ``result.multipliers``.
            It is that of `critsqp`, corrected, or else an estimate.
        second_order_sufficient, critical : bool
        critical_order : int
            The dimension of the subspace (2.16) of [1]_, with the active inequalities that
            can have a positive multiplier taken as equalities. It is 0 if not critical;
            the summary then says if the multiplier is critical for another index set of (2.20).
        theorem_applies : bool
            Whether the conditions of Theorem 2.3 of [1]_ hold for that problem.
        convergence_ratio : float
            The ratio of successive steps near the end, for a result of `critsqp`.

    References
    ----------
    .. [1] A. F. Izmailov and I. S. Rodin, "Accelerating sequential quadratic programming for
       inequality-constrained optimization near critical Lagrange multipliers".

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy_critsqp import critsqp, diagnose
    >>> disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    >>> result = minimize(sum, [3.0, 0.0], method=critsqp, constraints=[disc, disc])
    >>> report = diagnose(result, sum, constraints=[disc, disc])
    >>> report.licq, report.mfcq, report.redundant
    (False, True, ('constraint 1',))
    """
    # Imported here because it is as large as the solver, and most programs never need it.
    from .assessment import assess

    arguments = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
    return assess(read_request(result, arguments, options))
