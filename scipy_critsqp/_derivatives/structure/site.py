"""What all searches for structure need: where functions may be called, and by whom."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper
from ..._qp.arrays import Indices
from ..differences.chords import Differences
from ..differences.pattern import Entries


class Site(NamedTuple):
    """`rows` gives each function's place among the values of all."""

    rows: Mapping[Function, Indices]
    region: Region
    mapper: Mapper | None

    def differences(
        self, functions: Sequence[Function], entries: Entries | None = None
    ) -> Differences:
        """Return the differences of functions that share their points and this pattern."""
        return Differences(functions, self.region, self.mapper, entries)

    def rows_of(self, functions: Sequence[Function]) -> Indices:
        """Return the places of the functions' values."""
        return np.concatenate([self.rows[function] for function in functions])


def grouped(
    functions: Iterable[Function], key: Callable[[Function], Hashable]
) -> list[list[Function]]:
    """Return the functions in lists of equal `key`, each in the order given."""
    groups: dict[Hashable, list[Function]] = {}
    for function in functions:
        groups.setdefault(key(function), []).append(function)
    return list(groups.values())
