"""How far values and derivatives can be trusted, and how to make them better."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from ..._functions.function import Function
from ..._functions.layout import Layout
from ..._qp.arrays import EPS, Array, highest, magnitude
from ..._sqp.problem import Errors, Iterate
from ..differences.jacobians import LINEARITY, Jacobians
from ..differences.schemes import Differences
from ..differences.tuning import Tuning
from .noise import measure_noise

# Rounding in a function's value, in rounding units of the value and of its linear terms.
ROUNDING = 4.0
# The further rounding that factorising the rows adds to them, in the same units.
FACTORISATION = 100 * ROUNDING * EPS
# Measured noise holds within this distance, relative to the variables.
NOISE_RANGE = 1e-3
# Noise this many times what was assumed has spoilt the derivatives so far.
NEWS = 100.0
# Forward and central differences that disagree by this share reveal noise.
DISAGREEMENT = 1e-2


class Rates(NamedTuple):
    """The errors of the solver's constraints, as multiples of what the iterate supplies."""

    value: Array
    """Of a value, for each unit of its row's norm."""
    floor: Array
    """Of a value, whatever the norm."""
    gain: Array
    """Of a differenced row, for each unit of error in its values."""
    row: Array
    """Of a row, for each unit of its norm."""
    objective_gain: Array | None
    """The `gain` of each entry of a differenced gradient."""
    blur: float


