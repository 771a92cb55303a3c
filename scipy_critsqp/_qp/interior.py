"""Convex programs by Mehrotra's predictor-corrector method, Nocedal and Wright, section 16.6.

An ℓ₁ penalty on a row is a bound on its multiplier, so it needs no slack. With y = (p, λ), the
gaps w ≥ 0 of y from its bounds, and their multipliers z ≥ 0, a solution has

    F(y) = (g + H p + Aᵀλ, −c − A p) = Σ zᵢ ∇wᵢ   and   wᵢ zᵢ = 0.

The number of iterations hardly grows with the size, and each has one factorisation.
"""

from typing import Protocol

import numpy as np

from .arrays import TINY, Array, lowest, magnitude, transposed_product
from .program import Program, Solution, WorkingSet

# The working set is read off the solution, which needs residuals and products wᵢzᵢ this small.
ACCURACY = 1e-11
# A consistent program takes far fewer iterations than the first, and halves its error within
# the second.
ITERATIONS, IDLE_ITERATIONS = 80, 15
# A program at which the iterations break down still gives a step if its error was this small.
ALMOST = 1e-6
# A step goes this share of the way to where a gap or its multiplier is zero.
BOUNDARY_FRACTION = 0.995
# The relative residual of a solve is this share of the error, down to the second number. What it
# leaves is made up for by the next step, so few solves need refinement.
FORCING, FINEST = 1e-3, 1e-8
# The unit of the objective is at least this share of the weights, so that costs stay moderate.
WEIGHT_SHARE = 1e-4


class System(Protocol):
    """The matrix [[H / unit + diag(shift), Aᵀ], [A, −diag(softness)]] on the free variables."""

    def factorise(self, shift: Array, softness: Array) -> bool:
        """Factorise, and say whether that has succeeded."""

    def solve(self, top: Array, bottom: Array, accuracy: float) -> tuple[Array, Array, bool]:
        """Return both parts of the solution, and whether they are usable."""


