"""Problem (1.1) with bounds, as the solver sees it, and a point with its evaluations."""

from enum import IntEnum
from math import isfinite, nan, sqrt
from typing import NamedTuple, Protocol

import numpy as np

from .._kernels import kernel
from .._qp.arrays import Array, Indices, Matrix, all_finite, highest, transposed_product
from .._qp.program import excess


class Errors(NamedTuple):
    """How far rounding, noise and differencing may have moved what was evaluated."""

    objective: float
    constraints: Array
    gradient: Array | float
    """For each entry of the gradient times its variable's size."""
    rows: Array
    """For the norm of each row of the Jacobian, scaled in the same way."""
    truncation: float
    """Derivatives may be those of a point this far away, relative to the variables' sizes."""


class Estimate(Protocol):
    """Curvature that a later solve can take up."""

    @property
    def estimate(self) -> Array | None:
        """The dense estimate of the Hessians that were not given, if there is one."""

    def resume(self, estimate: Array) -> None:
        """Start from an earlier estimate."""


class Curvature(Estimate, Protocol):
    """A source of Hessians of the Lagrangian."""

    def hessian(self, iterate: "Iterate") -> Matrix:
        """Return the Hessian (3.21) or an estimate of it."""

    def is_known(self, iterate: "Iterate") -> bool:
        """Say whether the Hessian at `iterate` is given or measured, and not a guess."""

    def measure(self, iterate: "Iterate", directions: Array | None) -> None:
        """Replace the guess by a measurement along the columns of `directions`, or everywhere."""


class Revision(IntEnum):
    """The event that what is known of the functions has changed. Each includes those before it."""

    NONE = 0
    DERIVATIVES = 1
    """The derivatives at the iterate would now come out differently."""
    STRUCTURE = 2
    """What was assumed of some function has been refuted, so its Hessian is not what it seemed."""
    NOISE = 3
    """The functions are far noisier than was assumed, which has spoilt the estimated curvature."""
    SCALES = 4
    """The variables' scales have changed, and with them all that was measured in those scales."""


class Knowledge(Protocol):
    """What is known of the functions: the scales of the variables, and the errors."""

    def scale(self, x: Array) -> Array:
        """Return the scale of each variable at `x`."""

    def errors(self, iterate: "Iterate", scale: Array, slope: float, norms: Array) -> Errors:
        """Estimate errors, given the largest scaled gradient entry and the scaled row norms."""

    def audible_noise(self) -> Array:
        """Return the measured noise of f and the other values, where it is far above rounding."""

    def average_objective(self, x: Array, repeats: int) -> bool:
        """Take each value of f as a mean of calls, if they differ at `x`. Say whether they do."""

    def confirms(self, x: Array) -> bool:
        """Say whether the derivatives at `x` can certify it as they are."""

    def calibrate(self, start: "Iterate") -> None:
        """Fit the variables' scales, and any differences, to the functions at the start."""

    def observe(self, iterate: "Iterate") -> None:
        """Learn from an iterate, before the step from it is found."""

    def verify(self, x: Array) -> Revision:
        """Difference what was left out at `x`, and test all that was assumed of the functions."""

    def forget(self, x: Array) -> Revision:
        """Drop the patterns and models that were learnt, since values near `x` contradict them."""

    def refine_derivatives(self, x: Array, is_stalled: bool) -> Revision:
        """Make the derivatives and their error estimates near `x` more accurate."""

    def measure_noise(self, x: Array) -> Revision:
        """Measure the noise of differenced functions near `x`, and adapt to it if it is large."""

    def note_jumps(self, x: Array, jumps: Array) -> Revision:
        """Count jumps of these sizes in f, h and g as noise near `x`, and adapt to it."""

    def shrink_scales(self, x: Array, curvature: Array, is_hindered: bool) -> Revision:
        """Shrink the scales that prove too large near `x`.

        `curvature` is each variable's scaled curvature over the objective's value, or 0 if unknown.
        """

    def forget_measurements(self) -> Revision:
        """Drop the differences and the noise that were measured in other scales or bounds."""

    def rescale(self, x: Array, factors: Array) -> None:
        """Multiply the scales at `x` by `factors`."""


