"""Finds which variables each value depends on."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper
from ..._qp.arrays import Array, Indices
from ..differences.chords import Differences
from ..differences.colouring import colour_columns
from ..differences.pattern import Entries

# Bisection gives up on a function once one of its rows has proved to have more entries than this.
MOST_ENTRIES = 12


def bisected(
    functions: Sequence[Function], x: Array, end: Array, region: Region, mapper: Mapper | None
) -> dict[Function, Entries]:
    """Return the patterns of the functions with few entries in each row, in O(log n) calls.

    Variables move from `x` to `end` in blocks, which are halved until they are single. Blocks
    that share no row move together.
    """
    differences = Differences(functions, region, mapper)
    owner = np.arange(len(functions)).repeat(differences.sizes)
    everything, is_dense = np.arange(x.size), np.zeros(len(functions), bool)
    rows, blocks = np.arange(owner.size), np.zeros(owner.size, np.intp)
    for level in reversed(range((x.size - 1).bit_length())):
        if not rows.size:
            break
        halves = everything >> level
        colours = colour_columns(rows, blocks, (owner.size, halves[-1] // 2 + 1))
        probe_of, count = 2 * colours[halves // 2] + halves % 2, 2 * colours.max() + 2
        rows, blocks = rows.repeat(2), 2 * blocks.repeat(2) + np.arange(2 * rows.size) % 2
        probes = 2 * colours[blocks // 2] + blocks % 2
        wanted = np.zeros((count, len(functions)), bool)
        wanted[probes, owner[rows]] = True
        changes = np.concatenate([
            differences.changes(x, end, batch[:, None] == probe_of, wanted[batch]) != 0
            for batch in differences.batches(count)
        ])  # fmt: skip
        is_entry = changes[probes, rows] & (blocks <= halves[-1])
        rows, blocks = rows[is_entry], blocks[is_entry]
        is_dense[owner[np.bincount(rows, minlength=owner.size) > MOST_ENTRIES]] = True
        remains = ~is_dense[owner[rows]]
        rows, blocks = rows[remains], blocks[remains]
    pieces = split(Entries(rows, blocks), functions)
    return {
        f: piece for f, piece, dense in zip(functions, pieces, is_dense, strict=True) if not dense
    }


def split(entries: Entries, functions: Sequence[Function]) -> list[Entries]:
    """Return each function's part of the pattern of all of them."""
    starts = [0, *accumulate(function.size for function in functions)]
    cuts = entries.rows.searchsorted(starts).tolist()
    return [
        Entries(entries.rows[a:b] - start, entries.columns[a:b])
        for start, a, b in zip(starts, cuts, cuts[1:], strict=False)
    ]


def joined(patterns: Sequence[Entries], functions: Sequence[Function]) -> Entries:
    """Return the pattern of several functions, one above the other."""
    if len(patterns) == 1:
        return patterns[0]
    starts = [0, *accumulate(function.size for function in functions)]
    rows: list[Indices] = [p.rows + start for p, start in zip(patterns, starts, strict=False)]
    return Entries(np.concatenate(rows), np.concatenate([p.columns for p in patterns]))
