"""Takes the user's units out of the subproblem and of the tolerances."""

from typing import NamedTuple

import numpy as np

from ..._qp.arrays import (
    TINY,
    Array,
    Indices,
    Matrix,
    diagonal_like,
    highest,
    lowest,
    magnitude,
    rescaled,
    row_norms,
)
from ..._qp.program import Program
from ..._qp.sparse.low_rank import congruent
from ..problem import Errors, Iterate, Problem

# A row whose zero is farther than this, in sizes of the variables, is scaled by its value.
FAR = 1e8
# Rows further apart than this are independent, however noisy.
MOST_ROW_ERROR = 1e-3
# Slopes seen at a distance count as if the function were a power of this degree.
FADING = 6
# A slope this many times the whole range of the objective's values was a spike, such as a
# difference across the edge of its domain.
CREDIBLE = 1e3
# A slope this many times the present slope and curvature was seen far up an exponential.
COLLAPSE = 1e6
# A step this short, relative to the variables, stays in the neighbourhood.
NEAR = 1e-2
# A constraint that must be kept counts this many times when violations are traded.
KEPT_WEIGHT = 1e3


class Model(NamedTuple):
    """The subproblem at an iterate, in the variables p = d / `size`."""

    program: Program
    scale: Array
    row_norms: Array
    """What each constraint was divided by."""
    gradient_norm: float
    """The largest entry of the scaled gradient."""
    errors: Errors
    objective_scale: float
    """The largest `slope` seen nearby. Unlike the slope it does not vanish at a solution."""
    constraint_scale: Array
    """The same for `norms`."""
    has_true_hessian: bool
    """Whether the Hessian was given or measured, and neither guessed nor left out."""
    has_moved: bool
    """Whether the solve has left its start, so that `variation` is more than an error."""

    @property
    def gradient_error(self) -> float:
        """The largest error of an entry of the scaled gradient."""
        error = self.errors.gradient
        return magnitude(error) if isinstance(error, np.ndarray) else error


class Scaler:
    """Builds subproblems, with variables relative to their size and rows of unit length."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.forget()

    def forget(self) -> None:
        """Drop the slopes seen so far."""
        self._x: Array | None = None
        self._variation, self._has_moved = 0.0, False
        self._low, self._high = np.inf, -np.inf
        self._row_variation: Array | float = 0.0

    def model(self, iterate: Iterate, hessian: Matrix | None, is_true: bool = False) -> Model:
        """Return the subproblem at `iterate`, linear if there is no `hessian`."""
        problem, x = self.problem, iterate.x
        size = problem.knowledge.scale(x)
        gradient, rows = iterate.gradient * size, rescaled(iterate.jacobian, None, size)
        slope, lengths = magnitude(gradient), row_norms(rows)
        errors = problem.knowledge.errors(iterate, size, slope, lengths)
        norms = np.maximum(lengths, abs(iterate.constraints) / FAR + (errors.constraints + TINY))
        row_scale = inverse = 1 / norms
        row_error = errors.rows * inverse
        if highest(row_error) > MOST_ROW_ERROR:
            is_signal = lengths > errors.rows
            row_scale = inverse * is_signal
            row_error = np.minimum(row_error, MOST_ROW_ERROR) * is_signal
        program = Program(
            diagonal_like(rows, np.zeros(x.size)) if hessian is None else congruent(hessian, size),
            gradient,
            rescaled(rows, row_scale),
            iterate.constraints * inverse,
            problem.equalities,
            (problem.lower - x) / size if problem.is_bounded else problem.lower,
            (problem.upper - x) / size if problem.is_bounded else problem.upper,
            errors.constraints * inverse,
            row_error,
        )
        distance = 0.0 if self._x is None else magnitude((x - self._x) / size)
        fade, self._has_moved = (1 + distance) ** -FADING, self._has_moved or distance > NEAR
        self._low, self._high = min(self._low, iterate.fun), max(self._high, iterate.fun)
        credible = CREDIBLE * (self._high - self._low) if self._has_moved else np.inf
        self._x, self._variation = x, max(slope, min(fade * self._variation, credible))
        if self._variation > max(COLLAPSE * slope, 1.0):
            local = max(slope, program.hessian_norm)
            if self._variation > COLLAPSE * local:
                self._variation = max(local, 1.0)
        row_variation = self._row_variation = np.maximum(lengths, fade * self._row_variation)
        if not lowest(row_variation) > 0:
            row_variation = np.where(row_variation, row_variation, 1.0)
        return Model(
            program,
            size,
            norms,
            slope,
            errors,
            self._variation,
            row_variation,
            is_true,
            self._has_moved,
        )


def row_scales(iterate: Iterate, lengths: Array, kept: Indices) -> Array:
    """Return what each violation is divided by when they are traded against each other."""
    scales = np.maximum(np.where(lengths**2 > TINY, lengths, 1.0), iterate.excess)
    scales[kept] /= np.where(iterate.excess[kept], 1.0, KEPT_WEIGHT)
    return scales


class Tolerances(NamedTuple):
    """The user's tolerances. Each is tightened for a function that varies by less than one."""

    optimality: float
    violation: float

    def residual(self, model: Model) -> float:
        """Return the KKT residual that is allowed, in the subproblem's scale."""
        curvature = model.program.hessian_norm
        return self.optimality * max(
            model.gradient_norm, min(max(model.objective_scale, curvature), 1.0)
        )

    def excess(self, model: Model) -> Array:
        """Return the violation that each constraint is allowed."""
        return self.violation * np.minimum(model.constraint_scale, 1.0)

    def is_feasible(self, iterate: Iterate, model: Model, forgiving: bool = False) -> bool:
        """Say whether each constraint meets its tolerance or, if `forgiving`, is within noise."""
        if forgiving:
            allowed = np.maximum(self.excess(model), model.errors.constraints)
            return highest(iterate.excess - allowed) <= 0
        return (
            iterate.violation <= self.violation
            and highest(iterate.excess - self.excess(model)) <= 0
        )
