"""A degenerate point passes the KKT test with half its digits. This goes on for the rest."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, magnitude
from ..problem import Iterate
from ..step.model import Tolerances
from ..step.step import Kind, Step
from . import optimality

# Iterations spent on further digits of x, and the steps among them that may fail to shrink.
ITERATIONS, SETBACKS = 12, 1
# Successive steps with a ratio below this converge fast.
FAST = 0.3
# Steps within this many times the blur of the derivatives only follow their errors.
BLURS = 30.0


class Candidate(NamedTuple):
    """A point that has passed the KKT test, with the scaled multipliers that show it."""

    iterate: Iterate
    step: Step
    multipliers: Array


class Polishing:
    """Keeps the best point that has passed the KKT test, for as long as steps still shrink."""

    def __init__(self, tolerances: Tolerances) -> None:
        self.tolerances = tolerances
        self._candidate: Candidate | None = None
        self._iterations = self._setbacks = 0

    def finished(self, iterate: Iterate, step: Step) -> Candidate | None:
        """Test an iterate, and return the best candidate once no more digits will come."""
        multipliers = optimality.certificate(iterate, step, self.tolerances)
        last, model = self._candidate, step.model
        if last is None and multipliers is None:
            return None
        self._iterations += 1
        if last and step.length > optimality.SHRINKING * last.step.length:
            # A variable that is far below its true size moves in growing steps of little gain.
            is_lower = iterate.fun < last.iterate.fun - optimality.MEASURABLE * step.noise
            self._setbacks += not (
                is_lower
                and iterate.violation <= self.tolerances.violation
                and iterate.step_length == 1
            )
        if multipliers is not None:
            pressure = optimality.multiplier_ratio(model, multipliers)
            if (
                last
                and pressure > optimality.UNVERIFIABLE
                and step.length > FAST * last.step.length
            ):
                return self.standing(iterate, step) or Candidate(iterate, step, multipliers)
            if not (last and step.length >= last.step.length and self.standing(iterate, step)):
                self._candidate = Candidate(iterate, step, multipliers)
            scale = np.maximum(abs(iterate.x), np.minimum(model.scale, 1.0))
            resolution = max(self.tolerances.optimality, BLURS * model.errors.truncation)
            if magnitude(step.primal / scale) <= resolution and pressure < optimality.SUSPECT:
                return self._candidate
        if self._iterations > ITERATIONS or self._setbacks > SETBACKS:
            return self.standing(iterate, step)
        return None

    def standing(self, iterate: Iterate, step: Step) -> Candidate | None:
        """Return the candidate, unless `iterate` is so much better that it was no solution."""
        if self._candidate and step.kind is not Kind.RESTORATION:
            margin = step.noise + optimality.MEASURABLE * self.tolerances.residual(step.model)
            if step.merit(iterate) < self._candidate.iterate.fun - margin:
                self.reset()
        return self._candidate

    def reset(self) -> None:
        """Forget the candidate."""
        self._candidate, self._iterations, self._setbacks = None, 0, 0
