"""A search direction, and the merit function that judges it."""

from enum import Enum, auto
from typing import NamedTuple

from ..._qp.arrays import Array, magnitude
from ..._qp.program import Face, Solution
from ..._qp.solve import factorise
from ..problem import Iterate
from .model import Model


class Kind(Enum):
    """Which subproblem gave a step."""

    NEWTON = auto()
    MODIFIED = auto()
    ELASTIC = auto()
    RESTORATION = auto()


class Merit(NamedTuple):
    """The penalty function (3.22) with a weight for each constraint, or the squared violation."""

    weights: Array
    squared: bool = False

    def __call__(self, iterate: Iterate) -> float:
        return self.of(iterate.fun, iterate.excess)

    def of(self, fun: float, excess: Array) -> float:
        """Return the merit of a point with this objective and these violations."""
        if self.squared:
            return float(self.weights.dot(excess**2)) / 2
        return fun + float(self.weights.dot(excess))


class Step:
    """The direction v = (ξ, η, ζ), with the subproblem that gave it."""

    __slots__ = (
        "_face",
        "kind",
        "length",
        "merit",
        "model",
        "multipliers",
        "primal",
        "slope",
        "solution",
    )

    def __init__(
        self, model: Model, solution: Solution, kind: Kind, merit: Merit, slope: float
    ) -> None:
        self.model, self.solution, self.kind, self.merit = model, solution, kind, merit
        self.primal = solution.step * model.scale
        self.multipliers = solution.multipliers / model.row_norms
        """The multipliers after a full step."""
        self.length = magnitude(solution.step)
        """The largest move of a variable, relative to its size."""
        self.slope = slope
        """Δ, a bound on the merit function's derivative along the step."""
        self._face = solution.face

    @property
    def face(self) -> Face:
        """The factorisation of the step's working set."""
        if self._face is None:
            self._face = factorise(self.model.program, self.solution.working_set)
        return self._face

    @property
    def is_determined(self) -> bool:
        """Whether the constraints alone fix the step."""
        return self._face is not None and self._face.is_vertex

    def correction(self, constraints: Array) -> Array:
        """Return the move that cancels `constraints` on the working set, to first order."""
        return self.face.correction(constraints / self.model.row_norms) * self.model.scale

    @property
    def noise(self) -> float:
        """The change of the merit function that rounding or noise could explain."""
        errors, weights = self.model.errors, self.merit.weights
        if self.kind is Kind.RESTORATION:
            return float(abs(self.multipliers).dot(errors.constraints))
        return errors.objective + float(weights.dot(errors.constraints))
