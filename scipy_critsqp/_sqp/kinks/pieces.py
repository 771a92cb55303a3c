"""Tells whether two points lie on one smooth piece of each function.

Throughout this package the functions are numbered f, h, g, so the objective is number 0.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels import kernel
from ..._qp.arrays import Array, Mask, magnitude, rescaled, row_norms
from ..problem import Iterate, Problem
from ..step.model import Model

# A kink changes a gradient by at least this share of its function's scale.
LEAST_JUMP = 1e-3
# Few smooth functions have ‖Δ∇c‖ > SHARP · ‖Δx‖ · (scale of c).
SHARP = 30.0
# The error of the trapezoidal rule, as a share of Δ∇cᵀΔx, is below the first of these on a piece
# that is nearly quadratic, and mostly above the second across a kink.
PARABOLA, BROKEN = 5e-3, 3e-2
# The error of a differenced gradient, as a share of its function's scale.
GRADIENT_ERROR = 1e-6
# A change of value counts when it is this many times the estimated error.
RESOLVED = 10.0


class Sample(NamedTuple):
    """The values and gradients of all functions at a point that is on no kink."""

    x: Array
    values: Array
    gradients: Array


class Chord(NamedTuple):
    """How each function c changes between two points, in scaled variables."""

    length: float
    turns: Array
    """‖Δ∇c‖."""
    bends: Array
    """Δ∇cᵀΔx."""
    errors: Array
    """|Δc − ½ (∇c₀ + ∇c₁)ᵀΔx|, the error of the trapezoidal rule."""

    @classmethod
    @kernel
    def between(cls, first: Iterate, last: Iterate, scale: Array) -> "Chord":
        """Return the chord between two iterates, whose Jacobians may be sparse."""
        move = last.x - first.x
        turn, change = (last.gradient - first.gradient) * scale, last.jacobian - first.jacobian
        turns = np.append(np.linalg.norm(turn), row_norms(rescaled(change, None, scale)))
        bends = np.append(turn.dot(move / scale), change.dot(move))
        errors = abs(values_of(last) - values_of(first) - slopes_along(first, move) - bends / 2)
        return cls(magnitude(move / scale), turns, bends, errors)

    @classmethod
    def joining(cls, first: Sample, last: Sample, scale: Array) -> "Chord":
        """Return the chord between two samples. The last may have a point for each function."""
        move, change = last.x - first.x, last.gradients - first.gradients
        bends, slopes = np.vecdot(change, move), np.vecdot(first.gradients, move)
        errors = abs(last.values - first.values - slopes - bends / 2)
        return cls(magnitude((move / scale).ravel()), row_norms(change * scale), bends, errors)

    @property
    def is_broken(self) -> Mask:
        """Which functions are far from keeping to the trapezoidal rule."""
        return self.errors > BROKEN * abs(self.bends)

    def is_parabola(self, scales: Array) -> Mask:
        """Say which functions behave along it as a quadratic does."""
        return self.errors <= PARABOLA * abs(self.bends) + GRADIENT_ERROR * self.length * scales

    def crosses_kink(self, scales: Array) -> Mask:
        """Say which functions seem to have a kink on it."""
        return self.is_broken & (self.turns > max(SHARP * self.length, LEAST_JUMP) * scales)


def function_scales(model: Model) -> Array:
    """Return the largest scaled gradient seen nearby, for each function."""
    return np.concatenate(((model.objective_scale,), model.constraint_scale))


def value_errors(model: Model) -> Array:
    """Return for each function the least change of value that is surely more than its error."""
    return RESOLVED * np.concatenate(((model.errors.objective,), model.errors.constraints))


@kernel
def tangent_errors(iterate: Iterate, other: Iterate) -> Array:
    """Return how far the values at another point are from the tangents at an iterate."""
    move = other.x - iterate.x
    errors: Array = abs(values_of(other) - values_of(iterate) - slopes_along(iterate, move))
    return errors


def slopes_along(iterate: Iterate, move: Array) -> Array:
    """Return the change of each function that the tangents at an iterate predict for a move."""
    return np.append(iterate.gradient.dot(move), iterate.jacobian.dot(move))


def values_of(iterate: Iterate) -> Array:
    """Return the values of all functions."""
    return np.concatenate(((iterate.fun,), iterate.constraints))


def values_at(problem: Problem, x: Array) -> Array:
    """Return the values of all functions, with NaN for f where a kept inequality is violated."""
    constraints = problem.constraints(x)
    is_allowed = not (constraints[problem.kept] > 0).any()
    return np.concatenate(((problem.objective(x) if is_allowed else np.nan,), constraints))
