"""A working set's face, factorised by `_qp` once for each sample of the derivatives."""

import numpy as np

from .._qp.arrays import EPS, TINY, Array, Indices
from .._qp.dense.face import DenseFace
from .._qp.program import Program, WorkingSet
from .samples import SAMPLES, ZERO, balancing, cleaned, is_zero, perturbed, scatter, times

# A row of unit length whose gradient is clearly not zero must not count as dependent on nothing.
WORST_ROW_ERROR = 0.5


class Faces:
    """Solves ``H d + Aᵀ λ = -gradient`` and ``A d = -values`` by the null-space method.

    A holds the working rows. Arguments and results are samples, in the user's units.
    """

    def __init__(self, jacobian: Array, hessian: Array, working: Indices) -> None:
        self._hessian, size = hessian, hessian.shape[1]
        self.scale = scale = _balanced_scale(jacobian[:, working], hessian)
        """Units of the variables in which the KKT matrix has rows of like size."""
        self._norms = np.linalg.norm(jacobian[0] * scale, axis=1) + TINY
        rows = jacobian * scale / self._norms[:, None]
        self.errors = np.minimum(ZERO * np.linalg.norm(scatter(rows), axis=1), WORST_ROW_ERROR)
        """How wrong each row may be, in those units and at unit length."""
        visible = working[~is_zero(jacobian[:, working]).all(axis=1)]
        factors = _face(rows[0], visible, self.errors).factors
        self.held = np.sort(factors.rows[: size - len(factors.tangents)])
        """The working rows on which the others depend."""
        self._faces = [_face(sample, self.held, 0 * self.errors) for sample in rows]

        bases = np.array([face.basis() for face in self._faces])
        tangents = bases[0].T * scale
        principal = bases[0] @ np.linalg.eigh(tangents @ hessian[0] @ tangents.T)[1]
        axes = bases @ (bases.swapaxes(1, 2) @ principal)
        self.axes = scale[:, None] * perturbed(axes, np.full(principal.shape, EPS), 6)
        """As columns Z, the principal directions of the face."""
        self.reduced = self.axes.swapaxes(1, 2) @ hessian @ self.axes
        """ZᵀHZ, whose best estimate is diagonal."""
        self.curvatures = self.reduced.diagonal(axis1=1, axis2=2)
        self.is_flat = is_zero(self.curvatures)

    def correction(self, values: Array) -> Array:
        """Return the shortest step that cancels `values` on the working rows."""
        pairs = zip(self._faces, values / self._norms, strict=True)
        return self.scale * np.array([face.correction(part) for face, part in pairs])

    def slopes(self, gradient: Array, move: Array) -> Array:
        """Return Zᵀ(gradient + H move)."""
        return times(self.axes.swapaxes(1, 2), gradient + times(self._hessian, move))

    def completed(self, gradient: Array, move: Array, denoised: bool = False) -> Array:
        """Go on from `move` to the stationary point along the directions that have curvature."""
        along = np.where(self.is_flat, 0.0, -self.slopes(gradient, move) / self.curvatures)
        return move + times(self.axes, cleaned(along) if denoised else along)

    def multipliers(self, gradient: Array) -> Array:
        """Return the multipliers of the held rows that best cancel `gradient`."""
        pairs = zip(self._faces, gradient * self.scale, strict=True)
        multipliers: Array = np.array([face.multipliers(part) for face, part in pairs])
        return multipliers / self._norms


def _face(rows: Array, working: Indices, errors: Array) -> DenseFace:
    """Factorise rows. The Hessian and the right-hand sides are applied by the caller."""
    zeros, values = np.zeros(rows.shape[1]), np.zeros(len(rows))
    program = Program(None, zeros, rows, values, 0, zeros - np.inf, zeros + np.inf, values, errors)
    return DenseFace(program, WorkingSet(working, zeros))


def _balanced_scale(jacobian: Array, hessian: Array) -> Array:
    corner = np.zeros((SAMPLES, jacobian.shape[1], jacobian.shape[1]))
    kkt = np.block([[hessian, jacobian.swapaxes(1, 2)], [jacobian, corner]])
    return balancing(kkt)[: hessian.shape[1]]
