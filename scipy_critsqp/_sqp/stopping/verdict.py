"""The stopping tests in their order. They return a verdict and change nothing."""

from enum import Enum, auto

from ..problem import Iterate
from ..step.step import Kind, Step
from .divergence import Start
from .polishing import Polishing
from .progress import Progress

# The squared violation θ is stationary when a step predicts −∇θᵀp ≤ STATIONARY · θ.
STATIONARY = 1e-10
# From this many shortened steps it is worth a few calls to ask why they are cut.
SOME_CUT_STEPS = 2


class Verdict(Enum):
    """Why the step from an iterate may not simply be taken."""

    UNBOUNDED = auto()
    OPTIMAL = auto()
    """A point has passed a first-order test, and no more digits will come."""
    CERTIFIED = auto()
    """Cutting planes have found a certificate of a minimiser, or of the least violation."""
    LEAST_VIOLATION = auto()
    """Restoration can lower the violation no further."""
    STALLED = auto()
    """No step gains, and no point has passed the KKT test."""
    CRAWLING = auto()
    """Hundreds of steps have crept along a very narrow valley."""
    STEPS_CUT = auto()
    """The line search has had to shorten the last step, and not for the first time.

    If no remedy applies, the step is taken after all.
    """


def judge(
    iterate: Iterate, step: Step, start: Start, progress: Progress, polishing: Polishing
) -> Verdict | None:
    """Return the verdict on an iterate, or None if its step should be taken."""
    if step.kind is Kind.RESTORATION:
        if -step.slope <= STATIONARY * step.merit(iterate) and not step.is_at_radius:
            return Verdict.LEAST_VIOLATION
    elif start.shows_unbounded(iterate):
        return Verdict.UNBOUNDED
    if polishing.is_finished:
        return Verdict.OPTIMAL
    if progress.is_stalled:
        return judge_stall(step, polishing)
    if progress.is_crawling and not polishing.candidate:
        return Verdict.CRAWLING
    if iterate.step_length < 1 and progress.cut_steps >= SOME_CUT_STEPS:
        return Verdict.STEPS_CUT
    return None


def judge_stall(step: Step, polishing: Polishing) -> Verdict:
    """Return the verdict on an iterate from which no step makes measurable progress."""
    if polishing.candidate:
        return Verdict.OPTIMAL
    return Verdict.LEAST_VIOLATION if step.kind is Kind.RESTORATION else Verdict.STALLED
