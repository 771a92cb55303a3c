"""The experiment of section 4 of the paper, on this package's degenerate problems."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from .. import critsqp
from .meter import Meter
from .problems import Problem, Vector
from .problems.problem import START_RADIUS, named_generator

MODIFIED, EXTRAPOLATED, BFGS = "SQP-mH", "SQP-mH-EP", "SQP-BFGS"
METHODS = (EXTRAPOLATED, MODIFIED, BFGS)
# The stopping tests (4.27) and (4.28).
RESIDUAL_TOLERANCE = 1e-6
# "Asymptotically" is read as: in this many last iterations.
TAIL = 3
_ROLES = ("objective", "eq", "ineq")


class PaperRun(NamedTuple):
    """One run. It is a `success` if the solver says so and the recomputed residual agrees."""

    problem: str
    method: str
    start: int
    claimed: bool
    success: bool
    residual: float
    iterations: int
    subproblems: int
    objective_evaluations: int
    constraint_evaluations: int
    derivative_evaluations: int
    hessian_evaluations: int
    settled: bool


def run_methods(problem: Problem, starts: int) -> Iterator[PaperRun]:
    """Run the three methods, with their defaults, from the same random primal and dual starts."""
    meter = Meter(problem)
    given = meter.problem.arguments("hessians")
    points = zip(problem.starts(starts), dual_starts(problem, starts), strict=True)
    for index, (x0, multipliers0) in enumerate(points):
        for method in METHODS:
            options = {"variant": method.lower(), "multipliers0": multipliers0}
            arguments: dict[str, Any] = {**given, "x0": x0, "method": critsqp, "options": options}
            meter.restart()
            # Far starts overflow the problems' functions.
            with warnings.catch_warnings(action="ignore"):
                result = minimize(**arguments)
                residual = kkt_residual(problem, result.x, result.multipliers)
            calls = meter.calls
            yield PaperRun(
                problem.name,
                method,
                index,
                claimed=bool(result.success),
                success=bool(result.success) and residual <= RESIDUAL_TOLERANCE,
                residual=residual,
                iterations=result.nit,
                subproblems=result.nqp,
                objective_evaluations=calls["objective", "fun"] - _unneeded_values(result),
                constraint_evaluations=max(calls["eq", "fun"], calls["ineq", "fun"]),
                derivative_evaluations=max(calls[role, "jac"] for role in _ROLES),
                hessian_evaluations=max(calls[role, "hess"] for role in _ROLES),
                settled=_has_settled(result, problem.row_counts[0]),
            )


def _unneeded_values(result: OptimizeResult) -> int:
    """Return the calls of f that only SLSQP's order of calls makes: those at doubled points."""
    history = result.history
    doubled = np.count_nonzero(history.extrapolated_residual != history.residual)
    return max(int(doubled) - bool(result.extrapolated), 0)


def dual_starts(problem: Problem, count: int) -> Vector:
    """Return multipliers in SLSQP's layout within the starting radius, inequalities' positive."""
    lower = np.repeat([-START_RADIUS, 0.0], problem.row_counts)
    generator = named_generator(f"{problem.name} multipliers")
    return generator.uniform(lower, START_RADIUS, (count, lower.size))


def kkt_residual(problem: Problem, x: Vector, multipliers: Vector) -> float:
    """Return ‖Φ‖ = ‖(∂L/∂x, h, min(μ, −g))‖ for multipliers in SLSQP's layout and sign."""
    constraints, equalities = problem.constraints.values(), problem.row_counts[0]
    values = np.concatenate([rows.fun(x) for rows in constraints])
    values[equalities:] = np.minimum(values, multipliers)[equalities:]
    jacobian = np.vstack([rows.jac(x) for rows in constraints])
    stationarity = problem.objective.jac(x) - multipliers @ jacobian
    return float(np.linalg.norm(np.concatenate([stationarity, values])))


def _has_settled(result: OptimizeResult, equalities: int) -> bool:
    """Whether the last steps were full and unshifted, and kept the same multipliers positive."""
    history = result.history
    positive = result.multiplier_history[1:][-TAIL:, equalities:] > 0
    return bool(
        np.all(history["step_length"][1:][-TAIL:] == 1)
        and np.all(history["hessian_shift"][1:][-TAIL:] == 0)
        and np.all(positive == positive[-1:])
    )
