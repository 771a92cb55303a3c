"""What keeps a step short where the cuts say nothing: H = B + σI, and a trust region.

B follows the curvature of the smooth pieces. The proximal weight σ stands for all that is unknown,
and is controlled much as in Kiwiel's proximal bundle method.
"""

from collections import deque

import numpy as np

from ..._qp.arrays import TINY, Array, Mask, row_norms
from ..._qp.secant import damped_bfgs
from .pieces import Chord, Sample

# The samples among which a partner on the same piece is sought.
PARTNERS = 30
# Over a shorter move than this, gradients change mostly by their errors.
SHORTEST_MOVE = 1e-5
# A change of gradient at a cosine below this to the move may be a jump across a kink that the move
# ran along. One that is this many times the move and the function's scale is one anyway.
LEAST_COSINE, MOST_CURVATURE = 0.02, 1e3
# A gradient that changes by less than this share does so by the errors of differences.
STRAIGHT = 1e-5
# A step is fair or good if it gains these shares of what was predicted.
FAIR, GOOD = 0.3, 0.5
# The least factors on H after a good step: one that was the first try, and one that was not. The
# factor on σ after a poor step, unless some try was too long.
AFTER_FIRST_TRY, AFTER_LATER_TRY, AFTER_POOR_STEP = 0.1, 0.5, 0.8
# The factor on σ for each try that is too long, once they outnumber half of the active cuts.
AFTER_LONG_TRY = 1.5
# σ stays above this share of its first value, so that the subproblem is strictly convex.
LEAST_SHARE = 1e-10
# Within this factor of that floor it no longer limits any step.
SPENT = 1e3
# The radius is at least the first of these times a fair step, and at most the second times any. The
# QP solver's tolerance follows the radius.
GROWTH, MOST_RADIUS_RATIO = 3.0, 1e3
SMALL_RADIUS, LARGEST_RADIUS = 1e-4, 10.0
# If σp is below this share of the residual, it is not σ that limits the step.
MINOR = 0.1
# The factor by which H is softened when steps are too short to reveal anything.
SOFTENING = 4.0


class Metric:
    """The Hessian and the radius of the subproblems, in scaled variables."""

    def __init__(self, size: int, proximity: float, radius: float) -> None:
        self.radius, self._proximity = radius, proximity
        self._least = LEAST_SHARE * proximity
        self._estimate = np.zeros((size, size))
        self._partners: deque[Sample] = deque(maxlen=PARTNERS)
        self._tries = self._long_tries = 0
        self.bend = 0.0
        """The latest curvature within one piece of the objective, relative to its slope."""

    def hessian(self, scale: Array) -> Array:
        """Return H."""
        return self._estimate * scale * scale[:, None] + self._proximity * np.eye(scale.size)

    def learn(
        self, sample: Sample, weights: Array, is_smooth: Mask, scale: Array, scales: Array
    ) -> None:
        """Update B by BFGS, if the earlier sample most like this one lies on the same pieces.

        Trying them all would sooner or later pass a chord with a kink at its middle.
        """
        norms = np.maximum(row_norms(sample.gradients * scale), TINY)
        if partner := self._partner(sample, abs(weights) * ~is_smooth, scale):
            chord = Chord.joining(partner, sample, scale)
            is_aligned = abs(chord.bends) >= LEAST_COSINE * chord.turns * chord.length
            is_gentle = chord.turns <= MOST_CURVATURE * chord.length * np.maximum(norms, scales)
            is_straight = chord.turns <= STRAIGHT * norms
            is_same = chord.is_parabola(norms) & is_gentle & (is_aligned | is_straight)
            if is_same[0]:
                bend = float(chord.turns[0] / (chord.length * norms[0]))
                self.bend = min(bend, self.bend) if is_straight[0] else bend
            if (is_same | is_smooth | (weights == 0)).all():
                change = (weights * ~is_straight).dot(sample.gradients - partner.gradients)
                self._update(sample.x - partner.x, change, scale)
        self._partners.append(sample)

    def after_step(self, length: float, ratio: float, is_feasible: bool) -> None:
        """Note a step that gained `ratio` times what was predicted."""
        if ratio > GOOD:
            least = AFTER_LATER_TRY if self._tries else AFTER_FIRST_TRY
            factor = max(2 * (1 - ratio), least)
            self._proximity *= factor
            # Where σ no longer counts, it is B that has kept the step short.
            if is_feasible and self._proximity < SPENT * self._least:
                self._estimate = self._estimate * factor
        elif not self._long_tries:
            self._proximity *= AFTER_POOR_STEP
        self._proximity = max(self._proximity, self._least)
        radius = max(self.radius, GROWTH * length) if ratio > FAIR else self.radius
        self.radius = min(radius, max(MOST_RADIUS_RATIO * length, SMALL_RADIUS), LARGEST_RADIUS)
        self._tries = self._long_tries = 0

    def after_null_step(self, is_long: bool, active_cuts: int) -> None:
        """Note a rejected step whose cuts have improved the model. Each active cut may need one."""
        self._tries += 1
        self._long_tries += is_long
        if is_long and self._long_tries > 1 + active_cuts / 2:
            self._proximity *= AFTER_LONG_TRY

    def shorten(self, length: float, residual: float, is_feasible: bool) -> None:
        """Halve the next step, since the cuts cannot show why the last one failed."""
        self._tries += 1
        if not is_feasible or self._proximity * length < MINOR * residual:
            self.radius = length / 2
        self._proximity = max(2 * self._proximity, residual / (2 * length + TINY))

    def lengthen(self, length: float) -> None:
        """Make the next step longer, since the last one was too short to reveal a new piece."""
        self._proximity = max(self._proximity / SOFTENING, self._least)
        self._estimate = self._estimate / SOFTENING
        self.radius = max(self.radius, SOFTENING * length)

    def open_up(self) -> None:
        """Return to the first radius and at most the first σ, since there is more to gain."""
        self.radius, self._proximity = 1.0, min(self._proximity, self._least / LEAST_SHARE)

    def rescale(self, factor: float) -> None:
        """Follow the objective's scaled slopes, which new scales have changed by `factor`."""
        self._proximity, self._least = factor * self._proximity, factor * self._least

    def confine(self, radius: float) -> None:
        """Keep the next steps within a radius."""
        self.radius = min(self.radius, radius)

    def _partner(self, sample: Sample, weights: Array, scale: Array) -> Sample | None:
        """Return the earlier sample toward which the weighted gradients turn least, if any."""
        if not self._partners:
            return None
        points, _, gradients = map(np.array, zip(*self._partners, strict=True))
        lengths = abs((points - sample.x) / scale).max(axis=1)
        turns = np.linalg.norm((gradients - sample.gradients) * scale, axis=2).dot(weights)
        turns[lengths < SHORTEST_MOVE] = np.inf
        nearest = int(turns.argmin())
        return self._partners[nearest] if turns[nearest] < np.inf else None

    def _update(self, move: Array, change: Array, scale: Array) -> None:
        length, curvature = np.linalg.norm(move / scale), move.dot(change)
        if curvature <= LEAST_COSINE / 4 * length * np.linalg.norm(change * scale):
            # Powell's correction would turn such a change into a huge curvature across the move.
            change = 0 * change
        elif not self._estimate.any():
            self._estimate = np.diag(curvature / (length * scale) ** 2)
        self._estimate = damped_bfgs(self._estimate, move, change)
