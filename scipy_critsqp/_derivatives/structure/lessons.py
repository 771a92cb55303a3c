"""What a source has learnt, as plain data from which a later solve starts.

The data of the problem will have changed, so a lesson is a hypothesis like any other. A model is
tested at once, by a call or two, and the rest as the solve goes on. Stored results hold these
dictionaries, so later releases must go on reading their keys.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..._functions.function import Function
from ..._qp.arrays import Array, Matrix
from ..differences.pairs import Pairs, SecondDerivatives
from ..differences.pattern import Entries
from ..differences.request import Request
from ..differences.steps import LONG_STEP, power_of_two
from ..sources.differenced import Differenced
from ..sources.given import Given
from ..sources.polynomial import Linear, Polynomial, Quadratic
from ..sources.source import Source
from .degree import line
from .site import Site

Lesson: TypeAlias = Mapping[str, Any]


def lesson_of(source: Source) -> dict[str, Any]:
    """Return the source's degree, which is 0 for any but 1 and 2, and what goes with it."""
    match source:
        case Given() if source.bend:
            return {"degree": 2 * source.is_quadratic, "second": _listed(source.bend.second)}
        case Given():
            return {"degree": int(source.is_assumed), "is_examined": not source.lessons_left}
        case Linear():
            return {"degree": 1, "jacobian": _stored(source.matrix)}
        case Quadratic():
            entries = _listed(source.differences.pattern.entries)
            return {"degree": 2, "entries": entries, "second": _listed(source.second)}
    assert isinstance(source, Differenced)
    entries = _listed(source.differences.pattern.entries)
    return {"degree": 0, "entries": entries, "pairs": _listed(source.pairs)}


def teach(source: Given, lesson: Lesson, x: Array) -> None:
    """Have a function with a Jacobian assume what it did before."""
    if "second" in lesson:
        source.assume_curved(x, SecondDerivatives(*lesson["second"]), lesson["degree"] == 2)
    elif lesson["degree"] == 1:
        source.assume_linear(x)
    elif lesson["is_examined"]:
        source.lessons_left = 0


def recalled(
    functions: Sequence[Function], lesson: Lesson, at: Request, site: Site
) -> Source | None:
    """Return the source of functions without a Jacobian, unless their values refute the lesson."""
    rows, steps = site.rows_of(functions), power_of_two(LONG_STEP * at.scale)
    origin, further, _ = line(site.region, at.x, at.scale)
    model: Polynomial
    if lesson["degree"] == 1:
        jacobian = _restored(lesson["jacobian"], rows.size)
        model = Linear(functions, rows, site.region, origin, steps, jacobian)
        return model if model.fits(at.x) else None
    differences = site.differences(functions, lesson["entries"] and Entries(*lesson["entries"]))
    if lesson["degree"] == 2:
        model = Quadratic(differences, rows, origin, steps, SecondDerivatives(*lesson["second"]))
        return model if model.fits(at.x) and model.fits(further) else None
    return Differenced(differences, rows, lesson["pairs"] and Pairs(*lesson["pairs"]))


def _listed(arrays: Sequence[Any] | None) -> list[Any] | None:
    return None if arrays is None else [array.copy() for array in arrays]


def _stored(matrix: Matrix) -> Any:
    if isinstance(matrix, np.ndarray):
        return matrix.copy()
    return [matrix.data.copy(), matrix.indices.copy(), matrix.indptr.copy(), matrix.shape[1]]


def _restored(stored: Any, rows: int) -> Matrix:
    if isinstance(stored, np.ndarray):
        return stored
    return sparse.csr_array(tuple(stored[:3]), shape=(rows, stored[3]))
