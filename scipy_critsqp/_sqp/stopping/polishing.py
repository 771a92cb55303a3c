"""A degenerate point passes the KKT test with half its digits. This goes on for the rest."""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._qp.accuracy import SIGNAL_TO_NOISE
from ..._qp.arrays import Array, magnitude
from ..further_digits import more_digits_expected
from ..problem import Iterate
from ..step.model import NEAR
from ..step.step import Kind, Step
from ..step.tolerances import Tolerances
from . import kkt
from .candidate import Candidate

# A step of more than this many truncation errors has another cause, however stiff the Hessian.
TRUNCATION_ERRORS = 1e3
# A singular solution of order k is k steps away, and not one. This allows for any usual order.
STEPS_LEFT = 8.0


class Polishing(NamedTuple):
    """The best point that has passed the KKT test, and how the steps since the first have gone."""

    candidate: Candidate | None = None
    lengths: tuple[float, ...] = ()
    """The length of each step since the first such point."""
    is_singular: bool = False
    """Whether one of those steps began at an extrapolated point."""
    is_finished: bool = False
    """Whether no more digits will come."""

    def after(
        self, iterate: Iterate, step: Step, tolerances: Tolerances, is_last: bool
    ) -> "Polishing":
        """Return the record with one more iterate, after which there may be none."""
        if step.kind is Kind.RESTORATION:
            return self
        multipliers = kkt.certificate(iterate, step, tolerances)
        best = self.candidate
        if multipliers is None and best is None:
            return self
        is_singular = iterate.extrapolated or self.is_singular
        model, resolution, is_regular = step.model, 0.0, False
        lengths = (*self.lengths, _relative_step(step.primal, iterate.x, model.scale))
        if multipliers is not None:
            new = Candidate(iterate, step, multipliers, tolerances)
            best = best if best and best.step.length <= step.length else new
            # A long step that is not Newton's brings no digits. Whether it leads anywhere lower is
            # for the probes to find out.
            is_last |= step.kind is not Kind.NEWTON and step.length > NEAR
            if is_regular := new.has_moderate_multipliers:
                resolution = tolerances.optimality / (STEPS_LEFT if is_singular else 1.0)
        is_last = (
            is_last
            or not more_digits_expected(lengths, resolution)
            or (is_regular and _follows_errors(step))
        )
        return Polishing(best, lengths, is_singular, is_last)


def _follows_errors(step: Step) -> bool:
    """Test −Δ ≤ eᵀ|p|, where e is the error of ∇f, with |H|·h for a truncation error h."""
    errors, hessian = step.model.errors, step.model.program.hessian
    error = SIGNAL_TO_NOISE * errors.gradient
    if step.length <= TRUNCATION_ERRORS * errors.truncation:
        error = error + errors.truncation * abs(hessian).sum(axis=1)
    return bool(-step.slope <= (error * abs(step.solution.step)).sum())


@kernel
def _relative_step(primal: Array, x: Array, scale: Array) -> float:
    """Return the largest |dⱼ| / max(|xⱼ|, min(scaleⱼ, 1))."""
    return magnitude(primal / np.maximum(abs(x), np.minimum(scale, 1.0)))
