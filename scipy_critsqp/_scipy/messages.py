"""Says why a solve ended, in the user's terms, and what to try."""

import numpy as np

from .._derivatives.problem import UserProblem
from .._functions.function import Function
from .._qp.arrays import all_finite, magnitude
from .._sqp.problem import Iterate
from .._sqp.status import Detail, Status, Stop
from .options import Options

# The most constraints that a message names, so that it stays readable.
NAMED = 5
# A violation below this share of the worst is not what makes a problem infeasible.
MINOR = 1e-3

# These begin as SLSQP's do, since scripts search for those words.
SUCCESS = "Optimization terminated successfully"
CALLBACK = "`callback` raised `StopIteration`."
RESUME = "The best point so far is returned; pass the result as option `warm_start` to go on."
CHECK = (
    "Check that the functions are free of noise and jumps, give exact derivatives, loosen `tol`, "
    "or try another start."
)
USE_AUTO = 'The paper\'s algorithm stops here; variant="auto" does not.'
KINK = (
    "The solution lies on a kink, so `jac` and `multipliers` combine the gradients from its sides."
)
DETAILS = {
    Detail.LIMITED_ACCURACY: (
        f"{SUCCESS}, at the accuracy that can be had: rounding, noise or finite differences put "
        "the tolerance out of reach."
    ),
    Detail.NO_MULTIPLIERS: (
        f"{SUCCESS}, at a minimiser that seems to have no Lagrange multipliers, such as a cusp of "
        "the feasible set. They diverge, so do not use `multipliers`."
    ),
    Detail.SUBPROBLEM_INFEASIBLE: f"The linearised constraints are inconsistent. {USE_AUTO}",
    Detail.SUBPROBLEM_UNSOLVED: f"The subproblem has no stationary point. {USE_AUTO}",
    Detail.NO_DESCENT: f"The Newton step does not lower the penalty function. {USE_AUTO}",
}
OBSTACLES = {
    Detail.WALL: (
        "Right beside x a function turns infinite, NaN or huge, and steps cannot follow such a "
        "wall. State the condition as a constraint, and let the function go on smoothly past it."
    ),
    Detail.VALLEY: (
        "The point lies in a very narrow valley. If that comes from a heavy penalty in the "
        "objective, pass the penalised condition as a constraint instead."
    ),
}


def message_for(
    stop: Stop, iterate: Iterate, problem: UserProblem, options: Options, wrong: list[Function]
) -> str:
    """Return the message of a result, given the functions whose Jacobians were found wrong."""
    cause = _cause(stop, iterate, problem, options)
    if stop.detail is Detail.LIMITED_ACCURACY or stop.status is Status.NO_PROGRESS:
        cause += _noise(problem)
    if stop.status is Status.CONVERGED and (walls := _walls(iterate, problem)):
        cause = f"{cause.rstrip('.')}. {walls}"
    if not wrong:
        return cause
    names = " and ".join(function.name for function in wrong[:NAMED])
    finding = f"The gradient (`jac`) of {names} disagrees with finite differences of the function"
    remedy = "Find the wrong entry with `check_derivatives`, or leave `jac` out."
    if stop.status is Status.CONVERGED:
        effect = "by a factor, which changes only the multipliers"
        return f"{cause.rstrip('.')}. {finding} {effect}. {remedy}"
    if stop.status is Status.ITERATION_LIMIT:
        return f"{cause} {finding}. {remedy}"
    return f"{finding}, so the solve could not finish. {remedy}"


def interruption(error: BaseException) -> str:
    """Return the message of the result that an exception carries."""
    return f"The solve was interrupted by {type(error).__name__}. {RESUME}"


