"""Algorithm 2.1: Newton's method for Φ(u) = 0 with a line search, and the doubled step (2.6)."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from ..._qp.arrays import Array
from ..parameters import Parameters


class Point(NamedTuple):
    """A point u with Φ(u) and ‖Φ(u)‖, and the multiple α of the step that led to it."""

    x: Array
    values: Array
    residual: float
    step_length: float
    extrapolated: bool


class NewtonStep(NamedTuple):
    """The solution v of (2.4)."""

    v: Array
    decrease: float
    """1 − ‖Φ + Φ'v‖ / ‖Φ‖: 1 unless (2.4) could be solved only in the least-squares sense."""
    shortest: float
    """The α at which rounding hides the step αv."""


class Equations(Protocol):
    """The mapping Φ of (2.3)."""

    def point(self, x: Array, step_length: float, extrapolated: bool = False) -> Point:
        """Evaluate Φ."""

    def newton_step(self, u: Point) -> NewtonStep:
        """Solve (2.4): Φ(u) + Φ'(u) v = 0."""

    def is_root(self, u: Point) -> bool:
        """Say whether Φ(u) meets the tolerance."""


def iterates(
    phi: Equations, u: Point, parameters: Parameters, extrapolates: bool
) -> Iterator[tuple[Point, Point]]:
    """Yield each new u with its û, until one of them is a root or the line search fails."""
    while not phi.is_root(u):
        step = phi.newton_step(u)  # Step 1
        u_hat = phi.point(u.x + 2 * step.v, 2.0, True) if extrapolates else None  # (2.6)
        following = u_hat if u_hat and phi.is_root(u_hat) else line_search(phi, u, step, parameters)
        if following is None:
            return
        u = following
        yield u, u_hat or u


def line_search(phi: Equations, u: Point, step: NewtonStep, parameters: Parameters) -> Point | None:
    """Steps 2 and 3: return u + αv for the first α of 1, θ, θ², ... that passes (2.7)."""
    alpha = 1.0
    while alpha > step.shortest:
        trial = phi.point(u.x + alpha * step.v, alpha)
        # (2.7), ‖Φ(u + αv)‖ <= (1 − σα) ‖Φ(u)‖, arranged so that 1 − σα cannot round to 1.
        if 1 - trial.residual / u.residual >= parameters.sigma * alpha * step.decrease:
            return trial
        alpha *= parameters.theta
    return None
