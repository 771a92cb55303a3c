"""Directions in which a lower point may lie. They come from the model, and prove nothing."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from ...._kernels import kernel
from ...._qp.arrays import Array, diagonal_like, magnitude, scattered
from ...._qp.program import Program
from ...._qp.solve import elastic_step
from ...._qp.sparse.low_rank import LowRank
from ...step.stabilisation import multiplier_bounds
from .claim import Claim
from .cone import NEGLIGIBLE, feasible_curvature
from .ladder import LONGEST

# Arbitrary directions that are tried where derivatives suggest none.
ARBITRARY_DIRECTIONS = 3
# The most variables that are searched one by one, at several calls each.
BLIND_AXES = 10
# A curvature below this share of the largest has no reliable sign.
CURVATURE_ROUNDING = 1e-13
# The metric of the steepest descent differs by up to this share between variables, since the
# projection on the feasible set is not unique on a line of symmetry.
ASYMMETRY = 0.3
# A direction of which less than this share lies along the face is normal to it but for rounding.
TANGENTIAL = 1e-10


class Direction(NamedTuple):
    """A scaled move, and whether it lies along the face."""

    move: Array
    is_tangent: bool = True


def first_order(claim: Claim) -> Iterator[Direction]:
    """Yield the directions in which f would fall if the multipliers or the errors misled."""
    if np.count_nonzero(claim.unsettled):
        move = -np.sign(claim.residual) * np.where(claim.unsettled, claim.reach, 0.0)
        yield Direction(tangent(claim, move))
    if claim.is_excused or claim.is_singular or claim.leans_on_vanishing_rows:
        model = claim.model
        model = model._replace(objective_scale=max(model.gradient_norm, claim.size))
        program = model.program.satisfied().within(1.0)
        metric = model.objective_scale / 2 * (1 + ASYMMETRY * scattered(model.scale.size))
        program = program._replace(hessian=diagonal_like(program.rows, metric))
        descent = elastic_step(program, multiplier_bounds(model))
        if descent and magnitude(descent.step) > NEGLIGIBLE:
            yield Direction(descent.step, is_tangent=False)


def second_order(claim: Claim) -> Iterator[Direction]:
    """Yield the directions of the face along which L curves least, each with both signs."""
    rounding = CURVATURE_ROUNDING * claim.program.hessian_norm
    # Where every derivative vanishes, S itself is no more than the error of the values.
    flat = max(NEGLIGIBLE * claim.size, rounding, claim.error(0 * claim.multipliers))
    found = claim.face.least_curvature(0.0)
    least = found[0] if found else 0.0
    # Under the ceiling 0 comes the least curvature alone, and under `flat` a mix of all that are.
    is_negative, is_clear = least < -rounding, least < -flat
    for ceiling in [0.0] * (is_negative and not is_clear) + [flat]:
        for move in feasible_curvature(claim.program, claim.face, ceiling):
            yield Direction(move)
    if is_clear and claim.principal_axes:
        # The least curvature may be an error of the Hessian, and hide a true one.
        curvatures, axes = claim.principal_axes
        for axis in axes.T[curvatures < -flat][1 : 1 + ARBITRARY_DIRECTIONS]:
            yield from (
                Direction(tangent(claim, inward(claim.program, way))) for way in (axis, -axis)
            )
    # Any curvature among the others would hide what these do to third order.
    diagonal = claim.program.hessian.diagonal()
    is_blind = np.maximum(claim.terms - claim.slope_error, abs(diagonal)) <= flat
    if is_blind.any():
        for sign in (1, -1):
            yield Direction(
                tangent(claim, inward(claim.program, sign * arbitrary(claim, 0)) * is_blind)
            )
    # The error of a difference can hide a slope, and a scale that is far too small a curvature. In
    # a mix, the first variable to rise hides the rest.
    may_fall = LONGEST * claim.model.errors.gradient > claim.least_change(0 * claim.multipliers)
    for j in np.flatnonzero(is_blind & (may_fall | (diagonal < 0)))[:BLIND_AXES]:
        axis = (np.arange(is_blind.size) == j) * 1.0
        yield from (Direction(tangent(claim, inward(claim.program, way))) for way in (axis, -axis))
    for seed in range(1 if is_clear else ARBITRARY_DIRECTIONS - 1):
        soft = softest(claim, flat - 2 * least, seed)
        for sign in (1, -1):
            move = arbitrary(claim, seed) if soft is None else soft
            yield Direction(tangent(claim, inward(claim.program, sign * move)))


def softest(claim: Claim, shift: float, seed: int) -> Array | None:
    """Return (H + shift·I)⁻¹ on the face times an arbitrary vector, if H + shift·I is convex there.

    That is dense, and leans to the least curvature, where the model is least sure.
    """
    program, hessian = claim.program, claim.program.hessian
    if shift and isinstance(hessian, LowRank):
        base = hessian.base + diagonal_like(hessian.base, np.full(claim.terms.size, shift))
        hessian = LowRank(base, hessian.vectors, hessian.weights)
    elif shift:
        hessian = hessian + diagonal_like(hessian, np.full(claim.terms.size, shift))
    force = arbitrary(claim, seed) * -max(program.hessian_norm, claim.size)
    found = claim.face.response(hessian, force)
    return (
        found / size
        if found is not None and TANGENTIAL < (size := magnitude(found)) < inf
        else None
    )


def arbitrary(claim: Claim, seed: int) -> Array:
    """Return a move in every variable, which leads away from any bound that x is on."""
    spread = scattered(claim.residual.size, seed)
    return inward(claim.program, (spread + np.sign(spread)) / 2)


def tangent(claim: Claim, move: Array) -> Array:
    """Return the projection of a move on the face, with ‖p‖∞ = 1 unless nothing is left of it."""
    face, whole = claim.face, magnitude(move)
    move = move * (face.working_set.sides == 0)
    move += face.correction(claim.program.rows.dot(move))
    left = magnitude(move)
    return move / left if left > TANGENTIAL * whole else np.zeros(move.size)


@kernel
def inward(program: Program, move: Array) -> Array:
    """Return the move, turned round in the variables that a bound blocks."""
    is_blocked = np.where(move > 0, program.upper, -program.lower) <= NEGLIGIBLE
    return np.where(is_blocked, -move, move)
