"""Chooses a source of derivatives for each function that has no Jacobian."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._functions.function import Function, Objective
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._qp.arrays import EPS, Array, Indices, Matrix, all_finite
from ..differences.chords import Differences
from ..differences.pairs import Pairs, all_pairs
from ..differences.pattern import Entries, Pattern
from ..differences.request import Request
from ..differences.steps import LONG_STEP, SEARCH_STEP, power_of_two, steps_for, uneven
from ..sources.differenced import Differenced
from ..sources.polynomial import Linear, Polynomial, Quadratic
from ..sources.source import Source
from .degree import degrees, follow_slopes, line
from .interactions import LEAST_BANDED, interactions
from .sparsity import bisected, joined

# From this many variables a pattern is sought by bisection, and not one variable at a time.
BISECTION_SIZE = 150
# A pattern is used if, with the call that tests it, it needs at most this share of n calls. With
# at most the second share its function gets points of its own, and no longer the objective's.
WORTHWHILE, NARROW = 0.8, 0.25
# A constant Hessian is measured if that costs at most this many dense gradients; and any other at
# every iterate, if it costs at most the second number, and less for few variables.
CONSTANT_HESSIAN_COST, HESSIAN_COST = 20.0, 4.0
# Up to this many pairs of colours are measured without first asking which of them interact.
FEW_PAIRS = 3


class Planner(NamedTuple):
    """Makes sources. `rows` gives each function's place among the values of all."""

    rows: Mapping[Function, Indices]
    region: Region
    mapper: Mapper | None

    def plain(self, functions: Iterable[Function]) -> list[Differenced]:
        """Return sources that assume nothing but what the user has declared."""
        groups = _grouped(functions, _scheme_key)
        return [
            Differenced(self._differences(group, _declared(group[0])), self._rows(group))
            for group in groups
        ]

    def polynomials(self, functions: Sequence[Function], at: Request) -> list[Source]:
        """Return models of those functions that prove linear, or quadratic and cheap to measure."""
        points = line(self.region, at.x, at.scale)
        found = degrees([f for f in functions if _may_be_modelled(f)], at.x, points, self.mapper)
        found = {f: degree for f, degree in found.items() if _may_be_modelled(f, degree)}
        if not found:
            return []
        # A point off the start, at which no product vanishes by coincidence.
        origin, steps = points[0], power_of_two(LONG_STEP * at.scale)
        linear = [f for f in found if found[f] == 1]
        models = self._linear(linear, origin, steps, at.is_sparse) if linear else []
        quadratic = [f for f in found if found[f] == 2]
        models += self._quadratic(quadratic, origin, steps) if quadratic else []
        return [model for model in models if model.fits(at.x) and model.fits(points[1])]

    def look_smooth(self, sources: Sequence[Differenced], at: Request) -> bool:
        """Say whether forward differences agree with the values that showed the degrees."""
        x = at.x
        if not 1 < x.size < BISECTION_SIZE:
            return False
        points = line(self.region, x, at.scale)
        return all(
            all(_may_be_modelled(function, 2) for function in source.functions)
            and follow_slopes(
                values_at(source.functions, [x, *points], self.mapper),
                source.rough(at),
                points[0] - x,
            )
            for source in sources
        )

    def differenced(
        self,
        functions: Sequence[Function],
        at: Request,
        measures: bool,
        earlier: Mapping[Function, Entries] | None = None,
    ) -> list[Differenced]:
        """Return sources that use the functions' patterns, which include any `earlier` ones.

        Hessians are measured where they are cheap if `measures`, or if the objective's is cheap.
        """
        sources = self.plain(f for f in functions if f.given.scheme.method == "cs")
        others = [f for f in functions if f.given.scheme.method != "cs"]
        for group in _grouped(others, _scheme_key):
            patterns = self._first_patterns(group, at, earlier)
            pairs: dict[Function, Pairs] = {}
            for function in group:
                if (
                    function.lacks_hessian
                    and function.precision == EPS
                    and (measures or isinstance(function, Objective))
                ):
                    found = self._cheap_pairs(function, patterns[function], at)
                    measures = measures or found is not None
                    pairs |= {} if found is None else {function: found}
            for part in _grouped(group, lambda f: _sharing_key(f, patterns[f], pairs.get(f))):  # noqa: B023
                differences = self._differences(part, joined([patterns[f] for f in part], part))
                own = pairs.get(part[0])
                own = own if own is None or len(part) == 1 else all_pairs(differences)
                sources.append(Differenced(differences, self._rows(part), own))
        return sources

    def _first_patterns(
        self, group: Sequence[Function], at: Request, earlier: Mapping[Function, Entries] | None
    ) -> dict[Function, Entries]:
        """Return the patterns worth using, and the forward Jacobians that were found on the way."""
        x, size, function = at.x, at.x.size, group[0]
        steps = steps_for(function.given.scheme, function.precision, x, at.scale, is_central=False)
        beside = self.region.clipped(x + self.region.outward(x, SEARCH_STEP * at.scale))
        search = SEARCH_STEP * at.scale
        patterns = self._sparse_patterns(group, beside, search)
        first: dict[Function, Array] = {}
        rest = [f for f in group if f not in patterns]
        if rest and earlier is None:
            first = self._slopes(rest, x, steps)
            first = first if all(map(all_finite, first.values())) else {}
            patterns |= {f: Entries.of(first[f]) if first else _dense(f) for f in rest}
        elif rest:
            patterns |= {f: Entries.of(m) for f, m in self._slopes(rest, beside, search).items()}
        for f, entries in (earlier or {}).items():
            patterns[f] = patterns[f].union(entries, size)
        for f, entries in patterns.items():
            if f.given.scheme.sparsity is None and _calls(f, entries) + 1 > WORTHWHILE * size:
                patterns[f] = _dense(f)
        return patterns

    def _sparse_patterns(
        self, functions: Sequence[Function], x: Array, steps: Array
    ) -> dict[Function, Entries]:
        """Return the patterns that were declared, and those that bisection finds."""
        patterns = {f: entries for f in functions if (entries := _declared(f))}
        unknown = [f for f in functions if f not in patterns]
        if unknown and x.size >= BISECTION_SIZE:
            end = self.region.clipped(
                x + self._differences(unknown).offsets(x, steps) * uneven(x.size)
            )
            patterns |= bisected(unknown, x, end, self.region, self.mapper)
        return patterns

    def _slopes(
        self, functions: Sequence[Function], x: Array, steps: Array, reach: int = 1
    ) -> dict[Function, Array]:
        differences = self._differences(functions)
        slopes, starts = differences.chords(x, steps, reach=reach).slopes.T, differences.starts
        return {f: slopes[a:b] for f, a, b in zip(functions, starts, starts[1:], strict=False)}

    def _linear(
        self, functions: Sequence[Function], origin: Array, steps: Array, is_sparse: bool
    ) -> list[Polynomial]:
        patterns, models = self._sparse_patterns(functions, origin, steps), []
        for part in _grouped(functions, patterns.__contains__):
            entries = joined([patterns[f] for f in part], part) if part[0] in patterns else None
            differences = self._differences(part, entries)
            chords = differences.chords(origin, steps)
            jacobian = differences.pattern.matrix(chords.slopes, is_sparse=entries is not None)
            models.append(
                Linear(part, self._rows(part), self.region, origin, chords.offsets, jacobian)
            )
        return list(models)

    def _quadratic(
        self, functions: Sequence[Function], origin: Array, steps: Array
    ) -> list[Polynomial]:
        patterns = self._sparse_patterns(functions, origin, steps)
        rest = [f for f in functions if f not in patterns]
        if rest:
            patterns |= {f: Entries.of(m) for f, m in self._slopes(rest, origin, steps, 2).items()}
        pairs: dict[Function, Pairs | None] = {}
        for f in functions:
            count = _calls(f, patterns[f])
            if count * (count - 1) / 2 <= max(3 * count, 0.5 * origin.size) and f.size == 1:
                pairs[f] = None
                continue
            differences, most = (
                self._differences([f], patterns[f]),
                CONSTANT_HESSIAN_COST * origin.size,
            )
            end = self.region.clipped(
                origin + differences.offsets(origin, steps, 2) * uneven(origin.size)
            )
            found = self._pairs(differences, origin, end, most, few=3 * count)
            pairs |= {} if found is None else {f: found}
        models: list[Polynomial] = []
        for part in _grouped(pairs, lambda f: pairs[f] and f):
            differences = self._differences(part, joined([patterns[f] for f in part], part))
            own = pairs[part[0]] or all_pairs(differences)
            models.append(Quadratic(differences, self._rows(part), origin, steps, own))
        return models

    def _cheap_pairs(self, function: Function, entries: Entries, at: Request) -> Pairs | None:
        """Return the pairs of a function whose Hessian is worth measuring at every iterate."""
        size, differences = at.x.size, self._differences([function], entries)
        most = min(size**2 / 3 + 2, HESSIAN_COST * size) - differences.pattern.count
        is_small_row = function.size == 1 and not isinstance(function, Objective)
        few = max(FEW_PAIRS, NARROW * size * is_small_row)
        first, second, _ = line(self.region, at.x, at.scale)
        if differences.pattern.count < LEAST_BANDED:
            return self._pairs(differences, at.x, first, most, few)
        return self._pairs(differences, first, second, most, few)

    def _pairs(
        self, differences: Differences, x: Array, end: Array, most: float, few: float
    ) -> Pairs | None:
        """Return the pairs of colours to measure, unless there are more than `most`."""
        count = differences.pattern.count
        complete = count * (count - 1) / 2
        if complete > min(few, most) and most >= 0:
            found = interactions(differences, x, end, min(most, complete / 8))
            if found is not None:
                return found
        return all_pairs(differences) if complete <= most else None

    def _differences(
        self, functions: Sequence[Function], entries: Entries | None = None
    ) -> Differences:
        return Differences(functions, self.region, self.mapper, entries)

    def _rows(self, functions: Sequence[Function]) -> Indices:
        return np.concatenate([self.rows[function] for function in functions])


