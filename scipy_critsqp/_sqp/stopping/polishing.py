"""A degenerate point passes the KKT test with half its digits. This goes on for the rest."""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, magnitude
from ..problem import Iterate
from ..step.model import NEAR
from ..step.step import Kind, Step
from ..step.tolerances import Tolerances
from . import kkt
from .candidate import Candidate
from .progress import CONTRACTION

# Iterations spent on further digits of x, and the steps among them that may fail to contract.
ITERATIONS, SETBACKS = 12, 1
# Beyond this multiplier ratio, rounding in ∇L exceeds what the KKT test tolerates. Only steps that
# converge fast, ‖pₖ‖ ≤ FAST_CONTRACTION · ‖pₖ₋₁‖, are then followed.
UNVERIFIABLE_MULTIPLIER_RATIO, FAST_CONTRACTION = 1e10, 0.3
# Steps within this many times the truncation error of the derivatives only follow their errors.
TRUNCATION_ERRORS = 30.0


class Polishing(NamedTuple):
    """The best point that has passed the KKT test, and how the steps since the first have gone."""

    candidate: Candidate | None = None
    iterations: int = 0
    setbacks: int = 0
    is_finished: bool = False
    """Whether no more digits will come."""

    def after(
        self, iterate: Iterate, step: Step, tolerances: Tolerances, is_last: bool
    ) -> "Polishing":
        """Return the record with one more iterate, after which there may be none."""
        if step.kind is Kind.RESTORATION:
            return self
        multipliers, last = kkt.certificate(iterate, step, tolerances), self.candidate
        if last is None and multipliers is None:
            return self
        iterations, setbacks, best = self.iterations + 1, self.setbacks, last
        if last and step.length > CONTRACTION * last.step.length:
            # A variable whose scale is far too small moves in growing steps of little gain.
            setbacks += not (
                iterate.fun < last.iterate.fun - kkt.SIGNAL_TO_NOISE * step.noise
                and iterate.violation <= tolerances.violation
                and iterate.step_length == 1
            )
        standing = self.standing(iterate, step)
        if multipliers is not None:
            new = Candidate(iterate, step, multipliers, tolerances)
            if (
                last
                and new.multiplier_ratio > UNVERIFIABLE_MULTIPLIER_RATIO
                and step.length > FAST_CONTRACTION * last.step.length
            ):
                return Polishing(standing or new, is_finished=True)
            if last and not standing and step.length >= last.step.length:
                iterations = setbacks = 0
            if not standing or step.length < standing.step.length:
                best = standing = new
            # A long step that is not Newton's brings no digits. Whether it leads anywhere lower is
            # for the probes to find out.
            is_leaving = step.kind is not Kind.NEWTON and step.length > NEAR
            if is_leaving or (
                new.has_moderate_multipliers and _has_all_digits(iterate, step, tolerances)
            ):
                return Polishing(best, is_finished=True)
        if iterations > ITERATIONS or setbacks > SETBACKS or is_last:
            return Polishing(standing, is_finished=standing is not None)
        return Polishing(best, iterations, setbacks)

    def standing(self, iterate: Iterate, step: Step) -> Candidate | None:
        """Return the candidate, unless `iterate` is so much better that it was no solution."""
        candidate = self.candidate
        if candidate is None or step.kind is Kind.RESTORATION:
            return candidate
        margin = step.noise + kkt.SIGNAL_TO_NOISE * candidate.tolerances.residual(step.model)
        return None if step.merit(iterate) < candidate.iterate.fun - margin else candidate


def _has_all_digits(iterate: Iterate, step: Step, tolerances: Tolerances) -> bool:
    """Say whether each |dⱼ| ≤ tol · max(|xⱼ|, min(scaleⱼ, 1)), or the step is only an error."""
    model = step.model
    resolution = max(tolerances.optimality, TRUNCATION_ERRORS * model.errors.truncation)
    return _relative_step(step.primal, iterate.x, model.scale) <= resolution


@kernel
def _relative_step(primal: Array, x: Array, scale: Array) -> float:
    return magnitude(primal / np.maximum(abs(x), np.minimum(scale, 1.0)))
