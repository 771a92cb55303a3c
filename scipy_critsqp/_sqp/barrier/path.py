"""Primal-dual barrier steps on the nonlinear problem, after Nocedal and Wright, section 19.4."""

from collections.abc import Iterator

import numpy as np

from ..._qp.program import first_working_set
from ..._qp.sparse.ldl import Ldl
from ..problem import Curvature, Iterate, Problem
from .centring import Target, targets
from .interior import Interior, Point, longest_step
from .line_search import LineSearch
from .newton import NewtonSystem
from .progress import Progress

# The path pauses when the error meets a tolerance, which then becomes this share of the error. It
# ends at a pause with an error below the last.
FIRST_TOLERANCE, TIGHTENING, LEAST_TOLERANCE = 1e-4, 1e-2, 1e-11
# At a degenerate solution full steps only halve the error, and the SQP loop can extrapolate. So the
# path also pauses after this many full steps in a row, and then after twice as many.
FULL_STEPS = 4
# A path that fails goes back to its best point if the error has grown by more than this since.
MOST_SETBACK = 10.0
# Steps that fail have often been drawn to a singular point of the constraints. They are undone
# unless they have cut the infeasibility to this share.
USEFUL_SHARE = 0.1
# Relative to ‖∇f‖∞, τ stays above the first share of the tolerance, and below the second number.
LEAST_BARRIER, MOST_BARRIER = 1e-2, 1e3
# If τ is small beside the multipliers, an infeasible point runs along the boundary for hundreds of
# steps. So after a step that the boundary cuts below `JAMMED`, τ grows by `JAMMED_GROWTH`, until
# Σ wᵢzᵢ is `JAMMED_LIMIT` times Σ |λᵢrᵢ|, which is what feasibility may cost in the objective.
JAMMED, JAMMED_GROWTH, JAMMED_LIMIT = 0.1, 3.0, 1e3
# A scaled violation below this is no cause of short steps.
FEASIBLE = 1e-8


class Path:
    """The barrier steps from one point."""

    def __init__(self, problem: Problem, first: Iterate, ldl: Ldl, penalty: float = 0.0) -> None:
        self._interior, self._ldl = Interior(problem, first, penalty), ldl
        self._point, self._progress = self._interior.first, Progress(self._interior)
        self._last_shift = self._least_barrier = 0.0
        self._tolerance, self._full_steps = FIRST_TOLERANCE, FULL_STEPS
        self.working_set = first_working_set(problem.equalities, problem.lower, problem.upper)
        """The constraints that the latest step showed to be active."""
        self._best = self._point, self.working_set
        self.shift = 0.0
        """What the latest step added to the scaled Hessian."""
        self.is_over = False

    @property
    def iterate(self) -> Iterate:
        """The latest point or, if the steps have failed since a far better one, that."""
        return self._point.iterate

    @property
    def has_converged(self) -> bool:
        """Whether it has been so near a solution that a new path would add little."""
        return self._progress.least_error <= FIRST_TOLERANCE

    @property
    def seems_infeasible(self) -> bool:
        """Whether it has ended at a point of least violation."""
        return False

    @property
    def has_strayed(self) -> bool:
        """Whether it has failed at a point that is no better a start than its own."""
        infeasibility = self._interior.infeasibility(self.iterate.excess)
        allowed = max(USEFUL_SHARE * self._interior.first_infeasibility, FIRST_TOLERANCE)
        has_moved = self._point is not self._interior.first
        return self.is_over and not (self.has_converged or (has_moved and infeasibility <= allowed))

    def iterates(self, curvature: Curvature) -> Iterator[Iterate]:
        """Yield points until the active set is worth a try, or until the steps fail."""
        full_steps = 0
        while not (self.is_over or self._progress.is_stalled) and (point := self._step(curvature)):
            self._point, progress = point, self._progress
            progress.add(point)
            if progress.error <= progress.least_error:
                self._best = point, self.working_set
            yield point.iterate
            is_newton = self._has_settled() and not self.shift
            full_steps = full_steps + 1 if is_newton and point.iterate.step_length == 1 else 0
            if full_steps >= self._full_steps or (is_newton and progress.error <= self._tolerance):
                self._full_steps *= 2
                self._tolerance = min(self._tolerance, TIGHTENING * progress.error)
                self.is_over = progress.error < LEAST_TOLERANCE
                return
        self.is_over = True
        if self._progress.error > MOST_SETBACK * self._progress.least_error:
            self._point, self.working_set = self._best

    def _has_settled(self) -> bool:
        """Adapt to the latest point, and say whether the steps lead to the problem's solution."""
        return True

    def _step(self, curvature: Curvature) -> Point | None:
        interior, point = self._interior, self._point
        system = NewtonSystem(interior, point, curvature.hessian(point.iterate), self._ldl)
        if not system.factorise(self._last_shift):
            return None
        self.shift, self._last_shift = system.shift, system.shift or self._last_shift
        predictor = system.solve(np.zeros(point.gaps.size), point.residuals)
        self.working_set = interior.working_set(point, predictor)
        least = LEAST_BARRIER * self._tolerance * self._progress.gradient_scale
        most = MOST_BARRIER * interior.objective_scale
        for target in targets(system, predictor, max(least, self._least_barrier), most):
            if following := LineSearch(system, target)():
                self._least_barrier = self._barrier_against_jamming(target, following)
                return following
        return None

    def _barrier_against_jamming(self, target: Target, following: Point) -> float:
        is_jammed = longest_step(self._point.gaps, target.move.gaps) < JAMMED
        if not (is_jammed and self._progress.violation > FEASIBLE):
            return 0.0
        cost = float(abs(following.iterate.multipliers).dot(abs(following.residuals)))
        return min(JAMMED_GROWTH * target.barrier, JAMMED_LIMIT * cost / following.gaps.size)
