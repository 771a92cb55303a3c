"""Steps for inconsistent linearisations: the l1 subproblem, with its penalty steered."""

import numpy as np

from ..._qp.arrays import Array, Indices, magnitude
from ..._qp.program import Program, Solution
from ..._qp.solve import elastic_step, refine_elastic
from ..problem import Iterate
from .model import Model, row_scales
from .step import Kind, Merit, Step

# A step must gain this share of the feasibility that any step within the cap could.
STEERING_SHARE = 0.5
STEERING_FACTOR, STEERING_ROUNDS = 10.0, 12
# A penalty this many times the objective's slope is raised only if the objective is in the way.
OVERWHELMING = 100.0
# The linearised violation is stationary when the best step gains less than this share of it.
STATIONARY = 1e-3
# Steps that may fail to halve the violation before feasibility is sought alone.
PATIENCE = 10


class ElasticPhase:
    """A run of elastic steps, which share one measure of violation so that it can converge."""

    def __init__(self, iterate: Iterate, model: Model, kept: Indices) -> None:
        self.subproblems = 0
        self._row_scale = row_scales(iterate, model.row_norms, kept)
        self.penalty = model.gradient_norm or 1.0
        self._mark, self._since = np.inf, 0

    def step(self, iterate: Iterate, model: Model, radius: float) -> Step | None:
        """Return an elastic step, or None if such steps have stopped gaining feasibility."""
        violation = float((iterate.excess / self._row_scale).sum())
        self._since += 1
        if violation <= self._mark / 2:
            self._mark, self._since = violation, 0
        if self._since >= PATIENCE:
            return None
        program, weights = model.program.within(radius), model.row_norms / self._row_scale

        def gain(solution: Solution | None) -> float:
            left = weights.dot(program.excess(solution.step)) if solution else violation
            return violation - float(left)

        def slope(solution: Solution) -> float:
            return float(program.gradient.dot(solution.step)) - self.penalty * gain(solution)

        solution = self._solve(program, self.penalty * weights)
        if solution and gain(solution) < STEERING_SHARE * violation:
            flat = program._replace(hessian=program.hessian * 0, gradient=program.gradient * 0)
            attainable = gain(self._solve(flat, weights))
            if attainable <= STATIONARY * min(violation, radius * magnitude(weights)):
                return None
            for _ in range(STEERING_ROUNDS):
                if solution is None or gain(solution) >= STEERING_SHARE * attainable:
                    break
                if self.penalty > OVERWHELMING * model.gradient_norm:
                    unbiased = program._replace(gradient=program.gradient * 0)
                    best = gain(self._solve(unbiased, self.penalty * weights))
                    if gain(solution) >= STEERING_SHARE * best > 0:
                        break
                self.penalty *= STEERING_FACTOR
                solution = self._solve(program, self.penalty * weights)
        if solution is None:
            return None
        if solution.shift:
            refined = refine_elastic(program, solution, self.penalty * weights)
            if gain(refined) >= STEERING_SHARE * gain(solution) and slope(refined) < 0:
                solution = refined
        merit = Merit(self.penalty / self._row_scale)
        return Step(model, solution, Kind.ELASTIC, merit, slope(solution))

    def _solve(self, program: Program, weights: Array) -> Solution | None:
        self.subproblems += 1
        return elastic_step(program, weights)
