"""Reads a result, with the arguments of `minimize` that led to it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._derivatives.problem import UserProblem
from .._functions.budget import Budget
from .._qp.arrays import Array
from .._scipy.arguments import read_start, real_array
from .._scipy.conversion import Arguments, convert
from .._scipy.options import Options, read_options

USED_OPTIONS = ("autodiff", "catch")


class Request(NamedTuple):
    """A result and its problem, whose ``x0`` is the result's point."""

    result: Mapping[str, Any]
    arguments: Arguments
    options: Options
    start: Array
    """A hint of the variables' sizes."""
    budget: Budget

    @property
    def x(self) -> Array:
        """The point that the solver returned."""
        x: Array = self.arguments.x0
        return x

    @property
    def is_ours(self) -> bool:
        """Whether the result comes from `critsqp`."""
        return "multiplier_history" in self.result

    def converted(self) -> tuple[UserProblem, Array]:
        """Return the problem, and the result's point inside its bounds."""
        problem, x = convert(self.arguments, self.options, self.budget)
        count = problem.layout.source.size
        if self.is_ours and count != len(self.result["multipliers"]):
            raise ValueError(
                f"`constraints` has {count} rows, but the result has "
                f"{len(self.result['multipliers'])} multipliers. Pass the arguments that were "
                "given to `minimize`."
            )
        return problem, x


def read_request(result: Any, arguments: Arguments, options: Any) -> Request:
    """Check what can be checked without a call. ``arguments.x0`` is the user's, or None."""
    if not isinstance(result, Mapping) or "x" not in result:
        raise TypeError(f"`result` must be what `minimize` returned, not {result!r:.80}.")
    if not isinstance(options, Mapping | None):
        raise TypeError(f"`options` must be a dictionary, not {options!r:.80}.")
    x = real_array(result["x"], "`result.x`").ravel()
    if arguments.x0 is not None:
        start = read_start(arguments.x0)
    else:
        start = result["history"]["x"][0] if "multiplier_history" in result else np.zeros(x.size)
    if start.size != x.size:
        raise ValueError(f"`x0` has {start.size} entries, but `result.x` has {x.size}.")
    if isinstance(arguments.constraints, Iterator):  # They are read more than once.
        arguments = arguments._replace(constraints=list(arguments.constraints))
    chosen = read_options({name: (options or {}).get(name) for name in USED_OPTIONS})
    return Request(result, arguments._replace(x0=x), chosen, start, Budget(catch=chosen.catch))


def read_parameters(p: Any, count: int | None = None) -> Array:
    """Return a copy of the parameters, as a number or a vector."""
    parameters = np.array(real_array(p, "`p`"))
    if parameters.ndim > 1 or not parameters.size or not np.isfinite(parameters).all():
        raise ValueError(f"`p` must be a finite number or a vector of them, not {p!r:.80}.")
    if count not in (None, parameters.size):
        raise ValueError(f"`p` has {parameters.size} entries, but the problem has {count}.")
    return parameters
