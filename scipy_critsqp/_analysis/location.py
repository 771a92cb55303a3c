"""Finds the minimiser near a result, or says why no derivative can be read from that point."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._derivatives.problem import UserProblem
from .._qp.arrays import TINY, Array, Indices, scattered
from .._scipy.storage import BREAK_EVEN
from .assessment import (
    DOMAIN,
    EXACT,
    NOT_FINITE,
    Examined,
    Oversized,
    Undecided,
    Unsolved,
    examined,
)
from .confirmation import confirm, touches
from .faces import Faces
from .findings import Findings
from .large import is_sparse, large_minimiser
from .minimiser import ACCURACY, Minimiser, on_bounds
from .model import Model, NotFinite
from .refinement import Limit
from .request import Request
from .samples import CLEAR, cleaned, scatter, times
from .wording import ON_KINK, listed, refusal

NOISY = f"noise or rounding hides the curvature or the active constraints at the solution. {EXACT}"
UNSOLVED = (
    "Solve again from it with a tighter tolerance, and check any derivatives. A solution on a kink "
    "of abs, max or min looks the same."
)
SADDLE = (
    "`result` is near a saddle point or a maximiser, not a minimiser. Solve again from a point "
    "nearby."
)
NO_MULTIPLIERS = (
    "the solution has no Lagrange multipliers, as at a cusp, so x can move like a root of a change "
    "in the data. `diagnose` names the constraints."
)


def locate(request: Request, prefers_sparse: bool) -> Minimiser:
    """Return the minimiser, if the functions' values bear out its model."""
    if request.result.get("kink"):
        raise refusal(ON_KINK)
    if not np.isfinite(request.x).all():
        raise refusal("`result.x` holds NaN or infinity.")
    try:
        if prefers_sparse and request.x.size > BREAK_EVEN and is_sparse(request):
            point = large_minimiser(request)
        else:
            point = _small_or_large(request)
    except NotFinite:
        raise refusal(f"{NOT_FINITE}. {DOMAIN}") from None
    if not touches(point):  # There the curvature is that of one multiplier, and is not used.
        confirm(point)
    return point


def _small_or_large(request: Request) -> Minimiser:
    try:
        return _dense_minimiser(*_sharply_examined(request))
    except Oversized:
        pass
    except Undecided as undecided:
        reason, *advice = undecided.args
        raise refusal(" ".join((f"{reason}.", *advice))) from None
    except Unsolved as violation:
        violated = f" It violates {listed(violation.args)}." if violation.args else ""
        raise refusal(f"`result` is not near a solution.{violated} {UNSOLVED}") from None
    return large_minimiser(request)


def _sharply_examined(request: Request) -> Examined:
    """Examine the result, and again by central differences if the first look lacks digits."""
    with suppress(Undecided):
        problem, _, limit, found = first = examined(request)
        if all(function.has_jacobian for function in problem.functions) or _is_sharp(limit, found):
            return first
    return examined(request, is_central=True)


def _is_sharp(limit: Limit, found: Findings) -> bool:
    """Say whether every curvature has its digits. An offset or a strong correlation costs some."""
    if found.hessian is None or found.weakly_active is None:
        return False
    curvatures = Faces(limit.rows[:, :-1, :-1], found.hessian, found.active).curvatures
    return bool((CLEAR * scatter(curvatures) < ACCURACY * abs(curvatures[0])).all())


def _dense_minimiser(
    problem: UserProblem, model: Model, limit: Limit, found: Findings
) -> Minimiser:
    if found.stationary is False:
        raise refusal(NO_MULTIPLIERS)
    if found.hessian is None or found.multipliers is None or found.weakly_active is None:
        raise refusal(NOISY)
    if found.unique_multipliers and found.curvature < 0:
        raise refusal(SADDLE)
    strong, jacobian = np.setdiff1d(found.active, found.weakly_active), limit.rows[:, :-1, :-1]
    hessian = found.hessian
    face = Faces(jacobian, hessian, strong)
    relation = _relation(face, jacobian, strong, model.lengths)
    errors = model.linearised(limit.points[0]).error
    point = Minimiser(
        problem=problem,
        rows=model.rows,
        x=on_bounds(limit.points[0], model.rows, found.active),
        lengths=model.lengths,
        multipliers=found.multipliers,
        gradient=limit.rows[0, -1, :-1],
        jacobian=jacobian,
        hessian=hessian,
        value_noise=errors[:, -1],
        force_noise=np.append(abs(found.multipliers), 1.0) @ errors[:, :-1],
        active=found.active,
        strong=strong,
        relation=relation,
        is_sufficient=bool(found.is_sufficient),
        face=face,
        face_of=partial(Faces, jacobian, hessian),
        derivatives=model.derivatives,
    )
    # Where constraints touch, the curvature is that of one multiplier among many, and no verdict.
    if not found.curvature >= 0 and not touches(point):
        raise refusal(SADDLE if found.curvature < 0 else NOISY)
    return point


def _relation(face: Faces, jacobian: Array, strong: Indices, lengths: Array) -> Array:
    """Return u + λ(Aᵀu), for arbitrary weights u on the rows that depend on the others."""
    weights, dependent = np.zeros(jacobian.shape[:2]), np.setdiff1d(strong, face.held)
    norms = np.linalg.norm(jacobian[0, dependent] * lengths, axis=1)
    weights[:, dependent] = (1 + scattered(dependent.size) / 2) / np.where(norms > TINY, norms, 1.0)
    weights += face.multipliers(times(jacobian.swapaxes(1, 2), weights))
    relation: Array = cleaned(weights)[0]
    return relation
