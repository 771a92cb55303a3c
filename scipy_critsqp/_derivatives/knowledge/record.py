"""What is known of the functions. Only the record changes that, and it says what is then obsolete.

| Part | Made by | From |
|-|-|-|
| `scales` | scaling.py | the start and the functions' values |
| `jacobians`, the structure | survey.py | the scales |
| `noise` | noise.py | the scales and the structure |
| `slopes`, the latest Jacobian | the structure | the scales, the noise and sparing.py |
| the errors | errors.py | the slopes and the noise |
"""

from collections.abc import Sequence

import numpy as np

from ..._functions.function import Function, joined_values
from ..._functions.layout import Layout
from ..._functions.region import Region
from ..._functions.workers import Mapper
from ..._qp.arrays import TINY, Array, Matrix, highest, magnitude, rescaled
from ..._sqp.problem import Errors, Iterate, Revision
from ..differences.request import Request, Slopes
from ..differences.tuning import RESOLVED_SLOPE
from ..sources.polynomial import CENTRAL_SHARE
from ..sources.source import term_sizes
from ..structure.lessons import Lesson
from .errors import ErrorModel
from .jacobians import Jacobians
from .noise import Jumps, Noise, noise_at
from .scales import Scales
from .scaling import fitted_scales, smaller_scales
from .sparing import Sparing
from .survey import survey

# Differences at the start serve scales that are smaller by up to this factor.
SMALLER = 100.0
# However noisy a Jacobian is, its differences are no longer than the root of this share.
COARSEST = 1e-3


