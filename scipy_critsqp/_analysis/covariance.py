"""`covariance`: error bars at a constrained solution."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from .._scipy.conversion import Arguments
from .request import read_request

if TYPE_CHECKING:
    from .report import Covariance


def covariance(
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
) -> "Covariance":
    """Return the covariance of estimates that minimise a negative log-likelihood under constraints.

    The point is first refined. The result is not changed, and no function is called outside the
    bounds. If `fun` is a χ², multiply ``matrix`` by 2; if it is a sum of squares, by twice the
    variance of the residuals.

    Parameters
    ----------
    result : OptimizeResult
        From `critsqp`, SLSQP, trust-constr or any other method that gives ``x``.
    fun, x0, args, method, jac, hess, hessp, bounds, constraints, tol, callback, options
        The arguments that were given to `scipy.optimize.minimize`, as for `diagnose`.

    Returns
    -------
    Covariance
        It prints as a table, with a sentence for whatever needs care, and has these fields.

        matrix : ndarray, shape (n, n)
            Z(ZᵀHZ)⁻¹Zᵀ, where H is the Hessian of the Lagrangian and the columns of Z span the
            directions that keep the active constraints active. A variable that is not identified
            has infinity on the diagonal, and NaN in the rest of its row and column.
        stderr : ndarray, shape (n,)
            The square roots of its diagonal.
        active : tuple of str
            The constraints that hold with equality, named as by `diagnose`.
        unidentified : ndarray, shape (r, n)
            A row of unit length for each of those directions that has no curvature.

    Raises
    ------
    ValueError
        If the result is not near a minimiser, lies on a kink or where constraints touch, or if
        noise hides the curvature. If the matrix would not fit in memory, it is a `MemoryError` too.

    See Also
    --------
    sensitivity, diagnose

    Examples
    --------
    The shares of three outcomes that were seen 20, 30 and 50 times:

    >>> import numpy as np
    >>> from scipy.optimize import LinearConstraint, minimize
    >>> from scipy_critsqp import covariance, critsqp
    >>> fit = {
    ...     "fun": lambda x: -np.log(x) @ [20, 30, 50],
    ...     "x0": [0.3, 0.3, 0.4],
    ...     "bounds": [(1e-9, 1)] * 3,
    ...     "constraints": LinearConstraint([1, 1, 1], 1, 1),
    ... }
    >>> covariance(minimize(**fit, method=critsqp), **fit).stderr.round(4)
    array([0.04  , 0.0458, 0.05  ])
    """
    from .standard_errors import estimate_covariance

    arguments = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
    return estimate_covariance(read_request(result, arguments, options))
