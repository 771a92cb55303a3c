"""The Hessian of every row of a function, from second differences over pairs of colours."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels import kernel
from ..._qp.arrays import Array, Indices, Mask, Matrix
from .chords import Differences, Stencil

# A second difference within this many times the noise of a value is zero.
NOISE_MULTIPLE = 2.0


class Pairs(NamedTuple):
    """Pairs of colours in which some row has a mixed second derivative."""

    first: Indices
    second: Indices


class SecondDerivatives(NamedTuple):
    """The entries ∂²c[row] / ∂x[first] ∂x[second] that are not zero, in both orders."""

    colour: Indices
    """The colour of `first`."""
    row: Indices
    first: Indices
    second: Indices
    value: Array

    @kernel
    def weighted(self, weights: Array, variables: int, is_sparse: bool) -> Matrix:
        """Return the Hessian of ``weights @ c``."""
        values, shape = weights.take(self.row) * self.value, (variables, variables)
        if is_sparse:
            return sparse.csr_array((values, (self.first, self.second)), shape)
        flat = np.bincount(self.first * variables + self.second, values, variables**2)
        return flat.astype(float, copy=False).reshape(shape)

    def times(self, move: Array, shape: tuple[int, ...]) -> Array:
        """Return the change of the compressed Jacobian over `move`."""
        places, values = self.colour * shape[1] + self.row, self.value * move.take(self.second)
        return np.bincount(places, values, shape[0] * shape[1]).reshape(shape)  # type: ignore[return-value]


def all_pairs(differences: Differences) -> Pairs:
    """Return the pairs of colours that some function depends on together."""
    depends, count = differences.depends, differences.pattern.count
    is_pair = np.arange(count)[:, None] < np.arange(count)
    return Pairs(*map(np.ascontiguousarray, (is_pair & (depends @ depends.T)).nonzero()))


@kernel
def second_derivatives(
    differences: Differences, stencil: Stencil, pairs: Pairs, noise: Array, wanted: Mask
) -> SecondDerivatives:
    """Return the second derivatives at the stencil's point, at one more call for each pair.

    For variables i and j, ∂²c/∂xᵢ∂xⱼ ≈ (c(x + hᵢ + hⱼ) − c(x + hᵢ) − c(x + hⱼ) + c(x)) / hᵢhⱼ.
    """
    pattern, near, floor = differences.pattern, stencil.near, NOISE_MULTIPLE * noise
    steps = np.broadcast_to(pattern.by_entry(near.offsets, 0.0), near.slopes.shape)
    variable, singles = np.broadcast_to(pattern.variable, steps.shape), near.slopes * steps
    colour, row = (abs(stencil.curvature * steps**2) > floor).nonzero()
    own = variable[colour, row]
    found = [(colour, row, own, own, stencil.curvature[colour, row])]
    for batch in differences.batches(pairs.first.size):
        a, b = pairs.first[batch], pairs.second[batch]
        moving = (a[:, None] == pattern.colours) | (b[:, None] == pattern.colours)
        both = wanted[a] & wanted[b]
        mixed = differences.changes(near.x, near.end, moving, both) - singles[a] - singles[b]
        areas = steps[a] * steps[b]
        is_entry = (abs(mixed) > floor) & (areas != 0) & differences.by_value(both)
        pair, row = is_entry.nonzero()
        a, b, value = a[pair], b[pair], mixed[pair, row] / areas[pair, row]
        i, j = variable[a, row], variable[b, row]
        found += [(a, row, i, j, value), (b, row, j, i, value)]
    return SecondDerivatives(*(np.concatenate(part) for part in zip(*found, strict=True)))
