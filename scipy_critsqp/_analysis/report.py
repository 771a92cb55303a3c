"""The reports that `diagnose`, `covariance` and `sensitivity` return."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import numpy as np

from .._qp.arrays import Array
from .prediction import Linearised
from .request import read_parameters

WIDTH = 88
# A table is cut short beyond these. The fields hold everything.
MOST_ROWS, MOST_COLUMNS = 12, 5


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `diagnose` found. Its docstring describes the fields; None means undetermined."""

    summary: tuple[str, ...]
    advice: tuple[str, ...] = ()
    stationary: bool | None = None
    violated: tuple[str, ...] | None = None
    active: tuple[str, ...] | None = None
    weakly_active: tuple[str, ...] | None = None
    dependent: tuple[tuple[str, ...], ...] | None = None
    redundant: tuple[str, ...] | None = None
    licq: bool | None = None
    mfcq: bool | None = None
    strict_complementarity: bool | None = None
    multipliers: Array | None = None
    unique_multipliers: bool | None = None
    second_order_sufficient: bool | None = None
    critical: bool | None = None
    critical_order: int | None = None
    theorem_applies: bool | None = None
    convergence_ratio: float | None = None

    def __repr__(self) -> str:
        lines = [_wrapped(text) for text in self.summary]
        if self.advice:
            lines.append("What to do:")
        lines += [_wrapped(f"- {text}", "  ") for text in self.advice]
        return "\n".join(lines)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        html = f"<p>{'<br>'.join(map(escape, self.summary))}</p>"
        items = "".join(f"<li>{escape(text)}</li>" for text in self.advice)
        return html + (f"<p><b>What to do:</b></p><ul>{items}</ul>" if items else "")


@dataclass(frozen=True, repr=False, eq=False)
class Covariance:
    """What `covariance` found. Its docstring describes the fields."""

    matrix: Array
    stderr: Array
    active: tuple[str, ...]
    unidentified: Array
    _x: Array
    _notes: tuple[str, ...]

    def __repr__(self) -> str:
        table = _table({"estimate": self._x, "stderr": self.stderr}, self._x.size)
        return "\n".join([*table, *map(_wrapped, self._notes)])


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """What `sensitivity` found. Its docstring describes the fields."""

    dx: Array
    dfun: Array
    dmultipliers: Array | None
    differentiable: bool
    _linearised: Linearised
    _fun: float
    _notes: tuple[str, ...]

    def predict(self, p: Any) -> Array:
        """Return the solution of the linearised problem at other parameters.

        Constraints join and leave the active set as they must. No function is called.

        Parameters
        ----------
        p : float or array_like
            The k parameters.

        Returns
        -------
        ndarray
            An estimate of x, whose error is of second order in the change of `p`.

        Raises
        ------
        ValueError
            If the linearised problem has no solution there, or does not describe the true one.
        """
        return self._linearised.solution(read_parameters(p, self.dfun.size).ravel())

    def __repr__(self) -> str:
        columns = {"value": np.append(self._linearised.x, self._fun)}
        for j in range(min(self.dfun.size, MOST_COLUMNS)):
            columns[f"d/dp[{j}]"] = np.append(self.dx[:, j], self.dfun[j])
        more = self.dfun.size - MOST_COLUMNS
        notes = [f"The fields hold {more} more columns."] * (more > 0) + list(self._notes)
        return "\n".join([*_table(columns, len(self.dx)), *map(_wrapped, notes)])


def _table(columns: Mapping[str, Array], size: int) -> list[str]:
    """Return a line for each variable, and one for the objective if the columns go on to it."""

    def line(label: str, row: int) -> str:
        values = [column[row] + 0.0 for column in columns.values()]
        return f"{label:<6}{values[0]:>15.8g}" + "".join(f"{v:>13.5g}" for v in values[1:])

    first, *others = columns
    lines = [f"{first:>21}" + "".join(f"{name:>13}" for name in others)]
    lines += [line(f"x[{j}]", j) for j in range(min(size, MOST_ROWS))]
    lines += [f"and {size - MOST_ROWS} more"] * (size > MOST_ROWS)
    return [*lines, line("fun", size)] if columns[first].size > size else lines


def _wrapped(text: str, indent: str = "") -> str:
    """Break lines, but never between a word and its number."""
    glued = re.sub(r" (?=\d)", "\N{NO-BREAK SPACE}", text)
    return fill(glued, WIDTH, subsequent_indent=indent).replace("\N{NO-BREAK SPACE}", " ")
