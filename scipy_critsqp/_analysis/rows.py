"""The constraints and the bounds as one list of rows, with the user's names for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._functions.function import Function, joined_values
from .._functions.layout import Layout
from .._functions.region import Region
from .._qp.arrays import Array, Indices, Mask


class Rows(NamedTuple):
    """Row k is ``sign[k] * (values[source[k]] - limit[k])``, for the values (f, constraints, x).

    Equalities come first and the objective is the last row. Within each kind bounds come first,
    so that where a constraint repeats a bound, the constraint is found to be the repetition.
    """

    source: Indices
    sign: Array
    limit: Array
    equalities: int
    names: list[str]
    of_solver: Indices
    """The row of each entry of ``result.multipliers``."""
    variable: Indices
    """For each row but the objective, the variable that it bounds, or a negative number."""

    @property
    def is_equality(self) -> Mask:
        """For each row but the objective, whether it is an equality."""
        return np.arange(len(self.names)) < self.equalities


def list_rows(layout: Layout, box: Region) -> Rows:
    """Return the rows of a problem. A variable with equal bounds gives one equality."""
    source, sign, limit = row_table(layout, box)
    variable = source[:-1] - 1 - layout.starts[-1]
    of_solver = (variable < 0).nonzero()[0]
    is_fixed = box.lower == box.upper
    names = [
        f"the {'bounds' if is_fixed[j] else 'lower bound' if s < 0 else 'upper bound'} of x[{j}]"
        if j >= 0
        else ""
        for j, s in zip(variable.tolist(), sign.tolist(), strict=False)
    ]
    for k, row in enumerate(of_solver.tolist()):
        names[row] = _name(*layout.origin(k))
    equalities = int(is_fixed.sum()) + layout.equalities
    return Rows(source, sign, limit, equalities, names, of_solver, variable)


def row_table(layout: Layout, box: Region) -> tuple[Indices, Array, Array]:
    """Return the source, sign and limit of each row."""

    def bounds(is_wanted: Mask, sign: float, limits: Array) -> Array:
        wanted = is_wanted.nonzero()[0]
        return np.array(
            [1 + layout.starts[-1] + wanted, np.full(wanted.size, sign), limits[wanted]]
        )

    given, is_free = np.array([1 + layout.source, layout.sign, layout.limit]), box.lower < box.upper
    blocks = (
        bounds(~is_free, 1.0, box.lower),
        given[:, : layout.equalities],
        bounds(is_free & (box.lower > -np.inf), -1.0, box.lower),
        bounds(is_free & (box.upper < np.inf), 1.0, box.upper),
        given[:, layout.equalities :],
        np.array([[0.0], [1.0], [0.0]]),
    )
    source, sign, limit = np.hstack(blocks)
    return source.astype(np.intp), sign, limit


def row_values(
    functions: Sequence[Function], table: tuple[Indices, Array, Array], x: Array
) -> Array:
    """Return the value of each row of a `row_table`."""
    source, sign, limit = table
    values: Array = sign * (np.append(joined_values(functions, x), x)[source] - limit)
    return values


def _name(number: int, row: int | None) -> str:
    return f"constraint {number}" if row is None else f"constraint {number}[{row}]"
