"""Turns a certificate from cutting planes into a claim, so that it meets the same gate."""

from dataclasses import replace

import numpy as np

from ...._qp.arrays import TINY, Array, diagonal_like, row_norms
from ...._qp.program import Program, WorkingSet
from ...._qp.solve import factorise
from ...kinks.certificate import Certificate, Finding
from ...kinks.pieces import GRADIENT_ERROR
from ...problem import Problem
from ...status import Detail
from ...step.model import Model, build_model
from .claim import Claim
from .cone import NEGLIGIBLE, held_sides
from .ladder import tried
from .violation import LeastViolation

# A variable whose terms are below this share of S may have too small a scale.
WEAK = 0.1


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
    fields = iterate, iterate.multipliers, model, program, face, terms, size, tolerance
    claim = Claim(*fields, is_noisy=False, detail=detail, is_kink=is_kink)
    if not claim.unsettled.any():
        return claim
    program = program._replace(hessian=np.diag(_curvatures(problem, claim)))
    return replace(claim, program=program, face=factorise(program, held))


def _curvatures(problem: Problem, claim: Claim) -> Array:
    """Return each Hⱼⱼ from one value a scale away, or S where the terms alone are of that size.

    A small slope is either that of a smooth variable at its minimum, or one in large units.
    """
    iterate, model = claim.iterate, claim.model
    curvatures = np.full(iterate.x.size, claim.size)
    for j in np.flatnonzero(claim.terms < WEAK * claim.size):
        move = np.zeros(iterate.x.size)
        move[j] = (
            model.scale[j] if model.program.upper[j] > -model.program.lower[j] else -model.scale[j]
        )
        trial = tried(problem, iterate, move, is_far=True)
        if trial and (length := abs(trial.x[j] - iterate.x[j]) / model.scale[j]):
            change = trial.fun - iterate.fun
            change += iterate.multipliers.dot(trial.constraints - iterate.constraints)
            curvatures[j] = 2 * max(abs(change) - claim.terms[j] * length, 0.0) / length**2
    return curvatures
