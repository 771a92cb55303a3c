"""What a result keeps for `warm_start`, and how a solve takes it up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._derivatives.problem import UserProblem
from .._qp.arrays import Array
from .._qp.program import WorkingSet
from .._sqp.solver import Solver
from .._sqp.status import Status
from .arguments import real_array
from .options import Options

INTERRUPTIONS = (
    Status.ITERATION_LIMIT,
    Status.EVALUATION_LIMIT,
    Status.TIME_LIMIT,
    Status.CALLBACK,
)


def saved_state(problem: UserProblem, method: Solver) -> dict[str, Any]:
    """Return the solver's memory as plain data. Later releases must go on reading these keys."""
    last = method.history.last
    return {
        "x": last.x.copy(),
        "multipliers": last.multipliers.copy(),
        "working_rows": method.working_set.rows.copy(),
        "working_bounds": method.working_set.sides.copy(),
        "curvature": method.curvature.estimate,
        "typical": problem.knowledge.scales.typical.copy(),
        "lessons": problem.knowledge.learnt(),
    }


def recall(problem: UserProblem, options: Options) -> None:
    """Hand over what an earlier solve has learnt. Versions before 0.3 stored none of it."""
    earlier = options.warm_start
    if (
        earlier is not None
        and options.hessian == "auto"
        and np.size(earlier["x"]) == problem.lower.size
    ):
        problem.knowledge.lessons = (earlier.get("solver_state") or {}).get("lessons", ())


def starting_point(problem: UserProblem, x: Array, options: Options) -> tuple[Array, Array]:
    """Return the first x and multipliers."""
    count, earlier = problem.layout.source.size, options.warm_start
    given, name = options.multipliers0, "Option `multipliers0`"
    if earlier is not None:
        if np.size(earlier["x"]) != x.size:
            raise ValueError(
                f"Option `warm_start` comes from a problem with {np.size(earlier['x'])} "
                f"variables, but `x0` has {x.size}."
            )
        # An interrupted solve returns its best point, which may be behind its latest.
        if earlier.get("status") in INTERRUPTIONS and np.array_equal(earlier["x"], x):
            earlier = earlier.get("solver_state", earlier)
            x = problem.region.entered(real_array(earlier["x"], "Option `warm_start`"))
        if given is None:
            given, name = earlier.get("multipliers"), "The multipliers of option `warm_start`"
    if given is None:
        return x, np.zeros(count)
    multipliers = real_array(given, name).ravel()
    if multipliers.size != count or not np.isfinite(multipliers).all():
        raise ValueError(
            f"{name} must be {count} finite numbers, one for each equality and each side of an "
            f"inequality, not {given!r:.80}."
        )
    if given is options.multipliers0 and (multipliers[problem.equalities :] < 0).any():
        raise ValueError(f"{name} must not be negative for an inequality, as in SLSQP.")
    return x, multipliers


def resume(problem: UserProblem, method: Solver, earlier: Mapping[str, Any]) -> None:
    """Restore the working set and curvature of an earlier result, where they still apply."""
    state = earlier.get("solver_state")
    if state is None:
        return
    knowledge = problem.knowledge
    knowledge.scales = knowledge.scales._replace(typical=np.array(state["typical"], float))
    rows, sides = np.array(state["working_rows"], np.intp), np.array(state["working_bounds"], float)
    rows = np.union1d(rows[rows < problem.layout.source.size], np.arange(problem.equalities))
    sides *= np.isfinite(np.where(sides < 0, problem.lower, problem.upper))
    method.working_set = WorkingSet(rows, sides)
    if state["curvature"] is not None:
        method.curvature.resume(np.array(state["curvature"], float))
