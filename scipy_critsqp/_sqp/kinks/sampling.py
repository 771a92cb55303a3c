"""Takes gradients that belong to one smooth piece of each function.

Steps land on kinks, where a forward difference is no subgradient: that of max(x, y) at a tie is
(1, 1). So differences are taken a little way off, with a much shorter step, and then tested.
"""

import numpy as np

from ..._qp.accuracy import ROUNDING_UNITS
from ..._qp.arrays import EPS, Array, all_finite, magnitude, row_norms, scattered
from ..problem import Iterate, Problem
from ..step.line_search import is_admissible
from .pieces import Sample, values_at

# The offset is this share of the step that led to the point.
OFFSET_SHARE = 1e-3
# It is at least this many difference steps, and more up to the second figure if gradients fail.
LEAST_STEPS, MOST_STEPS = 32.0, 2048.0
# The factor by which that number falls back after each gradient that passes.
RECOVERY = 0.9
# To keep the offset small, the difference step shrinks to this share of the usual one at most. That
# costs as many digits of the gradient.
SHORTEST_SHARE = 1 / 16
# The offset from a point where a given gradient is not to be trusted, like sign(0) or 0 / 0.
GIVEN_OFFSET = 1e-8
# A gradient mixes two pieces if it misses the slope of a short chord by this share of its norm. The
# norm counts as at least the second share of the function's scale.
MIXED, LEAST_NORM = 1e-3, 0.1
# Tries for a gradient, each this many times farther off and with a step this many times longer. A
# gradient fails beside a kink or the tip of a cone, and also if its step is lost in rounding.
TRIES, FARTHER, LONGER = 4, 10.0, 2.5


class Sampler:
    """Remembers how far off its samples have had to be. Lengths are relative to the scales."""

    def __init__(self, problem: Problem, x: Array, height: float) -> None:
        """`height` is |f| over the objective's scale. It magnifies the rounding in differences."""
        self.problem, self.count = problem, 0
        self._usual_step = problem.plain_step(x)
        self._shortest_step = self._usual_step * min(SHORTEST_SHARE * max(height, 1.0), 1.0)
        self._steps = LEAST_STEPS

    @property
    def resolution(self) -> float:
        """The least offset, within which pieces cannot be told apart; 0 for given gradients."""
        return self._steps * self._shortest_step

    def at(self, x: Array, scales: Array, length: float, lean: Array | None) -> Sample | None:
        """Return a sample at `x` if all gradients are given and finite, and else beside it."""
        sample = None if self._usual_step else self._sample(x, 1.0)
        return sample or self.beside(x, scales, length, lean)

    def beside(
        self, x: Array, scales: Array, length: float = 0.0, lean: Array | None = None
    ) -> Sample | None:
        """Return a sample beside the end of a step of this length, mostly along `lean`."""
        problem, usual = self.problem, self._usual_step
        scale = problem.knowledge.scale(x)
        offset = max(OFFSET_SHARE * length, self.resolution) if usual else GIVEN_OFFSET
        step = min(offset / self._steps, usual)
        for attempt in range(TRIES):
            spread = scattered(x.size, seed=self.count)
            spread = (spread + np.sign(spread)) / 2
            direction = spread if lean is None or attempt >= TRIES / 2 else lean + spread / 4
            point = moved(problem, x, offset * scale * direction)
            sample = self._sample(point, step / usual if usual else 1.0)
            if sample is None:
                offset = max(offset / FARTHER, self.resolution)
                step = min(offset / self._steps, step)
            elif not usual or self._is_pure(sample, -2 * step * spread, scale, scales):
                self._steps = max(RECOVERY * self._steps, LEAST_STEPS)
                return sample
            else:
                if step < usual:
                    self._steps = min(2 * self._steps, MOST_STEPS)
                offset, step = FARTHER * offset, min(LONGER * step, usual)
        return None

    def _sample(self, x: Array, share: float) -> Sample | None:
        self.count += 1
        values = values_at(self.problem, x)
        if not all_finite(values):
            return None
        gradient, jacobian = self.problem.plain_derivatives(x, share)
        rows = jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray()
        gradients = np.concatenate((gradient[None], rows))
        return Sample(x, values, gradients) if all_finite(gradients) else None

    def _is_pure(self, sample: Sample, step: Array, scale: Array, scales: Array) -> bool:
        x = moved(self.problem, sample.x, step * scale)
        values = values_at(self.problem, x)
        missed = abs(values - sample.values - sample.gradients.dot(x - sample.x))
        norms = np.maximum(row_norms(sample.gradients * scale), LEAST_NORM * scales)
        rounding = 2 * ROUNDING_UNITS * EPS * np.sqrt(x.size) * (abs(values) + norms)
        return not (missed > MIXED * magnitude(step) * norms + rounding).any()


def off_kink(problem: Problem, iterate: Iterate) -> Iterate | None:
    """Return a point beside one whose gradient is not finite, as those of ‖x‖ and √x are at 0."""
    move = GIVEN_OFFSET * problem.knowledge.scale(iterate.x) * scattered(iterate.x.size)
    beside = Iterate(problem, moved(problem, iterate.x, move), iterate.multipliers)
    return (
        beside
        if is_admissible(problem, iterate, beside) and beside.differentiate(problem)
        else None
    )


def moved(problem: Problem, x: Array, move: Array) -> Array:
    """Return `x` after the move, which is reversed for variables that it would take outside."""
    is_outside = (x + move < problem.lower) | (x + move > problem.upper)
    return problem.inside(x + np.where(is_outside, -move, move))
