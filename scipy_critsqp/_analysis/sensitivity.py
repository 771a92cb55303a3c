"""`sensitivity`: how a solution moves with the parameters of its problem."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from .._qp.arrays import Array
from .._scipy.conversion import Arguments
from .request import read_parameters, read_request

if TYPE_CHECKING:
    from .report import Sensitivity

KEYWORDS = (*Arguments._fields, "method", "tol", "callback", "options")


def sensitivity(
    result: Mapping[str, Any], problem: Callable[[Any], Mapping[str, Any]], p: Any
) -> "Sensitivity":
    """Return the derivatives of a solution with respect to the parameters of its problem.

    The point is first refined. The result is not changed, no function is called outside its
    bounds, and the problem is not solved again for any parameter.

    Parameters
    ----------
    result : OptimizeResult
        Of ``minimize(**problem(p))``, by `critsqp` or any other method that gives ``x``.
    problem : callable
        ``problem(p)`` returns the keywords of `scipy.optimize.minimize`, which are read as by
        `diagnose`. The parameters may enter any function, bound or limit. It is called at other
        parameters too, where a `ValueError` or an `ArithmeticError` counts as out of range.
    p : float or array_like, shape (k,)
        The parameters at which the problem was solved. `problem` gets a float or an array.

    Returns
    -------
    Sensitivity
        It prints as a table, with a sentence for whatever needs care, and has these fields.
        A derivative that does not exist is NaN.

        dx : ndarray, shape (n, k)
        dfun : ndarray, shape (k,)
            The derivatives of x and of the least value.
        dmultipliers : ndarray, shape (m, k), or None
            Those of the multipliers, in the order and with the signs of `critsqp`'s. None if the
            multipliers are not unique.
        differentiable : bool
            False if a derivative does not exist, or if a constraint is weakly active.
        predict : callable
            ``predict(p)`` returns the solution of the linearised problem at other parameters,
            across changes of the active set.

    Raises
    ------
    ValueError
        If the result is not near a minimiser or lies on a kink, or if noise hides the curvature.

    See Also
    --------
    covariance, diagnose

    Examples
    --------
    The point nearest to (2, 1) within a budget:

    >>> from scipy.optimize import LinearConstraint, minimize
    >>> from scipy_critsqp import critsqp, sensitivity
    >>> def problem(budget):
    ...     return {
    ...         "fun": lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
    ...         "x0": [0.0, 0.0],
    ...         "constraints": LinearConstraint([1, 1], ub=budget),
    ...     }
    >>> report = sensitivity(minimize(**problem(2.0), method=critsqp), problem, 2.0)
    >>> report.dx.ravel().round(6), report.dfun.round(6), report.predict(5.0).round(6)
    (array([0.5, 0.5]), array([-1.]), array([2., 1.]))
    """
    from .response import respond

    if not callable(problem):
        raise TypeError(
            "`problem` must be a function of p that returns the keywords of `minimize`, not "
            f"{problem!r:.80}."
        )
    parameters = read_parameters(p)

    def keywords_at(moved: Array) -> Mapping[str, Any]:
        return _checked(problem(moved.copy() if parameters.ndim else moved.item()))

    keywords = keywords_at(parameters)
    request = read_request(result, _arguments(keywords), keywords.get("options"))
    return respond(
        request,
        lambda moved: _arguments(request.budget.run(keywords_at, moved)),
        parameters.ravel(),
    )


def _checked(keywords: Any) -> Mapping[str, Any]:
    if not isinstance(keywords, Mapping) or "fun" not in keywords:
        raise TypeError(
            "`problem` must return a dictionary of the keywords of `minimize`, with 'fun' among "
            f"them, not {keywords!r:.80}."
        )
    if unknown := [name for name in keywords if name not in KEYWORDS]:
        raise TypeError(f"`problem` returned {unknown[0]!r}, which is no keyword of `minimize`.")
    return keywords


def _arguments(keywords: Mapping[str, Any]) -> Arguments:
    given = {name: keywords[name] for name in Arguments._fields if name in keywords}
    return Arguments(**{"x0": None} | given)
