"""The one record of what is known of the functions. Only it changes that, and says so."""

from collections.abc import Sequence

import numpy as np

from ..._functions.function import Function, joined_values
from ..._functions.layout import Layout
from ..._functions.region import Region
from ..._functions.workers import Mapper
from ..._qp.arrays import (
    EPS,
    TINY,
    Array,
    Matrix,
    highest,
    magnitude,
    relative_magnitude,
    rescaled,
)
from ..._sqp.problem import Errors, Iterate, Revision
from ..differences.central import STENCIL_RANGE
from ..differences.request import Request
from ..differences.tuning import RESOLVED_SLOPE
from ..sources.polynomial import CENTRAL_SHARE
from ..sources.source import Hessian, term_sizes
from .activity import Forces, inactive_values
from .errors import ROUNDING, ErrorModel
from .inexact import slope_errors
from .jacobians import Jacobians
from .noise import Jumps, is_audible, measure_noise
from .scales import Scales
from .scaling import Scaling
from .sensitivity import is_in_doubt
from .survey import survey

# Measured noise holds within this distance, relative to the scales.
NOISE_RANGE = 1e-3
# Noise this many times what was assumed has spoilt the derivatives so far.
MUCH_NOISIER = 100.0
# Forward and central differences that disagree by this share reveal noise.
DISAGREEMENT = 1e-2
# Differences at the start serve scales that are smaller by up to this factor.
SMALLER = 100.0


