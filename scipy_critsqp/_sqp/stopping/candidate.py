"""A point that has passed a first-order test, and what decides whether it is a solution."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._qp.arrays import Array, magnitude, transposed_product
from ..._qp.program import Face
from ..problem import Iterate
from ..status import Detail
from ..step.model import DIVERGING_MULTIPLIER_RATIO, LARGE_MULTIPLIER_RATIO
from ..step.step import Step
from ..step.tolerances import Tolerances
from . import kkt
from .gate.claim import Claim, size_at, slope_at
from .gate.cone import NEGLIGIBLE, critical_face

# A Hessian is not the solution's if the multipliers that it was formed with are off by this share.
MULTIPLIER_CHANGE = 1e-2
# After a stall, a slope that promises a fall below this share of S may be that of a tiny kink or of
# an inexact gradient. The gate then looks whether the fall is there.
SETTLED = 1e-6


class Candidate:
    """An iterate with its step, and the scaled multipliers that certify it."""

    def __init__(
        self, iterate: Iterate, step: Step, multipliers: Array, tolerances: Tolerances
    ) -> None:
        self.iterate, self.step, self.tolerances = iterate, step, tolerances
        model = step.model
        own = iterate.multipliers * model.row_norms
        size = max(magnitude(multipliers), kkt.MOST_ERROR * model.objective_scale)
        differ = magnitude(own - multipliers) > MULTIPLIER_CHANGE * size
        # Where multipliers are not unique the iterate's own are kept, such as a critical one.
        if (
            differ
            and model.multiplier_ratio(own) < LARGE_MULTIPLIER_RATIO
            and kkt.is_stationary(model, own, tolerances)
        ):
            multipliers, differ = own, False
        self.multipliers, self.multiplier_ratio = multipliers, model.multiplier_ratio(multipliers)
        self.has_moderate_multipliers = self.multiplier_ratio < LARGE_MULTIPLIER_RATIO
        self.has_stale_hessian = differ and self.has_moderate_multipliers
        """Whether the step's Hessian was formed with other multipliers, and these are moderate."""

    @cached_property
    def face(self) -> Face:
        """The face along which only curvature can tell a minimiser from a saddle."""
        return critical_face(self.step, self.iterate.fun)

    @cached_property
    def is_regular_vertex(self) -> bool:
        """Whether independent constraints fix x, so that errors of the gradient cannot move it."""
        return (
            self.face.is_vertex
            and self.has_moderate_multipliers
            and not np.count_nonzero(self.step.model.vanishing_rows)
        )

    def claim(self, first_value: float, is_noisy: bool) -> Claim:
        """Return the claim that it is a minimiser, given the objective at the start.

        It needs no excuse if r ≤ max(tol, NEGLIGIBLE) · `slope_at`.
        """
        iterate, model, tolerance = self.iterate, self.step.model, self.tolerances.optimality
        program, size = model.program, size_at(iterate, model, first_value)
        terms = abs(program.gradient) + transposed_product(abs(program.rows), abs(self.multipliers))
        allowed = max(tolerance, NEGLIGIBLE) * slope_at(model)
        flags = is_noisy, not self._residual <= allowed, not self.has_moderate_multipliers
        multipliers, face, detail = self.multipliers / model.row_norms, self.face, self.detail
        if is_noisy and model.errors.objective > tolerance * size:
            detail = detail or Detail.LIMITED_ACCURACY
        return Claim(
            iterate, multipliers, model, program, face, terms, size, tolerance, *flags, detail
        )

    def is_settled(self, first_value: float, is_noisy: bool) -> bool:
        """Say whether no variable's slope allows a fall of SETTLED · S.

        Large multipliers would put any slope in balance, so they are allowed only its errors.
        """
        model = self.step.model
        if not self.has_moderate_multipliers:
            is_diverging = self.multiplier_ratio > DIVERGING_MULTIPLIER_RATIO
            share = kkt.MOST_ERROR_OF_ROWS if is_diverging else kkt.MOST_ERROR
            left = kkt.unexplained_residual(model, self.multipliers, self.tolerances)
            return left <= share * model.objective_scale
        claim = self.claim(first_value, is_noisy)
        return not replace(claim, tolerance=max(claim.tolerance, SETTLED)).unsettled.any()

    @property
    def detail(self) -> Detail | None:
        """How it falls short of passing the KKT test as the user asked, if it does."""
        if self.multiplier_ratio > DIVERGING_MULTIPLIER_RATIO:
            return Detail.NO_MULTIPLIERS
        model = self.step.model
        scale = max(model.objective_scale, model.program.hessian_norm)
        is_met = self._residual <= self.tolerances.optimality * scale
        return None if is_met else Detail.LIMITED_ACCURACY

    @cached_property
    def _residual(self) -> float:
        """The KKT residual r or, if larger, its error. Infinite at a point that is not feasible."""
        model, tolerances = self.step.model, self.tolerances
        if not tolerances.is_feasible(self.iterate, model):
            return np.inf
        error = 0.0 if self.is_regular_vertex else model.gradient_error
        return max(kkt.residual(model, self.multipliers, tolerances), error)
