"""Dense Hessians of the Lagrangian: those at hand, plus an estimate of the rest."""

from collections import deque
from math import isfinite

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, Matrix, all_finite, finite_part, magnitude, relative_magnitude
from ..._qp.secant import is_positive_definite
from ..._sqp.problem import Iterate
from ..differences.central import STENCIL_RANGE
from ..differences.request import Slopes
from ..knowledge.record import Record
from ..structure.degree import line
from .estimate import Estimate, Origin
from .face import ActiveSet
from .lagrangian import Terms
from .measurement import MOST_DIRECTIONS, Measurement
from .secants import Secant

# Up to this many variables a measurement costs less than the iterations that it saves. From
# gradients it does up to the second figure at a singular solution, where updates converge slowly.
CHEAP, CHEAP_IF_SINGULAR = 2, 3
# Otherwise one is made when the updates since the last have cost as much, and this many more. So
# the calls are at most doubled. It waits while ‖sₖ‖ < FAST_CONTRACTION · ‖sₖ₋₂‖.
GRACE, FAST_CONTRACTION = 12, 0.1
# A measurement holds within this distance, relative to the scales.
MEASUREMENT_RANGE = 1e-3
# Over a shorter move than this, differenced gradients change mostly by their errors.
SHORTEST_MOVE = 1e-7
# The rest of the way to the solution is taken to be at most this many times the last step.
REMAINING_STEPS = 10.0


