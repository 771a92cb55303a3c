"""The search for a point with less squared violation θ. Only values decide what it finds."""

from collections.abc import Iterator
from math import nan
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from ...._qp.accuracy import SIGNAL_TO_NOISE
from ...._qp.arrays import Array, magnitude, scattered
from ...._qp.least_squares import condensed
from ...._qp.program import WorkingSet, first_working_set
from ...._qp.solve import factorise, with_slacks
from ...problem import Iterate, Problem
from ...step.line_search import has_leapt
from ...step.model import Model
from ...step.restoration import violation_multipliers
from ...step.step import Merit
from ..kkt import MOST_ERROR
from .cone import NEGLIGIBLE, feasible_curvature, held_sides
from .descent import FIRST_LENGTH
from .directions import ARBITRARY_DIRECTIONS
from .ladder import climb, tried

# L-BFGS-B may evaluate this many points, and must bring θ below this share of its value.
EVALUATIONS, REQUIRED_SHARE = 50, 0.9


class LeastViolation(NamedTuple):
    """The claim that `iterate` is a local minimiser of θ, which is not zero."""

    iterate: Iterate
    model: Model
    """Its Hessian, if it has one, is that of the constraints in θ."""
    merit: Merit
    is_stationary: bool = True
    """Whether the best step predicts next to no fall of θ."""


def less_violated(problem: Problem, claim: LeastViolation) -> Iterate | None:
    """Return a point of lower θ, by L-BFGS-B or else along a direction where θ may not rise."""
    if better := _by_quasi_newton(problem, claim):
        return better
    iterate, model, merit, _ = claim
    violation = merit(iterate)
    error = (merit.weights * iterate.excess).dot(model.errors.constraints)
    least = MOST_ERROR * violation + SIGNAL_TO_NOISE * float(error)
    for direction in _directions(claim):

        def profile(length: float, direction: Array = direction) -> tuple[float, Iterate | None]:
            trial = tried(problem, iterate, length * direction * model.scale, is_far=length > 1)
            if trial is None or has_leapt(iterate, trial):
                return nan, None
            return (merit(trial) - violation) / least, trial

        for trial in climb(profile, FIRST_LENGTH).falls:
            if trial.differentiate(problem):
                return trial
    return None


def _directions(claim: LeastViolation) -> Iterator[Array]:
    """Yield those of the least curvature, and arbitrary ones.

    Where a gradient vanishes the curvature may vanish too, as for a product of three variables at
    the origin.
    """
    iterate, model, merit, _ = claim
    program, size, flat = model.program, iterate.x.size, NEGLIGIBLE * merit(iterate)
    is_near = program.values >= -NEGLIGIBLE
    is_near[: program.equalities] = True
    near = is_near.nonzero()[0]
    few, weights = condensed(
        program._replace(rows=program.rows[near], values=program.values[near]),
        (np.sqrt(merit.weights) * model.row_norms)[near],
    )
    relaxed = with_slacks(few, weights, np.inf)
    rows, sides = first_working_set(few.equalities, relaxed.lower, relaxed.upper)
    gradient = violation_multipliers(iterate, merit) @ iterate.jacobian * model.scale
    sides[:size] = held_sides(program, gradient, flat)
    face = factorise(relaxed, WorkingSet(np.union1d(rows, np.flatnonzero(few.values > 0)), sides))
    moves = [move[:size] for move in feasible_curvature(relaxed, face, flat)]
    spreads = [scattered(size, seed) for seed in range(ARBITRARY_DIRECTIONS)]
    moves += [sign * move for move in (1 + spreads[0] / 2, *spreads) for sign in (1, -1)]
    yield from (move / magnitude(move) for move in moves if magnitude(move))


def _by_quasi_newton(problem: Problem, claim: LeastViolation) -> Iterate | None:
    """Return a point with clearly less θ, by a method that needs none of our subproblems."""
    iterate, model, merit, _ = claim
    scale, first, found = model.scale, merit(iterate), [(REQUIRED_SHARE, iterate)]

    def share_and_gradient(move: Array) -> tuple[float, Array]:
        trial = tried(problem, iterate, move * scale, is_far=False)
        if trial is None or has_leapt(iterate, trial) or not trial.differentiate(problem):
            return np.inf, 0 * move
        found.append((merit(trial) / first, trial))
        return found[-1][0], violation_multipliers(trial, merit) @ trial.jacobian * scale / first

    minimize(
        share_and_gradient,
        0 * scale,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(model.program.lower, model.program.upper),
        options={"maxfun": EVALUATIONS},
    )
    best = min(found, key=lambda pair: pair[0])[1]
    return None if best is iterate else best
