"""Two values that confirm a claim's model, which is all that a regular solve pays for the gate."""

from enum import Enum, auto
from math import sqrt

from ...._qp.arrays import Array, absolute_inner, inner, magnitude, relative_change
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible
from .claim import BALANCED, Claim
from .directions import arbitrary, softest, tangent
from .ladder import AIM

# The move that tests the curvature is well beyond the steps of differences, over which a kink looks
# like a parabola. A face that needs more than the second length for a rise that counts is flat.
SHORTEST, LONGEST = 2e-4, 0.05
# A flat face is tested over this length, where a quadratic term shows and a quartic one does not.
FLAT_LENGTH = 1e-3
# The values agree with a curvature within the first factor of theirs, and contradict one that is
# too large by the second.
AGREEMENT, OVERSTATED = 3.0, 30.0
# A quartic cannot agree with a parabola at two lengths this far apart.
FURTHER = 3.5


class Evidence(Enum):
    """What the values near a claim say of its model."""

    STRICT = auto()
    """They follow it, and L rises along the face as it does at a strict minimiser."""
    FLAT = auto()
    """They do not contradict it, but it shows no such rise."""
    STEEPER = auto()
    """They rise faster along the face, as across a kink or out of a curved valley."""
    CONTRARY = auto()
    """They have another slope, or less curvature."""


def evidence_for(problem: Problem, claim: Claim) -> Evidence:
    """Compare the change of L with the model's, along one move off the face and one on it."""
    if not _follows_tangent(problem, claim):
        return Evidence.CONTRARY
    if claim.face.is_vertex:
        return Evidence.STRICT
    least, hessian = claim.least_change(claim.iterate.multipliers), claim.program.hessian
    direction = softest(claim, shift=0.0, seed=0)
    curvature = 0.0 if direction is None else inner(direction, hessian.dot(direction))
    is_strict = claim.model.has_true_hessian and curvature * LONGEST**2 / 2 > AIM * least
    length = max(sqrt(2 * AIM * least / curvature), SHORTEST) if is_strict else FLAT_LENGTH
    if direction is None:
        direction = tangent(claim, arbitrary(claim, seed=0))
    if not magnitude(direction):
        return Evidence.STRICT  # A sparse face cannot tell that it is a vertex.
    evidence = _along_face(problem, claim, length * direction, is_strict)
    # At one length, the quartic rise out of a curved valley can agree with the model by chance.
    if evidence is Evidence.STRICT and claim.is_excused and claim.is_steep:
        return _along_face(problem, claim, FURTHER * length * direction, is_strict)
    return evidence


def _along_face(problem: Problem, claim: Claim, step: Array, is_strict: bool) -> Evidence:
    """Compare the rise of L over a scaled step with ½pᵀHp."""
    least, hessian = claim.least_change(claim.iterate.multipliers), claim.program.hessian
    found = _beyond_tangent(
        problem, claim, problem.inside(claim.iterate.x + step * claim.model.scale)
    )
    if found is None:
        return Evidence.FLAT
    change, move = found
    predicted = inner(move, hessian.dot(move)) / 2
    if change > max(AGREEMENT * predicted, 0.0) + least:
        return Evidence.STEEPER
    if change < min(predicted / OVERSTATED, AGREEMENT * predicted) - least:
        return Evidence.CONTRARY
    return Evidence.STRICT if is_strict and change > predicted / AGREEMENT > 0 else Evidence.FLAT


def _follows_tangent(problem: Problem, claim: Claim) -> bool:
    """Test |ΔL − ∇Lᵀp| ≤ BALANCED · (terms + S)ᵀ|p| + |pᵀHp| + errors, for a short dense move p.

    That fails where differences have mixed the pieces of a kink, or have left out a variable.
    """
    found = _beyond_tangent(problem, claim, problem.beside(claim.iterate.x))
    if found is None:
        return True
    change, move = found
    allowed = BALANCED * (absolute_inner(move, claim.terms) + claim.size * magnitude(move))
    if abs(change) <= allowed:
        return True
    allowed += abs(claim.program.hessian).dot(abs(move)).dot(abs(move))
    return bool(abs(change) <= allowed + claim.error(claim.iterate.multipliers))


def _beyond_tangent(problem: Problem, claim: Claim, x: Array) -> tuple[float, Array] | None:
    """Return ΔL − ∇Lᵀp and the scaled move p to `x`, unless the functions cannot be had there."""
    iterate = claim.iterate
    trial = Iterate(problem, x, iterate.multipliers)
    if not is_admissible(problem, iterate, trial):
        return None
    move = relative_change(x, iterate.x, claim.model.scale)
    change = claim.change_at(trial, iterate.multipliers)
    return change - inner(claim.residual, move), move
