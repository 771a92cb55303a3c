"""The user's tolerances, in the scale of a subproblem."""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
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
        return iterate.violation <= self.violation and _is_within(
            iterate.excess, model.constraint_scale, self.violation, 0.0
        )

    def is_feasible_within_noise(self, iterate: Iterate, model: Model) -> bool:
        """Say whether each constraint meets its tolerance, or is violated only by its error."""
        errors = model.errors.constraints
        return _is_within(iterate.excess, model.constraint_scale, self.violation, errors)


@kernel
def _is_within(excess: Array, scales: Array, tolerance: float, errors: Array | float) -> bool:
    return highest(excess - np.maximum(tolerance * np.minimum(scales, 1.0), errors)) <= 0