class Problem(Protocol):
    """Minimise f(x) subject to h(x) = 0, g(x) <= 0 and ``lower <= x <= upper``."""

    lower: Array
    upper: Array
    stated_bounds: tuple[Array, Array]
    """The user's. `lower` and `upper` also stand for the walls that have been found."""
    is_bounded: bool
    """Whether any bound is finite."""
    equalities: int
    """Constraint vectors hold h and then g; this is the length of h."""
    kept: Indices
    """The inequalities that must stay satisfied once they are."""

    @property
    def knowledge(self) -> Knowledge:
        """What is known of the functions."""

    def confine(self, lower: Array, upper: Array) -> None:
        """Take these bounds, which lie within the stated ones."""

    def inside(self, x: Array) -> Array:
        """Return `x`, moved to where the functions may be called."""

    def beside(self, x: Array) -> Array:
        """Return the point, a short way off in every variable, at which slopes are tested."""

    def check_time(self) -> None:
        """Stop the solve if its time is up."""

    def objective(self, x: Array) -> float:
        """Return f(x)."""

    def constraints(self, x: Array) -> Array:
        """Return h(x) and g(x)."""

    def derivatives(self, x: Array) -> tuple[Array, Matrix]:
        """Return the gradient of f and the Jacobian of the constraints."""

    def plain_derivatives(self, x: Array, share: float) -> tuple[Array, Matrix]:
        """Return the same, assuming nothing, by `share` of the usual forward difference steps."""

    def plain_step(self, x: Array) -> float:
        """Return the longest of those usual steps, relative to the scales; 0 if there is none."""

    def curvature(self, with_objective: bool) -> Curvature:
        """Return a new source of Hessians, of the Lagrangian or of its constraint terms."""


class Iterate:
    """A primal-dual point u = (x, λ, μ), with what has been evaluated there."""

    __slots__ = (
        "constraints",
        "excess",
        "extrapolated",
        "fun",
        "gradient",
        "jacobian",
        "multipliers",
        "step_length",
        "violation",
        "x",
    )
    gradient: Array
    jacobian: Matrix

    def __init__(self, problem: Problem, x: Array, multipliers: Array) -> None:
        """Evaluate the constraints alone: they may be enough to reject the point."""
        self.x, self.multipliers = x, multipliers
        self.constraints = problem.constraints(x)
        self.excess = excess(self.constraints, problem.equalities)
        self.violation = highest(self.excess) if self.excess.size else 0.0
        self.fun = self.step_length = nan
        self.extrapolated = False

    def evaluate(self, problem: Problem) -> bool:
        """Evaluate the objective, and say whether all values are finite."""
        self.fun = problem.objective(self.x)
        return isfinite(self.fun) and all_finite(self.constraints)

    def differentiate(self, problem: Problem) -> bool:
        """Evaluate the first derivatives, and say whether they are finite."""
        self.gradient, self.jacobian = problem.derivatives(self.x)
        return all_finite(self.gradient) and all_finite(self.jacobian)

    def breaks_kept(self, problem: Problem, origin: "Iterate") -> bool:
        """Say whether this point violates a kept inequality that `origin` satisfies."""
        kept = problem.kept
        return bool(kept.size and ((self.excess[kept] != 0) & (origin.excess[kept] == 0)).any())

    @kernel
    def lagrangian_gradient(self, multipliers: Array) -> Array:
        """Return ∂L/∂x, without the bounds' terms."""
        if self.jacobian is None:
            return self.gradient
        return self.gradient + transposed_product(self.jacobian, multipliers)

    @kernel
    def residual(self, problem: Problem) -> float:
        """Return ‖Φ(u)‖ for Φ = (∂L/∂x, h, min(μ, −g)), with ∂L/∂x projected on the bounds."""
        force = self.lagrangian_gradient(self.multipliers)
        if problem.is_bounded:
            force = np.minimum(np.maximum(force, self.x - problem.upper), self.x - problem.lower)
        rest = self.constraints
        if problem.equalities < rest.size:
            rest = np.maximum(rest, -self.multipliers)
            rest[: problem.equalities] = self.constraints[: problem.equalities]
        return sqrt(force.dot(force) + rest.dot(rest))
