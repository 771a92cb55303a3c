"""Turns a certificate from cutting planes into a claim, so that it meets the same gate."""

from dataclasses import replace

import numpy as np

from ...._qp.arrays import TINY, Array, diagonal_like, row_norms
from ...._qp.program import Program, WorkingSet
from ...._qp.solve import factorise
from ...kinks.certificate import Certificate, Finding
from ...kinks.phase import NEAR
from ...kinks.pieces import GRADIENT_ERROR
from ...problem import Problem
from ...status import Detail
from ...step.model import Model, build_model
from ..kkt import room_downhill
from .claim import STEEP, Claim
from .cone import NEGLIGIBLE, held_sides
from .ladder import tried
from .violation import LeastViolation

# A variable whose terms are below this share of S may have too small a scale.
WEAK = 0.1
# Its curvature is measured over this share of that scale, within which other kinks are rare.
LENGTH = 1e-2
# Cuts from differences place a kink so coarsely that f can be too high by nearly this share of S.
LEAST_GAIN = 1e-6
# Between these shares of its terms, an entry of ∇L comes from pieces that oppose each other without
# balancing. Above, they are one slope.
UNEVEN = 3e-2, 0.5


def claim_from(
    problem: Problem, certificate: Certificate, previous: Model, tolerance: float
) -> Claim | LeastViolation:
    """Return what the certificate claims. Its face is where all the active cuts stay level."""
    iterate, finding, step, size, is_kink = certificate
    model = build_model(problem, iterate, previous)
    if finding is Finding.LEAST_VIOLATION:
        return LeastViolation(iterate, model, step.merit)
    found, planes = step.found, step.found.planes
    is_active = (found.multipliers != 0) | planes.is_equality
    slopes, is_objective = planes.slopes[is_active], planes.functions[is_active] == 0
    # The objective's cuts rise together, and each constraint's stay at zero.
    rows = np.vstack((slopes[~is_objective], np.diff(slopes[is_objective], axis=0)))
    rows, count = rows / (row_norms(rows)[:, None] + TINY), len(rows)
    zeros, residual = np.zeros(count), found.multipliers.dot(planes.slopes)
    program = Program(
        diagonal_like(rows, 0 * residual),
        residual,
        rows,
        zeros,
        count,
        planes.lower,
        planes.upper,
        zeros,
        zeros + GRADIENT_ERROR,
    )
    terms = abs(found.multipliers).dot(abs(planes.slopes))
    held = WorkingSet(np.arange(count), held_sides(program, residual, NEGLIGIBLE * size))
    detail = Detail.LIMITED_ACCURACY if finding is Finding.NEARLY_OPTIMAL else None
    face = factorise(program, held)
    fields = iterate, iterate.multipliers, model, program, face, terms, size
    pieces, least = slopes[is_objective] - found.gradients[0], max(tolerance, LEAST_GAIN)
    claim = Claim(*fields, least, is_noisy=False, detail=detail, is_kink=is_kink, pieces=pieces)
    if not claim.unsettled.any():
        return claim
    program = program._replace(hessian=np.diag(_curvatures(problem, claim)))
    return replace(claim, program=program, face=factorise(program, held))


def has_uneven_pieces(claim: Claim) -> bool:
    """Say whether pieces pull against each other in some variable, and clearly fail to cancel.

    A weak certificate bounds ∇L only by S, which one steep variable can inflate. Cuts lie up to
    NEAR apart, so their slopes differ by NEAR · |Hⱼⱼ| even where the variable is smooth.
    """
    program, slope = claim.program, abs(claim.residual)
    room = room_downhill(program, claim.residual)
    unexplained = slope - claim.slope_error - NEAR * abs(program.hessian.diagonal())
    counts = room * unexplained > STEEP * claim.least_change(claim.multipliers)
    low, high = (share * claim.terms for share in UNEVEN)
    return bool((counts & (low < slope) & (slope < high)).any())


def _curvatures(problem: Problem, claim: Claim) -> Array:
    """Return each Hⱼⱼ from two values, or S where the terms alone are of that size.

    A small slope is either that of a smooth variable at its minimum, or one in large units. Both
    values lie on one side, so that a kink at the iterate does not pass for curvature.
    """
    iterate, model = claim.iterate, claim.model
    curvatures = np.full(iterate.x.size, claim.size)
    sides = np.where(model.program.upper > -model.program.lower, 1.0, -1.0)
    lengths = np.minimum(LENGTH, np.maximum(model.program.upper, -model.program.lower) / 2)
    for j in np.flatnonzero((claim.terms < WEAK * claim.size) & (lengths > 0)):
        move = (np.arange(sides.size) == j) * sides * lengths * model.scale
        near, far = (tried(problem, iterate, k * move, is_far=False) for k in (1, 2))
        if near and far:
            bend = far.fun - 2 * near.fun + iterate.fun
            bend += claim.multipliers.dot(
                far.constraints - 2 * near.constraints + iterate.constraints
            )
            curvatures[j] = max(abs(bend) - claim.error(claim.multipliers), 0.0) / lengths[j] ** 2
    return curvatures
