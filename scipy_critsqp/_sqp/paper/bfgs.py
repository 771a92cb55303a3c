"""The matrices H of SQP-BFGS."""

import numpy as np

from ..._qp.arrays import Array
from ..._qp.secant import damped_bfgs, is_positive_definite
from ..problem import Iterate


class PowellBfgs:
    """The identity, updated by BFGS with Powell's correction (Nocedal and Wright, 18.2)."""

    def __init__(self) -> None:
        self.estimate: Array | None = None
        self._previous: Iterate | None = None

    def hessian(self, u: Iterate) -> Array:
        """Return H, updated for the step that led to `u`."""
        previous, self._previous = self._previous, u
        if self.estimate is None:
            self.estimate = np.eye(u.x.size)
        if previous:
            # Both gradients of the Lagrangian are taken with the new multipliers.
            new = u.multipliers
            change = u.lagrangian_gradient(new) - previous.lagrangian_gradient(new)
            self.estimate = damped_bfgs(self.estimate, u.x - previous.x, change)
        return self.estimate

    def resume(self, estimate: Array) -> None:
        """Start from an earlier estimate, if it is positive definite."""
        if is_positive_definite(estimate):
            self.estimate = estimate