class DenseCurvature:
    """Implements `Curvature`. `option` is the user's choice of how missing Hessians are found."""

    def __init__(self, record: Record, option: str, with_objective: bool) -> None:
        self._record, self._option, self._with_objective = record, option, with_objective
        self._estimate: Estimate | None = None
        self._has_objective: bool | None = None
        """Whether the estimate stands for the objective's Hessian too, if that is known."""
        self._previous: Slopes | None = None
        self._secants: deque[Secant] = deque(maxlen=MOST_DIRECTIONS)
        self._updates, self._is_singular = 0, False
        self._measured_at: Array | None = None

    @property
    def estimate(self) -> Array | None:
        """The part of the Hessian that is not at hand."""
        return self._estimate and self._estimate.matrix

    def hessian(self, iterate: Iterate) -> Array:
        """Return the Hessian (3.21) or an estimate of it."""
        x, terms = iterate.x, self._terms(iterate)
        may_learn = bool(terms.unknown) and self._with_objective and self._option == "auto"
        # At the start a chord costs a call, which does not pay if a measurement is as cheap.
        is_early = self._previous is None and x.size <= CHEAP
        if may_learn and not is_early and self._record.learn_curvature(x, terms.weights):
            self._estimate, terms = None, self._terms(iterate)
        parts = self._known_part(x, terms)
        if terms.unknown:
            parts.append(self._advanced(iterate, terms).matrix)
        else:
            self._estimate = self._previous = None
        return _finite_sum(parts, x.size)

    def is_known(self, iterate: Iterate) -> bool:
        """Say whether the Hessian at `iterate` is given or measured, and not a guess."""
        return self._was_measured_near(iterate.x) or not self._terms(iterate).unknown

    def measure(self, iterate: Iterate, directions: Array | None) -> None:
        """Replace the guess by a measurement along the columns of `directions`, or everywhere."""
        x, terms, estimate = iterate.x, self._terms(iterate), self._estimate
        self._previous = self._record.slopes(x)
        is_lost = estimate is None or not all_finite(estimate.matrix)
        if directions is None or estimate is None or is_lost or self._option == "numdifftools":
            estimate = Estimate(
                Measurement(self._record, terms, x).whole(self._option), Origin.MEASUREMENT
            )
        elif directions.size:
            scale, measurement = self._record.scale(x), Measurement(self._record, terms, x)
            guess, known = estimate.along(directions, scale), self._known_part(x, terms)
            block = measurement.searched(
                directions, guess, self._secants, _finite_sum(known, x.size)
            )
            estimate = estimate.with_block(directions, scale, block)
        self._adopt(estimate, x, terms)

    def resume(self, estimate: Array) -> None:
        """Start from an earlier estimate."""
        origin = Origin.GUESS if is_positive_definite(estimate) else Origin.MEASUREMENT
        self._estimate, self._has_objective = Estimate(estimate, origin), None

    def _adopt(self, estimate: Estimate, x: Array, terms: Terms) -> None:
        self._estimate, self._has_objective = estimate, terms.guesses_objective
        self._updates, self._measured_at = 0, x

    def _known_part(self, x: Array, terms: Terms) -> list[Matrix]:
        return [part for _, _, part in terms.known_hessians(self._record.request_for(x))]

    def _terms(self, iterate: Iterate) -> Terms:
        return Terms.at(self._record, iterate, self._with_objective, self._option)

    def _was_measured_near(self, x: Array) -> bool:
        at = self._measured_at
        return (
            at is not None
            and relative_magnitude(x - at, self._record.scale(x)) <= MEASUREMENT_RANGE
        )

    def _advanced(self, iterate: Iterate, terms: Terms) -> Estimate:
        """Bring the estimate to `iterate`, by a measurement or a secant update."""
        before, after = self._previous, self._record.slopes(iterate.x)
        self._previous, has_moved = after, before is None or before.request.x is not iterate.x
        move, scale = 0.0, after.request.scale
        if before and self._option == "auto":
            move = relative_magnitude(iterate.x - before.request.x, scale)
        self._is_singular |= iterate.extrapolated and magnitude(iterate.multipliers) > 0
        if has_moved and self._updates >= self._whole_interval(terms, iterate.x.size):
            whole = Measurement(self._record, terms, iterate.x, move).whole(self._option)
            self._adopt(Estimate(whole, Origin.MEASUREMENT), iterate.x, terms)
        elif self._estimate is None or self._has_objective not in (None, terms.guesses_objective):
            self._measured_at = None
            self._estimate = self._guess(iterate, scale, terms.guesses_objective)
        elif has_moved and before:
            self._update(self._estimate, before, after, terms)
            if self._option == "auto" and self._with_objective and iterate.step_length >= 1:
                self._measure_face_if_due(iterate, terms, self._estimate, move)
        assert self._estimate is not None
        self._has_objective = terms.guesses_objective
        return self._estimate

    def _guess(self, iterate: Iterate, scale: Array, has_objective: bool) -> Estimate:
        """Return a multiple of the identity, or zero for constraints.

        Its step is as long as the scales, unless f curves more: near a minimiser ∇f is no guide.
        """
        if not has_objective and self._option != "bfgs":
            return Estimate(np.zeros((scale.size, scale.size)), Origin.MEASUREMENT)
        slope = magnitude(iterate.gradient * scale)
        if self._option == "auto" and not self._record.layout.kept.size:
            slope = max(slope, self._curvature_on_line(iterate, scale))
        return Estimate(np.diag((slope or 1.0) / scale**2), Origin.GUESS)

    def _curvature_on_line(self, iterate: Iterate, scale: Array) -> float:
        """Return sᵀ∇²f s / sᵀs in scaled variables, from the call that has shown f's degree."""
        end = line(self._record.region, iterate.x, scale)[0]
        move, there = end - iterate.x, self._record.functions[0].values(end).item()
        rise = there - iterate.fun - iterate.gradient.dot(move)
        curvature = float(2 * rise / (move / scale).dot(move / scale))
        return curvature if isfinite(curvature) else 0.0

    def _update(self, estimate: Estimate, before: Slopes, after: Slopes, terms: Terms) -> None:
        self._updates += 1
        start, scale = before.request.x, after.request.scale
        move = after.request.x - start
        length = relative_magnitude(move, scale)
        shortest = SHORTEST_MOVE if self._record.jacobians.differenced else 0.0
        # Under noise they do so over any move within the range of a measurement.
        is_spoilt = self._record.noise.is_heard and self._was_measured_near(after.request.x)
        if length > shortest and not is_spoilt:
            change, unknown = after.change_since(before, terms.unknown_weights())
            if unknown is not None:
                change = np.where(unknown, estimate.matrix.dot(move), change)
            self._secants.appendleft(Secant(start, move, change, length, shortest / length))
            self._estimate = estimate.updated(move, change, scale)

    def _whole_interval(self, terms: Terms, size: int) -> float:
        """Return the number of updates after which the whole Hessian is measured."""
        if self._option == "bfgs":
            return np.inf
        cheap = CHEAP_IF_SINGULAR if self._is_singular and terms.have_gradients else CHEAP
        if self._option != "auto" or size <= cheap:
            return 0
        return GRACE + (size if terms.have_gradients else size / 2)

    def _measure_face_if_due(
        self, iterate: Iterate, terms: Terms, estimate: Estimate, move: float
    ) -> None:
        """Measure along the active constraints, where that costs less than further updates.

        From values it does as soon as the differences turn central. It shares their points, ends
        the solve in Newton's steps, and is needed for the second-order test anyway. From
        gradients it does if the solve has begun so near the end that updates have had no time.
        """
        record, secants, x = self._record, self._secants, iterate.x
        is_ending = move <= STENCIL_RANGE and self._measured_at is None
        is_ending &= len(secants) <= 1 or not terms.have_gradients
        is_fast = len(secants) > 2 and move < FAST_CONTRACTION * secants[2].length
        if not is_ending and (self._updates <= GRACE or is_fast):
            return
        scale, is_near = record.scale(x), move <= MEASUREMENT_RANGE
        # A force that the rest of the way could remove may be zero at the solution.
        least = (
            REMAINING_STEPS * move * abs(estimate.matrix * scale * scale[:, None]).max() * is_near
        )
        active = ActiveSet.at(iterate, record.region, record.layout.equalities, scale, least)
        count = active.freedom
        cost = (
            count if terms.have_gradients else count * (count + 3) / 2 / (active.is_free.sum() + 1)
        )
        if count and (self._updates >= GRACE + cost or (is_ending and count <= MOST_DIRECTIONS)):
            directions = active.directions()
            block = Measurement(record, terms, x, move).along(directions)
            if not (all_finite(block) and all_finite(estimate.along(directions, scale))):
                return
            self._estimate = estimate.with_block(directions, scale, block)
            self._updates, self._measured_at = 0, x if is_near else None


@kernel
def _finite_sum(parts: list[Matrix], size: int) -> Array:
    return finite_part(sum(map(_dense, parts), np.zeros((size, size))))


def _dense(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    is_sparse = hasattr(matrix, "toarray")
    dense: Array = matrix.toarray() if is_sparse else matrix @ np.eye(matrix.shape[0])
    return dense
