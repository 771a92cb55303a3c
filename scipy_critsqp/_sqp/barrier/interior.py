"""The problem in the barrier's form, and a primal-dual point inside its inequalities.

The problem is to minimise f(x) and the slacks' costs subject to r = 0 and w ≥ 0. The gaps w are the
distances of x from its finite bounds and then the slacks, and z are their multipliers. The barrier
parameter is called τ, since μ are the multipliers of g, which are also the z of its slacks.
"""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, lowest, magnitude, rescaled, row_norms
from ..._qp.program import WorkingSet
from ..problem import Iterate, Problem
from .slacks import Slacks

# The first gaps are at least this share of their variable's scale, or of their row's.
FIRST_GAP = 1e-2
# The objective's scale is ‖∇f‖∞, but at most this many times the mean entry. Otherwise a terminal
# cost, which outweighs each running cost by the number of steps, would set the first τ.
OUTLIER = 30.0


class Point(NamedTuple):
    """An iterate with its gaps w > 0, their multipliers z > 0, r, and ∇f + Jᵀ(λ, μ)."""

    iterate: Iterate
    gaps: Array
    duals: Array
    residuals: Array
    gradient: Array


class Move(NamedTuple):
    """A direction for x, (λ, μ), w and z."""

    x: Array
    multipliers: Array
    gaps: Array
    duals: Array


