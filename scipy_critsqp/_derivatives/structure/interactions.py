"""Finds the pairs of colours in which a function has mixed second derivatives."""

from functools import partial

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import EPS, Array, Mask
from ..differences.chords import Differences
from ..differences.pairs import Pairs, all_pairs

# A mixed difference is rounding if it is within these shares of the value and of its changes, in
# which much larger terms may cancel.
VALUE_ROUNDING, CHANGE_ROUNDING = 30 * EPS, 1e-9
# With fewer colours than this, only a separable function is worth telling from a dense one.
LEAST_BANDED = 8
# Finding a pair costs several calls, so the search ends if more than this share of all interact.
SPARSE_SHARE = 0.125


def pairs_to_measure(
    differences: Differences, x: Array, end: Array, most: float, few: float
) -> Pairs | None:
    """Return the pairs that may interact, if at most `most`. Of `few` colours all may."""
    count = differences.pattern.count
    complete = count * (count - 1) / 2
    if most >= 0 and (count > few or complete > most):
        found = _interactions(differences, x, end, min(most, SPARSE_SHARE * complete))
        if found is not None:
            return found
    return all_pairs(differences) if complete <= most else None


def _interactions(differences: Differences, x: Array, end: Array, most: float) -> Pairs | None:
    """Return the pairs that interact, or None if there seem to be more than `most`.

    Sets A and B of colours interact if c(x + A + B) − c(x + A) − c(x + B) + c(x) ≠ 0, where each
    set moves its variables to `end`. That shows a separable function in 2 log₂ p calls for p
    colours, and a dense one in five. Otherwise blocks of colours are halved.
    """
    count = differences.pattern.count
    colours, levels = np.arange(count), range((count - 1).bit_length())

    interact = partial(_interact, differences, x, end)
    bits = (((colours[None] >> level) & 1).astype(bool) for level in levels)
    if not any(interact(bit, ~bit)[0] for bit in bits):
        return Pairs(colours[:0], colours[:0])
    # Two colours that are neither neighbours nor half the range apart interact in a dense Hessian.
    if (
        most < count - 1
        or count < LEAST_BANDED
        or interact(colours[None] == count // 7, colours[None] == count - 1 - count // 5)[0]
    ):
        return None
    first = second = colours[:0]
    for level in reversed(levels):
        blocks = colours >> level
        siblings = np.arange(0, blocks[-1], 2)
        first = np.append((2 * first[:, None] + [0, 0, 1, 1]).ravel(), siblings)
        second = np.append((2 * second[:, None] + [0, 1, 0, 1]).ravel(), siblings + 1)
        first, second = first[second <= blocks[-1]], second[second <= blocks[-1]]
        found = np.concatenate([
            interact(first[batch, None] == blocks, second[batch, None] == blocks)
            for batch in differences.batches(first.size)
        ])  # fmt: skip
        first, second = first[found], second[found]
        # Each pair of blocks holds about as many pairs of colours as a block has colours.
        if first.size > max(most * (blocks[-1] + 1) / count, 1) * (1.5 if level else 1):
            return None
    return Pairs(first, second)


@kernel
def _interact(differences: Differences, x: Array, end: Array, first: Mask, second: Mask) -> Mask:
    """Say for each row of `first` and `second`, which are sets of colours, if the two interact."""
    sets = np.concatenate((first, second, first | second))
    moving = np.c_[sets, np.zeros(len(sets), bool)].take(differences.pattern.colours, axis=1)
    a, b, both = np.split(differences.changes(x, end, moving), 3)
    allowed = VALUE_ROUNDING * abs(differences.values(x)) + CHANGE_ROUNDING * (abs(a) + abs(b))
    return np.asarray(~(abs(both - a - b) <= allowed).all(axis=1))
