"""A working set's face, factorised by `_qp` once for each sample of the derivatives."""

from functools import cached_property

import numpy as np

from .._qp.arrays import TINY, Array, Indices, scattered
from .._qp.dense.face import DenseFace
from .._qp.program import Program, WorkingSet
from .samples import (
    ALGEBRA_ERROR,
    SAMPLES,
    ZERO,
    balancing,
    cleaned,
    eliminate,
    is_zero,
    perturbed,
    scatter,
    times,
)

# A row of unit length whose gradient is clearly not zero must not count as dependent on nothing.
WORST_ROW_ERROR = 0.5


class Faces:
    """Solves ``H d + Aᵀ λ = -gradient`` and ``A d = -values`` by the null-space method.

    A holds the working rows. Arguments and results are samples, in the user's units.
    """

    def __init__(self, jacobian: Array, hessian: Array, working: Indices) -> None:
        self._hessian, size = hessian, hessian.shape[1]
        self._scale = scale = _balanced_scale(jacobian[:, working], hessian)
        self._norms = np.linalg.norm(jacobian[0] * scale, axis=1) + TINY
        rows = jacobian * scale / self._norms[:, None]
        errors = np.minimum(ZERO * np.linalg.norm(scatter(rows), axis=1), WORST_ROW_ERROR)
        visible = working[~is_zero(jacobian[:, working]).all(axis=1)]
        factors = _face(rows[0], visible, errors).factors
        self.held = np.sort(factors.rows[: size - len(factors.tangents)])
        """The working rows on which the others depend."""
        self._faces = [_face(sample, self.held, 0 * errors) for sample in rows]

        bases = np.array([face.basis() for face in self._faces])
        tangents = bases[0].T * scale
        principal = bases[0] @ np.linalg.eigh(tangents @ hessian[0] @ tangents.T)[1]
        axes = bases @ (bases.swapaxes(1, 2) @ principal)
        self.axes = scale[:, None] * perturbed(axes, np.full(principal.shape, ALGEBRA_ERROR), 6)
        """As columns Z, the principal directions of the face."""
        self.curvatures = (self.axes * (hessian @ self.axes)).sum(axis=1)
        self.is_flat = is_zero(self.curvatures)
        self.has_negative_curvature = bool((self.curvatures[0] < 0)[~self.is_flat].any())

    def correction(self, values: Array) -> Array:
        """Return the shortest step that cancels `values` on the working rows."""
        pairs = zip(self._faces, values / self._norms, strict=True)
        steps: Array = self._scale * np.array([face.correction(part) for face, part in pairs])
        return steps

    def slopes(self, gradient: Array, move: Array) -> Array:
        """Return Zᵀ(gradient + H move)."""
        return times(self.axes.swapaxes(1, 2), gradient + times(self._hessian, move))

    def completed(self, gradient: Array, move: Array, denoised: bool = False) -> Array:
        """Go on from `move` to the stationary point along the directions that have curvature."""
        along = np.where(self.is_flat, 0.0, -self.slopes(gradient, move) / self.curvatures)
        return move + times(self.axes, cleaned(along) if denoised else along)

    def multipliers(self, gradient: Array) -> Array:
        """Return the multipliers of the held rows that best cancel `gradient`."""
        pairs = zip(self._faces, gradient * self._scale, strict=True)
        multipliers: Array = np.array([face.multipliers(g) for face, g in pairs]) / self._norms
        return multipliers

    def solve(self, gradient: Array, values: Array) -> tuple[Array, Array]:
        """Return d and λ."""
        move = self.correction(values)
        move -= times(self._inverse, gradient + times(self._hessian, move))
        return move, self.multipliers(gradient + times(self._hessian, move))

    def inverse(self) -> tuple[Array, Array]:
        """Return Z(ZᵀHZ)⁻¹Zᵀ over the directions with curvature, and the error of its diagonal."""
        return self._inverse[0].copy(), scatter(self._inverse).diagonal()

    def flat_directions(self) -> Array:
        """Return as rows the directions without curvature, with as many zeros as they can have."""
        flat = self.axes[:, :, self.is_flat]
        flat = (flat - self._inverse @ self._hessian @ flat).swapaxes(1, 2)
        echelon = eliminate(flat, worst=ZERO)
        directions: Array = cleaned(echelon.matrix)[0]
        return directions

    def tangent(self) -> Array:
        """Return a direction in no special position, to whose curvature all axes add alike."""
        curvatures = np.where(self.is_flat, 1.0, abs(self.curvatures[0]))
        shares = 1 + scattered(curvatures.size) / 2
        direction: Array = cleaned(self.axes @ (shares / np.sqrt(curvatures)))[0]
        return direction

    @cached_property
    def _inverse(self) -> Array:
        is_pinned = is_zero(self.axes).all(axis=1, keepdims=True)
        axes = np.where(is_pinned, 0.0, self.axes)[:, :, ~self.is_flat]
        tangents = axes.swapaxes(1, 2)
        inverse: Array = axes @ np.linalg.solve(tangents @ self._hessian @ axes, tangents)
        return inverse


def _face(rows: Array, working: Indices, errors: Array) -> DenseFace:
    """Factorise rows. The Hessian and the right-hand sides are applied by the caller."""
    zeros, values = np.zeros(rows.shape[1]), np.zeros(len(rows))
    program = Program(None, zeros, rows, values, 0, zeros - np.inf, zeros + np.inf, values, errors)
    return DenseFace(program, WorkingSet(working, zeros))


def _balanced_scale(jacobian: Array, hessian: Array) -> Array:
    """Return units of the variables in which the KKT matrix has rows of like size."""
    corner = np.zeros((SAMPLES, jacobian.shape[1], jacobian.shape[1]))
    kkt = np.block([[hessian, jacobian.swapaxes(1, 2)], [jacobian, corner]])
    return balancing(kkt)[: hessian.shape[1]]
