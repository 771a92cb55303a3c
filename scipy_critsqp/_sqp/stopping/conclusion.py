"""What a point that has passed the KKT test must still survive to be called a solution."""

from ..._qp.arrays import Array, magnitude
from ..._qp.program import Face
from ..problem import Iterate
from ..status import Detail, Status, Stop
from ..step.direction import Direction
from ..step.line_search import LineSearch
from . import optimality
from .escape import critical_face, leave_false_cusp, leave_saddle
from .polishing import Candidate

# A Hessian is not the solution's if its multipliers are off by this share.
STALE = 1e-2


class Conclusion:
    """Success needs derivatives good enough to tell, and no way down along the true curvature."""

    def __init__(self, direction: Direction, search: LineSearch) -> None:
        self.direction, self.search = direction, search
        self.problem, self.tolerances = direction.problem, direction.tolerances
        self.success: Stop | None = None
        """Set once the point that was returned is the solution."""
        self._escaped: tuple[float, Iterate, Detail | None] | None = None
        self._has_renewed = False

    def __call__(self, candidate: Candidate) -> Iterate:
        """Return the point to go on from, or to stop at."""
        iterate, step, model = candidate.iterate, candidate.step, candidate.step.model
        multipliers, is_stale = self._multipliers(candidate)
        iterate.multipliers = multipliers / model.row_norms
        face, pressure = critical_face(step), optimality.multiplier_ratio(model, multipliers)
        is_moderate = pressure < optimality.SUSPECT
        is_pinned = face.is_vertex and is_moderate and not optimality.shrunk_rows(model).any()
        is_sharp = is_pinned or optimality.is_resolved(model, self.tolerances)
        is_sharp = is_sharp and self.problem.knowledge.confirms(iterate.x)
        if not is_sharp and self.direction.sharpen(iterate, stalled=False):
            return iterate
        if not face.is_vertex and self._improves_model(candidate, face, is_stale and is_moderate):
            return iterate
        if self._escaped and iterate.fun >= self._escaped[0]:
            return self._succeed(*self._escaped[1:])

        detail = None
        if pressure > optimality.DIVERGING:
            detail = Detail.NO_MULTIPLIERS
        elif not optimality.meets_tolerance(
            iterate, model, multipliers, self.tolerances, is_pinned
        ):
            detail = Detail.LIMITED_ACCURACY
        lower = None if is_moderate else leave_false_cusp(self.search, iterate, step)
        lower = lower or leave_saddle(self.search, iterate, step, face)
        if lower is None:
            return self._succeed(iterate, detail)
        # If the escape leads to nothing lower, this point stands.
        self._escaped = iterate.fun - step.noise - self.tolerances.residual(model), iterate, detail
        self._has_renewed = False
        self.direction.cap.lift()
        return lower

    def _succeed(self, iterate: Iterate, detail: Detail | None) -> Iterate:
        self.success = Stop(Status.CONVERGED, iterate, detail)
        return iterate

    def _improves_model(self, candidate: Candidate, face: Face, is_stale: bool) -> bool:
        """Mend a Hessian or a size that could hide a way down; say whether one needed it."""
        iterate, model, direction = candidate.iterate, candidate.step.model, self.direction
        if not model.has_true_hessian:
            direction.hessians.learn(iterate, face)
            return True
        if is_stale and not self._has_renewed:
            self._has_renewed = True
            direction.hessians.renew()
            return True
        growth = optimality.hidden_growth(model, candidate.multipliers)
        has_grown = growth is not None and bool(
            self.problem.knowledge.grow_scales(iterate.x, growth)
        )
        if has_grown:
            direction.cap.lift()
        return has_grown

    def _multipliers(self, candidate: Candidate) -> tuple[Array, bool]:
        """Return scaled multipliers, and whether the Hessian was formed with very different ones.

        Where they are not unique the iterate's own are kept, such as a critical one that drew it.
        """
        iterate, found, model = candidate.iterate, candidate.multipliers, candidate.step.model
        own = iterate.multipliers * model.row_norms
        scale = max(magnitude(found), optimality.LOOSEST * model.objective_scale)
        if magnitude(own - found) <= STALE * scale:
            return found, False
        is_moderate = optimality.multiplier_ratio(model, own) < optimality.SUSPECT
        if is_moderate and optimality.balances(model, own, self.tolerances):
            return own, False
        return found, True
