"""Step 1 of Algorithm 3.1: decides when a step needs a new Hessian, since each costs calls."""

from ..._qp.arrays import Matrix
from ..._qp.program import Face
from ..problem import Curvature, Iterate
from .step import Kind, Step

# After a Newton step with ‖pₖ‖ < min(SETTLED_LENGTH, SETTLED_RATIO · ‖pₖ₋₁‖), the Hessian has not
# changed in any digit that the next step needs.
SETTLED_LENGTH, SETTLED_RATIO = 1e-4, 1e-2


class HessianSchedule:
    """Goes without a Hessian at a vertex, and keeps the last once steps converge fast."""

    def __init__(self, curvature: Curvature) -> None:
        self.curvature = curvature
        self.may_skip = False
        """Whether the constraints alone fixed the last step, and so may fix the next."""
        self._skips_at_vertices, self._is_settled = True, False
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
        self.may_skip = self._skips_at_vertices and is_newton and is_determined
        self._is_settled = (
            step.length < min(SETTLED_LENGTH, SETTLED_RATIO * self._length)
            and is_newton
            and not (is_determined or self._is_settled)
            and step.model.has_true_hessian
        )
        self._length = step.length

    def measure(self, iterate: Iterate, face: Face | None) -> None:
        """Have the next step use the true Hessian at `iterate`, along a face or everywhere."""
        if not self.curvature.is_known(iterate):
            self.curvature.measure(iterate, face.basis() if face else None)
        self.may_skip = self._is_settled = self._skips_at_vertices = False
