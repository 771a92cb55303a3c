"""The problem linearised in x and in the parameters, and its solution across active sets."""

from typing import NamedTuple

import numpy as np

from .._qp.arrays import TINY, Array, Indices, Mask, highest, magnitude
from .._qp.program import Program, Solution, WorkingSet
from .._qp.solve import convex_step, newton_step, refine

# Rows hold if they miss by less than this share of their change: what differences in p leave.
CONSISTENCY = 1e-6
# The step is sought in boxes of these multiples of the change in the data. Beyond the last, the
# program counts as unbounded.
RADII = 1e1, 1e4, 1e7

INFEASIBLE = (
    "The linearised problem fails at this `p`: its constraints contradict each other, or "
    "it has no unique minimiser. Solve the problem itself there."
)


class Linearised(NamedTuple):
    """With Δ = p − `p`, the solution is about ``x + Δ @ velocity + scale * d``.

    There d solves `program`, with ``Δ @ forces`` added to its gradient and ``Δ @ shifts`` to its
    values. The bounds are among its rows.
    """

    p: Array
    x: Array
    scale: Array
    program: Program
    strong: Indices
    velocity: Array
    forces: Array
    shifts: Array
    limits: Array
    """The lower and upper bounds, followed for each parameter by their slopes."""
    is_unreliable: Mask
    """The parameters whose effect the linearisation does not describe."""

    def solution(self, p: Array) -> Array:
        """Return the estimate of x at `p`."""
        change = p - self.p
        if not change.any():
            return self.x.copy()
        if change[self.is_unreliable].any():
            number = (self.is_unreliable & (change != 0)).argmax()
            raise ValueError(
                f"`p`: no linearisation says how the solution moves with p[{number}]. The printed "
                "report says why. Solve the problem itself at the new `p`."
            )
        force, shift = change @ self.forces, change @ self.shifts
        program = self.program._replace(
            gradient=self.program.gradient + force,
            values=self.program.values + shift,
            value_error=CONSISTENCY * abs(change) @ abs(self.shifts),
        )
        with np.errstate(all="ignore"):
            length = max(magnitude(shift), magnitude(force) / (program.hessian_norm or np.inf), 1.0)
            step = _solved(program, WorkingSet(self.strong, np.zeros(self.x.size)), length)
        lower, upper = self.limits[0] + np.tensordot(change, self.limits[1:], 1)
        x: Array = np.clip(self.x + change @ self.velocity + self.scale * step, lower, upper)
        return x


def _solved(program: Program, guess: WorkingSet, length: float) -> Array:
    """Return a local minimiser, from the face of `guess` or else by a search in growing boxes."""
    found = newton_step(program, guess, np.inf)
    if found and _holds(program, found):
        return found.step
    for radius in length * np.array(RADII):
        boxed = program.within(radius)
        if start := convex_step(boxed, guess):
            local = refine(boxed, start, pivots=program.values.size + guess.sides.size)
            inside = local.working_set._replace(sides=guess.sides)
            for found in (newton_step(program, inside, np.inf), local):
                is_local = found and not found.shift and magnitude(found.step) < radius / 2
                if found and is_local and _holds(program, found):
                    return found.step
    raise ValueError(INFEASIBLE)


def _holds(program: Program, found: Solution) -> bool:
    """A step of the solver may leave dependent rows at odds, but an answer may not."""
    allowed = program.value_error + CONSISTENCY * magnitude(found.step) + TINY
    return highest(program.excess(found.step) - allowed) <= 0
