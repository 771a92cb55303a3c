"""Barrier steps on the ℓ₁ penalty function, for where the linearised constraints conflict.

Plain steps then jam against the bounds, or grow without limit beside a singular Jacobian. With
slacks for every row there is always a step, and the multipliers stay below the penalty.
"""

from ..._qp.sparse.ldl import Ldl
from ..problem import Iterate, Problem
from .path import Path
from .progress import Progress

# The first penalty, relative to the functions' scales; its growth; and how often that may happen
# before the SQP loop is left to decide whether the problem is infeasible.
FIRST_PENALTY, GROWTH, MOST_RAISES = 10.0, 10.0, 6
# The penalty binds if a multiplier is within this share of it.
BINDING = 0.1
# It then grows once the error is below `SOLVED`, or `STEPS` steps have left more than the share
# `LEFT` of the violation.
SOLVED, STEPS, LEFT = 1e-2, 3, 0.8


class ElasticPath(Path):
    """A path whose penalty grows until it is exact."""

    def __init__(self, problem: Problem, first: Iterate, ldl: Ldl) -> None:
        super().__init__(problem, first, ldl, FIRST_PENALTY)
        self._violations: list[float] = []
        self._raises = 0

    @property
    def has_converged(self) -> bool:
        """Whether it has been near a solution, or near a point of least violation."""
        return self.seems_infeasible or super().has_converged

    @property
    def seems_infeasible(self) -> bool:
        """Whether no penalty has proved high enough, so that elastic steps would gain nothing."""
        return self._raises > MOST_RAISES

    def _has_settled(self) -> bool:
        """Raise a penalty that proves too low, and say whether it is high enough."""
        interior, point, violations = self._interior, self._point, self._violations
        violations.append(interior.infeasibility(point.iterate.excess))
        if not (point.duals[interior.bounds :] < BINDING * interior.slacks.costs).any():
            return True
        is_slow = len(violations) > STEPS and violations[-1] > LEFT * violations[-1 - STEPS]
        if is_slow or self._progress.error < SOLVED:
            self._raises += 1
            self._violations, self.is_over = [], self._raises > MOST_RAISES
            self._point, self._progress = interior.raise_costs(point, GROWTH), Progress(interior)
            self._best = self._point, self.working_set
        return False
