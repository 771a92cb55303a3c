"""Chooses the parts of the loop for each variant."""

from . import paper
from .extrapolation.acceleration import Doubling, Leaping, NoExtrapolation
from .history import History
from .loop import Method
from .parameters import Parameters
from .problem import Problem
from .step.direction import Direction
from .step.line_search import LineSearch
from .step.model import Tolerances
from .stopping.termination import Termination


def assemble(
    problem: Problem,
    variant: str,
    extrapolation: str,
    parameters: Parameters,
    tolerances: Tolerances,
) -> Method:
    """Return the parts for one solve."""
    history = History(problem, tolerances.violation)
    doubling = Doubling(problem, tolerances.optimality)
    if variant == "auto":
        direction = Direction(problem, tolerances)
        search = LineSearch(problem, parameters.sigma, parameters.theta)
        choices = {"auto": Leaping(search), "double": doubling, "off": NoExtrapolation()}
        return Method(
            direction, choices[extrapolation], search, Termination(direction, search), history
        )

    doubles = extrapolation == "double" or (extrapolation == "auto" and variant == "sqp-mh-ep")
    steps: paper.PlainDirection
    if variant == "sqp-bfgs":
        steps = paper.PlainDirection(problem, parameters, paper.PowellBfgs())
    elif variant == "sqp-newton":
        steps = paper.NewtonDirection(problem, parameters, problem.curvature(with_objective=True))
    else:
        steps = paper.ShiftedDirection(problem, parameters, problem.curvature(with_objective=True))
        steps.doubling = doubling if doubles else None
    return Method(
        steps,
        doubling if doubles else NoExtrapolation(),
        paper.Backtracking(problem, parameters, damps_multipliers=variant != "sqp-bfgs"),
        paper.ResidualTest(problem, *tolerances),
        history,
    )
