"""The constraints and the bounds as one list of rows, with the user's names for them."""

from typing import NamedTuple

import numpy as np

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

    @property
    def is_equality(self) -> Mask:
        """For each row but the objective, whether it is an equality."""
        return np.arange(len(self.names)) < self.equalities


_Row = tuple[int, float, float, str]


def list_rows(layout: Layout, box: Region) -> Rows:
    """Return the rows of a problem. A variable with equal bounds gives one equality."""
    first_variable = 1 + layout.starts[-1]

    def bounds(is_wanted: Mask, sign: float, limits: Array, name: str) -> list[_Row]:
        wanted = is_wanted.nonzero()[0].tolist()
        return [(first_variable + j, sign, limits[j], name.format(j)) for j in wanted]

    given = [
        (1 + source, sign, limit, _name(*layout.origin(k)))
        for k, (source, sign, limit) in enumerate(zip(*layout[:3], strict=True))
    ]
    is_free, split = box.lower < box.upper, layout.equalities
    fixed = bounds(~is_free, 1.0, box.lower, "the bounds of x[{}]")
    sides = bounds(is_free & (box.lower > -np.inf), -1.0, box.lower, "the lower bound of x[{}]")
    sides += bounds(is_free & (box.upper < np.inf), 1.0, box.upper, "the upper bound of x[{}]")
    rows = [*fixed, *given[:split], *sides, *given[split:], (0, 1.0, 0.0, "")]
    source, sign, limit, names = zip(*rows, strict=True)
    of_solver = np.arange(len(given)) + len(fixed)
    of_solver[split:] += len(sides)
    equalities = len(fixed) + split
    return Rows(
        np.array(source), np.array(sign), np.array(limit), equalities, list(names[:-1]), of_solver
    )


def _name(number: int, row: int | None) -> str:
    return f"constraint {number}" if row is None else f"constraint {number}[{row}]"
