"""Notices a solve that has stopped gaining."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import magnitude
from ..history import History
from ..problem import Iterate
from ..step.step import Kind, Step

# Steps are converging while ‖pₖ‖ < CONTRACTION · ‖pₖ₋₁‖.
CONTRACTION = 0.9
# This many steps in a row that neither contract nor change the merit function are a stall.
PATIENCE = 5
# A restoration step gains only if it removes this share of the squared violation.
RESTORATION_GAIN = 1e-6
# Penalty weights that fall allow cycles. The iterates cycle if, over this many steps,
# ‖x_last − x_first‖ < CYCLE_SHARE · Σ ‖xₖ₊₁ − xₖ‖.
CYCLE_STEPS, CYCLE_SHARE = 12, 1e-3


class Progress(NamedTuple):
    """How the latest steps have gone."""

    iterate: Iterate
    cut_steps: int = 0
    """The steps that the line search has shortened."""
    restoration_steps: int = 0
    idle_steps: int = 0
    """The steps since one contracted or gained."""
    length: float = np.inf
    """The length of that one."""

    @property
    def is_stalled(self) -> bool:
        """Whether further steps of the same kind will gain nothing."""
        return self.idle_steps >= PATIENCE

    def after(self, iterate: Iterate, step: Step, history: History) -> "Progress":
        """Return the record with one more iterate, and the step from it."""
        if iterate is self.iterate:
            return self
        cuts = self.cut_steps + (iterate.step_length < 1)
        restorations = self.restoration_steps + (step.kind is Kind.RESTORATION)
        if history.iterations % CYCLE_STEPS == 0 and _is_cycling(history, step):
            return Progress(iterate, cuts, restorations, PATIENCE, self.length)
        if step.length < CONTRACTION * self.length or _gains(self.iterate, iterate, step):
            return Progress(iterate, cuts, restorations, 0, step.length)
        return Progress(iterate, cuts, restorations, self.idle_steps + 1, self.length)


def _gains(previous: Iterate, iterate: Iterate, step: Step) -> bool:
    merit = step.merit(iterate)
    least = RESTORATION_GAIN * merit if step.kind is Kind.RESTORATION else 0.0
    return abs(step.merit(previous) - merit) > 2 * step.noise + least


def _is_cycling(history: History, step: Step) -> bool:
    points = np.array(history.points[-CYCLE_STEPS - 1 :]) / step.model.scale
    travelled = abs(np.diff(points, axis=0)).max(axis=1).sum()
    return bool(magnitude(points[-1] - points[0]) < CYCLE_SHARE * travelled)
