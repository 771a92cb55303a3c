"""How far rounding, noise and truncation may have moved the values and the derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._functions.layout import Layout
from ..._kernels import kernel
from ..._qp.accuracy import ROUNDING_UNITS
from ..._qp.arrays import EPS, Array, magnitude
from ..._sqp.problem import Errors, Iterate
from ..differences.request import Request
from ..sources.source import Source
from .noise import Noise

# The further rounding that factorising the rows adds to them, relative to their norms.
FACTORISATION = 100 * ROUNDING_UNITS * EPS


class ErrorModel(NamedTuple):
    """The errors as multiples of what an iterate supplies. Arrays are by the solver's rows."""

    objective_rounding: float
    objective_noise: float
    per_gradient_step: Array | None
    """Half the reciprocal of each relative step of a differenced gradient."""
    gradient_noise: float
    rounding: Array
    noise: Array
    per_step: Array | None
    """The reciprocal of the shortest relative step of each differenced row."""
    row_share: Array
    row_noise: Array
    truncation: float
    row_truncation: Array

    @classmethod
    @kernel
    def of(
        cls, sources: Sequence[Source], at: Request, layout: Layout, noise: Noise
    ) -> "ErrorModel":
        """Return the model for the sources' latest Jacobians."""
        rounding, per_step, truncation = np.zeros((3, at.noise.size))
        per_gradient_step = None
        for source in sources:
            rounding[source.rows] = ROUNDING_UNITS * source.functions[0].precision
            steps = source.steps(at)
            if steps:
                shares = steps.shares
                per_step[source.rows] = magnitude(1 / shares)
                truncation[source.rows] = steps.truncation
                if source is sources[0]:
                    per_gradient_step = 0.5 / shares
        rows = layout.source + 1
        own = rounding.take(rows)
        return cls(
            rounding.item(0),
            at.noise.item(0),
            per_gradient_step,
            noise.slopes.item(0),
            own,
            own * abs(layout.limit) + at.noise.take(rows),
            per_step.take(rows) if magnitude(per_step) else None,
            np.maximum(own, FACTORISATION) + truncation.take(rows),
            noise.slopes.take(rows),
            max(truncation.item(0), rounding.item(0)),
            truncation.take(rows),
        )

    @kernel
    def at(self, iterate: Iterate, slope: float, norms: Array, offset: float) -> Errors:
        """Return the errors, given the largest scaled slope, the row norms and max |x| / scale."""
        # The differences of a row that is slack must not excuse the objective's exact slopes.
        matters = (iterate.multipliers != 0) | (iterate.excess > 0)
        rounding = self.objective_rounding
        truncation = max(self.truncation, magnitude(self.row_truncation * matters))
        objective = rounding * (abs(iterate.fun) + slope) + self.objective_noise
        constraints, rows = (
            self.rounding * norms + self.noise,
            self.row_share * norms + self.row_noise,
        )
        if self.per_step is not None:
            rows += self.per_step * (constraints + self.rounding * abs(iterate.constraints))
        gradient: Array | float = rounding * slope + self.gradient_noise
        if self.per_gradient_step is not None:
            gradient = objective * self.per_gradient_step
        # Coarse rounding of x limits what a step can reach, but differences know their points.
        coarseness = offset / ROUNDING_UNITS
        if coarseness > 1:
            objective += coarseness * rounding * slope
            constraints += coarseness * self.rounding * norms
            truncation = max(truncation, coarseness * rounding)
        return Errors(objective, constraints, gradient, rows, truncation)