def _may_be_modelled(function: Function, degree: int = 1) -> bool:
    """Say whether a model may replace differences. A step that the user has chosen is honoured."""
    method, relative_step, absolute_step, _ = function.given.scheme
    is_default = method == "2-point" and relative_step is None and absolute_step is None
    is_linear_row = degree == 1 and method != "cs" and not isinstance(function, Objective)
    return function.precision == EPS and not function.has_hessian and (is_default or is_linear_row)


def _declared(function: Function) -> Entries | None:
    pattern: Matrix = function.given.scheme.sparsity
    return None if pattern is None else Entries.of(pattern)


def _dense(function: Function) -> Entries:
    return Entries(*np.divmod(np.arange(function.size * function.variables), function.variables))


def _calls(function: Function, entries: Entries) -> int:
    """Return the calls that one forward Jacobian with this pattern takes."""
    if function.size == 1:
        return entries.columns.size
    return Pattern(function.size, function.variables, entries).count


def _scheme_key(function: Function) -> Hashable:
    method, relative_step, absolute_step, sparsity = function.given.scheme
    if sparsity is not None or method == "cs" or function.has_hessian:
        return function
    return method, id(relative_step), id(absolute_step), function.precision


def _sharing_key(function: Function, entries: Entries, pairs: Pairs | None) -> Hashable:
    """Return a key that is equal for functions that are best called at the same points."""
    calls, size = _calls(function, entries), function.variables
    is_coloured = calls < np.unique(entries.columns).size
    has_own_pairs = pairs is not None and pairs.first.size < calls * (calls - 1) / 2
    if is_coloured or has_own_pairs or (isinstance(function, Objective) and size >= BISECTION_SIZE):
        return function
    return pairs is None, calls <= NARROW * size


def _grouped(
    functions: Iterable[Function], key: Callable[[Function], Hashable]
) -> list[list[Function]]:
    groups: dict[Hashable, list[Function]] = {}
    for function in functions:
        groups.setdefault(key(function), []).append(function)
    return list(groups.values())