class Interior:
    """Where the gaps come from, and the scales of the functions at the first point."""

    def __init__(self, problem: Problem, first: Iterate, penalty: float) -> None:
        """A `penalty`, relative to the functions' scales, makes the problem elastic."""
        self.problem, self.is_free = problem, problem.lower < problem.upper
        lower = (np.isfinite(problem.lower) & self.is_free).nonzero()[0]
        upper = (np.isfinite(problem.upper) & self.is_free).nonzero()[0]
        self._variables = np.concatenate((lower, upper))
        self._signs = np.repeat([1.0, -1.0], (lower.size, upper.size))
        self.bounds = self._variables.size
        """The number of gaps that belong to bounds."""
        self.of_inequalities = slice(
            self.bounds, self.bounds + first.constraints.size - problem.equalities
        )
        """Where the slacks of g are among the gaps."""

        scale = self.scale(first.x)
        slopes = abs(first.gradient * scale)
        mean_slope = slopes.sum() / max(np.count_nonzero(slopes), 1)
        self.objective_scale = float(min(magnitude(slopes), OUTLIER * mean_slope)) or 1.0
        norms = row_norms(rescaled(first.jacobian, None, scale))
        # A gradient may be small only by chance, as that of x² near 0, so it is judged by the rest.
        usual = min(float(np.median(norms[norms > 0])), 1.0) if norms.any() else 1.0
        # Where it is zero, the constraint's value is all that shows its units.
        values = np.where(first.constraints, abs(first.constraints), 1.0)
        self.constraint_scale: Array = np.where(norms > 0, np.maximum(norms, usual), values)

        limits = np.concatenate((problem.lower[lower], problem.upper[upper]))
        gaps = self.along_bounds(first.x) - self._signs * limits
        duals = self.objective_scale / scale[self._variables]
        self.is_elastic = bool(penalty)
        self.slacks, slacks, slack_duals, multipliers = (
            self._elastic_start(first, penalty) if penalty else self._plain_start(first)
        )
        gaps, duals = np.append(gaps, slacks), np.append(duals, slack_duals)
        self.first = self.point(first, multipliers, gaps, duals)
        self.first_infeasibility = self.infeasibility(first.excess)

    def raise_costs(self, point: Point, factor: float) -> Point:
        """Multiply the slacks' costs, and return `point` with multipliers that pay for that."""
        duals = point.duals.copy()
        duals[self.bounds :] += (factor - 1) * self.slacks.costs
        self.slacks = self.slacks._replace(costs=factor * self.slacks.costs)
        return point._replace(duals=duals)

    def objective(self, iterate: Iterate, gaps: Array) -> float:
        """Return f with the slacks' costs."""
        return iterate.fun + float(self.slacks.costs.dot(gaps[self.bounds :]))

    def point(self, iterate: Iterate, multipliers: Array, gaps: Array, duals: Array) -> Point:
        """Return a point, giving its new `iterate` the λ of `multipliers` and the μ of `duals`."""
        equalities = multipliers[: self.problem.equalities]
        iterate.multipliers = np.concatenate((equalities, duals[self.of_inequalities]))
        gradient = iterate.lagrangian_gradient(iterate.multipliers)
        return Point(iterate, gaps, duals, self.residuals(iterate, gaps), gradient)

    def scale(self, x: Array) -> Array:
        """Return the scale of each variable, which is zero for one that is fixed."""
        return self.problem.knowledge.scale(x) * self.is_free

    def residuals(self, iterate: Iterate, gaps: Array) -> Array:
        """Return r."""
        return iterate.constraints + self.slacks.sums(self.slacks.signs * gaps[self.bounds :])

    def infeasibility(self, residuals: Array) -> float:
        """Return θ = ‖r‖₁, with each row in its own scale."""
        return float(abs(residuals / self.constraint_scale).sum())

    def along_bounds(self, move: Array) -> Array:
        """Return how a move of x changes the bounds' gaps."""
        changes: Array = self._signs * move.take(self._variables)
        return changes

    def bound_forces(self, duals: Array) -> Array:
        """Return Σ zᵢ ∇wᵢ over the bounds."""
        return self.bound_sums(self._signs * duals[: self.bounds])

    def bound_sums(self, values: Array) -> Array:
        """Return for each variable the sum of the values of its bounds."""
        return np.bincount(self._variables, values[: self.bounds], self.is_free.size).astype(float)

    def working_set(self, point: Point, predictor: Move) -> WorkingSet:
        """Return the constraints with dw / w < dz / z in the step for w z = 0: Tapia's test."""
        is_held = predictor.gaps * point.duals < predictor.duals * point.gaps
        sides = np.where(
            self.is_free, np.sign(self.bound_forces(np.where(is_held, -1.0, 0.0))), -1.0
        )
        rows = np.append(np.ones(self.problem.equalities, bool), is_held[self.of_inequalities])
        return WorkingSet(rows.nonzero()[0], sides)

    def _plain_start(self, first: Iterate) -> tuple[Slacks, Array, Array, Array]:
        """Return the slacks, their first values and multipliers, and those of the constraints."""
        equalities, count = self.problem.equalities, first.constraints.size
        scale = self.constraint_scale[equalities:]
        values = np.maximum(-first.constraints[equalities:], FIRST_GAP * scale)
        return (
            Slacks.plain(equalities, count),
            values,
            self.objective_scale / scale,
            np.zeros(count),
        )

    def _elastic_start(self, first: Iterate, penalty: float) -> tuple[Slacks, Array, Array, Array]:
        """Return the same on the central path, for a τ that is a row's mean cost."""
        weights = penalty * self.objective_scale / self.constraint_scale
        slacks = Slacks.elastic(self.problem.equalities, weights)
        barrier = max(self.objective_scale, weights.dot(first.excess) / weights.size)
        values = slacks.central(first.constraints, barrier)
        return slacks, values, barrier / values, weights - barrier / values[weights.size :]


def inside_bounds(problem: Problem, x: Array) -> Array:
    """Return the nearest point that leaves the first gap to each bound."""
    margin = FIRST_GAP * np.minimum(problem.knowledge.scale(x), problem.upper - problem.lower)
    return problem.inside(np.clip(x, problem.lower + margin, problem.upper - margin))


def longest_step(values: Array, changes: Array, fraction: float = 1.0) -> float:
    """Return the largest α ≤ 1 with values + α changes ≥ (1 − fraction) values."""
    fastest = -lowest(changes / values)
    return 1.0 if fastest <= fraction else fraction / fastest
