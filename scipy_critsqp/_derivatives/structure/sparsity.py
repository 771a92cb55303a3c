"""Finds which variables each value depends on."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..._functions.function import Function
from ..._qp.arrays import Array, Indices
from ..differences.chords import Differences
from ..differences.colouring import colour_columns
from ..differences.pattern import Entries, Pattern
from ..differences.steps import uneven
from .site import Site

# From this many variables a pattern is sought by bisection, and not one variable at a time.
BISECTION_SIZE = 150
# It gives up on a function once a row has more entries than this, and than this share of n.
MOST_ENTRIES, MOST_SHARE = 12, 0.02


def declared(function: Function) -> Entries | None:
    """Return the pattern that the user gave, if any."""
    pattern = function.given.scheme.sparsity
    return None if pattern is None else Entries.of(pattern)


def dense(function: Function) -> Entries:
    """Return the pattern that has every entry."""
    return Entries(*np.divmod(np.arange(function.size * function.variables), function.variables))


def calls_for(function: Function, entries: Entries) -> int:
    """Return the calls that one forward Jacobian with this pattern takes."""
    if function.size == 1:
        return entries.columns.size
    return Pattern(function.size, function.variables, entries).count


def patterns_one_by_one(
    functions: Sequence[Function], x: Array, steps: Array, site: Site, multiple: int = 1
) -> dict[Function, Entries]:
    """Return the patterns of chords along each axis, on the side where `multiple` steps fit."""
    if not functions:
        return {}
    differences = site.differences(functions)
    slopes, starts = differences.chords(x, steps, None, multiple).slopes.T, differences.starts
    return {
        f: Entries.of(slopes[a:b]) for f, a, b in zip(functions, starts, starts[1:], strict=False)
    }


def patterns_by_bisection(
    functions: Sequence[Function], x: Array, steps: Array, site: Site
) -> dict[Function, Entries]:
    """Return the patterns that were declared, and in many variables those of few entries."""
    patterns = {f: entries for f in functions if (entries := declared(f))}
    unknown = [f for f in functions if f not in patterns]
    if unknown and x.size >= BISECTION_SIZE:
        differences = site.differences(unknown)
        end = site.region.clipped(x + differences.offsets(x, steps) * uneven(x.size))
        patterns |= _bisected(differences, x, end)
    return patterns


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


def _bisected(differences: Differences, x: Array, end: Array) -> dict[Function, Entries]:
    """Return the patterns of the functions with few entries in each row, in O(log n) calls.

    Variables move from `x` to `end` in blocks, which are halved until they are single. Blocks
    that share no row move together.
    """
    functions, most = differences.functions, max(MOST_ENTRIES, MOST_SHARE * x.size)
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
        is_dense[owner[np.bincount(rows, minlength=owner.size) > most]] = True
        remains = ~is_dense[owner[rows]]
        rows, blocks = rows[remains], blocks[remains]
    pieces = split(Entries(rows, blocks), functions)
    return {
        f: piece
        for f, piece, gave_up in zip(functions, pieces, is_dense, strict=True)
        if not gave_up
    }
