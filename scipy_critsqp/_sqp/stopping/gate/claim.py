"""What the solver holds of a point, and the part of the gate's test that needs no call."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from ...._kernels import kernel
from ...._qp.accuracy import SIGNAL_TO_NOISE
from ...._qp.arrays import TINY, Array, Mask, absolute_inner, highest, inner
from ...._qp.dense.eigen import eigenpairs
from ...._qp.program import Face, Program
from ...problem import Iterate
from ...status import Detail
from ...step.model import Model
from ..kkt import room_downhill

# A fall of f refutes a claim if it is this share of the objective's size, or `tol` if that is more.
# At a cusp, rounding in the constraints alone moves f by about the second share.
LEAST_GAIN, LEAST_SINGULAR_GAIN = 1e-7, 2e-5
# An entry of ∇L is in balance if it is below this share of its own terms.
BALANCED = 1e-3
# An entry of ∇L below this share of the objective's size is rounding, whatever its variable.
GRADIENT_ROUNDING = 1e-14
# However small the values of f are, S is at least this share of its slopes.
LEAST_SIZE = 1e-6
# A slope this many times the one whose fall just counts is more than its own errors.
STEEP = 10.0
# A straight line shows the fall along a curved valley if that is this many times what counts.
STIFF = 3.0
# Beside a singular point multipliers magnify the rows' noise. It excuses at most this share of S.
MOST_ROW_NOISE = 1e-5
# Noise is measured, and already stands for several standard deviations. Rounding is only estimated.
NOISE_MARGIN = 1.5


@dataclass
class Claim:
    """The claim that `iterate`, with its multipliers, is a local minimiser.

    Its model only suggests where to look. Vectors are in that model's scaled variables.
    """

    iterate: Iterate
    multipliers: Array
    """In the user's units."""
    model: Model
    program: Program
    """The subproblem whose `face` holds the directions in which L is level to first order."""
    face: Face
    terms: Array
    """|∇fⱼ| + Σ |λᵢJᵢⱼ|, summed over the pieces at a kink."""
    size: float
    """S, the change of f beside which a gain is measured."""
    tolerance: float
    is_noisy: bool
    """Whether the objective has been measured to have far more noise than rounding."""
    is_excused: bool = False
    """Whether it passes the KKT test only within the errors of the derivatives."""
    is_singular: bool = False
    """Whether its multipliers are so large that they could balance any gradient."""
    detail: Detail | None = None
    is_kink: bool = False
    pieces: Array | None = None
    """At a kink, the gradients of the objective's active pieces, less their weighted mean."""

    @cached_property
    def residual(self) -> Array:
        """∇L."""
        return self.iterate.lagrangian_gradient(self.multipliers) * self.model.scale

    @property
    def is_plain(self) -> bool:
        """Whether it has passed the KKT test with moderate multipliers, and without any excuse."""
        return not (self.is_excused or self.is_singular or self.is_kink)

    def change_at(self, point: Iterate, weights: Array) -> float:
        """Return the change of f + `weights`·c from the iterate to `point`."""
        iterate = self.iterate
        return point.fun - iterate.fun + inner(weights, point.constraints - iterate.constraints)

    def error(self, weights: Array) -> float:
        """Return the least change of f + `weights`·c that is surely more than its error."""
        errors = self.model.errors
        margin = NOISE_MARGIN if self.is_noisy else SIGNAL_TO_NOISE
        return margin * (errors.objective + absolute_inner(weights, errors.constraints))

    def least_change(self, weights: Array) -> float:
        """Return the least change of f + `weights`·c that counts."""
        share = max(self.tolerance, LEAST_SINGULAR_GAIN if self.is_singular else LEAST_GAIN)
        return share * self.size + self.error(weights) + TINY

    @cached_property
    def unsettled(self) -> Mask:
        """The variables that fail the first-order test which has no units.

        With bⱼ the room to the bound, variable j passes if ∇Lⱼ is in balance, or if the fall that
        it allows, min(∇Lⱼ² / |Hⱼⱼ|, |∇Lⱼ| bⱼ), is too small to count.
        """
        allowed = BALANCED * self.terms + self.slope_error
        return _allows_fall(
            self.program, self.residual, allowed, self.least_change(self.multipliers)
        )

    @property
    def is_steep(self) -> bool:
        """Whether some min(bⱼ, 1) · |∇Lⱼ| is out of balance by more than STEEP · √(least · S).

        Along a narrow valley of curvature S, which no diagonal shows, that allows a fall.
        """
        room = room_downhill(self.program, self.residual)
        slope = highest(room * (abs(self.residual) - BALANCED * self.terms))
        most = self.least_change(0 * self.multipliers) + MOST_ROW_NOISE * self.size
        return slope > STEEP * sqrt(min(self.least_change(self.multipliers), most) * self.size)

    @property
    def is_stiff(self) -> bool:
        """Whether S² / ‖H‖, which a straight line falls in a curved valley, may not count."""
        least = self.least_change(0 * self.multipliers)
        return self.size * self.size < STIFF * least * self.program.hessian_norm

    @property
    def is_drowned(self) -> bool:
        """Whether multipliers magnify the rows' errors beyond S, so that no fall could count."""
        error = absolute_inner(self.multipliers, self.model.errors.constraints)
        return error > max(self.size, BALANCED * self.model.gradient_norm)

    @property
    def leans_on_vanishing_rows(self) -> bool:
        """Whether rows whose gradients all but vanish, as at a corner of x·y ≤ 0, hold a slope."""
        model = self.model
        forces = abs(self.multipliers) * model.row_norms * model.vanishing_rows
        return highest(forces) > BALANCED * self.size

    @cached_property
    def slope_error(self) -> Array | float:
        """The size up to which an entry of ∇L may be nothing but error."""
        model = self.model
        of_rows = absolute_inner(self.multipliers, model.errors.rows)
        return SIGNAL_TO_NOISE * (model.errors.gradient + of_rows + GRADIENT_ROUNDING * self.size)

    @cached_property
    def principal_axes(self) -> tuple[Array, Array] | None:
        """The curvatures of L on a dense face, rising, and their directions as columns."""
        basis = self.face.basis()
        if not (isinstance(basis, np.ndarray) and basis.size):
            return None
        curvatures, axes = eigenpairs(basis.T @ self.program.hessian @ basis)
        return curvatures, basis @ axes

    @property
    def reach(self) -> Array:
        """The move of each variable over which its terms or its curvature change L by S."""
        curvature = abs(self.program.hessian.diagonal())
        reach: Array = 1 / np.maximum(self.terms / self.size, np.sqrt(curvature / self.size))
        return reach


@kernel
def _allows_fall(program: Program, residual: Array, allowed: Array, least: float) -> Mask:
    slope = np.maximum(abs(residual) - allowed, 0.0)
    room = np.where(residual > 0, -program.lower, program.upper)
    move = np.minimum(slope / (abs(program.hessian.diagonal()) + TINY), room)
    return np.asarray(slope * move > least)


def slope_at(model: Model) -> float:
    """Return ‖∇f‖ or, where that vanishes, the slope and curvature nearby, up to 1."""
    return max(
        model.gradient_norm, min(max(model.objective_scale, model.program.hessian_norm), 1.0)
    )


def size_at(iterate: Iterate, model: Model, first_value: float) -> float:
    """Return S. Steep slopes can come from scales that are too large, so the values limit it."""
    slope, values = slope_at(model), max(abs(iterate.fun), min(abs(first_value), 1.0))
    return min(slope, max(values, LEAST_SIZE * min(slope, 1.0))) or TINY
