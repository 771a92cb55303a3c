"""The user's tolerances, in the scale of a subproblem."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, highest
from ..problem import Iterate
from .model import Model


class Tolerances(NamedTuple):
    """The options `tol` and `ctol`. Each is tightened for a function whose scale is below one."""

    optimality: float
    violation: float

    def residual(self, model: Model) -> float:
        """Return the KKT residual allowed: tol · max(‖∇f‖, min(max(objective scale, ‖H‖), 1))."""
        nearby = max(model.objective_scale, model.program.hessian_norm)
        return self.optimality * max(model.gradient_norm, min(nearby, 1.0))

    def excess(self, model: Model) -> Array:
        """Return the violation allowed for each constraint: ctol · min(its scale, 1)."""
        return self.violation * np.minimum(model.constraint_scale, 1.0)

    def is_feasible(self, iterate: Iterate, model: Model) -> bool:
        """Say whether each constraint meets its tolerance."""
        return (
            iterate.violation <= self.violation
            and highest(iterate.excess - self.excess(model)) <= 0
        )

    def is_feasible_within_noise(self, iterate: Iterate, model: Model) -> bool:
        """Say whether each constraint meets its tolerance, or is violated only by its error."""
        allowed = np.maximum(self.excess(model), model.errors.constraints)
        return highest(iterate.excess - allowed) <= 0
