"""The Hessian of every row of a function, from differences of its given Jacobian."""

from collections.abc import Mapping

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper, jacobians_at
from ..._kernels import kernel
from ..._qp.accuracy import BEYOND_ROUNDING
from ..._qp.arrays import EPS, Array, Mask, Matrix, finite_part, highest
from .pairs import SecondDerivatives
from .pattern import Entries, Pattern


def as_array(jacobian: Matrix) -> Array:
    """Return a given Jacobian, which may be sparse, as an array."""
    dense: Array = jacobian if isinstance(jacobian, np.ndarray) else jacobian.toarray()
    return dense


def diagonal(change: Array, move: Array) -> SecondDerivatives:
    """Return ∂²cᵢ/∂xⱼ² = ΔJᵢⱼ / Δxⱼ, which holds if every row is separable."""
    values = finite_part(change / move)
    row, variable = Entries.of(values)
    return SecondDerivatives(0 * row, row, variable, variable, values[row, variable])


def coloured(
    varies: Mapping[Function, Mask], x: Array, end: Array, mapper: Mapper | None
) -> list[SecondDerivatives]:
    """Return the second derivatives, at one Jacobian for each colour of the entries that vary.

    A row's Hessian lies in the variables whose entries vary, and those all differ in colour.
    """
    stacked = np.vstack(list(varies.values()))
    pattern = Pattern.of(stacked)
    points = [np.where(pattern.colours == colour, end, x) for colour in range(pattern.count)]
    found, first_row = [], 0
    variable = np.broadcast_to(pattern.variable, (pattern.count, pattern.shape[0]))
    for function, moved in zip(varies, jacobians_at(list(varies), points, mapper), strict=True):
        changes = np.array([*map(as_array, moved)]) - as_array(function.jacobian(x))
        own = variable[:, first_row : first_row + function.size]
        is_entry = (changes != 0) & varies[function] & (own < x.size)[:, :, None]
        colour, row, second = map(np.ascontiguousarray, is_entry.nonzero())
        first, first_row = own[colour, row], first_row + function.size
        values = changes[is_entry] / (end - x).take(first)
        found.append(SecondDerivatives(colour, row, first, second, values))
    return found


@kernel
def predicted(second: SecondDerivatives, move: Array, rows: int) -> Array:
    """Return the change of the Jacobian over `move`."""
    places, values = second.row * move.size + second.second, second.value * move.take(second.first)
    return np.bincount(places, values, rows * move.size).astype(float).reshape(rows, move.size)


@kernel
def follows(
    before: Array, after: Array, expected: Array, slack: Array | float, share: float, scale: Array
) -> bool:
    """Test |ΔJ − expected| ≤ slack + share · ‖ΔJ‖ + rounding, by rows and in scaled variables."""
    change = (after - before) * scale
    rounding = BEYOND_ROUNDING * EPS * ((abs(before) + abs(after)) * scale).max(axis=1)
    missed = (abs(change - expected * scale) - slack * scale).max(axis=1)
    return highest(missed - share * abs(change).max(axis=1) - rounding) <= 0


def movable_scale(region: Region, scale: Array) -> Array:
    """Return the scales, with zero for fixed variables, whose curvature does not matter."""
    return scale * (region.lower < region.upper)
