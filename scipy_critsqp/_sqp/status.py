"""Why a solve ended."""

from enum import Enum, IntEnum, auto
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .problem import Iterate


class Status(IntEnum):
    """The values of ``result.status``, with SLSQP's numbers where the meaning is the same.

    Attributes
    ----------
    CONVERGED
        The optimality test passed. This is the only success.
    INFEASIBLE
        No nearby point violates the constraints less.
    NO_PROGRESS
        No step improves a point that is not optimal.
    ITERATION_LIMIT, EVALUATION_LIMIT, TIME_LIMIT
        ``maxiter``, ``maxfev`` or ``maxtime`` was reached.
    UNBOUNDED
        The objective falls without limit over feasible points.
    NOT_FINITE
        A function or derivative is NaN or infinite where it cannot be avoided.
    CALLBACK
        The callback asked to stop.

    Examples
    --------
    >>> from scipy_critsqp import Status
    >>> Status(4).name
    'INFEASIBLE'
    """

    CONVERGED = 0
    INFEASIBLE = 4
    NO_PROGRESS = 8
    ITERATION_LIMIT = 9
    EVALUATION_LIMIT = 10
    TIME_LIMIT = 11
    UNBOUNDED = 12
    NOT_FINITE = 13
    CALLBACK = 99


class Detail(Enum):
    """What a status alone does not say."""

    LIMITED_ACCURACY = auto()
    NO_MULTIPLIERS = auto()
    WALL = auto()
    VALLEY = auto()
    SUBPROBLEM_INFEASIBLE = auto()
    SUBPROBLEM_UNSOLVED = auto()
    NO_DESCENT = auto()


class Stop(Exception):
    """Ends a solve, at `iterate` if given and otherwise at the best point so far."""

    kink = False
    """Whether the outcome was certified by gradients from several sides of a kink."""

    def __init__(
        self, status: Status, iterate: "Iterate | None" = None, detail: Detail | None = None
    ) -> None:
        self.status, self.iterate, self.detail = status, iterate, detail