class Record:
    """Implements `Knowledge`. Values are numbered with the objective's first."""

    def __init__(
        self,
        functions: Sequence[Function],
        layout: Layout,
        region: Region,
        x0: Array,
        mapper: Mapper | None,
        is_central: bool,
    ) -> None:
        self.functions, self.layout, self.region, self.mapper = functions, layout, region, mapper
        self.scaling = Scaling(Scales.guess(x0, region.lower, region.upper))
        self.jacobians = Jacobians(functions, region, mapper)
        self.is_sparse = False
        self._noise, self._slope_noise = np.zeros((2, 1 + layout.starts[-1]))
        self._noise_at: Array | None = None
        self._jumps: Jumps | None = None
        self._is_audible = np.zeros(self._noise.size, bool)
        self._is_central = is_central
        self._has_inequalities = layout.equalities < layout.source.size
        self._may_skip = any(f.lacks_hessian for f in functions) and not is_central
        self._may_skip_held = True
        """False once the solve has come to its end, where each skipped slope costs a retry."""
        self._starts_noisy: bool | None = None
        self.request = Request(x0, self.scale(x0), self._noise)
        """What the latest Jacobian was asked for."""
        self._latest: Matrix = None
        self._errors: tuple[object, ErrorModel] | None = None
        self._first: tuple[Array, Matrix, Array] | None = None
        self._forces: Forces | None = None
        self._verified_at: Array | None = None

    def scale(self, x: Array) -> Array:
        """Return the scale of each variable at `x`."""
        return self.scaling.scales(x)

    def values(self, x: Array) -> Array:
        """Return the values of all functions."""
        return joined_values(self.functions, x)

    def jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian of all values at an iterate."""
        last = self.request
        if self._latest is None or last.x is not x:
            at = self._request_at(x)
            if self._latest is not None and self._may_skip:
                at = self._spared(at, last, self._latest)
            self._differentiate(at)
        return self._latest

    def rough_jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian, by steps too short to overshoot a small scale."""
        return self.jacobians.rough(self._request_at(x))

    def plain_jacobian(self, x: Array, share: float) -> Matrix:
        """Return given Jacobians and forward differences, which rest on nothing that was learnt."""
        return self.jacobians.plain(self._request_at(x)._replace(scale=share * self.scale(x)))

    def request_for(self, x: Array) -> Request:
        """Return the request with which the sources are asked for more at `x`."""
        return self.request if self.request.x is x else self._request_at(x)

    def value_noise(self, x: Array) -> Array:
        """Return how far noise and rounding may move each value near the iterate `x`."""
        precision = np.repeat(
            [f.precision for f in self.functions], [f.size for f in self.functions]
        )
        noise: Array = precision * term_sizes(self.values(x), self.jacobian(x), x) + self._noise
        return noise

    def noise_of(self, function: Function, x: Array) -> Array:
        """Return how far noise and rounding may move the values of a function with a Jacobian."""
        rounding = function.precision * term_sizes(function.values(x), function.jacobian(x), x)
        noise: Array = rounding + self._noise[self.jacobians.rows[function]]
        return noise

    def gradient_precision(self, function: Function) -> float:
        """Return the relative error of a given Jacobian."""
        is_inexact = magnitude(self._slope_noise.take(self.jacobians.rows[function])) > 0
        return float(function.precision**0.5 if is_inexact else function.precision)

    def errors(self, iterate: Iterate, scale: Array, slope: float, norms: Array) -> Errors:
        """Estimate errors, given the largest scaled gradient entry and the scaled row norms."""
        jacobians = self.jacobians
        key: object = jacobians.unknown and [
            (s, s.is_central, s.differences.scheme.absolute_step is None or iterate)
            for s in jacobians.differenced
        ]
        if self._errors is None or self._errors[0] != key:
            model = ErrorModel.of(jacobians.sources, self.request, self.layout, self._slope_noise)
            self._errors = key, model
        offset = 0.0 if self.scaling.scales.span is None else magnitude(iterate.x / scale)
        return self._errors[1].at(iterate, slope, norms, offset)

    def confirms(self, x: Array) -> bool:
        """Say whether any noise was measured here, and no constraint has forward differences."""
        if self._is_audible.any() and not self._has_measured_near(x):
            return False
        at = self.request_for(x)
        for source in self.jacobians.differenced:
            rows, steps = source.rows[source.rows > 0], source.steps(at)
            matters = rows.size if at.inactive is None else not at.inactive.take(rows).all()
            if matters and steps and not steps.is_central:
                return False
        return True

    def learn_structure(self, x: Array) -> None:
        """Look at the differenced functions near the start, unless that has been done."""
        if self._starts_noisy is None:
            at, has_kept_rows = self._request_at(x), bool(self.layout.kept.size)
            self._starts_noisy = survey(self.jacobians, at, self.region, self.mapper, has_kept_rows)

    def calibrate(self, start: Iterate) -> None:
        """Fit the variables' scales, and any differences, to the functions at the start."""
        x, scaling, guess = start.x, self.scaling, self.scaling.scales
        self.learn_structure(x)
        if self._starts_noisy:
            self.refine_derivatives(x, is_stalled=True)
            return
        scaling.fit_large(self, x)
        if is_in_doubt(scaling.scales, x):
            rows = np.concatenate(((0,), self.layout.source + 1))
            scaling.fit_small(start, self.jacobian(x)[rows])
        if scaling.scales is not guess and highest(guess(x) / self.scale(x)) > SMALLER:
            self._restart()

    def observe(self, iterate: Iterate) -> None:
        """Learn from an iterate, before the step from it is found."""
        self.scaling.follow(iterate)
        if self._may_skip and self.region.is_bounded and not self.functions[0].has_jacobian:
            at = self.request_for(iterate.x)
            stale = at.held if at.skips_held else None
            self._forces = Forces.at(iterate, self.region, at.scale, self._forces, stale)

    def verify(self, x: Array) -> Revision:
        """Difference what was left out at `x`, and test all that was assumed of the functions."""
        if self._verified_at is x or not any(
            f.lacks_hessian or not f.has_jacobian for f in self.functions
        ):
            return Revision.NONE
        self.jacobian(x)
        at = self.request
        if at.skips_held:
            self._may_skip_held = False
            self._differentiate(at._replace(skips_held=False))
            return Revision.DERIVATIVES
        self._verified_at = x
        if self.jacobians.hold(at):
            return Revision.NONE
        self._verified_at = None
        self._differentiate(at._replace(is_central=True, held=None, inactive=None))
        return Revision.STRUCTURE

    def forget(self, x: Array) -> Revision:
        """Drop the patterns and models that were learnt, since values near `x` contradict them."""
        self.jacobian(x)
        at = self.request._replace(is_central=True, held=None, skips_held=False, inactive=None)
        if not self.jacobians.forget_patterns(at):
            return Revision.NONE
        self._differentiate(at)
        return Revision.STRUCTURE

    def refine_derivatives(self, x: Array, is_stalled: bool) -> Revision:
        """Make the derivatives and their error estimates near `x` more accurate."""
        before, jacobians = self.jacobian(x), self.jacobians
        is_noisy = is_stalled or self._noise_at is not None
        revision = self._measure_noise(x) if is_noisy else Revision.NONE
        if is_stalled:
            self.request = self.request._replace(
                held=None, skips_held=False, inactive=None, is_stalled=True
            )
        if not jacobians.hold(self.request):
            revision = max(revision, Revision.STRUCTURE)
        was_forward = any(
            not steps.is_central for s in jacobians.differenced if (steps := s.steps(self.request))
        )
        self._is_central = True
        is_tuned = self._differentiate_centrally(x)
        after, scale = self._latest, self.request.scale
        gap = abs(after - before).dot(scale)
        size = np.maximum(abs(after).dot(scale), abs(self.values(x)))
        disagree = was_forward and highest(gap - DISAGREEMENT * size) > 0
        is_suspect = is_tuned or disagree or self._noise_at is not None
        if is_suspect and jacobians.differenced and (heard := self._measure_noise(x)):
            revision = max(revision, heard)
            self._differentiate_centrally(x)
        has_changed = was_forward or is_tuned or highest(gap) > 0
        return max(revision, Revision.DERIVATIVES if has_changed else Revision.NONE)

    def measure_noise(self, x: Array) -> Revision:
        """Measure the noise of differenced functions near `x`, and adapt to it if it is large."""
        revision = self._measure_noise(x) if self.jacobians.differenced else Revision.NONE
        if revision < Revision.NOISE and not self._is_audible.any():
            return Revision.NONE
        return max(revision, self.refine_derivatives(x, is_stalled=True))

    def note_jumps(self, x: Array, jumps: Array) -> Revision:
        """Count jumps of these sizes in f, h and g as noise near `x`, and adapt to it."""
        sizes = np.zeros(self._noise.size)
        np.maximum.at(sizes, np.append(0, self.layout.source + 1), jumps)
        self._jumps, self._noise_at = Jumps(x, self.values(x).item(0), sizes), None
        self.refine_derivatives(x, is_stalled=True)
        return Revision.NOISE

    def average_objective(self, x: Array, repeats: int) -> bool:
        """Take each value of f as a mean of calls, if they differ at `x`. Say whether they do."""
        if not self.functions[0].average(x, repeats):
            return False
        self._noise = np.append(self._noise[0] / repeats**0.5, self._noise[1:])
        self._latest = self._errors = None
        for source in self.jacobians.differenced:
            source.reset()
        self.request = self._request_at(x)
        self._differentiate_centrally(x)
        return True

    def audible_noise(self) -> Array:
        """Return the noise of each value where it is far more than rounding, and else zero."""
        return np.where(self._is_audible, self._noise, 0.0)

    def rescale(self, x: Array, factors: Array) -> None:
        """Multiply the scales at `x` by `factors`."""
        self.scaling.scales = self.scaling.scales.times(x, factors)

    def shrink_scales(self, x: Array, curvature: Array, is_hindered: bool) -> Revision:
        """Shrink the scales that prove too large near `x`."""
        if not self.scaling.shrink(self, x, curvature, is_hindered):
            return Revision.NONE
        self._restart()
        return Revision.SCALES

    def _request_at(self, x: Array) -> Request:
        return Request(x, self.scale(x), self._noise, self._is_central, is_sparse=self.is_sparse)

    def _spared(self, at: Request, last: Request, jacobian: Matrix) -> Request:
        """Return the request with what the step from `at` can do without, and how fine the rest."""
        x, move, held, inactive = at.x, at.x - last.x, None, None
        # The forward difference that serves a held variable would be all noise.
        if self._forces is not None and not self._is_audible.any():
            held = self._forces.held & (x == self._forces.iterate.x)
            held = held if np.count_nonzero(held) else None
        if self._has_inequalities:
            values, before = self.values(x), self.values(last.x)
            inactive = inactive_values(self.layout, values, before, jacobian, move, at.scale)
        is_central = at.is_central or relative_magnitude(move, at.scale) <= STENCIL_RANGE
        return at._replace(
            is_central=is_central,
            held=held,
            skips_held=self._may_skip_held and held is not None,
            inactive=inactive,
        )

    def _differentiate(self, at: Request) -> None:
        self._latest, self.request = None, at
        self._latest = self.jacobians(at)
        self._first = self._first or (self.values(at.x), self._latest, at.scale)

    def _differentiate_centrally(self, x: Array) -> bool:
        """Difference centrally with steps fitted to the functions; say whether any step changed."""
        at = self.request._replace(is_central=True, noise=self._noise)
        if self._is_audible.any():
            at = at._replace(held=None, skips_held=False)
        self._differentiate(at)
        if not self.jacobians.differenced:
            return False
        changes = rescaled(
            abs(self._latest), 1 / (self.value_noise(x) + TINY), at.scale * CENTRAL_SHARE
        )
        is_felt = np.asarray((changes > RESOLVED_SLOPE).sum(axis=0) > 0) & (self._noise_at is None)
        tuned = [
            source.tune(at, is_felt, bool(self._is_audible.take(source.rows).any()))
            for source in self.jacobians.differenced
        ]
        if any(tuned):
            self._errors = None
            self._differentiate(at)
        return any(tuned)

    def _restart(self) -> None:
        """Drop what was measured in other scales."""
        (self._noise, self._slope_noise), self._noise_at = np.zeros((2, self._noise.size)), None
        self._is_audible = np.zeros(self._noise.size, bool)
        self._latest = self._errors = self._forces = None
        for source in self.jacobians.differenced:
            source.reset()

    def _has_measured_near(self, x: Array) -> bool:
        at = self._noise_at
        return at is not None and magnitude((x - at) / self.scale(x)) <= NOISE_RANGE

    def _measure_noise(self, x: Array) -> Revision:
        """Measure noise, unless that was done nearby, and say how much it changes."""
        scale, jacobians = self.scale(x), self.jacobians
        if self._has_measured_near(x):
            return Revision.NONE
        self._noise_at, before = x, self.value_noise(x)
        first = jacobians.sources[0]
        is_fine = first.second_order is Hessian.ZERO or getattr(first, "is_fine", False)
        self._noise = measure_noise(
            self.functions, self.request, self._latest, self.region, self.mapper, is_fine
        )
        if self._jumps:
            self._noise = np.maximum(self._noise, self._jumps.at(x, self.values(x).item(0), scale))
        # Where a function and its slope vanish, so does the assumed rounding, but not the true.
        rounding = EPS * self._first_terms()
        self._is_audible = is_audible(self._noise, self.values(x), self._latest, scale)
        self._is_audible &= self._noise > MUCH_NOISIER * rounding
        self.request, self._errors = self.request._replace(noise=self._noise), None
        after, was_exact = self.value_noise(x), not magnitude(self._slope_noise)
        for function, source in jacobians.given.items():
            if source.second_order is Hessian.UNKNOWN:
                noise = after.take(source.rows)
                self._slope_noise[source.rows] = slope_errors(
                    function, self.region, x, scale, noise
                )
        is_louder = after > MUCH_NOISIER * np.maximum(before, rounding)
        if is_louder.any() or (was_exact and magnitude(self._slope_noise)):
            jacobians.forget_patterns(self.request)
            return Revision.NOISE
        has_changed = ((after > ROUNDING * before) | (before > ROUNDING * after)).any()
        return Revision.DERIVATIVES if has_changed else Revision.NONE

    def _first_terms(self) -> Array:
        """Return the size of each value's terms at the start, up to one."""
        assert self._first is not None
        values, jacobian, scale = self._first
        return np.minimum(term_sizes(values, jacobian, scale), 1.0)
