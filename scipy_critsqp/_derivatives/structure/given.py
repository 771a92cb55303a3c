"""Finds the functions with Jacobians that are linear, quadratic or separable.

These are the structures that values show too, and the same line shows them. One Jacobian on it tells
the degree, and one more whether the function is separable.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, Array, all_finite, highest
from ..differences.bends import as_array, coloured, diagonal, follows, movable_scale, predicted
from ..differences.pairs import SecondDerivatives
from ..differences.pattern import Entries, Pattern
from ..differences.request import Request
from ..differences.steps import LONG_STEP, power_of_two
from ..sources.given import EXACT, Given
from ..sources.source import term_sizes
from .degree import UNRESOLVED, line
from .site import Site

# The curvature of a separable function at a point and over the line agree to within this share.
SEPARABLE = 0.05
# A constant Hessian is measured if that takes at most as many Jacobians as values would afford it
# variables, and if their entries number at most the second figure.
MOST_COLOURS, MOST_ENTRIES = 40, 10**7


def learn_curvature(sources: Sequence[Given], at: Request, site: Site, is_wanted: bool) -> None:
    """Teach the sources their Hessians, where that is cheap.

    Constraints' Hessians are sought if they are `is_wanted`, or if the objective's proves cheap.
    """
    x, scale = at.x, movable_scale(site.region, at.scale)
    end = line(site.region, x, at.scale)[0]
    objective = [source for source in sources if not source.rows[0]]
    if objective and _chord(objective[0], x, end, scale).degree > 2:
        is_wanted = _learn_diagonal(objective[0], _chord(objective[0], x, end, scale), at, scale)
        sources = sources[1:]
    if not (is_wanted or (objective and sources[:1] == objective)):
        return
    chords = {source: _chord(source, x, end, scale) for source in sources}
    varies = {}
    for source, chord in chords.items():
        if chord.degree == 1:
            source.assume_linear(x)
        elif not _learn_diagonal(source, chord, at, scale) and chord.degree == 2:
            is_varying = (chord.after != chord.before) & (scale > 0)
            if _is_affordable(is_varying):
                varies[source.function] = is_varying
    if varies:
        stacked = np.vstack(list(varies.values()))
        pattern = Pattern(*stacked.shape, Entries.of(stacked))
        far = x + site.differences(list(varies)).offsets(x, power_of_two(LONG_STEP * at.scale))
        found = coloured(varies, x, site.region.clipped(far), pattern, site.mapper)
        for source, chord in chords.items():
            if (second := found.get(source.function)) and chord.follows(second, EXACT, scale):
                source.assume_curved(x, second, is_constant=True)


class Chord(NamedTuple):
    """A move, the Jacobians at its ends, and the degree that they show: 1, 2, or 3 for any other."""

    move: Array
    before: Array
    after: Array
    degree: int

    def follows(self, second: SecondDerivatives, share: float, scale: Array) -> bool:
        """Say whether second derivatives predict the change of the Jacobian to this share."""
        expected = predicted(second, self.move, len(self.before))
        return follows(self.before, self.after, expected, 0.0, share, scale)


def _chord(source: Given, x: Array, end: Array, scale: Array) -> Chord:
    """A function is quadratic if c(x + s) − c(x) = (J(x) + J(x + s)) s / 2, beyond rounding."""
    before, after = (as_array(source.function.jacobian(point)) for point in (x, end))
    values, move = source.values(x), end - x
    if not ((after != before) & (scale > 0)).any():
        return Chord(move, before, after, 1)
    missed = abs(source.values(end) - values - (before + after).dot(move) / 2)
    terms = term_sizes(values, abs(before) + abs(after), abs(x) + abs(end))
    rounding, bend = BEYOND_ROUNDING * EPS * terms, abs(after - before).dot(abs(move))
    is_resolved = highest((rounding - UNRESOLVED * bend) * (bend > 0)) <= 0
    return Chord(move, before, after, 2 if is_resolved and highest(missed - rounding) <= 0 else 3)


def _learn_diagonal(source: Given, chord: Chord, at: Request, scale: Array) -> bool:
    """Teach a function that is separable its Hessian, and say whether it is."""
    second, is_quadratic = source.diagonal_at(at), chord.degree == 2
    if not chord.follows(second, EXACT if is_quadratic else SEPARABLE, scale):
        return False
    if is_quadratic:
        second = diagonal(chord.after - chord.before, chord.move)
    source.assume_curved(at.x, second, is_quadratic)
    return True


def _is_affordable(varies: Array) -> bool:
    colours = Pattern(*varies.shape, Entries.of(varies)).count
    return colours <= MOST_COLOURS and colours * varies.size <= MOST_ENTRIES
