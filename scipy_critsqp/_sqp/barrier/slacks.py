"""The variables that turn the constraints c = (h, g) into equations r = c + Σ ±w = 0."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, Indices


class Slacks(NamedTuple):
    """For each slack w ≥ 0: its row, its sign in r, and its cost in the objective.

    The first are those of g + s = 0, which cost nothing. An elastic problem also has one with a
    plus for each equality, and then one with a minus for each row, which pay for a violation.
    """

    rows: Indices
    signs: Array
    costs: Array
    size: int
    """The number of constraints."""

    @classmethod
    def plain(cls, equalities: int, count: int) -> "Slacks":
        """Return the slacks of the inequalities."""
        rows = np.arange(equalities, count)
        return cls(rows, np.ones(rows.size), np.zeros(rows.size), count)

    @classmethod
    def elastic(cls, equalities: int, weights: Array) -> "Slacks":
        """Return the slacks of the ℓ₁ penalty function with these weights."""
        count = weights.size
        rising = np.roll(np.arange(count), -equalities)
        rows, signs = np.append(rising, np.arange(count)), np.repeat([1.0, -1.0], count)
        costs = weights[rows]
        costs[: count - equalities] = 0.0
        return cls(rows, signs, costs, count)

    def sums(self, values: Array) -> Array:
        """Return for each row the sum of the values of its slacks."""
        return np.bincount(self.rows, values, self.size).astype(float, copy=False)

    def along(self, multipliers: Array) -> Array:
        """Return ±λ for each slack."""
        signed: Array = self.signs * multipliers.take(self.rows)
        return signed

    def central(self, constraints: Array, barrier: float) -> Array:
        """Return the elastic slacks that minimise Σ cost · w − τ log w subject to r = 0."""
        total = self.sums(self.costs).take(self.rows)
        tilt = total * self.along(constraints)
        slacks: Array = (2 * barrier + (np.hypot(2 * barrier, tilt) - tilt)) / (2 * total)
        return slacks