class Record:
    """Implements `Knowledge`. Values are numbered with the objective's first."""

    def __init__(
        self,
        functions: Sequence[Function],
        layout: Layout,
        region: Region,
        x0: Array,
        mapper: Mapper | None,
        hessian: str,
    ) -> None:
        self.functions, self.layout, self.region, self.mapper = functions, layout, region, mapper
        self.scales = self._guess = Scales.guess(x0, region.lower, region.upper)
        self.jacobians = Jacobians(functions, region, mapper)
        self.noise = Noise.none(1 + layout.starts[-1])
        is_central = hessian in ("finite-difference", "numdifftools")
        self.is_sparse, self._is_central = False, is_central
        may_spare = any(f.lacks_hessian for f in functions) and not is_central
        self._sparing = Sparing() if may_spare else None
        self.lessons: Sequence[Lesson] = ()
        """What an earlier solve has learnt, to be tried first."""
        self._starts_noisy: bool | None = None
        self._first: Slopes | None = None
        self._latest: Slopes | None = None
        self._errors: tuple[Slopes | Noise, ErrorModel] | None = None

    # What the solver reads.

    def scale(self, x: Array) -> Array:
        """Return the scale of each variable at `x`."""
        return self.scales(x)

    def values(self, x: Array) -> Array:
        """Return the values of all functions."""
        return joined_values(self.functions, x)

    def slopes(self, x: Array) -> Slopes:
        """Return the Jacobian of all values at an iterate, with what it was asked for."""
        last = self._latest
        if last and last.request.x is x:
            return last
        at = self._request_at(x)
        if last and self._sparing:
            at = self._sparing.request(at, last, self.functions, self.layout, self.noise.is_heard)
        return self._differentiate(at)

    def jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian of all values at an iterate."""
        return self.slopes(x).jacobian

    def rough_jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian, by steps too short to overshoot a small scale."""
        return self.jacobians.rough(self._request_at(x))

    def plain_jacobian(self, x: Array, share: float) -> Matrix:
        """Return given Jacobians and forward differences, which rest on nothing that was learnt."""
        return self.jacobians.plain(self._request_at(x)._replace(scale=share * self.scale(x)))

    def request_for(self, x: Array) -> Request:
        """Return the request with which the sources are asked for more at `x`."""
        last = self._latest
        return last.request if last and last.request.x is x else self._request_at(x)

    def value_noise(self, x: Array) -> Array:
        """Return how far noise and rounding may move each value near the iterate `x`."""
        return self.noise.with_rounding(self.functions, self.slopes(x))

    def noise_of(self, function: Function, x: Array) -> Array:
        """Return how far noise and rounding may move the values of a function with a Jacobian."""
        rounding = function.precision * term_sizes(function.values(x), function.jacobian(x), x)
        noise: Array = rounding + self.noise.values[self.jacobians.rows[function]]
        return noise

    def audible_noise(self) -> Array:
        """Return the noise of each value where it is far more than rounding, and else zero."""
        return self.noise.values * self.noise.is_audible

    def gradient_precision(self, function: Function, x: Array) -> float:
        """Return the error of a given Jacobian, relative to its function's terms."""
        rows = self.jacobians.rows[function]
        if not magnitude(errors := self.noise.slopes.take(rows)):
            return function.precision
        terms = term_sizes(function.values(x), function.jacobian(x), self.scale(x))
        return min(max(highest(errors / (terms + TINY)), function.precision**0.5), COARSEST)

    def errors(self, iterate: Iterate, scale: Array, slope: float, norms: Array) -> Errors:
        """Estimate errors, given the largest scaled gradient entry and the scaled row norms."""
        latest = self._latest or self.slopes(iterate.x)
        # Without differences they depend on the noise alone.
        cause = latest if self.jacobians.unknown else self.noise
        if self._errors is None or self._errors[0] is not cause:
            sources = self.jacobians.sources
            self._errors = cause, ErrorModel.of(sources, latest.request, self.layout, self.noise)
        offset = 0.0 if self.scales.span is None else magnitude(iterate.x / scale)
        return self._errors[1].at(iterate, slope, norms, offset)

    def confirms(self, x: Array) -> bool:
        """Say whether any noise was measured here, and no constraint has forward differences."""
        at = self.request_for(x)
        if self.noise.is_heard and not self.noise.holds_at(at):
            return False
        for source in self.jacobians.differenced:
            rows, steps = source.rows[source.rows > 0], source.steps(at)
            matters = rows.size if at.inactive is None else not at.inactive.take(rows).all()
            if matters and steps and not steps.is_central:
                return False
        return True

    # Scales.

    def calibrate(self, start: Iterate) -> None:
        """Fit the variables' scales, and any differences, to the functions at the start."""
        x, guess = start.x, self.scales
        self.learn_structure(x)
        if self._starts_noisy:
            self.refine_derivatives(x, is_stalled=True)
            return
        self.scales = fitted_scales(guess, self, start)
        if self.scales is not guess and highest(guess(x) / self.scale(x)) > SMALLER:
            self.forget_measurements()

    def rescale(self, x: Array, factors: Array) -> None:
        """Multiply the scales at `x` by `factors`."""
        self.scales = self.scales.times(x, factors)

    def shrink_scales(self, x: Array, curvature: Array, is_hindered: bool) -> Revision:
        """Shrink the scales that prove too large near `x`."""
        smaller = smaller_scales(self.scales, self, x, curvature, is_hindered)
        is_same = smaller is self.scales or np.array_equal(smaller(x), self.scale(x))
        # Noise passes for curvature or a singularity, and in smaller scales it may no longer show.
        if not is_same and self.measure_noise(x) is Revision.NOISE:
            return Revision.NOISE
        self.scales = smaller
        if is_same:
            return Revision.NONE
        return self.forget_measurements()

    def forget_measurements(self) -> Revision:
        """Drop the differences and the noise that were measured in other scales or bounds."""
        self.noise = Noise.none(self.noise.values.size)._replace(jumps=self.noise.jumps)
        self._latest, self._sparing = None, self._sparing and self._sparing._replace(forces=None)
        for source in self.jacobians.differenced:
            source.reset()
        return Revision.SCALES

    # Structure.

    def learn_structure(self, x: Array) -> None:
        """Look at the differenced functions near the start, unless that has been done."""
        if self._starts_noisy is None:
            at, has_kept_rows = self._request_at(x), bool(self.layout.kept.size)
            self._starts_noisy = survey(self.jacobians, at, self.lessons, has_kept_rows)

    def learn_curvature(self, x: Array, weights: Array) -> bool:
        """Seek cheap Hessians for the given Jacobians with weight; say whether any was found."""
        # Long steps, and steps in several variables at once, could break a row that must be kept.
        if self.layout.kept.size:
            return False
        return self.jacobians.learn_curvature(self.slopes(x).request, weights)

    def learnt(self) -> list[Lesson]:
        """Return the lessons of this solve. One that has met noise leaves none."""
        is_smooth = self._starts_noisy is False and not self.noise.is_heard
        return self.jacobians.lessons() if is_smooth and not self.layout.kept.size else []

    def observe(self, iterate: Iterate) -> None:
        """Learn from an iterate, before the step from it is found."""
        if self._sparing and self.region.is_bounded and not self.functions[0].has_jacobian:
            self._sparing = self._sparing.after(iterate, self.region, self.request_for(iterate.x))

    def verify(self, x: Array) -> Revision:
        """Difference what was left out at `x`, and test all that was assumed of the functions."""
        at = self.request_for(x)
        if at.skips_held and self._sparing:
            self._sparing = self._sparing._replace(may_skip_held=False)
            self._differentiate(at._replace(skips_held=False))
            return Revision.DERIVATIVES
        if self.jacobians.hold(self.slopes(x).request):
            return Revision.NONE
        self._differentiate(at.in_full())
        return Revision.STRUCTURE

    def forget(self, x: Array) -> Revision:
        """Drop the patterns and models that were learnt, since values near `x` contradict them."""
        at = self.slopes(x).request.in_full()
        if not self.jacobians.forget_patterns(at):
            return Revision.NONE
        self._differentiate(at)
        return Revision.STRUCTURE

    # Noise, and differences that suit it.

    def refine_derivatives(self, x: Array, is_stalled: bool) -> Revision:
        """Make the derivatives and their error estimates near `x` more accurate."""
        at, before = self.slopes(x)
        all_steps = (source.steps(at) for source in self.jacobians.differenced)
        was_forward = any(steps and not steps.is_central for steps in all_steps)
        is_suspect = is_stalled or self.noise.x is not None
        revision = self._measure_noise(x) if is_suspect else Revision.NONE
        is_tuned = self._differentiate_centrally(
            at.in_full()._replace(is_stalled=True) if is_stalled else at
        )
        has_changed = was_forward or is_tuned or abs(self.jacobian(x) - before).sum() > 0
        return max(revision, Revision.DERIVATIVES if has_changed else Revision.NONE)

    def measure_noise(self, x: Array) -> Revision:
        """Measure the noise of differenced functions near `x`, and adapt to it if it is large."""
        revision = self._measure_noise(x) if self.jacobians.differenced else Revision.NONE
        if revision < Revision.NOISE and not self.noise.is_heard:
            return Revision.NONE
        return max(revision, self.refine_derivatives(x, is_stalled=True))

    def note_jumps(self, x: Array, jumps: Array) -> Revision:
        """Count jumps of these sizes in f, h and g as noise near `x`, and adapt to it."""
        sizes = np.zeros(self.noise.values.size)
        np.maximum.at(sizes, np.append(0, self.layout.source + 1), jumps)
        self.noise = self.noise._replace(jumps=Jumps(x, self.values(x).item(0), sizes), x=None)
        self.refine_derivatives(x, is_stalled=True)
        return Revision.NOISE

    def average_objective(self, x: Array, repeats: int) -> bool:
        """Take each value of f as a mean of calls, if they differ at `x`. Say whether they do."""
        noise = self.noise
        if not self.functions[0].average(x, repeats):
            return False
        self.scales = self._guess  # Any others were fitted to the noise.
        self.forget_measurements()
        self.noise = noise.averaged(repeats)
        self._differentiate_centrally(self._request_at(x))
        return True

    def _request_at(self, x: Array) -> Request:
        noise = self.noise.values
        return Request(x, self.scales(x), noise, self._is_central, is_sparse=self.is_sparse)

    def _differentiate(self, at: Request) -> Slopes:
        self._latest = None  # If a limit stops the calls, the sources have left the last point.
        self._latest = slopes = Slopes(at, self.jacobians(at))
        self._first = self._first or slopes
        return slopes

    def _differentiate_centrally(self, at: Request) -> bool:
        """Difference centrally from now on, with fitted steps; say whether any step changed."""
        noise, self._is_central = self.noise, True
        at = at._replace(is_central=True, noise=noise.values)
        if noise.is_heard:
            at = at._replace(held=None, skips_held=False)
        jacobian = self._differentiate(at).jacobian
        if not self.jacobians.differenced:
            return False
        per_error = 1 / (self.value_noise(at.x) + TINY)
        changes = rescaled(abs(jacobian), per_error, at.scale * CENTRAL_SHARE)
        is_felt = np.asarray((changes > RESOLVED_SLOPE).sum(axis=0) > 0) & (noise.x is None)
        tuned = [
            source.tune(at, is_felt, bool(noise.is_audible.take(source.rows).any()))
            for source in self.jacobians.differenced
        ]
        if any(tuned):
            self._differentiate(at)
        return any(tuned)

    def _measure_noise(self, x: Array) -> Revision:
        """Measure noise, unless that was done nearby, and say how much it changes."""
        slopes, before = self.slopes(x), self.noise
        if before.holds_at(slopes.request):
            return Revision.NONE
        first = self._first or slopes
        self.noise, revision = noise_at(self.jacobians, slopes, first, before)
        self._latest = Slopes(slopes.request._replace(noise=self.noise.values), slopes.jacobian)
        return revision
