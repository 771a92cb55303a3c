"""Notices a solve that has stopped gaining, or that gains without end."""

import numpy as np

from ..._qp.arrays import Array, highest, magnitude
from ..problem import Iterate
from ..status import Status, Stop
from ..step.model import NEAR, Model, Tolerances
from ..step.step import Step
from .optimality import SHRINKING, SUSPECT, multiplier_ratio

# Iterations without a measurable gain that count as a stall.
PATIENCE = 5
# After these many shortened steps it is worth a few calls to ask whether the cause is a
# singularity, and whether it is noise.
SOME_CUTS, MANY_CUTS = 2, 8
# A step is pinned by nearly dependent rows if the multipliers' pressure is this many times its
# length. It gains, but thousands would be needed.
PINNED = 1e9
# Weights that fall allow cycles. One is found if, after this many steps, the way that has been
# made is this share of their lengths.
LAP, CIRCLING = 12, 1e-3
# Each remedy is used once at a point, so no solve needs this many steps from one.
MOST_RETRIES = 30
# Growth of x, or fall of the objective, from their starting scale that counts as unbounded.
UNBOUNDED = 1e20
# An objective whose slope has faded to this share is levelling off, however far x has gone.
LEVEL = 1e-8
# The share of a constraint's starting scale that rounding may excuse as a violation.
EXCUSED = 1e-5


class Stall:
    """Counts the steps in a row that neither shrink nor gain."""

    def __init__(self) -> None:
        self._idle = self._retries = self._cuts = 0
        self._shortest = np.inf
        self._previous: Iterate | None = None
        self._lap: list[Array] = []

    def is_reached(self, iterate: Iterate, step: Step) -> bool:
        """Note the step from `iterate`, and say whether patience has run out."""
        previous, self._previous = self._previous, iterate
        self._retries = self._retries + 1 if iterate is previous else 0
        if self._retries > MOST_RETRIES:
            raise Stop(Status.NO_PROGRESS)
        if previous is None or previous is iterate:
            return False
        self._cuts += iterate.step_length < 1
        if step.length < SHRINKING * self._shortest or _gains(previous, iterate, step):
            self._idle, self._shortest = 0, step.length
        else:
            self._idle += 1
        return self._is_circling(iterate, step) or self._idle >= PATIENCE

    def is_hindered(self, iterate: Iterate) -> bool:
        """Say whether the step to `iterate` was cut, and not for the first time."""
        return iterate.step_length < 1 and self._cuts >= SOME_CUTS

    def is_labouring(self) -> bool:
        """Say, once, that the line search has had to cut many steps."""
        is_labouring = self._cuts == MANY_CUTS
        self._cuts += is_labouring
        return is_labouring

    def reset(self) -> None:
        """Start counting again."""
        self._idle = 0

    def _is_circling(self, iterate: Iterate, step: Step) -> bool:
        self._lap.append(iterate.x)
        if len(self._lap) <= LAP:
            return False
        points, self._lap = np.array(self._lap) / step.model.scale, [iterate.x]
        travelled = abs(np.diff(points, axis=0)).max(axis=1).sum()
        return bool(magnitude(points[-1] - points[0]) < CIRCLING * travelled)


class Horizon:
    """How far a solve may go from the scale of its start."""

    def __init__(self, start: Iterate, model: Model, tolerances: Tolerances) -> None:
        self._start, self._model, self._allowed = start, model, tolerances.violation
        self._deepest = start.fun - UNBOUNDED * max(model.gradient_norm, abs(start.fun), 1.0)
        self._farthest = UNBOUNDED * magnitude(model.scale)
        self._level = LEVEL * min(model.gradient_norm, 1.0)

    def check(self, iterate: Iterate, model: Model) -> None:
        """Stop if a point that is feasible for its size lies beyond the horizon."""
        is_far = magnitude(iterate.x) > self._farthest and model.gradient_norm > self._level
        if is_far or iterate.fun < self._deepest:
            allowed = self._allowed * np.maximum(model.row_norms, 1.0) + model.errors.constraints
            if highest(iterate.excess - allowed) <= 0:
                raise Stop(Status.UNBOUNDED, iterate)

    def excuses(self, iterate: Iterate) -> bool:
        """Say whether a violation is small by the start's scale. Far away, rounding hides any."""
        if iterate.violation <= self._allowed:
            return True
        scale: Array = np.maximum(np.maximum(self._model.row_norms, self._start.excess), 1.0)
        return highest(iterate.excess - EXCUSED * scale) <= self._allowed


def _gains(previous: Iterate, iterate: Iterate, step: Step) -> bool:
    if step.length < NEAR:
        squeeze = multiplier_ratio(step.model, step.solution.multipliers)
        if squeeze > max(SUSPECT, PINNED * step.length):
            return False
    return abs(step.merit(previous) - step.merit(iterate)) > 2 * step.noise
