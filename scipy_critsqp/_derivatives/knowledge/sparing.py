"""Which derivatives the next step can do without."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._functions.function import Function, joined_values
from ..._functions.layout import Layout
from ..._functions.region import Region
from ..._kernels import kernel
from ..._qp.arrays import Array, Mask, Matrix, magnitude, relative_magnitude
from ..._sqp.problem import Iterate
from ..differences.central import STENCIL_RANGE
from ..differences.request import Request, Slopes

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


class Sparing(NamedTuple):
    """What the iterates so far allow the next Jacobian to leave out."""

    forces: Forces | None = None
    may_skip_held: bool = True
    """False once the solve has come to its end, where each skipped slope costs a retry."""

    def after(self, iterate: Iterate, region: Region, at: Request) -> "Sparing":
        """Note the forces at an iterate, whose slopes answered the request `at`."""
        stale = at.held if at.skips_held else None
        return Sparing(Forces.at(iterate, region, at.scale, self.forces, stale), self.may_skip_held)

    def request(
        self,
        at: Request,
        last: Slopes,
        functions: Sequence[Function],
        layout: Layout,
        is_noisy: bool,
    ) -> Request:
        """Return the request with what the step from `at` can do without, and how fine the rest."""
        x, move, held, inactive = at.x, at.x - last.request.x, None, None
        # The forward difference that serves a held variable would be all noise.
        if self.forces is not None and not is_noisy:
            held = self.forces.held & (x == self.forces.iterate.x)
            held = held if np.count_nonzero(held) else None
        if layout.equalities < layout.source.size:
            values, before = joined_values(functions, x), joined_values(functions, last.request.x)
            inactive = inactive_values(layout, values, before, last.jacobian, move, at.scale)
        is_central = at.is_central or relative_magnitude(move, at.scale) <= STENCIL_RANGE
        skips_held = self.may_skip_held and held is not None
        return Request(
            x, at.scale, at.noise, is_central, False, at.is_sparse, held, skips_held, inactive
        )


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
