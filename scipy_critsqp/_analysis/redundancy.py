"""Tells why the gradients in a relation cancel, and so what can be done about it."""

from enum import Enum, auto
from typing import NamedTuple

from .._qp.arrays import Indices
from .first_order import Relations
from .model import Model
from .samples import cleaned, eliminate, perturbed


class Cause(Enum):
    """Why a set of rows is dependent."""

    VANISHING = auto()
    """It is one row, whose gradient is zero."""
    TOUCHING = auto()
    """The gradients are dependent here, but not nearby."""
    REPEATED = auto()
    """One of the rows follows from the others."""
    SQUEEZED = auto()
    """The inequalities can only hold as equalities."""
    CROWDED = auto()
    """More faces meet in a corner than it needs, but each one limits the feasible set."""


class Dependence(NamedTuple):
    """A smallest set of rows whose gradients are dependent."""

    rows: list[int]
    cause: Cause
    redundant: int | None = None


def explain(model: Model, active: Indices, relations: Relations) -> list[Dependence]:
    """Return each dependent set. The rows named as redundant can all be removed together."""
    if not relations.own.size:
        return []
    nearby = perturbed(*model.linearised(model.probe), 0)[:, :, :-1]
    found: list[Dependence] = []
    for weights in cleaned(relations.weights)[0, :, :-1]:
        rows, weights = active[weights != 0], weights[weights != 0]
        is_inequality = rows >= model.rows.equalities
        sides = [rows[is_inequality & (sign * weights > 0)] for sign in (1, -1)]
        implied = [int(side[0]) for side in sides if side.size == 1]
        implied = implied if is_inequality.any() else [int(rows[-1])]
        redundant = None
        if not eliminate(nearby[:, rows]).dependent.size:
            cause = Cause.VANISHING if rows.size == 1 else Cause.TOUCHING
        elif not implied:
            cause = Cause.CROWDED if all(side.size for side in sides) else Cause.SQUEEZED
        else:
            cause = Cause.REPEATED
            if not any(earlier.redundant in rows for earlier in found):
                redundant = max(implied)
        found.append(Dependence(rows.tolist(), cause, redundant))
    return found
