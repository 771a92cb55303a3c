"""Steps for inconsistent linearisations: the ℓ1 subproblem, with a steered penalty.

This is Algorithm 18.5 of Nocedal and Wright. With m(p) the linearised violation, the penalty rises
until m(0) − m(p) ≥ STEERING_SHARE · (m(0) − min m) within the trust region.
"""

import numpy as np

from ..._qp.arrays import Array, magnitude
from ..._qp.program import Program, Solution
from ..._qp.solve import elastic_step, refine_elastic
from ..problem import Iterate, Problem
from .model import Model
from .penalty import violation_scales
from .step import Kind, Merit, Step

STEERING_SHARE = 0.5
# The penalty rises by this factor at a time, at most this many times for one step.
STEERING_FACTOR, STEERING_ROUNDS = 10.0, 12
# The linearised violation is stationary when the best step removes less than this share of it.
STATIONARY = 1e-3
# Steps that may fail to halve the violation before feasibility is sought alone.
PATIENCE = 10


class ElasticPhase:
    """A run of elastic steps, which share one measure of violation so that it can converge."""

    def __init__(
        self, problem: Problem, iterate: Iterate, model: Model, least_penalty: float
    ) -> None:
        self.subproblems, self._problem = 0, problem
        self._scales = violation_scales(problem, iterate, model)
        self._penalty = max(model.gradient_norm, least_penalty) or 1.0
        self._last_halved, self._steps_since = np.inf, 0

    def step(self, iterate: Iterate, model: Model, radius: float) -> Step | None:
        """Return an elastic step, or None if such steps have stopped gaining feasibility."""
        self.subproblems, violation = 0, float((iterate.excess / self._scales).sum())
        self._steps_since += 1
        if violation <= self._last_halved / 2:
            self._last_halved, self._steps_since = violation, 0
        if self._steps_since >= PATIENCE:
            return None
        program, weights = model.program.within(radius), model.row_norms / self._scales

        def gain(solution: Solution | None) -> float:
            left = weights.dot(program.excess(solution.step)) if solution else violation
            return violation - float(left)

        def slope(solution: Solution) -> float:
            return float(program.gradient.dot(solution.step)) - self._penalty * gain(solution)

        solution = self._solve(program, self._penalty * weights)
        if solution and gain(solution) < STEERING_SHARE * violation:
            no_objective = program._replace(
                gradient=program.gradient * 0, hessian=program.hessian * 0
            )
            attainable = gain(self._solve(no_objective, weights))
            if attainable <= STATIONARY * min(violation, radius * magnitude(weights)):
                return None
            for _ in range(STEERING_ROUNDS):
                if solution is None or gain(solution) >= STEERING_SHARE * attainable:
                    break
                self._penalty *= STEERING_FACTOR
                solution = self._solve(program, self._penalty * weights)
        if solution is None:
            return None
        if solution.shift:
            refined = refine_elastic(program, solution, self._penalty * weights)
            if gain(refined) >= STEERING_SHARE * gain(solution) and slope(refined) < 0:
                solution = refined
        merit = Merit(self._penalty / self._scales)
        return Step(model, solution, Kind.ELASTIC, merit, slope(solution), radius)

    def _solve(self, program: Program, weights: Array) -> Solution | None:
        self.subproblems += 1
        self._problem.check_time()
        return elastic_step(program, weights)
