"""Probes from a stationary point of the squared violation θ."""

import numpy as np

from ...._qp.arrays import row_norms, scattered
from ...._qp.program import WorkingSet, first_working_set
from ...._qp.solve import factorise, with_slacks
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible, strays
from ...step.restoration import violation_multipliers
from ...step.step import Step
from ..kkt import SIGNAL_TO_NOISE
from .saddle import feasible_curvature
from .trial import ARBITRARY_DIRECTIONS, NEGLIGIBLE, held_sides, probe_lengths


def less_violated(problem: Problem, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a point of lower θ along a direction where its curvature is not positive, if any.

    Where a gradient vanishes the curvature may vanish too, as for a product of three variables at
    the origin, so a few arbitrary directions are tried there as well.
    """
    model, size = step.model, iterate.x.size
    program, violation, is_violated = model.program, step.merit(iterate), iterate.excess > 0
    relaxed = with_slacks(program, np.sqrt(step.merit.weights) * model.row_norms, np.inf)
    rows, sides = first_working_set(program.equalities, relaxed.lower, relaxed.upper)
    gradient = violation_multipliers(iterate, step.merit) @ iterate.jacobian * model.scale
    sides[:size] = held_sides(program, gradient, NEGLIGIBLE * violation)
    face = factorise(relaxed, WorkingSet(np.union1d(rows, is_violated.nonzero()[0]), sides))
    found = feasible_curvature(relaxed, face, NEGLIGIBLE * violation)
    directions = [direction[:size] for _, _, direction in found]
    if (is_violated & (row_norms(program.rows) < NEGLIGIBLE**0.5 * abs(program.values))).any():
        arbitrary = [scattered(size, seed) for seed in range(ARBITRARY_DIRECTIONS)]
        directions += [sign * d for d in (abs(arbitrary[0]), *arbitrary) for sign in (1, -1)]
    for length in probe_lengths(iterate, model):
        for direction in directions:
            x = problem.inside(iterate.x + length * direction * model.scale)
            trial = Iterate(problem, x, step.multipliers)
            if (
                step.merit(trial) < violation - SIGNAL_TO_NOISE * step.noise
                and is_admissible(problem, iterate, trial)
                and not strays(iterate, step, trial)
                and trial.differentiate(problem)
            ):
                return trial
    return None
