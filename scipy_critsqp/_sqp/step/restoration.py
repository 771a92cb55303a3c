"""Feasibility restoration: minimises θ = ½ Σ wᵢvᵢ², for violations v, without the objective."""

from copy import copy

import numpy as np

from ..._qp.arrays import TINY, Array, diagonal_like, magnitude
from ..._qp.least_squares import least_squares_step
from ..._qp.program import Solution
from ..problem import Iterate, Problem
from .model import Model, build_model
from .penalty import violation_scales
from .step import Kind, Merit, Step

# Phase number k ends when θ has fallen to TARGET_SHARE^k of its first value, so that the solve
# cannot go back and forth between restoration and the objective for ever.
TARGET_SHARE = 1e-2
# It also ends after PATIENCE · 2^k Gauss-Newton steps, since its weights suit only the place where
# it began. Newton's are not counted: θ is then nearly stationary, and a verdict is near.
PATIENCE = 4
# Gauss-Newton steps are the better ones until −∇θᵀp < LARGE_RESIDUAL · 2θ. A residual that stays
# needs the constraints' curvature.
LARGE_RESIDUAL = 0.1
# A Gauss-Newton step to the trust radius costs this share of θ, so the shortest good one is taken.
DAMPING = 1e-6
# After this many steps in a row with −∇θᵀp < SLOW · 2θ, these weights lead to no feasible point.
# The last digits of their least θ can take long, so the phase turns to the user's units at once.
SLOW_STEPS, SLOW = 3, 1e-4


class RestorationPhase:
    """A run of steps that either gets nearer to feasibility or shows that nothing nearby does.

    It weighs the constraints by their gradients, so that their units cannot decide whether a
    feasible point is found. Without a `model`, it seeks the least violation as the user
    measures it.
    """

    def __init__(
        self, problem: Problem, iterate: Iterate, model: Model | None, number: int
    ) -> None:
        self._problem, weights = problem, np.ones(iterate.excess.size)
        if model:
            weights = violation_scales(problem, iterate, model) ** -2
        self._merit = self._first_merit = Merit(weights, squared=True)
        self._target = TARGET_SHARE**number * self._merit(iterate) if model else 0.0
        self._slow_steps = 0
        self._curvature = problem.curvature(with_objective=False)
        self._has_large_residual = False
        self._steps_left = PATIENCE * 2**number if model else np.inf

    def is_over(self, iterate: Iterate) -> bool:
        """Say whether the objective should be taken up again."""
        return self._first_merit(iterate) <= self._target or self._steps_left <= 0

    def step(self, iterate: Iterate, previous: Model | None, radius: float) -> Step:
        """Return a step that lowers θ, or a zero step if none does."""
        if self._slow_steps >= SLOW_STEPS and self._steps_left < np.inf:
            self._merit = Merit(np.ones(iterate.excess.size), squared=True)
            self._steps_left, self._has_large_residual = np.inf, False
        weighted, total = self._weighted(iterate), 2 * self._merit(iterate) + TINY
        hessian, is_true = None, True
        if self._has_large_residual:
            hessian, is_true = self._curvature.hessian(weighted), self._curvature.is_known(weighted)
        model = build_model(self._problem, iterate, previous, hessian, is_true)
        gradient = weighted.multipliers @ iterate.jacobian * model.scale
        program = model.program.within(radius)
        weights = np.sqrt(self._merit.weights / total) * model.row_norms
        damping = diagonal_like(program.rows, np.full(iterate.x.size, DAMPING / radius**2))
        # Newton's step need not lower θ where its Hessian is indefinite. Gauss-Newton's does.
        for hessian in [program.hessian / total] * self._has_large_residual + [damping]:
            move, working_set = least_squares_step(program._replace(hessian=hessian), weights)
            if magnitude(move):
                break
        slope, was_large = float(gradient.dot(move)), self._has_large_residual
        self._has_large_residual = -slope < LARGE_RESIDUAL * total
        if self._has_large_residual and not was_large:
            return self.step(iterate, model, radius)
        self._steps_left -= not self._has_large_residual
        self._slow_steps = self._slow_steps + 1 if -slope < SLOW * total else 0
        solution = Solution(move, np.zeros(iterate.excess.size), working_set)
        return Step(model, solution, Kind.RESTORATION, self._merit, slope, radius)

    def _weighted(self, iterate: Iterate) -> Iterate:
        """Return `iterate` with the multipliers wᵢvᵢ, which weigh the Hessians in ∇²θ."""
        weighted = copy(iterate)
        weighted.multipliers = violation_multipliers(iterate, self._merit)
        return weighted


def violation_multipliers(iterate: Iterate, merit: Merit) -> Array:
    """Return the y for which ∇θ = Jᵀy."""
    multipliers: Array = merit.weights * np.copysign(iterate.excess, iterate.constraints)
    return multipliers
