"""Steps by cutting planes, from when a kink has been noticed.

A step that is refused is a null step: the iterate stays, the cuts from the trial point join the
model, and the subproblem is solved again.
"""

import numpy as np

from ..._qp.arrays import EPS, Mask, magnitude
from ..problem import Iterate, Problem
from ..status import Status, Stop
from ..step.model import Model
from ..step.tolerances import Tolerances
from .certificate import (
    Certificate,
    Finding,
    farthest_cut,
    finding_for,
    is_reliable,
    is_unresolved,
    size_of,
)
from .cuts import Cuts
from .direction import CutDirection, CutStep
from .pieces import Sample, function_scales, values_of
from .progress import Progress
from .sampling import Sampler
from .search import Trial, search

# A step is taken if it gains this share of what was predicted.
SUFFICIENT = 0.01
# A null step is informative if its cuts take this share off what was predicted for it. It was too
# long if they pass below the iterate by the second figure times that.
INFORMATIVE, LONG = 0.5, 3.0
# A certificate's cuts are taken within this distance, relative to the scales, or within this many
# times the sampler's resolution.
NEAR, NEAR_RESOLUTIONS = 1e-4, 200.0
# Shares of that distance: the radius while a certificate's cuts are renewed, and how far from the
# iterate they are renewed.
RADIUS_SHARE, RENEWAL_SHARE = 0.3, 0.05
# The share of a step or radius that is left when no sample or no solution could be had with it.
RETREAT = 0.25
# A step crawls if the walls bend so that a certificate's cuts must be within this share of NEAR.
# The end of such a valley is thousands of steps away, or else fewer than this many.
NARROW, MOST_CRAWLS = 0.1, 150
# After this many samples, a scale changes if its variable's slopes are off by the second factor.
SAMPLES, UNEVEN = 10, 10.0


