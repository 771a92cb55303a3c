"""A search direction, and the merit function that judges it."""

from enum import Enum, auto
from typing import NamedTuple

from ..._kernels import kernel
from ..._qp.arrays import Array, inner, magnitude
from ..._qp.program import Face, Solution
from ..._qp.solve import factorise
from ..problem import Iterate
from .model import Model

# A step within this share of the trust radius has reached it.
AT_RADIUS = 0.999


class Kind(Enum):
    """Which subproblem gave a step."""

    NEWTON = auto()
    """(3.23) as it stands."""
    MODIFIED = auto()
    """The same with a convexified Hessian, or limited by the trust region."""
    ELASTIC = auto()
    """The ℓ1 relaxation of inconsistent constraints."""
    RESTORATION = auto()
    """The least-squares model of the violation, without the objective."""


class Merit(NamedTuple):
    """f + Σ wᵢvᵢ for violations v, which is (3.22) with a weight for each; or ½ Σ wᵢvᵢ²."""

    weights: Array
    squared: bool = False

    @kernel
    def __call__(self, iterate: Iterate) -> float:
        return self.of(iterate.fun, iterate.excess)

    def of(self, fun: float, excess: Array) -> float:
        """Return the merit of a point with this objective and these violations."""
        if self.squared:
            return inner(self.weights, excess**2) / 2
        return fun + inner(self.weights, excess)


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
        "radius",
        "slope",
        "solution",
    )

    def __init__(
        self,
        model: Model,
        solution: Solution,
        kind: Kind,
        merit: Merit,
        slope: float,
        radius: float,
    ) -> None:
        self.model, self.solution, self.merit = model, solution, merit
        self.primal, self.multipliers = _in_user_units(model, solution)
        """The move, and the multipliers after a full step, in the user's units."""
        self.length = magnitude(solution.step)
        """‖p‖∞, the largest move of a variable relative to its scale."""
        self.slope = slope
        """Δ, a bound on the merit function's derivative along the step."""
        self.radius = radius
        """The trust radius within which it was found."""
        is_modified = kind is Kind.NEWTON and (solution.shift or self.is_at_radius)
        self.kind = Kind.MODIFIED if is_modified else kind
        self._face = solution.face

    @property
    def face(self) -> Face:
        """The factorisation of the step's working set."""
        if self._face is None:
            self._face = factorise(self.model.program, self.solution.working_set)
        return self._face

    @property
    def is_at_radius(self) -> bool:
        """Whether the trust region limits the step."""
        return self.length >= AT_RADIUS * self.radius

    @property
    def is_determined(self) -> bool:
        """Whether the constraints alone fix the step."""
        return self._face is not None and self._face.is_vertex

    @property
    def multiplier_ratio(self) -> float:
        """The multiplier ratio after a full step."""
        return self.model.multiplier_ratio(self.solution.multipliers)

    @property
    def noise(self) -> float:
        """The change of the merit function that rounding or noise could explain."""
        model, (weights, squared) = self.model, self.merit
        if squared:
            excess = model.program.excess(0 * model.scale) * model.row_norms
            return float((weights * excess).dot(model.errors.constraints))
        return model.errors.objective + inner(weights, model.errors.constraints)

    @kernel
    def correction(self, constraints: Array) -> Array:
        """Return the move that cancels `constraints` on the working set, to first order."""
        return self.face.correction(constraints / self.model.row_norms) * self.model.scale


@kernel
def _in_user_units(model: Model, solution: Solution) -> tuple[Array, Array]:
    return solution.step * model.scale, solution.multipliers / model.row_norms
