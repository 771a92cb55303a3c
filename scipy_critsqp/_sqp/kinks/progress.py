"""Notices cutting planes that have stopped gaining."""

from ..filter import Filter, Measure
from ..problem import Iterate
from .direction import CutStep

# The subproblems without a gain, as a + b·n for n variables, after which the solve is idle, and
# after which it has failed. A certificate can need n + 1 cuts, and each may take several tries.
IDLE, FAILED = (10, 1), (50, 10)


class Progress:
    """A filter of the iterates, and the subproblems since the latest gain."""

    def __init__(self, variables: int) -> None:
        self._variables, self._filter, self._tries = variables, Filter(), 0

    @property
    def is_idle(self) -> bool:
        """Whether a weaker certificate is the best to be had."""
        return self._tries > IDLE[0] + IDLE[1] * self._variables

    @property
    def has_failed(self) -> bool:
        """Whether none is."""
        return self._tries > FAILED[0] + FAILED[1] * self._variables

    def note(self, iterate: Iterate, step: CutStep, least_gain: float) -> None:
        """Count one more subproblem."""
        new = Measure(iterate.fun, 0.0 if step.is_feasible else iterate.violation)
        self._tries = 0 if self._filter.admit(new, least_gain) else self._tries + 1