class Box:
    """The finite bounds of a vector, as gaps ±(yⱼ − limit) ≥ 0. A fixed entry has none."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.is_free = lower < upper
        below, above = ((np.isfinite(side) & self.is_free).nonzero()[0] for side in (lower, upper))
        self.entries = np.concatenate((below, above))
        self._signs = np.repeat([1.0, -1.0], (below.size, above.size))
        self._limits = np.concatenate((lower[below], -upper[above]))

    def gaps(self, point: Array) -> Array:
        """Return w."""
        return self.along(point) - self._limits

    def along(self, move: Array) -> Array:
        """Return how a move changes w."""
        changes: Array = self._signs * move.take(self.entries)
        return changes

    def forces(self, duals: Array) -> Array:
        """Return Σ zᵢ ∇wᵢ."""
        return self.sums(self._signs * duals)

    def sums(self, values: Array) -> Array:
        """Return for each entry the sum of the values of its gaps."""
        return np.bincount(self.entries, values, self.is_free.size).astype(float, copy=False)


def longest_step(values: Array, changes: Array, fraction: float = 1.0) -> float:
    """Return the largest α ≤ 1 with values + α changes ≥ (1 − fraction) values."""
    fastest = -lowest(changes / values)
    return 1.0 if fastest <= fraction else fraction / fastest


def objective_unit(program: Program, weight: float = 0.0) -> float:
    """Return what the objective is divided by, given the largest weight of a penalty."""
    return max(program.hessian_norm, magnitude(program.gradient), WEIGHT_SHARE * weight) or 1.0


def interior_step(
    program: Program, system: System, unit: float, shift: Array, weights: Array | None
) -> Solution | None:
    """Solve the program with H + unit · diag(shift), which must be convex along the equalities.

    With `weights` the rows are an ℓ₁ penalty. Returns None if they are inconsistent, or on failure.
    """
    size, equalities = program.gradient.size, program.equalities
    # The tolerances are absolute, so the step is brought to about unit size.
    length = min(program.radius, 1.0) + TINY
    gradient, values = program.gradient / (unit * length), program.values / length
    values[equalities:] -= program.value_error[equalities:] / length
    most = np.full(values.size, np.inf) if weights is None else weights / (unit * length)
    least = np.where(np.arange(most.size) < equalities, -most, 0.0)
    lower, upper = np.append(program.lower / length, least), np.append(program.upper / length, most)
    box = Box(lower, upper)

    def field(y: Array) -> tuple[Array, float]:
        """Return F(y) and the size of its terms, which is infinite if λ refutes the rows."""
        step, pull = y[:size], transposed_product(program.rows, y[size:])
        force = gradient + program.hessian.dot(step) / unit + shift * step
        # Farkas's lemma: the rows are inconsistent if λᵀ(c + A p) > 0 throughout the bounds.
        nearest = pull.dot(np.where(pull > 0, lower[:size], upper[:size])) + values.dot(y[size:])
        if weights is None and nearest > ALMOST * abs(y[size:]).sum():
            return y, np.inf
        whole = np.concatenate((force + pull, -values - program.rows.dot(step)))
        return whole * box.is_free, max(1.0, magnitude(force), magnitude(pull))

    margin = np.minimum((upper - lower) / 2, 1.0)
    y = np.clip(0.0, lower + margin, upper - margin)
    gaps, force = box.gaps(y), field(y)[0]
    duals = np.maximum(box.along(force), 0.0)
    duals += max(1.0, np.minimum(gaps, 1.0).dot(duals) / max(gaps.size, 1)) / gaps
    best, errors = None, [np.inf]
    for _ in range(ITERATIONS):
        force, terms = field(y)
        if not terms < np.inf:
            break
        residual = force - box.forces(duals)
        error = max(
            magnitude(residual[:size]) / terms,
            magnitude(residual[size:]) / max(1.0, magnitude(y[:size])),
            magnitude(gaps * duals) / terms,
        )
        if error < min(errors[-1], ALMOST):
            best = y, box.forces((duals > gaps).astype(float))
        errors.append(min(errors[-1], error))
        is_stalled = errors[-1] > errors[-IDLE_ITERATIONS:][0] / 2
        stiffness = box.sums(duals / gaps)
        if error <= ACCURACY or is_stalled:
            break
        if not system.factorise(shift + stiffness[:size], stiffness[size:]):
            break
        accuracy = max(FORCING * min(error, 1.0), FINEST)
        move, gap_move, dual_move = _direction(system, box, size, force, gaps, duals, accuracy)
        share = min(
            longest_step(gaps, gap_move, BOUNDARY_FRACTION),
            longest_step(duals, dual_move, BOUNDARY_FRACTION),
        )
        y, gaps, duals = y + share * move, gaps + share * gap_move, duals + share * dual_move
    if best is None:
        return None
    # An interior point never reaches a bound. That is held if its multiplier beats its gap.
    y, pushes = best
    sides, multipliers = np.where(box.is_free, -pushes, -1.0)[:size], y[size:] * (unit * length)
    is_held = (pushes[size:] <= 0) | (np.arange(values.size) < equalities)
    if weights is not None:
        gives_way = is_held & (pushes[size:] != 0)
        multipliers = np.where(gives_way, -pushes[size:] * weights, multipliers)
    step = np.clip(y[:size] * length, program.lower, program.upper)
    working_set = WorkingSet(is_held.nonzero()[0], sides + 0.0)
    return Solution(step, multipliers, working_set, magnitude(shift) * unit)


def _direction(
    system: System, box: Box, size: int, force: Array, gaps: Array, duals: Array, accuracy: float
) -> tuple[Array, Array, Array]:
    """Return the changes of y, w and z, by a predictor for w z = 0 and then its corrector."""

    def newton(products: Array) -> tuple[Array, Array, Array]:
        right = box.forces(products / gaps) - force
        move = np.concatenate(system.solve(right[:size], -right[size:], accuracy)[:2])
        gap_move = box.along(move)
        return move, gap_move, (products - duals * gap_move) / gaps - duals

    _, gap_move, dual_move = newton(np.zeros(gaps.size))
    share = min(longest_step(gaps, gap_move), longest_step(duals, dual_move))
    total = gaps.dot(duals) + TINY
    left = (gaps + share * gap_move).dot(duals + share * dual_move) / total
    return newton(left**3 * total / max(gaps.size, 1) - share * gap_move * dual_move)
