"""A search for less violation that does not rest on restoration's weights or subproblems."""

import numpy as np
from scipy.optimize import Bounds, minimize

from ...._qp.arrays import Array
from ...problem import Iterate, Problem
from ...step.line_search import is_admissible, strays
from ...step.step import Step

# The search may evaluate this many points, and must bring Σvᵢ² below this share of its value.
EVALUATIONS, REQUIRED_SHARE = 50, 0.9


def less_violated_by_quasi_newton(problem: Problem, iterate: Iterate, step: Step) -> Iterate | None:
    """Return a point with clearly less squared violation, if L-BFGS-B finds one."""
    scale, first = step.model.scale, iterate.excess.dot(iterate.excess)
    found = [(REQUIRED_SHARE, iterate)]

    def share_and_gradient(move: Array) -> tuple[float, Array]:
        trial = Iterate(problem, problem.inside(iterate.x + move * scale), step.multipliers)
        if (
            not is_admissible(problem, iterate, trial)
            or strays(iterate, step, trial)
            or not trial.differentiate(problem)
        ):
            return np.inf, 0 * move
        found.append((trial.excess.dot(trial.excess) / first, trial))
        gradient = np.copysign(trial.excess, trial.constraints) @ trial.jacobian
        return found[-1][0], 2 * gradient * scale / first

    minimize(
        share_and_gradient,
        0 * scale,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(step.model.program.lower, step.model.program.upper),
        options={"maxfun": EVALUATIONS},
    )
    best = min(found, key=lambda pair: pair[0])[1]
    return None if best is iterate else best