def _cause(stop: Stop, iterate: Iterate, problem: UserProblem, options: Options) -> str:
    if stop.kink and stop.status is Status.CONVERGED:
        return f"{DETAILS[stop.detail] if stop.detail else SUCCESS + '.'} {KINK}"
    if stop.detail in DETAILS:
        return DETAILS[stop.detail]
    match stop.status:
        case Status.CONVERGED:
            return SUCCESS
        case Status.CALLBACK:
            return f"{CALLBACK} {RESUME}"
        case Status.ITERATION_LIMIT:
            advice = OBSTACLES[stop.detail] if stop.detail else RESUME
            return f"Iteration limit reached (`maxiter` is {options.maxiter}). {advice}"
        case Status.EVALUATION_LIMIT:
            return f"Evaluation limit reached (`maxfev` is {options.maxfev}). {RESUME}"
        case Status.TIME_LIMIT:
            return f"Time limit reached (`maxtime` is {options.maxtime:g} s). {RESUME}"
        case Status.UNBOUNDED:
            return (
                f"The problem is unbounded: the objective has reached {iterate.fun:.3g}, with "
                f"x as large as {abs(iterate.x).max():.3g}, and goes on falling. Check its sign, "
                "and look for a missing bound or constraint."
            )
        case Status.NOT_FINITE:
            where = "at the starting point" if stop.iterate is None else "at the returned point"
            return (
                f"{_not_finite(iterate, problem)} is NaN or infinite {where}. Start where it is "
                "defined, and use `bounds` to keep x there."
            )
        case Status.INFEASIBLE:
            violated = _violated(iterate, problem, min(options.ctol, MINOR * iterate.violation))
            return (
                "The problem is locally infeasible: no nearby point violates the constraints "
                f"less. {violated} Check that they can hold together "
                "within the bounds, and that 'ineq' means fun(x) >= 0, or try another start."
            )
    advice = OBSTACLES[stop.detail] if stop.detail else CHECK
    return (
        "No further progress is possible, but the point does not pass the optimality test. "
        f"{_violated(iterate, problem, options.ctol)} {advice}"
    ).replace("  ", " ")


def _noise(problem: UserProblem) -> str:
    """Return a sentence that states the noise, if any was found."""
    noise = problem.knowledge.audible_noise()
    sizes = {"the objective": noise.item(0), "the constraints": magnitude(noise[1:])}
    parts = [f"{size:.0e} in {name}" for name, size in sizes.items() if size]
    return f" Noise or jumps of about {' and '.join(parts)} limit the accuracy." if parts else ""


def _walls(iterate: Iterate, problem: UserProblem) -> str:
    """Return a sentence that names the walls on which the point rests, if there are any."""
    x, (lower, upper) = iterate.x, problem.stated_bounds
    if problem.lower is lower:
        return ""
    rests = ((x == problem.lower) & (x > lower)) | ((x == problem.upper) & (x < upper))
    places = " and ".join(f"x[{j}] = {x[j]:.6g}" for j in np.flatnonzero(rests)[:NAMED])
    return places and f"A function turns infinite, NaN or huge past {places}, taken as a bound."


def _violated(iterate: Iterate, problem: UserProblem, allowed: float) -> str:
    """Return a sentence that names the most violated constraints, if there are any."""
    worst = np.argsort(-iterate.excess, kind="stable")[: np.count_nonzero(iterate.excess > allowed)]
    parts = []
    for constraint in sorted(worst[:NAMED], key=problem.layout.origin):
        number, row = problem.layout.origin(constraint)
        name = f"constraint {number}" + ("" if row is None else f" (row {row})")
        parts.append(f"{name} by {iterate.excess[constraint]:.3g}")
    if worst.size > NAMED:
        parts.append(f"and {worst.size - NAMED} more")
    return f"Violated, counting from 0: {', '.join(parts)}." if parts else ""


def _not_finite(iterate: Iterate, problem: UserProblem) -> str:
    for function in problem.functions:
        if not all_finite(function.values(iterate.x)):
            return f"The value of {function.name}"
    jacobian = problem.knowledge.jacobian(iterate.x)
    for function, rows in problem.knowledge.jacobians.rows.items():
        if not all_finite(jacobian[rows]):
            kind = "gradient (`jac`)" if function.has_jacobian else "finite-difference gradient"
            return f"The {kind} of {function.name}"
    return "The sum of the constraints, or of their gradients,"
