"""Dense Hessians of the Lagrangian: those at hand, plus an estimate of the rest."""

import numpy as np

from ..._qp.arrays import Array, Matrix, finite_part, magnitude
from ..._qp.secant import damped_bfgs, is_positive_definite, symmetric_rank_one
from ..._sqp.problem import Iterate
from ..knowledge.record import Record
from .lagrangian import Slopes, Terms
from .measurement import MOST_DIRECTIONS, corrected, whole_hessian

# Up to this many variables a measurement costs less than the iterations that it saves.
CHEAP_FROM_GRADIENTS, CHEAP_FROM_VALUES = 1, 2
# Otherwise one is made when the updates since the last have cost as much, and this many more.
# Convergence that is fast is over by then, and the calls are at most doubled.
GRACE = 8
# A measurement holds within this distance, relative to the scales.
MEASUREMENT_RANGE = 1e-3
# Over a shorter move than this, differenced gradients change mostly by their errors.
SHORTEST_MOVE = 1e-7
# BFGS is slow to correct an estimate that is too stiff, so it is first scaled to the curvature
# that each step saw. The first step and later ones may soften it by no more than these.
FIRST_SOFTENING, SOFTENING = 1e-2, 0.1


class DenseCurvature:
    """Implements `Curvature`.

    A guess is updated by BFGS, which keeps it convex. A measurement, or the constraints' part
    beside a known objective's Hessian, may rightly be indefinite. It is updated by SR1 unless it
    and the step are both convex: along a curved valley SR1 takes twice as many iterations.
    """

    def __init__(self, record: Record, option: str, with_objective: bool) -> None:
        self.record, self._option, self._with_objective = record, option, with_objective
        self.estimate: Array | None = None
        """The part of the Hessian that is not at hand."""
        self._previous: Slopes | None = None
        self._measured_at: Array | None = None
        self._updates, self._is_guess, self._is_positive = 0, True, True

    def hessian(self, iterate: Iterate) -> Array:
        """Return the Hessian (3.21) or an estimate of it."""
        x, terms = iterate.x, self._terms(iterate)
        parts = [_dense(part) for *_, part in terms.known_hessians(self.record.request_for(x))]
        if terms.unknown:
            parts.append(self._advanced(iterate, terms))
        else:
            self.estimate = self._previous = None
        return finite_part(sum(parts[1:], parts[0])) if parts else np.zeros((x.size, x.size))

    def is_known(self, iterate: Iterate) -> bool:
        """Say whether the Hessian at `iterate` is given or measured, and not a guess."""
        if not self._terms(iterate).unknown:
            return True
        if self._measured_at is None:
            return False
        distance = (iterate.x - self._measured_at) / self.record.scale(iterate.x)
        return magnitude(distance) <= MEASUREMENT_RANGE

    def measure(self, iterate: Iterate, directions: Array | None) -> None:
        """Replace the guess by a measurement along the columns of `directions`, or everywhere."""
        record, x, terms = self.record, iterate.x, self._terms(iterate)
        self._previous, weighted = Slopes.at(record, x), terms.unknown_functions(record)
        # Axes share their points with the central gradient, so they are the cheaper directions.
        if directions is not None and directions.shape[1] == x.size <= MOST_DIRECTIONS:
            directions = None
        if directions is None or self.estimate is None or not (weighted and self._interval(terms)):
            self.estimate = whole_hessian(record, weighted, x, self._option == "numdifftools")
        else:
            self.estimate = corrected(record, weighted, x, self.estimate, directions)
        self._measured_at = x
        self._updates, self._is_positive, self._is_guess = 0, False, False

    def resume(self, estimate: Array) -> None:
        """Start from an earlier estimate."""
        self.estimate, self._is_positive = estimate, is_positive_definite(estimate)

    def _terms(self, iterate: Iterate) -> Terms:
        return Terms.at(self.record, iterate, self._with_objective, self._option)

    def _interval(self, terms: Terms) -> float:
        """Return the number of updates after which the Hessian is measured."""
        size = self.record.region.lower.size
        has_gradients = all(source.functions[0].has_jacobian for source in terms.unknown)
        if self._option == "bfgs":
            return np.inf
        if self._option != "auto" or size <= (
            CHEAP_FROM_GRADIENTS if has_gradients else CHEAP_FROM_VALUES
        ):
            return 0
        return GRACE + size / (1 if has_gradients else 2)

    def _advanced(self, iterate: Iterate, terms: Terms) -> Array:
        """Bring the estimate to `iterate`, by a measurement or a secant update."""
        record, x, previous = self.record, iterate.x, self._previous
        if previous is None or previous.request.x is not x:
            if self._updates >= self._interval(terms):
                self.measure(iterate, None)
            else:
                self._previous = Slopes.at(record, x)
                if previous and self.estimate is not None:
                    self._update(previous, self._previous, terms, self.estimate)
        else:
            self._previous = Slopes.at(record, x)
        if self.estimate is None:
            objective, scale = record.jacobians.sources[0], record.scale(x)
            is_known = objective in terms.known or not self._with_objective
            self._is_positive = self._option == "bfgs" or not is_known
            force = (magnitude(iterate.gradient * scale) or 1.0) * self._is_positive
            self.estimate = np.diag(force / scale**2)
        return self.estimate

    def _update(self, before: Slopes, after: Slopes, terms: Terms, estimate: Array) -> None:
        self._updates += 1
        move, scale = after.request.x - before.request.x, after.request.scale
        if self.record.jacobians.differenced and magnitude(move / scale) <= SHORTEST_MOVE:
            return
        change, unknown = after.change_since(before, terms.unknown_weights())
        if unknown is not None:
            change = np.where(unknown, estimate.dot(move), change)
        if not self._is_positive:
            if move.dot(change) > 0 and is_positive_definite(estimate):
                self.estimate = damped_bfgs(estimate, move, change)
            else:
                self.estimate = symmetric_rank_one(estimate, move, change, scale)
            return
        ratio = move.dot(change) / move.dot(estimate).dot(move)
        if self._is_guess and abs(ratio) < np.inf:
            estimate = estimate * max(abs(ratio), FIRST_SOFTENING)
        elif 0 < ratio < 1:
            estimate = estimate * max(ratio, SOFTENING)
        self.estimate, self._is_guess = damped_bfgs(estimate, move, change), False


def _dense(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    is_sparse = hasattr(matrix, "toarray")
    dense: Array = matrix.toarray() if is_sparse else matrix @ np.eye(matrix.shape[0])
    return dense
