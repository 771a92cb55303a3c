"""What the Hessian of the Lagrangian says: second-order sufficiency and criticality."""

from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from .._qp.arrays import Array, Indices
from .model import Model
from .refinement import Limit
from .samples import SAMPLES, balancing, eliminate, perturbed, signs, times

# Each sample is differenced with its own step, so that truncation shows as scatter.
STRETCHES = 1 + np.arange(SAMPLES) / (SAMPLES - 1)
# The work doubles with each weakly active row. This covers eight of them.
FACES = 256
# Rounding leaves specks of this size where an eigenvector has zeros. They must not have a sign.
SPECK = 1e-14


class Criticality(NamedTuple):
    """The dimension of the subspace (2.16), and whether Theorem 2.3 applies. None if unknown."""

    order: int | None
    theorem: bool | None


def hessian_samples(model: Model, limit: Limit, chosen: Indices, weights: Array) -> Array:
    """Return the Hessian for samples of the weights of the `chosen` rows and the objective."""
    spread = np.zeros(limit.rows.shape[:2])
    spread[:, np.append(chosen, -1)] = weights
    values, errors = zip(*map(model.hessian, limit.points, spread, STRETCHES), strict=True)
    stack = perturbed(np.array(values), errors[0], 1)
    return (stack + stack.swapaxes(1, 2)) / 2


def criticality(model: Model, limit: Limit, hessian: Array, chosen: Indices) -> Criticality:
    """Examine the problem (2.20) that has the `chosen` rows as equalities."""
    jacobian = eliminate(limit.rows[:, chosen, :-1], recorded=True)
    basis = jacobian.null_space()
    reduced = eliminate(basis.swapaxes(1, 2) @ hessian @ basis)
    if not (jacobian.is_certain and reduced.is_certain):
        return Criticality(None, None)
    order = reduced.dependent.size
    if order != 1 or jacobian.dependent.size != 1 or not jacobian.rows.size:
        return Criticality(order, False)
    # (2.19): the combination of rows whose gradient vanishes is curved along the direction.
    direction = (basis @ reduced.null_space())[:, :, 0]
    weights = np.c_[jacobian.operations[:, jacobian.dependent[0]], np.zeros(SAMPLES)]
    bend = times(hessian_samples(model, limit, chosen, weights), direction)
    sign = signs((bend * direction).sum(axis=1))
    return Criticality(order, None if np.isnan(sign) else bool(sign))


def least_curvature(hessian: Array, fixed: Array, one_sided: Array) -> float:
    """Return the sign of the least curvature where ``fixed @ d = 0`` and ``one_sided @ d <= 0``.

    It is NaN if unknown. The least value on the unit sphere is taken at an eigenvector of the
    Hessian restricted to some face of that cone, so the faces are tried one by one.
    """
    echelon = eliminate(fixed)
    basis = echelon.null_space()
    basis = basis * balancing(basis.swapaxes(1, 2) @ hessian @ basis)
    reduced, walls = basis.swapaxes(1, 2) @ hessian @ basis, one_sided @ basis
    if (_eigenpairs(reduced, walls[:, :0])[0] > 0).all():
        return 1.0
    count = walls.shape[1]
    faces = chain.from_iterable(combinations(range(count), k) for k in range(count, -1, -1))
    found = [] if 2**count <= FACES else [np.nan]
    for face in islice(faces, FACES):
        curvatures, vectors = _eigenpairs(reduced, walls[:, list(face)])
        slopes = signs(np.delete(walls, face, axis=1) @ vectors)
        is_inside = ~(slopes > 0).any(axis=0) | ~(slopes < 0).any(axis=0)
        is_unsure = np.isnan(slopes).any(axis=0) & ~(curvatures > 0)
        found += np.where(is_unsure, np.nan, curvatures)[is_inside].tolist()
    least = min((sign for sign in found if sign <= 0), default=float(np.min([1.0, *found])))
    return least if least > 0 or echelon.is_certain else np.nan


def _eigenpairs(hessian: Array, rows: Array) -> tuple[Array, Array]:
    """Return the eigenvalues' signs, and the eigenvectors, on the null space of `rows`."""
    basis = eliminate(rows).null_space()
    basis = basis @ np.linalg.inv(np.linalg.qr(basis[0], mode="r"))
    vectors = basis @ np.linalg.eigh(basis[0].T @ hessian[0] @ basis[0])[1]
    vectors = perturbed(vectors, np.full(vectors.shape, SPECK), 3)
    return signs((vectors * (hessian @ vectors)).sum(axis=1)), vectors
