"""Decides when barrier steps are taken in place of a subproblem that needs a QP solver.

That solver pays about ten factorisations for each change of the active set, and far from a solution
the active set is soon out of date. A barrier step pays one. The phase gives no verdicts: it hands
its point, multipliers and active set to the SQP loop, which takes the last steps.
"""

import numpy as np

from ..._qp.arrays import magnitude, scattered
from ..._qp.program import FEW_ROWS, WorkingSet, first_working_set
from ..._qp.solve import factorise
from ..._qp.sparse.ldl import Ldl
from ..problem import Iterate, Problem
from ..step.model import NEAR, Model
from ..step.step import Kind, Step
from .elastic import ElasticPath
from .interior import inside_bounds
from .path import Path
from .projected import ProjectedPath

# Once the SQP loop has taken over, or after a warm start, it takes this many modified steps before
# barrier steps are tried again, and twice as many each time.
WAIT = 4
# It takes this many times more after a path that has converged, since a new one begins far away.
LONGER_WAIT = 8
# The functions count as those of a quadratic program if, over a move of the first share of the
# scales, they miss its change by less than the second share.
PROBE, QUADRATIC = 0.1, 1e-6


class BarrierPhase:
    """The barrier paths of one solve."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._path: Path | None = None
        self._turns = self._steps = self._modified_steps = 0
        self._is_held_back = False
        """Whether the next step is the SQP loop's, as it is near a solution or after a remedy."""

    def begin(self, start: Iterate, tolerance: float) -> WorkingSet | None:
        """Return the constraints that are active at a sparse problem's cold start.

        If that is the solution of a similar problem, Newton steps on them make a path needless.
        """
        problem = self._problem
        if isinstance(start.jacobian, np.ndarray) or self._turns:
            return None
        if magnitude(start.multipliers):
            self.postpone()
        is_held = abs(start.constraints) <= tolerance
        is_held[: problem.equalities] = True
        sides = np.where(start.x == problem.lower, -1.0, start.x == problem.upper)
        return WorkingSet(is_held.nonzero()[0], sides)

    def path_from(
        self, iterate: Iterate, model: Model, newton: Step | None
    ) -> Path | ProjectedPath | None:
        """Return the path to follow in place of the step from an iterate, if any."""
        problem, ldl = self._problem, model.program.ldl
        # Slacks would let a constraint be broken that must be kept.
        if ldl is None or problem.kept.size:
            return None
        if model.has_true_hessian or iterate.constraints.size > FEW_ROWS:
            is_newton = newton and newton.kind is Kind.NEWTON
            return None if is_newton else self._barrier_path(iterate, model, ldl)
        if iterate.constraints.size or problem.plain_step(iterate.x) or self._steps < self._wait:
            return None
        self.postpone()
        return ProjectedPath(problem, iterate, self._tolerance)

    def _barrier_path(self, iterate: Iterate, model: Model, ldl: Ldl) -> Path | None:
        """Return the barrier path from an iterate that has no Newton step, if one is due.

        That is one that has paused and from which the SQP loop has not done well, or an elastic one
        after a plain one has just failed, or a new one.
        """
        problem, path = self._problem, self._path
        if path and not path.is_over and iterate is path.iterate:
            return path
        if self._is_held_back:
            return None
        if type(path) is Path and path.is_over and not (path.has_converged or self._modified_steps):
            return self._begin(ElasticPath, iterate, ldl) if iterate.constraints.size else None
        wait = self._wait
        if path and path.is_over and path.has_converged:
            wait *= LONGER_WAIT
        if self._modified_steps < wait:
            return None
        self.postpone()
        if path and not path.is_over:
            return path
        if self._turns == 1 and _is_convex_quadratic(problem, iterate, model):
            return None
        return self._begin(Path, iterate, ldl)

    def observe(self, step: Step) -> None:
        """Note a step of the SQP loop."""
        self._is_held_back = step.length <= NEAR and step.kind is Kind.NEWTON
        self._steps += 1
        self._modified_steps += step.kind is Kind.MODIFIED

    def postpone(self) -> None:
        """Let the SQP loop take its turn of modified steps first."""
        self._turns, self._steps, self._modified_steps = self._turns + 1, 0, 0

    def abandon(self) -> None:
        """Never go back to a path that has paused, since the loop has applied a remedy."""
        self._is_held_back = True
        if self._path and not self._path.is_over:
            self._path = None

    @property
    def _wait(self) -> int:
        return WAIT * 2**self._turns // 2 if self._turns else 0

    def _begin(self, kind: type[Path], iterate: Iterate, ldl: Ldl) -> Path | None:
        problem = self._problem
        x = inside_bounds(problem, iterate.x)
        first = Iterate(problem, x if (x != iterate.x).any() else iterate.x, iterate.multipliers)
        is_finite = first.evaluate(problem) and first.differentiate(problem)
        self._path = kind(problem, first, ldl) if is_finite else None
        return self._path


def _is_convex_quadratic(problem: Problem, iterate: Iterate, model: Model) -> bool:
    """Say whether the problem seems to be its own subproblem, which one QP solve then ends."""
    program, lower, upper = model.program, problem.lower, problem.upper
    has_bounds = (np.isfinite([lower, upper]) & (lower < upper)).any()
    if not has_bounds and program.equalities == program.values.size:
        return False  # One barrier step ends it more cheaply.
    x = inside_bounds(problem, iterate.x + PROBE * model.scale * scattered(iterate.x.size))
    probe, step = Iterate(problem, x, iterate.multipliers), (x - iterate.x) / model.scale
    bend = (probe.constraints - iterate.constraints) / model.row_norms - program.rows @ step
    if not (magnitude(bend) <= QUADRATIC * PROBE and probe.evaluate(problem)):
        return False
    terms = step * (program.gradient + program.hessian.dot(step) / 2)
    allowed = QUADRATIC * np.linalg.norm(terms) + 2 * model.errors.objective
    if not abs(probe.fun - iterate.fun - terms.sum()) <= allowed:
        return False
    face = factorise(program, first_working_set(problem.equalities, lower, upper))
    return face.least_curvature(-QUADRATIC * program.hessian_norm) is None
