"""Differentiates the rows and the Lagrangian's gradient in the parameters, at a fixed solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._derivatives.differences.richardson import COVERAGE
from .._functions.region import Region
from .._qp.arrays import EPS, TINY, Array, Mask, magnitude, transposed_product
from .._scipy.arguments import read_bounds
from .._scipy.conversion import Arguments, convert
from .minimiser import ACCURACY, Minimiser
from .model import Estimate
from .request import Request
from .rows import row_table, row_values

# The step starts at this share of a parameter, where truncation leaves nine digits. It changes
# tenfold, over up to 18 decades, until the derivatives are this accurate.
FIRST_STEP, ROUNDS, SHARP = 1e-4, 18, 1e-2 * ACCURACY
# Derivatives that stay wrong by this share at every step do not exist.
ROUGH = 1e-2
# The multiples of the step at which the problem is built: on both sides, or where p is at the end
# of its range, on one. The first three and the last three each give a slope of second order.
STENCILS = np.array([[-1, -0.5, 0, 0.5, 1], [0.25, 0.5, 0, 0.75, 1], [-0.25, -0.5, 0, -0.75, -1]])


class Effect(NamedTuple):
    """Derivatives in one parameter, along the path on which x keeps to its active bounds."""

    values: Estimate
    """Of the rows, with the objective last."""
    force: Estimate
    """Of the Lagrangian's gradient."""
    slopes: Estimate
    """Of the rows' slopes along the face's tangent. Zero unless rows are dependent."""
    velocity: Estimate
    """Of x."""
    limits: Estimate
    """Of the finite lower and upper bounds."""
    length: float
    """The parameter's size, or its step if that is longer."""


class Undefined(ValueError):
    """The problem at other parameters cannot be evaluated, or has other rows."""


class _Trial(NamedTuple):
    estimate: Estimate
    error: float
    """The relative error of the worst group of outputs that changes. Infinite if none does."""
    is_rough: bool
    """Whether the error is more than noise explains, so that a shorter step would help."""
    step: float


