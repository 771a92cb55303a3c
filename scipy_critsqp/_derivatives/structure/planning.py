"""Decides how the functions that have no model are differenced, and which share their points."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from ..._functions.function import Function, Objective
from ..._functions.workers import values_at
from ..._qp.arrays import EPS
from ..differences.pairs import Pairs, all_pairs
from ..differences.pattern import Entries
from ..differences.request import Request
from ..differences.steps import SEARCH_STEP, steps_for
from ..sources.differenced import Differenced
from .degree import follow_slopes, line
from .interactions import LEAST_BANDED, pairs_to_measure
from .models import may_be_modelled
from .site import Site, grouped
from .sparsity import (
    BISECTION_SIZE,
    calls_for,
    declared,
    dense,
    joined,
    patterns_by_bisection,
    patterns_one_by_one,
)

# A pattern is used if, with the call that tests it, it needs at most this share of n calls. With
# at most the second share its function gets points of its own. Others share the objective's, so
# that a simulation which they have in common runs once at each.
WORTHWHILE, OWN_POINTS = 0.8, 0.25
# A Hessian is measured at every iterate if it costs at most min(n²/3 + 2, HESSIAN_COST · n) calls.
HESSIAN_COST = 4.0
# Up to this many colours, all pairs are measured there without asking which of them interact.
ALL_PAIRS_ALWAYS = 3


def plain_sources(functions: Iterable[Function], site: Site) -> list[Differenced]:
    """Return sources that assume nothing but what the user has declared."""
    return [
        Differenced(site.differences(group, declared(group[0])), site.rows_of(group))
        for group in grouped(functions, _scheme_key)
    ]


def look_smooth(sources: Sequence[Differenced], at: Request, site: Site) -> bool:
    """Say whether forward differences agree with the values that showed the degrees.

    Both are needed anyway, so this costs no call.
    """
    functions = [function for source in sources for function in source.functions]
    if not (1 < at.x.size < BISECTION_SIZE and all(may_be_modelled(f, 2) for f in functions)):
        return False
    points = [at.x, *line(site.region, at.x, at.scale)]
    for source in sources:
        values = values_at(source.functions, points, site.mapper)
        if not follow_slopes(values, source.rough(at), points[1] - at.x):
            return False
    return True


def structured_sources(
    functions: Sequence[Function],
    at: Request,
    site: Site,
    measures: bool,
    earlier: Mapping[Function, Entries] | None = None,
) -> list[Differenced]:
    """Return sources that use the functions' patterns, which include any `earlier` ones.

    Constraints' Hessians are measured where they are cheap if `measures`, or if the objective's is.
    """
    sources = plain_sources([f for f in functions if f.given.scheme.method == "cs"], site)
    for group in grouped([f for f in functions if f.given.scheme.method != "cs"], _scheme_key):
        patterns, pairs = _patterns(group, at, site, earlier), {}
        for function in group:
            is_wanted = measures or isinstance(function, Objective)
            pairs[function] = (
                _cheap_pairs(function, patterns[function], at, site) if is_wanted else None
            )
            measures = measures or pairs[function] is not None
        keys = {f: _sharing_key(f, patterns[f], pairs[f]) for f in group}
        for part in grouped(group, keys.__getitem__):
            differences = site.differences(part, joined([patterns[f] for f in part], part))
            own = pairs[part[0]]
            shared = own if own is None or len(part) == 1 else all_pairs(differences)
            sources.append(Differenced(differences, site.rows_of(part), shared))
    return sources


def _patterns(
    group: Sequence[Function], at: Request, site: Site, earlier: Mapping[Function, Entries] | None
) -> dict[Function, Entries]:
    """Return the patterns that are worth using, and dense ones for the other functions.

    The first come from the forward differences at the start. Once those have missed an entry, as
    of x·y at zero, longer steps are taken from a point nearby.
    """
    x, first, steps = at.x, group[0], SEARCH_STEP * at.scale
    origin = site.region.clipped(x + site.region.outward(x, steps))
    patterns = patterns_by_bisection(group, origin, steps, site)
    if earlier is None:
        origin, steps = (
            x,
            steps_for(first.given.scheme, first.precision, x, at.scale, is_central=False),
        )
    patterns |= patterns_one_by_one([f for f in group if f not in patterns], origin, steps, site)
    for f, entries in (earlier or {}).items():
        patterns[f] = patterns[f].union(entries, x.size)
    return {
        f: entries
        if f.given.scheme.sparsity is not None or calls_for(f, entries) + 1 <= WORTHWHILE * x.size
        else dense(f)
        for f, entries in patterns.items()
    }


def _cheap_pairs(function: Function, entries: Entries, at: Request, site: Site) -> Pairs | None:
    """Return the pairs of a function whose Hessian is worth measuring at every iterate."""
    if function.has_hessian or function.precision > EPS:
        return None
    size, differences = at.x.size, site.differences([function], entries)
    count = differences.pattern.count
    first, second, _ = line(site.region, at.x, at.scale)
    # Single pairs are tested off the start, where a product of three variables does not vanish.
    origin, end = (at.x, first) if count < LEAST_BANDED else (first, second)
    most = min(size**2 / 3 + 2, HESSIAN_COST * size) - count
    return pairs_to_measure(differences, origin, end, most, ALL_PAIRS_ALWAYS)


def _scheme_key(function: Function) -> Hashable:
    method, relative_step, absolute_step, sparsity = function.given.scheme
    if sparsity is not None or method == "cs" or function.has_hessian:
        return function
    return method, id(relative_step), id(absolute_step), function.precision


def _sharing_key(function: Function, entries: Entries, pairs: Pairs | None) -> Hashable:
    """Return a key that is equal for functions that are best called at the same points."""
    calls, size = calls_for(function, entries), function.variables
    is_coloured = calls < np.count_nonzero(np.bincount(entries.columns))
    has_own_pairs = pairs is not None and pairs.first.size < calls * (calls - 1) / 2
    if is_coloured or has_own_pairs or (isinstance(function, Objective) and size >= BISECTION_SIZE):
        return function
    return pairs is None, calls <= OWN_POINTS * size
