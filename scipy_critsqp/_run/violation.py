"""The constraint violation of SLSQP's result, which SLSQP does not report."""

from collections import deque
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from .._qp.arrays import Array


def watched(constraint: Any, size: int) -> Any:
    """Return a copy of a constraint that remembers its values.

    A further call after the solve would change the state in which SLSQP left the user's model.
    """
    if isinstance(constraint, NonlinearConstraint):
        constraint = copy(constraint)
        constraint.fun = _Remembering(constraint.fun, size)
    elif isinstance(constraint, Mapping) and "fun" in constraint:
        constraint = {**constraint, "fun": _Remembering(constraint["fun"], size)}
    return constraint


def violation(constraints: list[Any], x: Array) -> float:
    """Return the largest violation of `watched` constraints at x. SLSQP keeps to the bounds."""
    excess = [np.zeros(1)]
    for item in constraints:
        if isinstance(item, Mapping):
            values = item["fun"].at(x, *item.get("args", ()))
            excess.append(abs(values) if item["type"].lower() == "eq" else -values)
        else:
            values = np.ravel(item.A @ x) if hasattr(item, "A") else item.fun.at(x)
            excess += [item.lb - values, values - item.ub]
    return float(np.concatenate(excess).max())


class _Remembering:
    def __init__(self, function: Callable[..., Any], size: int) -> None:
        self._function = function
        # After its result SLSQP calls a constraint at most for one central Jacobian.
        self._seen: deque[tuple[int, Any]] = deque(maxlen=2 * size + 4)

    def __call__(self, x: Array, *args: Any) -> Any:
        key, values = hash(x.tobytes()), self._function(x, *args)
        self._seen.append((key, copy(values)))
        return values

    def at(self, x: Array, *args: Any) -> Array:
        key = hash(x.tobytes())
        found = [values for other, values in self._seen if other == key]
        return np.ravel(found[-1] if found else self._function(x, *args)).astype(float)
