"""Which derivatives the next step can do without."""

from typing import NamedTuple

import numpy as np

from ..._functions.layout import Layout
from ..._functions.region import Region
from ..._kernels import kernel
from ..._qp.arrays import Array, Mask, Matrix, magnitude
from ..._sqp.problem import Iterate

# A variable is firmly held while the force on it exceeds FIRMNESS · (drift + EXPECTED · change).
# The change is the largest in a free slope over the last step, and the drift is the sum of those
# since the variable was last differenced.
FIRMNESS, EXPECTED = 1.0, 0.5
# A value is inactive while its slack exceeds this many times its change over the last step, plus
# its change over this share of the scales.
STEPS_AWAY, LEAST_DISTANCE = 3.0, 1e-2


class Forces(NamedTuple):
    """The forces ∂L/∂x at an iterate, and which variables they hold firmly on a bound."""

    iterate: Iterate
    drift: Array
    """How far the objective's scaled slopes may have moved since each was differenced."""
    held: Mask

    @classmethod
    @kernel
    def at(
        cls,
        iterate: Iterate,
        region: Region,
        scale: Array,
        last: "Forces | None",
        stale: Mask | None,
    ) -> "Forces":
        """Return the forces, given those at the `last` iterate and the slopes kept from there."""
        x, force = iterate.x, iterate.lagrangian_gradient(iterate.multipliers) * scale
        pressing = np.where(x == region.lower, force, np.where(x == region.upper, -force, 0.0))
        if last is None:
            return cls(iterate, np.zeros(x.size), np.zeros(x.size, bool))
        change = (iterate.gradient - last.iterate.gradient) * scale * (last.drift == 0)
        step = 0.0 if last.iterate is iterate else magnitude(change)
        drift = np.zeros(x.size) if stale is None else (last.drift + step) * stale
        held = (
            last.held & (pressing > 0)
            if last.iterate is iterate
            else pressing > FIRMNESS * (drift + EXPECTED * step)
        )
        return cls(iterate, drift, held)


@kernel
def inactive_values(
    layout: Layout, values: Array, before: Array, jacobian: Matrix, move: Array, scale: Array
) -> Mask:
    """Say which values are far from their limits, given them and the Jacobian before a move."""
    rows = layout.source + 1
    change = np.maximum(
        abs(jacobian).dot(STEPS_AWAY * abs(move) + LEAST_DISTANCE * scale),
        STEPS_AWAY * abs(values - before),
    )
    is_near = ~(-layout.constraints(values[1:]) > change.take(rows))
    is_near[: layout.equalities] = True
    inactive = np.ones(values.size, bool)
    inactive[rows[is_near]] = inactive[0] = False
    return inactive
