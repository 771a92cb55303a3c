"""Seeks feasibility alone, by minimising the squared violation."""

import numpy as np

from ..._qp.arrays import TINY, Array, diagonal_like, magnitude, rescaled, row_norms
from ..._qp.program import Program, Solution, WorkingSet, first_working_set
from ..._qp.solve import convex_step, refine, with_slacks
from ..problem import Curvature, Iterate, Problem
from .model import Model, Scaler, Tolerances, row_scales
from .step import Kind, Merit, Step

# The first phase ends at this share of the squared violation; each later one at that share again.
TARGET_SHARE = 1e-2
# Gauss-Newton steps are the better ones until they promise less than this share of the squared
# violation. A residual that stays needs the constraints' curvature.
LARGE_RESIDUAL = 0.1
# A step to the cap costs this share of the squared violation, so the shortest good step is taken.
DAMPING = 1e-6
# Slacks are relative to the whole violation, so none that helps is above one.
SLACK_LIMIT = 10.0
# Near feasibility the step is magnified, so that it is not lost beside slacks of about one. This
# is the most that a unit step may then change a slack.
STIFFEST = 10.0


class Restoration:
    """The phase that either gets nearer to feasibility or shows that nothing nearby does.

    It weighs the constraints by their gradients, so that their units cannot decide whether a
    feasible point is found. If there is none it goes on in the user's units, to end at the least
    violation as the user measures it.
    """

    def __init__(self, problem: Problem, scaler: Scaler, tolerances: Tolerances) -> None:
        self.problem, self.scaler, self.tolerances = problem, scaler, tolerances
        self._curvature: Curvature | None = None
        self.is_active = self._is_curved = self._in_user_units = False
        self._merit = Merit(np.empty(0))
        self._model: Model | None = None
        self._share, self._target = 1.0, 0.0

    def begin(self, iterate: Iterate) -> None:
        """Start the phase."""
        self.is_active, self._model = True, None
        self._is_curved = self._in_user_units = False
        lengths = row_norms(
            rescaled(iterate.jacobian, None, self.problem.knowledge.scale(iterate.x))
        )
        scale = row_scales(
            iterate, np.maximum(lengths, abs(iterate.constraints)), self.problem.kept
        )
        self._share *= TARGET_SHARE
        self._weigh(iterate, scale**-2)

    def continues(self, iterate: Iterate) -> bool:
        """Say whether the phase is on, ending it if `iterate` has met its target."""
        if self.is_active and self._model:
            is_feasible = self.tolerances.is_feasible(iterate, self._model, forgiving=True)
            if is_feasible or self._merit(iterate) <= self._target:
                self.is_active = False
                iterate.multipliers = np.zeros(iterate.multipliers.size)
        return self.is_active

    def switch_units(self, iterate: Iterate) -> bool:
        """Go on in the user's units; say whether that is a change."""
        was_scaled, self._in_user_units = not self._in_user_units, True
        self._weigh(iterate, np.ones(iterate.excess.size))
        return was_scaled

    def learn_curvature(self, iterate: Iterate) -> bool:
        """Measure the constraints' curvature if it has been guessed; say whether it had."""
        if self._curvature is None or self._curvature.is_known(iterate):
            return False
        self._curvature.measure(iterate, None)
        return True

    def step(self, iterate: Iterate, radius: float) -> Step:
        """Return a step that lowers the squared violation, or a zero step if none does."""
        if not self.is_active:
            self.begin(iterate)
        weights, total = self._merit.weights, 2 * self._merit(iterate) + TINY
        iterate.multipliers = weights * np.copysign(iterate.excess, iterate.constraints)
        if self._is_curved:
            self._curvature = self._curvature or self.problem.curvature(with_objective=False)
            model = self.scaler.model(iterate, self._curvature.hessian(iterate))
            hessian = model.program.hessian / total
        else:
            model = self.scaler.model(iterate, None)
            hessian = diagonal_like(iterate.jacobian, np.full(iterate.x.size, DAMPING / radius**2))
        self._model, gradient = model, iterate.multipliers @ iterate.jacobian * model.scale
        program = model.program.within(radius)._replace(hessian=hessian)
        move, working_set = _least_squares(
            program, np.sqrt(weights / total) * model.row_norms, gradient
        )
        slope = float(gradient.dot(move))
        was_curved, self._is_curved = self._is_curved, -slope < LARGE_RESIDUAL * total
        if self._is_curved and not was_curved:
            return self.step(iterate, radius)
        solution = Solution(move, iterate.multipliers * model.row_norms, working_set)
        return Step(model, solution, Kind.RESTORATION, self._merit, slope)

    def _weigh(self, iterate: Iterate, weights: Array) -> None:
        self._merit, self._curvature = Merit(weights, squared=True), None
        self._target = self._share * self._merit(iterate)


def _least_squares(program: Program, stiffness: Array, gradient: Array) -> tuple[Array, WorkingSet]:
    """Return a step against `gradient` that minimises the squared violation of the rows."""
    size, unit = gradient.size, min(1.0, STIFFEST / (magnitude(stiffness) + TINY))
    magnified = program._replace(
        hessian=program.hessian * unit**2,
        values=program.values / unit,
        lower=program.lower / unit,
        upper=program.upper / unit,
    )
    relaxed = with_slacks(magnified, stiffness * unit, SLACK_LIMIT)
    guess = first_working_set(program.equalities, relaxed.lower, relaxed.upper)
    convex = convex_step(relaxed, guess)
    options = [refine(relaxed, convex), convex] if convex else []
    found = next((option for option in options if gradient.dot(option.step[:size]) < 0), None)
    move, (rows, sides) = (found.step, found.working_set) if found else (0 * gradient, guess)
    return move[:size] * unit, WorkingSet(rows, sides[:size])