class Accuracy:
    """Implements the solver's `Accuracy`. Values are numbered with the objective's first."""

    def __init__(self, jacobians: Jacobians, layout: Layout) -> None:
        self.jacobians, self.layout, self.functions = jacobians, layout, jacobians.functions
        spans = pairwise([0, *(1 + start for start in layout.starts)])
        self._spans = {f: slice(*span) for f, span in zip(self.functions, spans, strict=True)}
        self._noise = np.zeros(1 + layout.starts[-1])
        self._noise_at: Array | None = None
        self.noise_reports = 0
        self._tunings = {group: Tuning(group) for group in jacobians.differences}
        self._rates: Rates | None = None
        # An absolute step is a different share of the variables at each point.
        self._rates_hold = all(g.scheme.absolute_step is None for g in jacobians.differences)

    def errors(self, iterate: Iterate, size: Array, slope: float, norms: Array) -> Errors:
        """Estimate errors, given the largest scaled gradient entry and the scaled row norms."""
        if self._rates is None or not self._rates_hold:
            self._rates = self._rates_at(iterate.x, size)
        value, floor, gain, row, objective_gain, blur = self._rates
        precision = ROUNDING * self.functions[0].precision
        objective = precision * (abs(iterate.fun) + slope) + self._noise.item(0)
        constraints, rows = value * norms + floor, row * norms
        if self.jacobians.differences:
            rows += gain * (constraints + value * abs(iterate.constraints))
        gradient = precision * slope if objective_gain is None else objective * objective_gain
        # Coarse rounding of x limits what a step can reach, but differences know their points.
        grain = self.jacobians.units.grain(iterate.x, size) / ROUNDING
        if grain > 1:
            objective += grain * precision * slope
            constraints += grain * value * norms
            blur = max(blur, grain * precision)
        return Errors(objective, constraints, gradient, rows, max(blur, precision))

    def value_noise(self, function: Function, x: Array) -> Array:
        """Return how far noise and rounding may move a function's values near `x`."""
        terms = abs(function.values(x)) + abs(self.jacobians(x)[function]).dot(abs(x))
        noise: Array = function.precision * terms + self._noise[self._spans[function]]
        return noise

    def confirms(self, x: Array) -> bool:
        """Say whether the differences at `x` can certify it without being made central.

        Those of a curved constraint cannot, since they give it a slope where it has none. Those
        that were carried over because a function seemed linear are taken afresh.
        """
        jacobians = self.jacobians
        forward = [f for g in jacobians.differences if not g.is_central for f in g.functions]
        if not forward:
            return True
        if not all(f is self.functions[0] or jacobians.is_linear(f, x) for f in forward):
            return False
        used, fresh, size = jacobians(x), jacobians.rough(x), jacobians.units.size(x)
        return all(
            highest(abs(fresh[f] - used[f]).dot(size) - LINEARITY * abs(used[f]).dot(size)) <= 0
            for f in forward
        )

    def hears_noise(self, x: Array) -> bool:
        """Say whether differenced functions prove noisier near `x` than was assumed."""
        reports = self.noise_reports
        if self.jacobians.differences and self._measure_noise(x):
            self._rates = None
        return self.noise_reports > reports

    def sharpen(self, x: Array, stalled: bool) -> bool:
        """Make derivatives and error estimates near `x` more accurate; say if anything changed."""
        changed = stalled and self._measure_noise(x)
        is_suspect, groups = self._noise_at is not None, self.jacobians.differences
        for group in groups:
            before = self.jacobians(x)
            was_forward = not group.is_central and group.scheme.method != "cs"
            group.is_central = True
            is_tuned = self._tune(group, x)
            if was_forward or is_tuned:
                changed = True
                self.jacobians.forget()
                after, size = self.jacobians(x), self.jacobians.units.size(x)
                is_suspect |= is_tuned
                for function in group.functions:
                    gap = abs(after[function] - before[function]).dot(size)
                    scale = np.maximum(abs(after[function]).dot(size), abs(function.values(x)))
                    is_suspect |= highest(gap - DISAGREEMENT * scale) > 0
        if is_suspect and self._measure_noise(x):
            changed = True
            if [group for group in groups if self._tune(group, x)]:
                self.jacobians.forget()
        self._rates = None
        return changed

    def restart(self) -> None:
        """Drop what was learnt with other sizes of the variables."""
        self._noise, self._noise_at, self._rates = np.zeros(self._noise.size), None, None
        self.jacobians.forget()
        for tuning in self._tunings.values():
            tuning.reset()

    def _rates_at(self, x: Array, size: Array) -> Rates:
        units, gains, blurs = np.zeros((3, self._noise.size))
        for function, span in self._spans.items():
            units[span] = ROUNDING * function.precision
        objective_gain = None
        for group in self.jacobians.differences:
            if group.scheme.method != "cs":
                shares = group.steps(x, size, group.is_central) / size
                # A few long steps are those of variables that hardly matter.
                blur = median(shares.tolist()) ** 2 if group.is_central else magnitude(shares)
                for function in group.functions:
                    span = self._spans[function]
                    gains[span], blurs[span] = magnitude(1 / shares), blur
                if group.functions[0] is self.functions[0]:
                    objective_gain = 0.5 / shares
        source = self.layout.source + 1
        value = units.take(source)
        floor = value * abs(self.layout.limit) + self._noise.take(source)
        row = np.maximum(value, FACTORISATION) + blurs.take(source)
        return Rates(value, floor, gains.take(source), row, objective_gain, magnitude(blurs))

    def _noise_of(self, functions: Sequence[Function], x: Array) -> Array:
        return np.concatenate([self.value_noise(function, x) for function in functions])

    def _tune(self, group: Differences, x: Array) -> bool:
        size, noise = self.jacobians.units.size(x), self._noise_of(group.functions, x)
        return self._tunings[group](x, size, noise, is_measured=self._noise_at is not None)

    def _measure_noise(self, x: Array) -> bool:
        """Measure noise unless that was done nearby, and say whether it is news."""
        jacobians, size = self.jacobians, self.jacobians.units.size(x)
        if self._noise_at is not None and magnitude((x - self._noise_at) / size) <= NOISE_RANGE:
            return False
        self._noise_at, before = x, self._noise_of(self.functions, x)
        self._noise = measure_noise(jacobians, x, size)
        after = self._noise_of(self.functions, x)
        self.noise_reports += bool((after > NEWS * before).any())
        return bool(((after > ROUNDING * before) | (before > ROUNDING * after)).any())