class Dependence:
    """The problem as a function of its parameters."""

    def __init__(
        self, point: Minimiser, request: Request, arguments_at: Callable[[Array], Arguments]
    ) -> None:
        self._point, self._request, self._arguments_at = point, request, arguments_at
        self._tangent = point.face.tangent() if point.relation.any() else None
        rows, size = point.rows, point.x.size
        self._bound_rows = point.active[rows.variable[point.active] >= 0]
        jacobian, hessian = point.best_matrices
        forces = abs(point.gradient) + abs(hessian) @ point.lengths
        fall = forces @ point.lengths
        values = np.append(abs(jacobian) @ point.lengths, fall)
        self._sizes = np.concatenate((values, fall / point.lengths))
        """How much the rows and the forces vary over the lengths of the variables."""
        self._sizes[self._sizes == 0] = np.inf
        # A bound that moves is rounded, and x with it.
        rounding = EPS * np.concatenate((values, forces + abs(hessian) @ abs(point.x)))
        self._noise = np.concatenate((point.value_noise, point.force_noise)) + rounding + TINY
        is_active = np.isin(np.arange(values.size - 1), point.active)
        self._groups = np.concatenate((is_active, [2], np.full(size, 3)))
        """Inactive rows, active rows, the objective and forces must each be seen sharply."""
        self._ends = np.cumsum([values.size, size, values.size - 1, size])
        self._base = self._evaluated(request.arguments)

    def effect(self, p: Array, number: int) -> Effect | None:
        """Return the derivatives in one parameter, or None if they do not exist."""
        failures = []
        for stencil in STENCILS:
            try:
                (value, error), share, is_rough, step = self._search(p, number, stencil)
            except Undefined as failure:
                failures.append(failure)
                continue
            if is_rough and share > ROUGH:
                return None
            parts = map(Estimate, np.split(value, self._ends), np.split(error, self._ends))
            return Effect._make((*parts, max(abs(p.item(number)), step)))
        raise ValueError(
            f"`problem` cannot be used on either side of p[{number}] = {p[number]:g}. "
            f"Above: {failures[1]} Below: {failures[2]}"
        ) from failures[1].__cause__

    def _search(self, p: Array, number: int, stencil: Array) -> _Trial:
        """Shorten the step while it is too long, or lengthen it while noise prevails."""
        step, was_rough = FIRST_STEP * (abs(p.item(number)) or 1.0), None
        trials: list[_Trial] = []
        failure = Undefined()
        for _ in range(ROUNDS):
            try:
                trials.append(self._trial(p, number, step * stencil))
                is_rough = trials[-1].is_rough
            except Undefined as error:
                is_rough, failure = True, error
            if (trials and trials[-1].error <= SHARP) or was_rough not in (None, is_rough):
                break
            was_rough, step = is_rough, step / 10 if is_rough else step * 10
            if (p[number] + step * stencil[1] == p[number]) and is_rough:
                break
        best = min(reversed(trials), key=lambda trial: trial.error, default=None)
        # A step so short that rounding hides it is no way round a failure or a kink.
        if best is None or (was_rough and best.error > ROUGH and failure.args):
            raise failure
        return best._replace(is_rough=bool(was_rough))

    def _trial(self, p: Array, number: int, moves: Array) -> _Trial:
        """Differentiate the polynomial through five values, and compare with two through three."""
        from numdifftools.fornberg import fd_weights

        points = p + np.outer(moves, np.arange(p.size) == number)
        changes = np.array([self._outputs(q) if (q != p).any() else self._base for q in points])
        changes -= self._base
        step = moves[-1]
        nodes = (points[:, number] - p[number]) / step
        slope, left, right = (
            fd_weights(nodes[part], 0.0, 1) @ changes[part] / step
            for part in (slice(5), slice(3), slice(2, 5))
        )
        error, count = np.maximum(abs(left - slope), abs(right - slope)), self._noise.size
        floor = self._noise / abs(step)
        is_rough = error[:count] > COVERAGE * floor + SHARP * abs(slope[:count])
        error[:count] += floor
        share = self._relative_error(abs(slope[:count]), error[:count], is_rough)
        return _Trial(Estimate(slope, error), share, bool(is_rough.any()), abs(step))

    def _relative_error(self, slope: Array, error: Array, is_rough: Mask) -> float:
        is_seen = is_rough | (slope > COVERAGE * error)
        if not is_seen.any():
            return np.inf
        # A group in which nothing is seen may hide a change as large as the others'.
        shares = [magnitude(error / self._sizes) / magnitude(slope * is_seen / self._sizes + TINY)]
        for group in np.unique(self._groups[is_seen]):
            weights = (self._groups == group) / self._noise
            shares.append(magnitude(error * weights) / (magnitude(slope * weights) + TINY))
        return max(shares)

    def _outputs(self, p: Array) -> Array:
        try:
            outputs = self._evaluated(self._arguments_at(p))
        except (ValueError, ArithmeticError) as error:  # A step may leave the domain of p.
            raise Undefined(str(error)) from error
        if not np.isfinite(outputs).all():
            raise Undefined("A function or its derivative is not finite.")
        return outputs

    def _evaluated(self, arguments: Arguments) -> Array:
        point, rows = self._point, self._point.rows
        box, x = Region(*read_bounds(arguments.bounds, point.x.size)), point.x.copy()
        held = rows.variable[self._bound_rows]
        x[held] = np.where(rows.sign[self._bound_rows] < 0, box.lower[held], box.upper[held])
        x = box.clipped(np.where(np.isfinite(x), x, point.x))
        problem, _ = convert(arguments._replace(x0=x), self._request.options, self._request.budget)
        table = row_table(problem.layout, box)
        if not all(map(np.array_equal, table[:2], rows[:2])):
            raise ValueError(
                "Its rows change with p. Limits that are equal, or infinite, must stay so, and the "
                "number of constraints must not change."
            )
        values = row_values(problem.functions, table, x)
        gradient, jacobian = point.derivatives(problem, x)
        force = gradient + transposed_product(jacobian, point.multipliers[rows.of_solver])
        slopes = np.zeros(values.size - 1)
        if self._tangent is not None:
            slopes[rows.of_solver] = jacobian @ self._tangent
        limits = np.append(box.lower, box.upper)
        return np.concatenate((values, force, slopes, x, np.where(np.isfinite(limits), limits, 0)))
