"""The one rule that ends a solve which gains nothing, whatever steps and remedies take turns.

An iterate is a real gain if the filter of all iterates admits it. Only a real gain renews the
solve's patience and its remedies.
"""

from collections.abc import Hashable

import numpy as np
from scipy.linalg.blas import dasum

from ..._qp.arrays import relative_magnitude
from ..filter import Filter, Measure
from ..problem import Iterate
from ..step.model import NEAR, Model
from ..step.step import Step

# The slope of the filter's envelope. Without it, a cycle through infeasible points
# counts as a gain for as long as f converges.
SLOPE = 1e-4
# After this many iterates without a real gain, no step counts as a gain either. Penalty weights
# that fall allow cycles, in which each step lowers its own merit function.
MOST_ITERATES = 25
# Each remedy is applied at most this many times between two real gains.
MOST_REPEATS = 3
# This many steps in a row that neither contract nor change the merit function are a stall.
PATIENCE = 5
# Steps are converging while ‖pₖ‖ < CONTRACTION · ‖pₖ₋₁‖.
CONTRACTION = 0.9
# Steps below this length gain nothing once MOST_ITERATES in a row have not contracted. Differences
# that straddle a kink give such steps, and the line search takes them all.
CREEP = 1e-4
# A step crawls if it is shorter than NEAR and ‖H‖ > STIFFNESS · max(|f|, 1). Such a valley takes
# thousands of steps if it bends, and a straight one takes fewer than this many.
STIFFNESS, MOST_CRAWLS = 1e9, 300


class Progress:
    """A filter of the iterates so far, and what has been done since the last real gain."""

    def __init__(self, start: Iterate) -> None:
        self.cut_steps = 0
        """The steps that the line search has shortened."""
        self._filter = Filter()
        self._tried: list[Hashable] = []
        self._iterates = self._idle_steps = self._crawls = self._creeps = 0
        self._iterate, self._length = start, np.inf

    @property
    def is_stalled(self) -> bool:
        """Whether further steps of the same kind will gain nothing."""
        return self._idle_steps >= PATIENCE

    @property
    def is_crawling(self) -> bool:
        """Whether the steps gain, but along a valley whose end they will not reach."""
        return self._crawls >= MOST_CRAWLS

    def note_iterate(self, point: Iterate, residual: float, model: Model, is_met: bool) -> None:
        """Count an iterate of any phase, with its KKT residual and the latest model.

        Its objective must be lower by 2 · noise + SLOPE · S · min(violation / its scale, 1).
        """
        violation = 0.0 if is_met else relative_magnitude(point.excess, model.constraint_scale)
        margin = 2 * model.errors.objective + SLOPE * model.objective_scale * min(violation, 1.0)
        new = Measure(point.fun, 0.0 if is_met else dasum(point.excess), residual)
        self._iterates += 1
        if self._filter.admit(new, margin):
            self._iterates = 0
            self._tried.clear()

    def note_step(self, iterate: Iterate, step: Step) -> None:
        """Count the step of the SQP loop that has led to `iterate`, given the next."""
        previous, self._iterate = self._iterate, iterate
        if iterate is previous:
            return
        self.cut_steps += iterate.step_length < 1
        is_narrow = step.model.program.hessian_norm > STIFFNESS * max(abs(iterate.fun), 1.0)
        self._crawls += is_narrow and step.length < NEAR
        is_converging = step.length < CONTRACTION * self._length
        self._creeps = self._creeps + 1 if step.length < CREEP and not is_converging else 0
        has_changed = abs(step.merit(previous) - step.merit(iterate)) > 2 * step.noise
        is_gain = is_converging or (has_changed and self._creeps < MOST_ITERATES)
        if is_gain and self._iterates < MOST_ITERATES:
            self._idle_steps, self._length = 0, step.length
        else:
            self._idle_steps += 1

    def allows(self, remedy: Hashable) -> bool:
        """Say whether a remedy may be applied again."""
        return self._tried.count(remedy) < MOST_REPEATS

    def note_remedy(self, remedy: Hashable) -> None:
        """Count a remedy that has been applied."""
        self._tried.append(remedy)

    def renew_patience(self) -> None:
        """Give the steps after a remedy, or after another phase, their own chance."""
        self._idle_steps = self._creeps = 0

    def start_afresh(self) -> None:
        """Forget the iterates so far, since the solve has gone to a worse point on purpose."""
        self._filter = Filter()
