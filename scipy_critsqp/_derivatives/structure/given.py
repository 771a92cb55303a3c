"""Finds the functions with Jacobians that are quadratic or separable, as values do for the others.

The Jacobians at both ends of a chord tell the degree, and which entries vary. The chord is the last
step, or at the start the line on which values show degrees.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..._functions.region import Region
from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, Array, Mask, highest
from ..differences.bends import as_array, coloured, diagonal, follows, movable_scale, predicted
from ..differences.pairs import SecondDerivatives
from ..differences.pattern import Pattern
from ..differences.request import Request
from ..differences.steps import LONG_STEP, power_of_two
from ..sources.given import EXACT, PREDICTED, Given
from ..sources.source import term_sizes
from .degree import SHARES, UNRESOLVED, line
from .site import Site

# A constant Hessian is measured if that takes at most this many Jacobians, which is as many as the
# variables that values afford, and if their entries number at most the second figure.
MOST_COLOURS, MOST_ENTRIES = 40, 10**7


class Chord(NamedTuple):
    """A move, the Jacobians at its ends, and what they show."""

    move: Array
    before: Array
    after: Array
    varies: Mask
    is_quadratic: bool

    @classmethod
    def of(cls, source: Given, x: Array, end: Array, scale: Array) -> "Chord":
        """A function is quadratic if c(x + s) − c(x) = (J(x) + J(x + s)) s / 2, within rounding."""
        before, after = (as_array(source.function.jacobian(point)) for point in (x, end))
        values, move = source.values(x), end - x
        missed = abs(source.values(end) - values - (before + after).dot(move) / 2)
        terms = term_sizes(values, abs(before) + abs(after), abs(x) + abs(end))
        rounding, bend = BEYOND_ROUNDING * EPS * terms, abs(after - before).dot(abs(move))
        is_resolved = highest((rounding - UNRESOLVED * bend) * (bend > 0)) <= 0
        varies = (after != before) & (scale > 0)
        return cls(move, before, after, varies, is_resolved and highest(missed - rounding) <= 0)

    def follows(self, second: SecondDerivatives, share: float, scale: Array) -> bool:
        """Say whether second derivatives predict the change of the Jacobian to this share."""
        expected = predicted(second, self.move, len(self.before))
        return follows(self.before, self.after, expected, 0.0, share, scale)


def learn_curvature(sources: Sequence[Given], at: Request, site: Site) -> None:
    """Teach the sources their Hessians, where that is cheap."""
    x, scale, dense = at.x, movable_scale(site.region, at.scale), {}
    for source in sources:
        origin = source.previous_point(x)
        end = line(site.region, x, at.scale)[0] if origin is None else origin
        chord = Chord.of(source, x, end, scale)
        colours = Pattern.of(chord.varies).count
        source.lessons_left = source.lessons_left - 1 if chord.is_quadratic or colours < 2 else 0
        if not colours:
            source.assume_linear(x)
        elif second := _diagonal(source, chord, at, site.region, colours == 1, origin is None):
            source.assume_curved(x, second, chord.is_quadratic)
        elif chord.is_quadratic and colours <= min(MOST_COLOURS, MOST_ENTRIES / chord.varies.size):
            dense[source] = chord
    if dense:
        varies = {source.function: chord.varies for source, chord in dense.items()}
        far = x + site.differences(list(varies)).offsets(x, power_of_two(LONG_STEP * at.scale))
        found = coloured(varies, x, site.region.clipped(far), site.mapper)
        for (source, chord), second in zip(dense.items(), found, strict=True):
            if chord.follows(second, EXACT, scale):
                source.assume_curved(x, second, is_constant=True)


def _diagonal(
    source: Given, chord: Chord, at: Request, region: Region, is_narrow: bool, is_short: bool
) -> SecondDerivatives | None:
    """Return the second derivatives if the function is separable.

    It is if no row has two entries that vary, or if a value in another direction shows the same
    curvature as the chord. Only a short chord has the curvature at x, unless that is constant.
    """
    if not (is_short or chord.is_quadratic):
        return source.diagonal_at(at) if is_narrow else None
    mean = diagonal(chord.after - chord.before, chord.move)
    if is_narrow:
        return mean if chord.follows(mean, EXACT, movable_scale(region, at.scale)) else None
    other = region.beside(at.x, SHARES[0] * at.scale, seed=1)
    share = EXACT if chord.is_quadratic else PREDICTED
    return mean if source.bends_to(mean, at.x, other, share) else None
