"""The record of a solve, and its best point."""

from math import nan
from typing import NamedTuple

from .._qp.arrays import Array
from .problem import Iterate, Problem

# The rows of x and of the multipliers that are kept take at most this many bytes.
MEMORY_LIMIT = 2**27


class Row(NamedTuple):
    """The scalars recorded for one iterate. The last three describe the step that led to it."""

    fun: float
    violation: float
    residual: float
    extrapolated_residual: float
    extrapolated: bool
    step_length: float
    penalty: float
    hessian_shift: float


class History:
    """Records each iterate. When vectors exceed their limit the oldest are dropped."""

    last: Iterate
    best: Iterate
    """The feasible iterate with the least objective, or else the one with the least violation."""
    _best_rank: tuple[float, float]

    def __init__(self, problem: Problem, allowed_violation: float) -> None:
        self.problem, self.allowed_violation = problem, allowed_violation
        self.rows: list[Row] = []
        self.points: list[Array] = []
        self.multipliers: list[Array] = []
        self.iterations = -1
        """The number of steps taken."""

    def record(
        self,
        iterate: Iterate,
        penalty: float = nan,
        hessian_shift: float = nan,
        extrapolated_residual: float | None = None,
    ) -> None:
        """Add an iterate, with facts of the step that led to it and the residual of its û."""
        rank = max(iterate.violation, self.allowed_violation), iterate.fun
        if not self.rows or rank <= self._best_rank:
            self.best, self._best_rank = iterate, rank
        self.last, residual = iterate, iterate.residual(self.problem)
        self.rows.append(
            Row(
                iterate.fun,
                iterate.violation,
                residual,
                residual if extrapolated_residual is None else extrapolated_residual,
                iterate.extrapolated,
                iterate.step_length,
                penalty,
                hessian_shift,
            )
        )
        self.iterations += 1
        self.points.append(iterate.x)
        self.multipliers.append(iterate.multipliers)
        if len(self.points) * (iterate.x.nbytes + iterate.multipliers.nbytes) > MEMORY_LIMIT:
            del self.points[0], self.multipliers[0]

    def refresh(self) -> None:
        """Bring the last row up to date with the multipliers that its iterate ended with."""
        if self.multipliers[-1] is not self.last.multipliers:
            self.multipliers[-1], row = self.last.multipliers, self.rows[-1]
            residual = self.last.residual(self.problem)
            other = (
                residual if row.extrapolated_residual == row.residual else row.extrapolated_residual
            )
            self.rows[-1] = row._replace(residual=residual, extrapolated_residual=other)
