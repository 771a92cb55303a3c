"""The stages of a diagnosis, and what to report when one of them cannot be passed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._functions.budget import Budget
from .._qp.arrays import Array, magnitude
from .._scipy.conversion import Arguments, convert
from .._scipy.options import Options
from .findings import Candidate, examine
from .model import Model, NotFinite
from .rate import convergence_ratio, multiplier_error
from .refinement import VAGUE, refine
from .report import Diagnosis
from .samples import CLEAR, ZERO, scatter, signs
from .wording import describe, listed, rate_sentence, undetermined, unsolved

# The analysis is dense. These limits keep it to about a minute and a few hundred megabytes.
MOST_VARIABLES, MOST_ENTRIES = 500, 10**6
# Its Hessians take about 25 n² calls of a function that has no gradient.
MOST_WITHOUT_GRADIENTS = 150
# Away from a solution, a constraint is named as violated beyond this share of its own variation.
VIOLATION = 1e-6

SMALLER = "Diagnose a smaller instance of the same model, such as one on a coarser grid."
EXACT = "Give exact derivatives, by `jac` or the option `autodiff`."
DOMAIN = "Give bounds that keep x where the functions are finite and smooth."
KINK = (
    "the solution lies on a kink, and constraint qualifications, second-order conditions and "
    "criticality are defined for smooth functions only"
)
SMOOTH = "Write abs, max and min with extra variables and inequalities, and diagnose that problem."


def assess(
    result: Mapping[str, Any], arguments: Arguments, options: Options, start: Array | None
) -> Diagnosis:
    """Return the report on a result whose point is ``arguments.x0``."""
    if result.get("kink"):
        return undetermined(KINK, SMOOTH)
    if start is None:
        start = result["history"]["x"][0] if _is_ours(result) else np.zeros(arguments.x0.size)
    budget = Budget()
    with np.errstate(all="ignore"):
        try:
            report = _within_limits(result, arguments, options, budget, start)
        except NotFinite:
            reason = "a function or its derivative is not finite at the result or just beside it"
            report = undetermined(reason, DOMAIN)
        ratio = convergence_ratio(result["history"]) if _is_ours(result) else None
    if ratio is None:
        return report
    return replace(report, summary=(*report.summary, rate_sentence(ratio)), convergence_ratio=ratio)


def _is_ours(result: Mapping[str, Any]) -> bool:
    return "multiplier_history" in result


def _within_limits(
    result: Mapping[str, Any], arguments: Arguments, options: Options, budget: Budget, start: Array
) -> Diagnosis:
    """Analyse the problem unless that would take too much memory or time."""
    size = start.size
    if not np.isfinite(arguments.x0).all():
        return undetermined("`result.x` holds NaN or infinity")
    if size > MOST_VARIABLES:
        reason = f"the analysis is dense and takes at most {MOST_VARIABLES} variables, not {size}"
        return undetermined(reason, SMALLER)
    problem, x = convert(arguments, options, budget)
    count = problem.layout.source.size
    if _is_ours(result) and count != len(result["multipliers"]):
        raise ValueError(
            f"`constraints` has {count} rows, but the result has {len(result['multipliers'])} "
            "multipliers. Pass the arguments that were given to `minimize`."
        )
    if max(count, problem.layout.starts[-1]) * size > MOST_ENTRIES:
        return undetermined(f"the analysis is dense, and {count} constraints are too many", SMALLER)
    model = Model(problem, x, start)
    if size > MOST_WITHOUT_GRADIENTS and model.differences_twice:
        reason = f"without gradients the analysis takes at most {MOST_WITHOUT_GRADIENTS} variables"
        return undetermined(reason, EXACT)
    return _analyse(model, result, arguments.x0, start)


def _analyse(model: Model, result: Mapping[str, Any], returned: Array, start: Array) -> Diagnosis:
    """Find the solution near the result and its active rows, and examine them."""
    x, rows = model.box.clipped(returned), model.rows
    scale = np.max([abs(x), abs(start), np.minimum(model.lengths, 1.0)], axis=0)
    given = _solvers_multipliers(model, result, x) if _is_ours(result) else None
    limit = (given and refine(model, x, scale, result["multipliers"])) or refine(model, x, scale)
    if limit is None:
        return unsolved(_violated(model, x, returned, scale), result.get("message"))
    if (scatter(limit.points) > VAGUE * scale).any():
        return undetermined("noise or rounding hides where the solution lies", EXACT)

    values = signs(limit.rows[:, :-1, -1])
    if (np.where(rows.is_equality, abs(values), values) > 0).any():
        return unsolved(_violated(model, x, returned, scale), result.get("message"))
    is_unclear = np.isnan(values) & ~rows.is_equality & (limit.rows[0, :-1, -1] < 0)
    if is_unclear.any():
        names = listed([rows.names[k] for k in is_unclear.nonzero()[0]])
        return undetermined(f"the slack of {names} is too near the noise to tell it from zero")

    active = (~(values < 0)).nonzero()[0]
    if active.size**2 > MOST_ENTRIES:
        return undetermined(f"{active.size} active constraints are too many", SMALLER)
    found = examine(model, limit, active, given)
    is_nearly_critical = found.stationary and found.critical_order is None
    if given and is_nearly_critical and np.any(result["history"].get("extrapolated")):
        # A jump is evidence of a critical multiplier, and leaves the multiplier less accurate.
        found = examine(model, limit, active, given._replace(error=CLEAR / ZERO * given.error))
    if found.stationary is False and found.mfcq:
        return unsolved(_violated(model, x, returned, scale), result.get("message"))
    return describe(found, rows, magnitude(limit.points[0] - returned))


def _solvers_multipliers(model: Model, result: Mapping[str, Any], x: Array) -> Candidate | None:
    """Return the solver's multipliers by row. Each bound gets what it would have to bear."""
    rows, gradients = model.rows, model.linearised(x).value[:, :-1]
    force = gradients[-1] + result["multipliers"] @ gradients[rows.of_solver]
    multipliers = -gradients[:-1] @ force
    multipliers[rows.of_solver] = result["multipliers"]
    error = multiplier_error(multipliers, multipliers[None])
    error[rows.of_solver] = multiplier_error(result["multipliers"], result["multiplier_history"])
    return Candidate(multipliers, error) if np.isfinite(error).all() else None


def _violated(model: Model, x: Array, returned: Array, scale: Array) -> tuple[str, ...]:
    """Name the rows that the result violates. `x` is the result moved into the bounds."""
    rows, error = (part[:-1] for part in model.linearised(x))
    values = rows[:, -1] + rows[:, :-1] @ (returned - x)
    excess = np.where(model.rows.is_equality, abs(values), values)
    allowed = VIOLATION * abs(rows[:, :-1]) @ scale + error[:, -1]
    return tuple(model.rows.names[k] for k in (excess > allowed).nonzero()[0])
