"""What a remedy is shown, and what it can answer."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ...._qp.arrays import Array
from ...._qp.program import Face
from ...history import History
from ...kinks.detection import Detector
from ...kinks.phase import CuttingPlanes
from ...problem import Iterate, Problem, Revision
from ...status import Stop
from ...step.direction import Change
from ...step.line_search import LineSearch
from ...step.step import Step
from ...step.tolerances import Tolerances
from ..candidate import Candidate
from ..divergence import Start
from ..gate.decision import AnyClaim, Gate


class Situation(NamedTuple):
    """What a remedy may look at."""

    problem: Problem
    tolerances: Tolerances
    search: LineSearch
    detector: Detector
    gate: Gate
    start: Start
    history: History
    iterate: Iterate
    step: Step
    candidate: Candidate | None
    """For `Verdict.OPTIMAL`, the point that is judged. `iterate` and `step` are then its own."""
    claim: AnyClaim | None
    """What the verdict would bring to the gate."""
    cut_steps: int
    applied: tuple["Remedy", ...]
    """The remedies that the solve has applied so far."""


class Retry(NamedTuple):
    """Find another step from the same point, after these changes."""

    change: Change = Change.NOTHING
    revision: Revision = Revision.NONE
    face: Face | None = None
    """Where `Change.MEASURE_HESSIAN` measures, if not everywhere."""


class Move(NamedTuple):
    """Go on from another point, after these changes and with a wide trust region."""

    point: Iterate
    change: Change = Change.NOTHING
    is_fresh_start: bool = False
    """Whether the point is worse on purpose. Such a remedy must limit its own repeats."""


class Confine(NamedTuple):
    """Find another step from the same point, within these bounds."""

    lower: Array
    upper: Array


Outcome: TypeAlias = Retry | Move | Confine | Candidate | CuttingPlanes | Stop
Remedy: TypeAlias = Callable[[Situation], Outcome | None]
