"""Checks `x0`, `bounds` and the objective's callbacks, in every form that SciPy takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, HessianUpdateStrategy

from .._functions.callbacks import Callbacks, Scheme
from .._kernels import kernel
from .._qp.arrays import Array, all_finite, lowest

SCHEMES = ("2-point", "3-point", "cs")


def real_array(value: Any, name: str) -> Array:
    """Return a new array of floats, or say why `name` is not one."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cSU":
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, not {value!r:.80}.") from None


def read_start(x0: Any) -> Array:
    """Return a flat copy of the starting point."""
    x = real_array(x0, "`x0`")
    if not x.size or x.squeeze().ndim > 1:
        raise ValueError(f"`x0` must be a vector with at least one entry, but has shape {x.shape}.")
    x = x.ravel()
    if not all_finite(x) and not np.isfinite(x).all():
        bad = int(np.isfinite(x).argmin())
        raise ValueError(
            f"`x0` must be finite, but x0[{bad}] is {'NaN' if np.isnan(x[bad]) else x[bad]}."
        )
    return x


@kernel
def read_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    """Return the lower and upper bound of each variable."""
    if isinstance(bounds, Bounds):
        return read_limits(bounds.lb, bounds.ub, size, "`bounds`", "variable")
    try:
        pairs = [] if bounds is None else [(_single(low), _single(high)) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            "`bounds` must be a Bounds object or a sequence of (lower, upper) pairs, one for each "
            f"variable, not {bounds!r:.80}."
        ) from None
    if not pairs:
        return np.full(size, -np.inf), np.full(size, np.inf)
    lower, upper = zip(*pairs, strict=True)
    return read_limits(lower, upper, size, "`bounds`", "variable")


def read_limits(lower: Any, upper: Any, size: int, name: str, item: str) -> tuple[Array, Array]:
    """Return lower and upper limits for `size` items. None means no limit."""
    low, high = _limit(lower, -np.inf, size, name, item), _limit(upper, np.inf, size, name, item)
    if not lowest(high - low) >= 0:
        bad = int((high - low >= 0).argmin())
        cause = (
            "the lower limit is above the upper" if low[bad] > high[bad] else "no number meets them"
        )
        if np.isnan([low[bad], high[bad]]).any():
            cause = "a limit is NaN; use None or infinity for no limit"
        raise ValueError(
            f"{name} gives {item} {bad} the limits ({low[bad]}, {high[bad]}): {cause}."
        )
    return low, high


def read_step(step: Any, size: int, name: str) -> Array | None:
    """Return a finite-difference step for each variable."""
    if step is None:
        return None
    steps = abs(real_array(step, name)).ravel()
    if steps.size not in (1, size) or not (np.isfinite(steps).all() and steps.all()):
        raise ValueError(
            f"{name} must be a positive number, or one for each of the {size} variables, "
            f"not {step!r:.80}."
        )
    return steps if steps.size == size else steps.repeat(size)


def read_objective(
    fun: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    scheme: Scheme,
    name: str = "the objective `fun`",
) -> Callbacks:
    """Return `fun` with its derivatives."""
    if not callable(fun):
        raise TypeError(f"`fun` must be callable, not {fun!r:.80}.")
    if hessp is not None and not callable(hessp):
        raise TypeError(f"`hessp` must be callable, not {hessp!r:.80}.")
    # For jac=True, minimize passes an object that remembers one point, and its method.
    if type(fun).__name__ == "MemoizeJac" and jac == getattr(fun, "derivative", None):
        fun, jac = fun.fun, True
    given = Callbacks(name, fun, args if isinstance(args, tuple) else (args,))
    given.hessp, given.returns_gradient = hessp, jac is True
    return with_derivatives(given, None if jac is True else jac, hess, scheme)


def with_derivatives(given: Callbacks, jac: Any, hess: Any, scheme: Scheme) -> Callbacks:
    """Complete `given` from `jac` and `hess`, each a callable, a scheme's name or nothing."""
    given.jac, method = _derivative(jac, f"`jac` of {given.name}")
    given.scheme = scheme._replace(method=method) if method else scheme
    # NonlinearConstraint's default is a BFGS object, so a strategy says only that none is given.
    if not isinstance(hess, HessianUpdateStrategy):  # type: ignore[misc]
        given.hess, given.hessian_scheme = _derivative(hess, f"`hess` of {given.name}")
    return given


def _derivative(value: Any, name: str) -> tuple[Callable[..., Any] | None, str | None]:
    if callable(value):
        return value, None
    if value is None or value is False:
        return None, None
    if isinstance(value, str) and value in SCHEMES:
        return None, value
    raise ValueError(f"{name} must be callable, None or one of {SCHEMES}, not {value!r:.80}.")


def _single(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value


def _limit(given: Any, missing: float, size: int, name: str, item: str) -> Array:
    array = np.asarray(given, dtype=None if isinstance(given, np.ndarray) else object)
    if array.dtype == object:
        array = np.array([missing if value is None else value for value in array.flat])
    limit = real_array(array, name).ravel()
    if limit.size not in (1, size):
        raise ValueError(f"{name} has {limit.size} limits on a side, for {size} {item}s.")
    return limit if limit.size == size else limit.repeat(size)
