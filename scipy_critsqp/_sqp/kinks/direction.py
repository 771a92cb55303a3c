"""Finds a step from the cuts, and the merit function that judges it."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import Array, Mask, magnitude, row_norms
from ..._qp.sparse.ldl import Ldl
from ..problem import Iterate, Problem
from ..step.model import NEAR
from ..step.penalty import DESCENT_SHARE, LEAST_SHARE, WEIGHT_FACTOR
from ..step.step import Merit
from ..step.tolerances import Tolerances
from .cuts import Cuts
from .metric import Metric
from .subproblem import Combination, Planes, optimality_step, restoration_step

# The first step is about this long, relative to the variables' scales.
FIRST_LENGTH = 0.3
# Steps aim inside each cut of an inequality by this share of `tol`, in distance. Otherwise the
# cuts' errors would leave a steep constraint violated.
INSIDE = 0.1
# The share of itself that a penalty weight keeps from one iterate to the next.
DECAY = 0.5
# A kinked equality binds on its other side if its model ends below this share of its scale. That is
# tried this many times for one step.
SLACK, TURNS = 1e-10, 2
# The first σ of restoration, relative to θ. It lets a step remove nearly all of the violation.
DAMPING = 1e-3
# The unit of the epigraph variable is at least this share of the objective's scale.
LEAST_UNIT = 1e-6


class CutStep(NamedTuple):
    """A step, with what the cuts predict of it."""

    found: Combination
    merit: Merit
    predicted: float
    """The fall of the merit function."""
    gap: float
    """Σ λⱼαⱼ, by how much the active cuts pass below their functions at the iterate."""
    is_feasible: bool
    """Whether the iterate is."""

    @property
    def length(self) -> float:
        """‖p‖∞."""
        return magnitude(self.found.step)

    @property
    def is_restoration(self) -> bool:
        """Whether the step seeks feasibility alone."""
        return self.merit.squared


class CutDirection:
    """Solves the subproblem, or that of restoration while the cuts are inconsistent."""

    def __init__(self, problem: Problem, tolerances: Tolerances, cuts: Cuts) -> None:
        self._check_time = problem.check_time
        self._tolerances, self._cuts, self.subproblems = tolerances, cuts, 0
        self._unit = cuts.scales.item(0) or 1.0
        self._own_metric = Metric(cuts.scale.size, self._unit / FIRST_LENGTH, radius=1.0)
        self.metric = self._own_metric
        """That of the latest step. Restoration has its own."""
        self.weights = self._least_weights = np.zeros(cuts.scales.size - 1)
        self._violation: Merit | None = None

    def __call__(self, iterate: Iterate) -> CutStep | None:
        """Return the next step to try, or None if the QP solver fails."""
        cuts = self._cuts
        allowed = self._tolerances.violation * np.minimum(cuts.scales[1:], 1.0)
        is_violated = np.append(False, iterate.excess > allowed)
        is_feasible = not is_violated.any()
        for _ in range(1 + TURNS):
            planes = cuts.planes()
            found = self.solve(planes.shifted(self._margins(planes, is_violated)))
            found = found or self.solve(planes.satisfied() if is_feasible else planes)
            found = found or (None if is_feasible else self._in_wider_region(planes))
            if found is None:
                break
            if not cuts.turn(planes.heights(found.step) < -SLACK * cuts.scales):
                return self._with_merit(iterate, found, is_feasible)
        return None if is_feasible else self._restore(iterate)

    def solve(self, planes: Planes) -> Combination | None:
        """Return the solution of the subproblem with these planes, if there is one."""
        self.subproblems += 1
        hessian = self._own_metric.hessian(self._cuts.scale)
        return optimality_step(planes, hessian, self.metric.radius, self._unit)

    def advance(self, step: CutStep, ratio: float) -> None:
        """Note that a step was taken, and gained `ratio` times what it predicted."""
        self.metric.after_step(step.length, ratio, step.is_feasible)
        if not step.is_restoration:
            self.weights, self._least_weights = step.merit.weights, np.zeros(self.weights.size)

    def _in_wider_region(self, planes: Planes) -> Combination | None:
        """A radius that has shrunk for a certificate's sake is no reason for restoration."""
        metric, radius = self.metric, self.metric.radius
        if radius >= NEAR or self._violation:
            return None
        metric.radius = NEAR
        found = self.solve(planes)
        metric.radius = max(radius, 2 * magnitude(found.step)) if found else radius
        return found

    def _margins(self, planes: Planes, is_violated: Mask) -> Array:
        """Return how far inside each cut to aim: further for a violation that no cut explains."""
        cuts, functions = self._cuts, planes.functions
        margins = INSIDE * self._tolerances.optimality * row_norms(planes.slopes)
        unexplained = cuts.signed_values - planes.heights(np.zeros(cuts.scale.size))
        # A constraint that holds is not pushed inwards, since that would be no descent.
        margins = np.where(
            is_violated[functions],
            margins + 2 * unexplained[functions],
            np.clip(-planes.levels, 0.0, margins),
        )
        return margins * ((functions > 0) & ~cuts.is_equality[functions])

    def _with_merit(self, iterate: Iterate, found: Combination, is_feasible: bool) -> CutStep:
        """Weigh the violations as `penalty.merit_for` does."""
        self._own_metric.radius = self.metric.radius
        self.metric, self._violation = self._own_metric, None
        scales, planes, multipliers = self._cuts.scales, found.planes, found.multipliers
        self._unit = max(found.objective_force, LEAST_UNIT * scales.item(0)) or 1.0
        needed = WEIGHT_FACTOR * abs(found.totals[1:]) + LEAST_SHARE * self._unit / scales[1:]
        # Weights never fall at one iterate, or its null steps could come round again.
        self._least_weights = np.maximum(self._least_weights, needed)
        weights = np.maximum(self._least_weights, DECAY * self.weights)
        heights = planes.levels + planes.slopes.dot(found.step)
        rise = float((multipliers * (planes.functions == 0)).dot(heights))
        penalty = float(weights.dot(iterate.excess))
        if not is_feasible and rise > DESCENT_SHARE * penalty > 0:
            weights = self._least_weights = weights * rise / (DESCENT_SHARE * penalty)
            penalty = rise / DESCENT_SHARE
        gap = -float((multipliers * ~planes.is_equality).dot(planes.levels))
        return CutStep(found, Merit(weights), penalty - rise, gap, is_feasible)

    def _restore(self, iterate: Iterate) -> CutStep | None:
        cuts = self._cuts
        cuts.turn(cuts.signed_values < 0)
        if self._violation is None:
            radius = self.metric.radius
            norms = np.maximum(cuts.scales[1:], iterate.excess)
            self._violation = Merit(norms**-2, squared=True)
            damping = DAMPING * self._violation(iterate) / max(radius, FIRST_LENGTH) ** 2
            self.metric = Metric(iterate.x.size, damping, radius)
        merit, metric, planes = self._violation, self.metric, cuts.planes()
        self.subproblems += 1
        hessian, ldl = metric.hessian(cuts.scale), Ldl(self._check_time)
        found = restoration_step(planes, hessian, metric.radius, merit.weights, ldl)
        if found is None:
            return None
        predicted = merit(iterate) - merit.of(0.0, planes.excess(found.step))
        gap = float(found.multipliers.dot(cuts.signed_values[planes.functions] - planes.levels))
        return CutStep(found, merit, predicted, gap, is_feasible=False)
