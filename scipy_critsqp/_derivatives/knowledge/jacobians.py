"""The sources of all derivatives, each replaced by a more cautious one once it is refuted."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate, compress

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper
from ..._kernels import kernel
from ..._qp.arrays import EPS, Array, Indices, Matrix, magnitude
from ..._qp.sparse.csr import stacked_rows
from ..differences.request import Request
from ..sources.differenced import Differenced
from ..sources.given import Given
from ..sources.polynomial import Polynomial
from ..sources.source import Hessian, Source
from ..structure.given import learn_curvature
from ..structure.lessons import Lesson, lesson_of, recalled, teach
from ..structure.models import may_be_modelled, models_of
from ..structure.planning import look_smooth, plain_sources, structured_sources
from ..structure.site import Site
from ..structure.sparsity import BISECTION_SIZE, split

# Times that a function's structure is learnt again before nothing more is assumed of it. In many
# variables that would cost more than any number of searches.
MOST_RETRIES = 3


class Jacobians:
    """Supplies the Jacobian of all values, with the objective's gradient as its first row."""

    def __init__(
        self, functions: Sequence[Function], region: Region, mapper: Mapper | None
    ) -> None:
        self.functions = functions
        ends = accumulate([function.size for function in functions])
        self.rows = {
            f: np.arange(end - f.size, end) for f, end in zip(functions, ends, strict=True)
        }
        self.site = Site(self.rows, region, mapper)
        self.given = {
            f: Given(f, self.rows[f], region) for f in functions if f.has_jacobian and f.size
        }
        self.unknown = [f for f in functions if f.size and not f.has_jacobian]
        """The functions that have no Jacobian."""
        self._plain = plain_sources(self.unknown, self.site)
        self._retries: Counter[Function] = Counter()
        self._arrange([*self.given.values(), *self._plain])

    @property
    def dense_rows(self) -> int:
        """The number of full rows that take as much room as the differenced Jacobians."""
        return sum(source.dense_rows for source in self.sources)

    @property
    def has_fine_objective(self) -> bool:
        """Whether the objective is known to be truly level where it does not change."""
        first = self.sources[0]
        return (
            first.is_fine if isinstance(first, Differenced) else first.second_order is Hessian.ZERO
        )

    def lessons(self) -> list[Lesson]:
        """Return what has been learnt and has held, with the numbers and kinds of the functions."""
        numbers = {function: number for number, function in enumerate(self.functions)}
        return [
            lesson_of(source) | {"functions": [[numbers[f], *_kind(f)] for f in source.functions]}
            for source in self.sources
            if all(map(_may_recall, source.functions)) and not self._retries[source.functions[0]]
        ]

    def recall(self, lessons: Sequence[Lesson], at: Request) -> list[Function]:
        """Take up the lessons that fit, and return the functions that are still to be learnt."""
        numbers = {
            (number, *_kind(f)): f for number, f in enumerate(self.functions) if _may_recall(f)
        }
        found = []
        for lesson in lessons:
            functions = [numbers[key] for key in map(tuple, lesson["functions"]) if key in numbers]
            if len(functions) < len(lesson["functions"]):
                continue
            if functions[0].has_jacobian:
                teach(self.given[functions[0]], lesson, at.x)
            elif source := recalled(functions, lesson, at, self.site):
                found.append(source)
        return self._adopt(found, self.unknown)

    def learn_polynomials(self, functions: Sequence[Function], at: Request) -> list[Function]:
        """Model the functions that are linear or quadratic, and return the others."""
        return self._adopt(models_of(functions, at, self.site), functions)

    def look_smooth(self, functions: Sequence[Function], at: Request) -> bool:
        """Say whether calls that are made anyway show the functions to be smooth."""
        return look_smooth(self._sources_of(functions), at, self.site)

    def learn_patterns(self, functions: Sequence[Function], at: Request) -> None:
        """Find the sparsity of functions that are differenced."""
        sources = self._sources_of(functions)
        measures = self._measures(at, sources)
        self._replace(sources, structured_sources(functions, at, self.site, measures))

    def learn_curvature(self, at: Request, weights: Array) -> bool:
        """Seek cheap Hessians for the given Jacobians that have weight; say whether any was found.

        Those of constraints are not worth having beside a guess for the objective's.
        """
        first = self.sources[0]
        sources = [
            source
            for source in ([first] if first.second_order is Hessian.UNKNOWN else self.sources)
            if isinstance(source, Given)
            and source.lessons_left
            and source.second_order is Hessian.UNKNOWN
            and source.function.precision == EPS
            and magnitude(weights.take(source.rows))
        ]
        if not sources:
            return False
        learn_curvature(sources, at, self.site)
        return any(source.is_assumed for source in sources)

    def forget_patterns(self, at: Request) -> bool:
        """Use no learnt sparsity where that is affordable, and say whether any was in use."""
        sources = self.differenced
        if at.x.size >= BISECTION_SIZE or not any(s.is_learnt or s.pairs for s in sources):
            return False
        functions = [f for f in self.unknown if any(f in s.functions for s in sources)]
        self._retries.update(functions)
        self._replace(sources, plain_sources(functions, self.site))
        return True

    def __call__(self, at: Request) -> Matrix:
        """Return the Jacobian at an iterate."""
        found: dict[Source, Matrix] = {}
        while True:
            sources = self.sources
            for source in sources:
                jacobian = found[source] if source in found else source.jacobian(at)
                if jacobian is None:
                    self._replace([source], self._successors(source, at))
                else:
                    found[source] = jacobian
            if self.sources is sources:
                return self._stacked([*map(found.get, sources)], self._order, at.is_sparse)

    def hold(self, at: Request) -> bool:
        """Test every hypothesis, replace the sources that fail, and say whether all held."""
        refuted = [source for source in self.sources if not source.holds(at)]
        for source in refuted:
            self._replace([source], self._successors(source, at))
        return not refuted

    def rough(self, at: Request) -> Matrix:
        """Return the Jacobian at a point that is no iterate."""
        return self._stacked(
            [source.rough(at) for source in self.sources], self._order, at.is_sparse
        )

    def plain(self, at: Request) -> Matrix:
        """Return given Jacobians and forward differences, which rest on nothing that was learnt."""
        sources = [*self.given.values(), *self._plain]
        return self._stacked(
            [source.rough(at) for source in sources], _order(sources, self.functions), at.is_sparse
        )

    def _successors(self, source: Source, at: Request) -> Sequence[Source]:
        functions = source.functions
        self._retries.update(functions)
        measures = self._measures(at, [source])
        if isinstance(source, Polynomial):
            starts = np.cumsum([0, *(function.size for function in functions[:-1])])
            is_refuted = np.logical_or.reduceat(source.refuted, starts)
            hopeful = [
                f for f in compress(functions, ~is_refuted) if self._retries[f] <= MOST_RETRIES
            ]
            models = models_of(hopeful, at, self.site)
            return [
                *models,
                *structured_sources(_without(functions, models), at, self.site, measures),
            ]
        if not isinstance(source, Differenced):
            return [source]
        entries = source.differences.pattern.entries
        if self._retries[functions[0]] > MOST_RETRIES and at.x.size < BISECTION_SIZE:
            return plain_sources(functions, self.site)
        earlier = dict(zip(functions, split(entries, functions), strict=True)) if entries else {}
        return structured_sources(functions, at, self.site, measures, earlier)

    def _measures(self, at: Request, replaced: Sequence[Source]) -> bool:
        """Say whether constraints' Hessians are worth having: not beside a guessed objective's."""
        first = self.sources[0]
        is_known = first not in replaced and first.second_order is not Hessian.UNKNOWN
        return is_known or at.x.size >= 2 * BISECTION_SIZE

    def _sources_of(self, functions: Sequence[Function]) -> list[Differenced]:
        chosen = set(functions)
        return [source for source in self.differenced if source.functions[0] in chosen]

    def _adopt(self, sources: Sequence[Source], functions: Sequence[Function]) -> list[Function]:
        """Let `sources` serve some of the functions, and return the others."""
        rest = _without(functions, sources)
        if sources:
            self._replace(self._sources_of(functions), [*sources, *plain_sources(rest, self.site)])
        return rest

    def _replace(self, old: Sequence[Source], new: Sequence[Source]) -> None:
        self._arrange([*(source for source in self.sources if source not in old), *new])

    def _arrange(self, sources: list[Source]) -> None:
        self.sources = sorted(sources, key=lambda source: source.rows[0])
        self.differenced = [source for source in self.sources if isinstance(source, Differenced)]
        """The sources that take differences at every iterate."""
        self._order = _order(self.sources, self.functions)

    def _stacked(self, blocks: list[Matrix], order: Indices | None, is_sparse: bool) -> Matrix:
        if is_sparse:
            stacked: Matrix = stacked_rows(blocks)
        else:
            stacked = _dense_stack(blocks)
        return stacked if order is None else stacked[order]


@kernel
def _dense_stack(blocks: list[Matrix]) -> Array:
    return np.concatenate([b if isinstance(b, np.ndarray) else b.toarray() for b in blocks])


def _order(sources: Sequence[Source], functions: Sequence[Function]) -> Indices | None:
    """Return the permutation that puts the sources' rows in the user's order, if they need one."""
    if [f for source in sources for f in source.functions] == [f for f in functions if f.size]:
        return None
    return np.concatenate([source.rows for source in sources]).argsort()


def _without(functions: Sequence[Function], sources: Sequence[Source]) -> list[Function]:
    served = {function for source in sources for function in source.functions}
    return [function for function in functions if function not in served]


def _kind(function: Function) -> tuple[int, bool]:
    return function.size, function.has_jacobian


def _may_recall(function: Function) -> bool:
    """Say whether nothing that the user has given or chosen overrides what is learnt."""
    is_plain = may_be_modelled(function, 2) and function.given.scheme.sparsity is None
    return is_plain and function.lacks_hessian
