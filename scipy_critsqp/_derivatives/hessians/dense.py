"""Dense Hessians of the Lagrangian: what was given, plus an estimate of the rest."""

from typing import TYPE_CHECKING

import numpy as np

from ..._functions.function import Function
from ..._qp.arrays import Array, Matrix, finite_part, magnitude
from ..._qp.secant import damped_bfgs, is_positive_definite, symmetric_rank_one
from ..._sqp.problem import Iterate
from .measurement import MOST_DIRECTIONS, corrected, whole_hessian
from .second_differences import Weighted, gradient_change

if TYPE_CHECKING:
    from ..problem import UserProblem

# Up to this many variables a measurement costs less than the iterations that it saves.
CHEAP_FROM_GRADIENTS, CHEAP_FROM_VALUES = 3, 2
# Otherwise one is made when the updates since the last have cost as much, and this many more.
# Convergence that is fast is over by then, and the calls are at most doubled.
GRACE = 8
# A measurement holds within this distance, relative to the variables.
MEASUREMENT_RANGE = 1e-3
# Over a shorter move than this, differenced gradients change mostly by their errors.
SHORTEST_MOVE = 1e-7
# BFGS is slow to correct an estimate that is too stiff, so it is first scaled to the curvature
# that each step saw. The first step and later ones may soften it by no more than these.
FIRST_SOFTENING, SOFTENING = 1e-2, 0.1


class DenseCurvature:
    """Implements `Curvature`.

    A guess is updated by BFGS, which keeps it convex. A measurement, or the constraints' part
    beside a given objective's Hessian, may rightly be indefinite. It is updated by SR1 unless it
    and the step are both convex: along a curved valley SR1 takes twice as many iterations.
    """

    def __init__(self, problem: "UserProblem", with_objective: bool) -> None:
        self.problem, self.with_objective = problem, with_objective
        self.estimate: Array | None = None
        """The part of the Hessian that was not given."""
        functions = problem.functions if with_objective else problem.functions[1:]
        self._missing = [f for f in functions if f.lacks_hessian]
        source, size = problem.hessian_source, problem.lower.size
        is_asked = any(function.given.hessian_scheme for function in self._missing)
        has_gradients = all(function.has_jacobian for function in self._missing)
        cheap = CHEAP_FROM_GRADIENTS if has_gradients else CHEAP_FROM_VALUES
        if source == "bfgs":
            self._interval = np.inf
        elif source != "auto" or size <= cheap or is_asked:
            self._interval = 0
            for group in problem.jacobians.differences:
                group.is_central = True
        else:
            self._interval = GRACE + size / (1 if has_gradients else 2)
        self._is_positive = source == "bfgs" or problem.functions[0] in self._missing
        self._previous: tuple[Array, dict[Function, Matrix]] | None = None
        self._measured_at: Array | None = None
        self._updates, self._is_guess = 0, True

    def hessian(self, iterate: Iterate) -> Array:
        """Return the Hessian (3.21) or an estimate of it."""
        x, weighted = iterate.x, self.problem.weights(iterate.multipliers, self.with_objective)
        parts = [_dense(f.hessian(x, weights)) for f, weights in weighted if f.has_hessian]
        if self._missing:
            parts.append(self._advanced(iterate, [p for p in weighted if not p[0].has_hessian]))
        return finite_part(sum(parts[1:], parts[0])) if parts else np.zeros((x.size, x.size))

    def is_known(self, iterate: Iterate) -> bool:
        """Say whether the Hessian at `iterate` is given or measured, and not a guess."""
        if not self._missing or self._measured_at is None:
            return not self._missing
        distance = (iterate.x - self._measured_at) / self.problem.units.size(iterate.x)
        return magnitude(distance) <= MEASUREMENT_RANGE

    def measure(self, iterate: Iterate, directions: Array | None) -> None:
        """Replace the guess by a measurement along the columns of `directions`, or everywhere."""
        problem, x = self.problem, iterate.x
        weighted = [
            (function, weights)
            for function, weights in problem.weights(iterate.multipliers, self.with_objective)
            if not function.has_hessian and not problem.jacobians.is_linear(function, x)
        ]
        # Axes share their points with the central gradient, so they are the cheaper directions.
        if directions is not None and directions.shape[1] == x.size <= MOST_DIRECTIONS:
            directions = None
        if directions is None or self.estimate is None or not (weighted and self._interval):
            self.estimate = whole_hessian(problem, weighted, x)
        else:
            self.estimate = corrected(problem, weighted, x, self.estimate, directions)
        self._measured_at, self._previous = x, (x, problem.jacobians(x))
        self._updates, self._is_positive, self._is_guess = 0, False, False

    def resume(self, estimate: Array) -> None:
        """Start from an earlier estimate."""
        if self._missing:
            self.estimate = estimate
            self._is_positive &= is_positive_definite(estimate)

    def _advanced(self, iterate: Iterate, weighted: Weighted) -> Array:
        """Bring the estimate to `iterate`, by a measurement or a secant update."""
        problem, x, previous = self.problem, iterate.x, self._previous
        if previous is None or previous[0] is not x:
            if self._updates >= self._interval:
                self.measure(iterate, None)
            else:
                self._previous = x, problem.jacobians(x)
                if previous:
                    change = gradient_change(weighted, previous[1], self._previous[1], x.size)
                    self._update(x - previous[0], change, problem.units.size(x))
        if self.estimate is None:
            size = problem.units.size(x)
            force = (magnitude(iterate.gradient * size) or 1.0) * self._is_positive
            self.estimate = np.diag(force / size**2)
        return self.estimate

    def _update(self, move: Array, change: Array, size: Array) -> None:
        self._updates += 1
        estimate = self.estimate
        is_blurred = self.problem.jacobians.differences and magnitude(move / size) <= SHORTEST_MOVE
        if estimate is None or is_blurred:
            return
        if not self._is_positive:
            if move.dot(change) > 0 and is_positive_definite(estimate):
                self.estimate = damped_bfgs(estimate, move, change)
            else:
                self.estimate = symmetric_rank_one(estimate, move, change, size)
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
