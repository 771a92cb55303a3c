"""Notices cutting planes that have stopped gaining."""

from typing import NamedTuple

import numpy as np

from ..problem import Iterate
from .direction import CutStep

# A violation has fallen if it is below this share of the last.
FALLEN = 0.99
# An objective that has moved by this many times the least gain has gone elsewhere, up or down.
ELSEWHERE = 1e3
# The subproblems without a gain, as a + b·n for n variables, after which the solve is idle, and
# after which it has failed. A certificate can need n + 1 cuts, and each may take several tries.
IDLE, FAILED = (10, 1), (50, 10)


class Progress(NamedTuple):
    """The latest iterate that was a gain, and the subproblems since."""

    variables: int
    fun: float = np.inf
    violation: float = np.inf
    tries: int = 0

    @property
    def is_idle(self) -> bool:
        """Whether a weaker certificate is the best to be had."""
        return self.tries > IDLE[0] + IDLE[1] * self.variables

    @property
    def has_failed(self) -> bool:
        """Whether none is."""
        return self.tries > FAILED[0] + FAILED[1] * self.variables

    def after(self, iterate: Iterate, step: CutStep, least_gain: float) -> "Progress":
        """Return the record with one more subproblem."""
        fall = self.fun - iterate.fun
        is_gain = (
            fall > least_gain if step.is_feasible else iterate.violation < FALLEN * self.violation
        )
        if is_gain or (not step.is_restoration and abs(fall) > ELSEWHERE * least_gain):
            return Progress(self.variables, iterate.fun, iterate.violation)
        return self._replace(tries=self.tries + 1)
