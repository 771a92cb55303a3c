"""Diverts SciPy's SLSQP solves to another function.

`fmin_slsqp` looks up the private `_minimize_slsqp` at each call, so replacing that name is enough.
`minimize` does too, but by then it has made sparse matrices dense, dropped Hessians and removed
fixed variables. So it is diverted at its entry, by replacing the function's code: that alone
reaches every name under which it was imported earlier.
"""

import inspect
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import FunctionType
from typing import Any

import numpy as np
import scipy
from scipy.optimize import OptimizeResult

from .call import SlsqpCall

Solve = Callable[[SlsqpCall], OptimizeResult]

SLSQP = "_minimize_slsqp"
SLSQP_PARAMETERS = ["func", "x0", "args", "jac", "bounds", "constraints"]
CALLERS = {"minimize": "scipy.optimize._minimize", "fmin_slsqp": "scipy.optimize._slsqp_py"}


class Hooks:
    """Sends every SLSQP solve to `solve`, from its creation until `remove`."""

    def __init__(self, solve: Solve) -> None:
        self._solve = solve
        callers = [_caller(name) for name in CALLERS]
        self._minimize = callers[0]
        self._signature = inspect.signature(self._minimize)
        if self._minimize.__closure__ or set(self._signature.parameters) != {
            "method",
            *SlsqpCall._fields,
        }:
            raise _not_understood("`minimize` has other parameters, or is decorated")
        self._replaced = [(caller.__globals__, caller.__globals__[SLSQP]) for caller in callers]
        self._original = _copy(self._minimize, self._minimize.__globals__)
        self._undiverted = _copy(self._minimize, dict(self._minimize.__globals__))

        for namespace, _ in self._replaced:
            namespace[SLSQP] = self._minimize_slsqp
        code = _entry.__code__
        constants = tuple(self._route if item == "route" else item for item in code.co_consts)
        self._minimize.__code__ = code.replace(co_consts=constants)
        vars(self._minimize)["__wrapped__"] = self._original  # Keeps its signature visible.

    def remove(self) -> None:
        """Put SciPy back as it was. Solves that have begun run on."""
        self._minimize.__code__ = self._original.__code__
        del vars(self._minimize)["__wrapped__"]
        for namespace, slsqp in self._replaced:
            namespace[SLSQP] = slsqp

    def solve_with_slsqp(self, call: SlsqpCall) -> OptimizeResult:
        """Solve with the real SLSQP."""
        result: OptimizeResult = self._undiverted(method="SLSQP", **call._asdict())
        return result

    def _route(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> Callable[[], Any]:
        """Return what is to be done for ``minimize(*args, **keywords)``."""
        bound = self._signature.bind(*args, **keywords)
        bound.apply_defaults()
        method = bound.arguments.pop("method")
        is_named = isinstance(method, str) and method.lower() == "slsqp"
        if is_named or (method is None and bound.arguments["constraints"]):
            return partial(self._solve, SlsqpCall(**bound.arguments))
        return partial(self._original, *args, **keywords)

    def _minimize_slsqp(
        self,
        func: Any,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Any = None,
        **options: Any,
    ) -> OptimizeResult:
        def with_result(intermediate_result: OptimizeResult) -> None:
            callback(intermediate_result)

        # Since SciPy 1.17 the callback arrives in a wrapper that takes a result.
        notify = with_result if hasattr(callback, "stop_iteration") else callback
        args, bounds = tuple(args), bounds if bounds is not None and len(bounds) else None
        x0 = np.ravel(x0)
        return self._solve(
            SlsqpCall(func, x0, args, jac, None, None, bounds, constraints, None, notify, options)
        )


def _entry(*args: Any, **keywords: Any) -> Any:
    # Runs with SciPy's globals, so `Hooks` puts its router in place of this constant.
    route: Any = "route"
    return route(args, keywords)()


def _caller(name: str) -> FunctionType:
    """Return SciPy's function of this name, having checked how it reaches SLSQP."""
    try:
        function = getattr(import_module(CALLERS[name]), name)
        calls_slsqp = SLSQP in function.__code__.co_names
        parameters = list(inspect.signature(function.__globals__[SLSQP]).parameters)
    except (ImportError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise _not_understood(f"`{name}` or `{SLSQP}` is not in {CALLERS[name]}") from error
    if not calls_slsqp or parameters[: len(SLSQP_PARAMETERS)] != SLSQP_PARAMETERS:
        raise _not_understood(f"`{name}` does not call `{SLSQP}` in the known way")
    assert isinstance(function, FunctionType)
    return function


def _copy(function: FunctionType, namespace: dict[str, Any]) -> FunctionType:
    copy = FunctionType(function.__code__, namespace, None, function.__defaults__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _not_understood(reason: str) -> RuntimeError:
    return RuntimeError(
        f"replace_slsqp cannot divert SLSQP in SciPy {scipy.__version__}: {reason}. Nothing was "
        "changed. Pass `method=critsqp` instead, or upgrade scipy-critsqp."
    )
