"""`check_derivatives` and its report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._derivatives.check import check_function
from .._functions.budget import Budget
from .._functions.function import Function
from .._qp.arrays import Array
from .conversion import Arguments, convert
from .options import read_options

# Wrong entries of one derivative that the report spells out.
SHOWN = 5


class Mismatch(NamedTuple):
    """An entry of a given derivative that disagrees with the function."""

    constraint: int | None
    """The position in `constraints`, or None for the objective."""
    derivative: str
    """The argument that gave it: jac, hess or hessp."""
    row: int | None
    """The row of the constraint, or None for the objective."""
    variables: tuple[int, ...]
    """One index for a first derivative, two for a second."""
    given: float
    estimate: float
    x: Array
    """The point: `x0` moved inside the bounds, or one near it."""


@dataclass(frozen=True, repr=False, eq=False)
class DerivativeReport:
    """What `check_derivatives` found. It is true if no derivative is wrong."""

    ok: bool
    mismatches: list[Mismatch]
    checked: list[tuple[int | None, str]]
    unresolved: list[tuple[int | None, str]]

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.checked:
            return "No derivatives were given, so there was nothing to check."
        lines, others = [], list(self.checked)
        for key, group in groupby(self.mismatches, lambda m: (m.constraint, m.derivative)):
            others.remove(key)
            lines += _accusation(_named([key]), list(group))
        if right := [key for key in others if key not in self.unresolved]:
            lines.append(f"Finite differences confirm {_named(right)}.")
        if self.unresolved:
            lines.append(
                f"No mistake was found in {_named(self.unresolved)}, but rounding, noise, NaN or "
                "tight bounds could hide one. Try another `x0`."
            )
        return "\n".join(lines)


def check_derivatives(
    fun: Callable[..., Any],
    x0: Any,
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
) -> DerivativeReport:
    """Compare the given first and second derivatives with extrapolated finite differences.

    Put it in the place of `scipy.optimize.minimize`. Every entry is checked at `x0` and at one
    point near it, and no function is called outside the bounds.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints
        As for `critsqp`.
    method, tol, callback
        Accepted, and without effect.
    options : mapping, optional
        Only ``autodiff`` has an effect: the functions are called as in a solve with that option,
        and the library's derivatives are checked too.

    Returns
    -------
    report
        Prints as sentences, and is true if no derivative is wrong. Its fields are:

        ok : bool
            Whether no derivative is wrong.
        mismatches : list
            The wrong entries, each with ``constraint`` (its position, or None for the objective),
            ``derivative`` ("jac", "hess" or "hessp"), ``row``, ``variables``, ``given``,
            ``estimate`` and the point ``x``.
        checked, unresolved : list of (constraint, derivative)
            The derivatives that were compared, and those of them in which rounding, noise, NaN
            or tight bounds could hide a mistake.

    Examples
    --------
    >>> from scipy_critsqp import check_derivatives
    >>> check_derivatives(lambda x: x @ x, [1.0, 2.0], jac=lambda x: [2 * x[0], x[1]])
    `jac` of the objective is wrong in 1 entry at x = [1. 2.]:
      for x[1] it gives 2, but finite differences give 4.
    """
    arguments = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
    chosen = read_options({"autodiff": (options or {}).get("autodiff")})
    mismatches, checked, unresolved = [], [], []
    # The points are not the user's choice, so neither is any overflow there.
    with np.errstate(all="ignore"):
        problem, x = convert(arguments, chosen, Budget())
        for position, function in enumerate(problem.functions):
            constraint = position - 1 if position else None
            for finding in check_function(
                function, x, problem.knowledge.scales.typical, problem.region
            ):
                key = constraint, _keyword(function, finding.order)
                checked.append(key)
                unresolved += [] if finding.is_resolved else [key]
                mismatches += [
                    Mismatch(*key, row if position else None, variables, given, found, finding.x)
                    for row, variables, given, found in finding.wrong
                ]
    return DerivativeReport(not mismatches, mismatches, checked, unresolved)


def _keyword(function: Function, order: int) -> str:
    return "jac" if order == 1 else "hessp" if function.given.hess is None else "hess"


def _named(keys: list[tuple[int | None, str]]) -> str:
    return ", ".join(
        " and ".join(f"`{derivative}`" for _, derivative in group)
        + (" of the objective" if constraint is None else f" of constraint {constraint}")
        for constraint, group in groupby(keys, lambda key: key[0])
    )


def _accusation(name: str, mismatches: list[Mismatch]) -> list[str]:
    count = len(mismatches)
    point = np.array2string(mismatches[0].x, max_line_width=200, precision=6, threshold=8)
    lines = [f"{name} is wrong in {count} {'entry' if count == 1 else 'entries'} at x = {point}:"]
    for mismatch in mismatches[:SHOWN]:
        row = "" if mismatch.row is None else f"in row {mismatch.row}, "
        variables = " and ".join(f"x[{variable}]" for variable in mismatch.variables)
        lines.append(
            f"  {row}for {variables} it gives {mismatch.given + 0.0:.7g}, "
            f"but finite differences give {mismatch.estimate + 0.0:.7g}."
        )
    if count > SHOWN:
        lines.append(f"  The field `mismatches` has the other {count - SHOWN}.")
    return lines
