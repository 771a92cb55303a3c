"""The inverse of the reduced Hessian at a minimiser, read as the covariance of the estimates."""

from collections.abc import Iterator

import numpy as np

from .._qp.arrays import Array, magnitude
from .._scipy.memory import available_memory
from .._scipy.storage import TooLarge
from .confirmation import touches
from .location import locate
from .minimiser import Minimiser
from .report import Covariance
from .request import Request
from .wording import MOST_NAMED, inaccuracy, listed, refusal

# The matrix and its transpose are held at once, to make it symmetric.
COPIES = 2

TOUCHING = (
    "active constraints touch: their gradients are dependent here but not nearby. The curvature "
    "then depends on the choice of multiplier, and vanishes for a critical one, where x moves like "
    "the square root of the noise in the data. `diagnose` names the constraints."
)
ONE_SIDED = "the curvature vanishes in some feasible direction, and is negative beyond its edge."


def estimate_covariance(request: Request) -> Covariance:
    """Return the covariance at the minimiser near the result."""
    size = request.x.size
    if (needed := COPIES * 8 * size**2) > (room := available_memory()):
        raise TooLarge(
            f"With {size} variables in `result`, the covariance matrix would need "
            f"{needed / 2**30:.0f} GiB, and has {room / 2**30:.3g} GiB of "
            "memory. `sensitivity` gives column j, with `p * x[j]` taken off the objective."
        )
    with np.errstate(all="ignore"):
        point = locate(request, prefers_sparse=False)
        if touches(point):
            raise refusal(TOUCHING)
        # A row that bears no force must not hide a direction that the data leave open.
        holds_weak = point.weak.size and point.is_sufficient
        face = point.face_of(point.active) if holds_weak else point.face
        if not point.is_sufficient and face.has_negative_curvature:
            raise refusal(ONE_SIDED)
        matrix, error = face.inverse()
        matrix = matrix + matrix.T
        matrix /= 2
        flat = face.flat_directions()
        flat /= np.linalg.norm(flat, axis=1, keepdims=True)
        is_open = flat.any(axis=0)
        matrix[is_open], matrix[:, is_open] = np.nan, np.nan
        matrix[is_open, is_open] = np.inf
        stderr = np.sqrt(matrix.diagonal())
        worst = magnitude((error / stderr**2 / 2)[stderr > 0])
    notes = *_notes(point, stderr, flat), *inaccuracy("stderr", worst + point.hessian_error)
    return Covariance(matrix, stderr, point.names(point.active), flat, point.x, notes)


def _notes(point: Minimiser, stderr: Array, flat: Array) -> Iterator[str]:
    rows, active = point.rows, point.active
    if active.size:
        yield f"Active: {listed(point.names(active))}."
    inequalities = active[active >= rows.equalities]
    variables = rows.variable[inequalities]
    if held := [f"x[{j}]" for j in variables[variables >= 0] if stderr[j] == 0]:
        yield (
            f"On a bound: {listed(held)}. A standard error of 0 there says that the bound is held, "
            "not that the data fix the value."
        )
    if inequalities.size:
        yield "The errors hold on condition that the same inequalities stay active."
    if point.weak.size:
        yield (
            f"Active with a zero multiplier: {listed(point.names(point.weak))}. Other data would "
            "release that about half the time, so the errors are not normal."
        )
    for direction in flat[:MOST_NAMED]:
        moves = [f"x[{j}] by {direction[j]:.3g}" for j in direction.nonzero()[0]]
        yield f"Not identified: no curvature can be measured along a move of {listed(moves)}."
    if flat.size:
        yield "Without curvature, it is not even certain that x is a minimiser."
