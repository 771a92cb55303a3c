"""Chooses the algorithm that the option `variant` names."""

from .loop import Sqp
from .paper.bfgs import PowellBfgs
from .paper.sqp import BfgsSqp, ModifiedHessianSqp, NewtonSqp
from .parameters import Parameters
from .problem import Problem
from .solver import Solver
from .step.tolerances import Tolerances


def assemble(
    problem: Problem,
    variant: str,
    extrapolation: str,
    parameters: Parameters,
    tolerances: Tolerances,
) -> Solver:
    """Return the solver for one solve."""
    if variant == "auto":
        return Sqp(problem, extrapolation, parameters, tolerances)

    extrapolates = extrapolation == "double" or (extrapolation == "auto" and variant == "sqp-mh-ep")
    if variant == "sqp-bfgs":
        return BfgsSqp(problem, PowellBfgs(), parameters, *tolerances, extrapolates)
    algorithm = NewtonSqp if variant == "sqp-newton" else ModifiedHessianSqp
    curvature = problem.curvature(with_objective=True)
    return algorithm(problem, curvature, parameters, *tolerances, extrapolates)
