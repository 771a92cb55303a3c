"""The stages of a diagnosis, and what to report when one of them cannot be passed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._derivatives.problem import UserProblem
from .._qp.arrays import Array, magnitude
from .findings import Candidate, Findings, examine
from .model import Model, NotFinite
from .rate import convergence_ratio, multiplier_error
from .refinement import VAGUE, Limit, refine
from .report import Diagnosis
from .request import Request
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
NOT_FINITE = "a function or its derivative is not finite at the result or just beside it"
KINK = (
    "the solution lies on a kink, and constraint qualifications, second-order conditions and "
    "criticality are defined for smooth functions only"
)
SMOOTH = "Write abs, max and min with extra variables and inequalities, and diagnose that problem."


class Examined(NamedTuple):
    """The point that a result approximates, and the verdicts on it."""

    problem: UserProblem
    model: Model
    limit: Limit
    found: Findings


class Undecided(Exception):
    """Nothing can be decided. The arguments are the reason and any advice."""


class Oversized(Undecided):
    """The dense analysis would take too much memory or time."""


class Unsolved(Exception):
    """No KKT point is near the result. The arguments name the rows that it violates."""


def assess(request: Request) -> Diagnosis:
    """Return the report on a result."""
    result = request.result
    if result.get("kink"):
        return undetermined(KINK, SMOOTH)
    with np.errstate(all="ignore"):
        try:
            _, model, limit, found = examined(request)
            report = describe(found, model.rows, magnitude(limit.points[0] - request.x))
        except Undecided as undecided:
            report = undetermined(*undecided.args)
        except Unsolved as violation:
            report = unsolved(violation.args, result.get("message"))
        except NotFinite:
            report = undetermined(NOT_FINITE, DOMAIN)
        ratio = convergence_ratio(result["history"]) if request.is_ours else None
    if ratio is None:
        return report
    return replace(report, summary=(*report.summary, rate_sentence(ratio)), convergence_ratio=ratio)


def examined(request: Request, is_central: bool = False) -> Examined:
    """Refine and examine the result, or raise `Undecided`, `Unsolved` or `NotFinite`."""
    size = request.x.size
    if not np.isfinite(request.x).all():
        raise Undecided("`result.x` holds NaN or infinity")
    if size > MOST_VARIABLES:
        reason = f"the analysis is dense and takes at most {MOST_VARIABLES} variables, not {size}"
        raise Oversized(reason, SMALLER)
    problem, x = request.converted()
    count = problem.layout.source.size
    if max(count, problem.layout.starts[-1]) * size > MOST_ENTRIES:
        reason = f"the analysis is dense, and {count} constraints are too many"
        raise Oversized(reason, SMALLER)
    model = Model(problem, x, request.start, is_central)
    if size > MOST_WITHOUT_GRADIENTS and model.differences_twice:
        reason = f"without gradients the analysis takes at most {MOST_WITHOUT_GRADIENTS} variables"
        raise Oversized(reason, EXACT)
    return Examined(problem, model, *_analyse(model, request))


def _analyse(model: Model, request: Request) -> tuple[Limit, Findings]:
    """Find the solution near the result and its active rows, and examine them."""
    result, x, rows = request.result, model.box.clipped(request.x), model.rows
    scale = np.max([abs(x), abs(request.start), np.minimum(model.lengths, 1.0)], axis=0)
    given = _solvers_multipliers(model, result, x) if request.is_ours else None
    limit = (given and refine(model, x, scale, result["multipliers"])) or refine(model, x, scale)
    if limit is None:
        raise Unsolved(*_violated(model, x, request.x, scale))
    if (scatter(limit.points) > VAGUE * scale).any():
        raise Undecided("noise or rounding hides where the solution lies", EXACT)

    values = signs(limit.rows[:, :-1, -1])
    if (np.where(rows.is_equality, abs(values), values) > 0).any():
        raise Unsolved(*_violated(model, x, request.x, scale))
    is_unclear = np.isnan(values) & ~rows.is_equality & (limit.rows[0, :-1, -1] < 0)
    if is_unclear.any():
        names = listed([rows.names[k] for k in is_unclear.nonzero()[0]])
        reason = f"the slack of {names} is too near the noise to tell it from zero"
        raise Undecided(reason)

    active = (~(values < 0)).nonzero()[0]
    if active.size**2 > MOST_ENTRIES:
        raise Oversized(f"{active.size} active constraints are too many", SMALLER)
    found = examine(model, limit, active, given)
    is_nearly_critical = found.stationary and found.critical_order is None
    if given and is_nearly_critical and np.any(result["history"].get("extrapolated")):
        # A jump is evidence of a critical multiplier, and leaves the multiplier less accurate.
        found = examine(model, limit, active, given._replace(error=CLEAR / ZERO * given.error))
    if found.stationary is False and found.mfcq:
        raise Unsolved(*_violated(model, x, request.x, scale))
    return limit, found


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