class CuttingPlanes:
    """A source of iterates that is right where the functions are only piecewise smooth."""

    def __init__(self, tolerances: Tolerances, sampler: Sampler, cuts: Cuts) -> None:
        self.problem, self._tol = sampler.problem, tolerances.optimality
        self._sampler, self._cuts, self._near = sampler, cuts, NEAR
        self._direction, self._crawls = CutDirection(self.problem, tolerances, cuts), 0
        self._progress = Progress(cuts.scale.size)
        self._slopes = np.zeros(cuts.scale.size) if cuts.has_kinked_objective else None
        """The largest |∇fⱼ| of any sample, in the user's units."""

    @classmethod
    def at(
        cls, problem: Problem, tolerances: Tolerances, iterate: Iterate, model: Model, kinked: Mask
    ) -> "CuttingPlanes | None":
        """Begin at an iterate, unless noise or NaN allow no sample beside it."""
        scales = function_scales(model)
        sampler = Sampler(problem, iterate.x, abs(iterate.fun) / (model.objective_scale or 1.0))
        sample = sampler.beside(iterate.x, scales)
        return sample and cls(tolerances, sampler, Cuts(problem, iterate, sample, kinked, scales))

    @property
    def subproblems(self) -> int:
        """The number of subproblems solved."""
        return self._direction.subproblems

    @property
    def penalty(self) -> float:
        """The largest weight of the merit function."""
        return magnitude(self._direction.weights)

    def __call__(self, iterate: Iterate) -> Iterate | Certificate | None:
        """Return the next iterate, or a certificate for this one; None if cuts gain no more."""
        cuts, direction, outcome = self._cuts, self._direction, None
        while outcome is None:
            metric = direction.metric
            if self._progress.has_failed or self._crawls > MOST_CRAWLS or metric.radius < EPS:
                return None
            step = direction(iterate)
            if step:
                cuts.age(step.found.multipliers)
                outcome = self._follow(iterate, step)
            else:
                # Nearly dependent cuts have defeated the QP solver: the idle ones, or else all.
                is_active = cuts.bundle.idle == 0
                cuts.keep(is_active & ~(is_active | cuts.bundle.is_central).all())
                direction.metric.confine(RETREAT * direction.metric.radius)
        return outcome

    def go_on_from(self, iterate: Iterate) -> None:
        """Keep the cuts after a certificate was refused, for a better point or in new scales."""
        sample = self._sampler.beside(iterate.x, self._cuts.scales)
        if sample is None:
            raise Stop(Status.NO_PROGRESS)
        self._cuts.move_to(iterate, sample)
        self._direction.metric.open_up()
        self._progress = Progress(iterate.x.size)

    def _follow(self, iterate: Iterate, step: CutStep) -> Iterate | Certificate | None:
        """Conclude, renew a doubtful cut or try the step."""
        cuts, metric, resolution = self._cuts, self._direction.metric, self._sampler.resolution
        size = size_of(iterate, step, cuts.scales.item(0))
        self._progress.note(iterate, step, self._tol * size)
        finding = finding_for(iterate, step, size, self._tol, resolution, self._progress.is_idle)
        distances, doubts = cuts.distances, cuts.doubts(step.found)
        farthest = farthest_cut(step, size, metric.bend)
        self._near = max(min(NEAR, farthest), NEAR_RESOLUTIONS * resolution)
        if finding:
            is_far = (doubts > 0) & (distances > self._near)
            if is_far.any():
                metric.confine(RADIUS_SHARE * self._near)
                self._renew(iterate, step, int((doubts * is_far).argmax()))
                return None
            is_near = distances[doubts > 0].max(initial=0.0) <= farthest
            if is_near and is_reliable(step, size, resolution, cuts.concave_slope(step.found)):
                return self._end(iterate, step, finding, size)
        # A cut from within the step's own range would only be found again.
        doubts *= distances > 2 * step.length
        if doubts.sum() > max(step.predicted, 0.0) + self._tol * size:
            cut = int(doubts.argmax())
            metric.confine(distances[cut] / 2)
            self._renew(iterate, step, cut)
            return None
        following = self._try(iterate, step)
        self._crawls += following is not None and farthest < NARROW * NEAR
        return following

    def _try(self, iterate: Iterate, step: CutStep) -> Iterate | None:
        """Return the point that the step leads to if that gains enough, and else learn from it."""
        cuts, direction, sampler = self._cuts, self._direction, self._sampler
        trial = search(self.problem, iterate, step, cuts, direction)
        point, sample = trial.point, None
        if trial.gain > -np.inf:
            lean = cuts.lean_to_stalest(step.found, point.x) if sampler.resolution else None
            # The piece that has refused a step may be thin, and missed from any distance.
            is_refused = trial.gain <= 0 and point.violation > iterate.violation
            offset = (0.0, None) if is_refused else (step.length, lean)
            sample = sampler.at(point.x, cuts.scales, *offset)
        if sample is None:
            direction.metric.confine(RETREAT * step.length)
            return None
        self._learn(sample, step)
        if not trial.gain > SUFFICIENT * step.predicted > 0:
            self._null_step(iterate, step, trial, sample)
            return None
        direction.advance(step, trial.gain / step.predicted)
        cuts.move_to(point, sample)
        self._even_out(point, sample)
        point.gradient, point.jacobian = sample.gradients[0], sample.gradients[1:]
        return point

    def _null_step(self, iterate: Iterate, step: CutStep, trial: Trial, sample: Sample) -> None:
        cuts, metric, merit = self._cuts, self._direction.metric, step.merit
        is_violated = np.append(False, trial.point.excess > 0)

        def modelled_gain() -> float:
            planes = cuts.planes()
            left = planes.excess(trial.step) * (~cuts.is_smooth[1:] | step.is_restoration)
            return merit(iterate) - merit.of(iterate.fun + planes.heights(trial.step)[0], left)

        # An inexact subproblem predicts more than its cuts do.
        before = min(step.predicted, modelled_gain())
        cuts.compare(trial.point.x, values_of(trial.point))
        cuts.add(sample, is_violated | (step.found.totals > 0))
        if before > 0 and modelled_gain() <= (1 - INFORMATIVE) * before:
            gaps = cuts.gaps_of(sample)
            is_long = merit.of(gaps[0], (gaps * is_violated)[1:]) > LONG * step.predicted
            metric.after_null_step(is_long, step.found.active_cuts)
        elif step.is_feasible and is_unresolved(iterate, step, self._sampler.resolution):
            metric.lengthen(step.length)
        else:
            metric.shorten(step.length, step.found.residual, step.is_feasible)

    def _renew(self, iterate: Iterate, step: CutStep, cut: int) -> None:
        """Replace a cut by one that is taken near the iterate, on the same piece if it is there."""
        cuts = self._cuts
        move, lean = cuts.way_to(step.found, cut, RENEWAL_SHARE * self._near)
        sample = self._sampler.at(self.problem.inside(iterate.x + move), cuts.scales, 0.0, lean)
        is_own = np.arange(cuts.scales.size) == cuts.bundle.functions[cut]
        cuts.keep(np.arange(step.found.multipliers.size) != cut)
        if sample:
            self._learn(sample, step)
            cuts.compare(sample.x, sample.values)
            cuts.add(sample, is_own)

    def _end(self, iterate: Iterate, step: CutStep, finding: Finding, size: float) -> Certificate:
        cuts, found = self._cuts, step.found
        if finding is not Finding.LEAST_VIOLATION:
            gradients = cuts.combined_gradients(found)
            iterate.gradient, iterate.jacobian = gradients[0], gradients[1:]
            iterate.multipliers = (found.totals * cuts.signs)[1:]
        return Certificate(iterate, finding, step, size, cuts.spans_kink(found))

    def _learn(self, sample: Sample, step: CutStep) -> None:
        cuts = self._cuts
        weights = cuts.curvature_weights(step.found, sample)
        self._direction.metric.learn(sample, weights, cuts.is_smooth, cuts.scale, cuts.scales)
        cuts.look_for_kinks(sample)
        if self._slopes is not None:
            self._slopes = np.maximum(self._slopes, abs(sample.gradients[0]))

    def _even_out(self, iterate: Iterate, sample: Sample) -> None:
        """Give new scales to the variables whose slopes are far from those of the others.

        The slopes of an objective with kinks do not fade, so they show the variables' units.
        """
        cuts = self._cuts
        if self._slopes is None or self._sampler.count < SAMPLES or not self._slopes.any():
            return
        slopes = self._slopes * cuts.scale
        factors = np.where(slopes > 0, np.median(slopes[slopes > 0]) / slopes, 1.0)
        is_uneven = np.maximum(factors, 1 / factors) > UNEVEN
        if is_uneven.any():
            self.problem.knowledge.rescale(iterate.x, np.where(is_uneven, factors, 1.0))
            before = cuts.scales.item(0)
            cuts.rescale(iterate, sample)
            self._direction.metric.rescale(min(cuts.scales.item(0) / before, 1.0))
