"""Decides statuses 0, 4 and 12, from the user's functions at and near the point.

The solver makes a claim. The gate accepts it, returns a better point, or cannot tell. Nothing that
was learnt, updated or remembered can make it accept; such things only say where to look.
"""

from collections.abc import Iterable
from itertools import chain
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._qp.arrays import Array, all_finite, highest, magnitude
from ...history import History
from ...kinks.detection import tip_of_cone
from ...kinks.phase import CuttingPlanes
from ...kinks.walls import fallen_walls
from ...problem import Iterate, Problem
from ...status import Status, Stop
from ...step.projection import toward_feasible
from ...step.tolerances import Tolerances
from ..divergence import Start
from .at_kink import has_uneven_pieces
from .claim import Claim
from .confirmation import Evidence, evidence_for
from .descent import GAIN_LEFT, Search, lower_projection, search
from .directions import first_order, second_order
from .ladder import tried
from .poll import polled
from .violation import LeastViolation, less_violated

# Far along an unbounded ray rounding breaks the constraints. A point that meets them shows the ray
# better, if its objective is this many times the start's.
DEEP = 1e6
# A feasible point this many times less violated than the claim shows that the problem is feasible.
# Constraints in tiny units can be inconsistent within the allowed violation.
REFUTING = 1e3


class Ray(NamedTuple):
    """The claim that f falls without limit along the way to `iterate`."""

    iterate: Iterate
    has_feasible_origin: bool
    """Whether an iterate has met the constraints where rounding could not hide a violation."""


AnyClaim: TypeAlias = Claim | LeastViolation | Ray


class Gate:
    """The gate of one solve."""

    def __init__(
        self, problem: Problem, tolerances: Tolerances, start: Start, history: History
    ) -> None:
        self._tolerances = tolerances
        self._problem, self._start, self._history = problem, start, history
        self._evidence: tuple[Claim, Evidence] | None = None

    def __call__(self, claim: AnyClaim) -> Stop | Iterate | None:
        """Return the verdict, or a better point, or None if the functions do not tell."""
        if np.count_nonzero(fallen_walls(self._problem, claim.iterate)):
            return None
        match claim:
            case Claim():
                return self._on_minimiser(claim)
            case LeastViolation():
                return self._on_least_violation(claim)
            case Ray():
                return self._on_ray(claim)

    @property
    def is_noisy(self) -> bool:
        """Whether the objective has been measured to have far more noise than rounding."""
        return bool(self._problem.knowledge.audible_noise()[0])

    def evidence(self, claim: Claim) -> Evidence:
        """Return what two values say of the claim's model. At a kink it has none to test."""
        if self._evidence is None or self._evidence[0] is not claim:
            found = Evidence.FLAT if claim.is_kink else evidence_for(self._problem, claim)
            self._evidence = claim, found
        return self._evidence[1]

    def lower_point(self, claim: Claim) -> Iterate | None:
        """Return a point that refutes the claim, if the whole search finds one."""
        return self._search(claim, is_strict_minimiser=False).lower

    def lower_among(self, claim: Claim, points: Iterable[Array]) -> Iterate | None:
        """Return a point that refutes the claim, if one of these leads to it."""
        problem, iterate = self._problem, claim.iterate
        for x in points:
            trial = tried(problem, iterate, x - iterate.x, is_far=False)
            if lower := trial and lower_projection(problem, claim, trial):
                return lower
        return None

    def _on_minimiser(self, claim: Claim) -> Stop | Iterate | None:
        iterate, start, history = claim.iterate, self._start, self._history
        # Far away, rounding hides any violation, and growing multipliers any gradient.
        is_suspect = not claim.is_plain and claim.multipliers.any()
        if start.shows_violated(iterate) or (is_suspect and start.shows_receding(history.points)):
            return None
        evidence = self.evidence(claim)
        is_strict_minimiser = evidence is Evidence.STRICT
        lower, edges = self._search(claim, is_strict_minimiser and not claim.is_stiff)
        if not (lower or is_strict_minimiser):
            is_misled = claim.is_kink or claim.is_stiff or evidence is not Evidence.FLAT
            # A start is often a special point, and no step has tested its model.
            lower = polled(self._problem, claim, is_misled or not history.iterations)
        if lower:
            return lower
        if claim.is_drowned or self._mixes_pieces(claim, evidence):
            return None
        if claim.is_kink and claim.detail and has_uneven_pieces(claim):
            return None
        # The errors that excuse a residual are those of the model, so that must be right.
        is_confirmed = is_strict_minimiser and not claim.is_noisy
        is_in_doubt = claim.is_excused and not (claim.is_singular or is_confirmed)
        if is_in_doubt and (evidence is Evidence.CONTRARY or claim.is_steep):
            return None
        # Noise explains any slope that is too small for f to be seen above it somewhere.
        if claim.is_noisy and not is_strict_minimiser and min(edges, default=0.0) == inf:
            return None
        stop = Stop(Status.CONVERGED, iterate, claim.detail)
        stop.kink = claim.is_kink
        return stop

    def _mixes_pieces(self, claim: Claim, evidence: Evidence) -> bool:
        """Say whether a kink runs inwards from the bounds, where noise allows no cuts."""
        problem, iterate = self._problem, claim.iterate
        is_suspect = evidence is Evidence.CONTRARY or magnitude(problem.knowledge.audible_noise())
        if claim.is_kink or not (is_suspect and claim.face.working_set.sides.any()):
            return False
        is_tip = tip_of_cone(problem, iterate, problem.beside(iterate.x) - iterate.x, claim.model)
        if not (is_tip[0] or iterate.multipliers[is_tip[1:]].any()):
            return False
        return CuttingPlanes.at(problem, self._tolerances, iterate, claim.model, is_tip) is None

    def _search(self, claim: Claim, is_strict_minimiser: bool) -> Search:
        directions = chain(first_order(claim), () if is_strict_minimiser else second_order(claim))
        return search(self._problem, claim, directions)

    def _on_least_violation(self, claim: LeastViolation) -> Stop | Iterate | None:
        """A violation that is only noise, or that an earlier iterate has avoided, shows nothing."""
        iterate, history = claim.iterate, self._history
        if self._tolerances.is_feasible_within_noise(iterate, claim.model):
            return None
        if better := less_violated(self._problem, claim):
            return better
        if history.best.violation <= min(history.allowed_violation, iterate.violation / REFUTING):
            return None
        return Stop(Status.INFEASIBLE, iterate) if claim.is_stationary else None

    def _on_ray(self, claim: Ray) -> Stop | None:
        """Far out any violation is lost in rounding, so the ray must come from a feasible point."""
        point = self._feasible_for_its_size(claim.iterate) if claim.has_feasible_origin else None
        first, best, history = self._start.iterate.fun, self._history.best, self._history
        if point is None or not first - point.fun >= GAIN_LEFT * (first - claim.iterate.fun):
            return None
        is_better = (
            best.fun < -DEEP * (1 + abs(first)) and best.violation <= history.allowed_violation
        )
        return Stop(Status.UNBOUNDED, best if is_better else point)

    def _feasible_for_its_size(self, iterate: Iterate) -> Iterate | None:
        """Return the first point of the projection with |cᵢ| ≤ ctol · max(‖∇cᵢ‖, 1) + its error."""
        for point, model, _ in toward_feasible(self._problem, iterate, None):
            allowed = self._tolerances.violation * np.maximum(model.row_norms, 1.0)
            if (
                all_finite(allowed)
                and highest(point.excess - allowed - model.errors.constraints) <= 0
            ):
                return point
        return None
