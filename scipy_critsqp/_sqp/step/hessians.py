"""Decides when a step needs a new Hessian, since each is a call or many."""

from ..._qp.arrays import Matrix
from ..._qp.program import Face
from ..problem import Curvature, Iterate
from .step import Kind, Step

# After a Newton step this short, and this much shorter than the last, the Hessian has not changed
# in any digit that the next step needs.
SETTLED_LENGTH, SETTLED_RATIO = 1e-4, 1e-2


class Hessians:
    """Goes without a Hessian at a vertex, and keeps the last once steps converge fast."""

    def __init__(self, curvature: Curvature) -> None:
        self.curvature = curvature
        self.may_skip = False
        """Whether the constraints alone fixed the last step, and so may fix the next."""
        self._is_lazy, self._is_settled = True, False
        self._latest: Matrix | None = None
        self._length = 0.0

    def at(self, iterate: Iterate) -> Matrix:
        """Return the Hessian for the step from `iterate`."""
        self.may_skip = False
        if not (self._is_settled and iterate.step_length == 1):
            self._latest = self.curvature.hessian(iterate)
        return self._latest

    def observe(self, step: Step) -> None:
        """Note the step that was found."""
        is_newton, is_determined = step.kind is Kind.NEWTON, step.is_determined
        self.may_skip = self._is_lazy and is_newton and is_determined
        self._is_settled = (
            step.length < min(SETTLED_LENGTH, SETTLED_RATIO * self._length)
            and is_newton
            and not (is_determined or self._is_settled)
            and step.model.has_true_hessian
        )
        self._length = step.length

    def learn(self, iterate: Iterate, face: Face | None) -> None:
        """Have the next step use the true Hessian along a face, or everywhere."""
        if not self.curvature.is_known(iterate):
            self.curvature.measure(iterate, face.basis() if face else None)
        self._is_lazy = False
        self.renew()

    def renew(self) -> None:
        """Have the next step use a new Hessian."""
        self.may_skip = self._is_settled = False
