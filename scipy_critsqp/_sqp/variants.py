"""Chooses the parts of the loop for each variant."""

from .extrapolation.acceleration import Doubling, Leaping, NoExtrapolation
from .history import History
from .loop import Method
from .paper.bfgs import PowellBfgs
from .paper.sqp import BfgsSqp, ModifiedHessianSqp, NewtonSqp
from .parameters import Parameters
from .problem import Problem
from .solver import Solver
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
) -> Solver:
    """Return the parts for one solve."""
    if variant == "auto":
        history = History(problem, tolerances.violation)
        doubling = Doubling(problem, tolerances.optimality)
        direction = Direction(problem, tolerances)
        search = LineSearch(problem, parameters.sigma, parameters.theta)
        choices = {"auto": Leaping(search), "double": doubling, "off": NoExtrapolation()}
        return Method(
            direction, choices[extrapolation], search, Termination(direction, search), history
        )

    extrapolates = extrapolation == "double" or (extrapolation == "auto" and variant == "sqp-mh-ep")
    if variant == "sqp-bfgs":
        return BfgsSqp(problem, PowellBfgs(), parameters, *tolerances, extrapolates)
    algorithm = NewtonSqp if variant == "sqp-newton" else ModifiedHessianSqp
    curvature = problem.curvature(with_objective=True)
    return algorithm(problem, curvature, parameters, *tolerances, extrapolates)
