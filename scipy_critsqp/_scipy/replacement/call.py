"""One call of SLSQP, and how `critsqp` answers it."""

import inspect
from collections.abc import Callable, Mapping
from math import sqrt
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from ..._qp.arrays import EPS
from ..arguments import SCHEMES
from ..method import critsqp

# Options that set the same thing. A later one replaces the whole of its group.
SYNONYMS = ({"tol", "ftol", "gtol"}, {"eps", "finite_diff_rel_step"}, {"disp", "iprint", "verbose"})
# `fmin_slsqp` and many libraries pass SLSQP's default `eps` on, although nobody chose it.
DEFAULT_EPS = sqrt(EPS)


class SlsqpCall(NamedTuple):
    """The arguments of one solve, under the names of `minimize`."""

    fun: Any
    x0: Any
    args: Any
    jac: Any
    hess: Any
    hessp: Any
    bounds: Any
    constraints: Any
    tol: Any
    callback: Any
    options: Mapping[str, Any] | None


def overlaid(options: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    """Return `options` with `overlay` laid over them."""
    replaced = {name for group in SYNONYMS if group & overlay.keys() for name in group}
    return {name: value for name, value in options.items() if name not in replaced} | dict(overlay)


def solve_with_critsqp(call: SlsqpCall, overlay: Mapping[str, Any]) -> OptimizeResult:
    """Solve as ``method=critsqp`` would, but print and call back as SLSQP does."""
    options = {"tol": call.tol, **(call.options or {})}
    disp, iprint = options.pop("disp", False), options.pop("iprint", 1)
    if disp:
        options["verbose"] = min(max(int(iprint), 0), 2)
    if isinstance(options.get("eps"), float) and options["eps"] == DEFAULT_EPS:
        del options["eps"]
    # shgo repeats its Hessians among the options, where SLSQP only warns of them.
    options.pop("hess", None)
    options.pop("hessp", None)
    jac = call.jac
    is_understood = callable(jac) or jac is True or (isinstance(jac, str) and jac in SCHEMES)
    return critsqp(
        call.fun,
        call.x0,
        call.args,
        jac if is_understood else None,
        call.hess,
        call.hessp,
        call.bounds,
        call.constraints,
        _as_from_slsqp(call.callback) if callable(call.callback) else call.callback,
        **overlaid(options, overlay),
    )


def _as_from_slsqp(callback: Callable[..., Any]) -> Callable[..., None]:
    """Return a callback that passes one argument to `callback`, and ignores its answer."""

    def with_x(x: Any) -> None:
        callback(x)

    def with_result(intermediate_result: OptimizeResult) -> None:
        callback(intermediate_result=intermediate_result)

    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        wants_result = False
    return with_result if wants_result else with_x
