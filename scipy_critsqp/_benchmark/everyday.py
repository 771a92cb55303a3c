"""critsqp beside SLSQP on everyday scripts: no derivatives, and default options."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np
from scipy.optimize import minimize

from .. import critsqp
from .comparison import cost_ratio, false_successes
from .judge import Quality, measure
from .problems import Function, Problem, Vector
from .problems.problem import named_generator
from .problems.scripts import SCRIPTS, Script
from .report import Report, number, progress, table
from .runs import Run

METHODS: dict[str, Any] = {"critsqp": critsqp, "SLSQP": "SLSQP"}
# A restart shows a better value only if it is this feasible.
RESTART_VIOLATION = 1e-8
RESTART_OPTIONS: dict[str, Any] = {
    "critsqp": {"maxiter": 200},
    "SLSQP": {"ftol": 1e-12, "maxiter": 200},
}
# The step of the judge's central differences, relative to a variable. They are good to 1e-8.
JUDGE_STEP = 1e-5


def compare_on_scripts(report: Report, draws: int, step: int) -> None:
    """Run every `step`-th script on `draws` sets of data."""
    rows, everything = [], []
    for make in progress(SCRIPTS[::step], "everyday scripts"):
        name, generator = make.__name__, named_generator(make.__name__)
        scripts = [make(generator) for _ in range(draws)]
        pairs = [
            (run_script("critsqp", script, name, k), run_script("SLSQP", script, name, k))
            for k, script in enumerate(scripts)
        ]
        rows.append(_row(name.replace("_", " "), str(scripts[0]["x0"].size), pairs, draws))
        everything += pairs
    report.csv("everyday", [run.record() for pair in everything for run in pair])
    report.markdown(
        "everyday",
        f"**{len(rows)} everyday scripts**, each on {draws} sets of data. A pair of figures is "
        "critsqp's and then SLSQP's, and costs are ratios to SLSQP:",
        table([*rows, _row("**all**", "", everything, draws)]),
    )


def run_script(solver: str, script: Script, name: str, draw: int) -> Run:
    """Solve at default options. The time includes that of the script's functions."""
    calls: Counter[str] = Counter()

    def counted(role: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            calls[role] += 1
            return function(*arguments)

        return call

    rows = [row | {"fun": counted("constraints", row["fun"])} for row in script["constraints"]]
    given: Script = script | {"fun": counted("objective", script["fun"]), "constraints": rows}
    with warnings.catch_warnings(action="ignore"):
        began = process_time()
        result = minimize(**given, method=METHODS[solver])
        seconds = process_time() - began
        quality, minimum = _judged(script, result.x)
    run = Run(name, solver, "none", draw, minimum, bool(result.success), result.nit, calls.total())
    return replace(run, objective_calls=calls["objective"], seconds=seconds, quality=quality)


def _judged(script: Script, x: Vector) -> tuple[Quality, float]:
    """Return the quality of `x` and, unless it is a KKT point, the least value of restarts."""
    problem = _as_problem(script)
    quality, values = measure(problem, x), []
    if np.isfinite(quality.value) and not quality.solves(np.nan):
        for solver, method in METHODS.items():
            given: Script = script | {"x0": x, "options": RESTART_OPTIONS[solver]}
            restart = minimize(**given, method=method)
            found = measure(problem, restart.x)
            values += [found.value] if found.violation <= RESTART_VIOLATION else []
    return quality, min(values, default=np.nan)


def _as_problem(script: Script) -> Problem:
    """Return the script in the judge's form, with derivatives by central differences."""
    size = script["x0"].size
    lower, upper = np.array(script["bounds"] or [(None, None)] * size, float).T
    bounds = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)

    def differenced(fun: Callable[[Vector], Any]) -> Function:
        def jacobian(x: Vector) -> Vector:
            steps = np.diag(JUDGE_STEP * np.maximum(abs(x), 1e-3))
            return np.transpose([(fun(x + h) - fun(x - h)) / (2 * h.sum()) for h in steps])

        return Function(fun, jacobian, hess=_no_hessian)

    def stacked(kind: str) -> Function | None:
        rows = [row for row in script["constraints"] if row["type"] == kind]
        if not rows:
            return None
        return differenced(lambda x: np.hstack([row["fun"](x, *row["args"]) for row in rows]))

    objective = differenced(script["fun"])
    return Problem("", script["x0"], objective, stacked("eq"), stacked("ineq"), bounds)


def _no_hessian(*arguments: Any) -> None:
    raise TypeError("The judge needs first derivatives only.")


def _row(name: str, size: str, pairs: Sequence[tuple[Run, Run]], draws: int) -> dict[str, str]:
    sides = list(zip(*pairs, strict=True))
    return {
        "Script": name,
        "Variables": size,
        "Solved": ", ".join(f"{np.mean([run.solved for run in runs]):.0%}" for runs in sides),
        "False": ", ".join(false_successes(runs, draws) for runs in sides),
        "Objective calls": number(cost_ratio(pairs, "objective_calls")),
        "All calls": number(cost_ratio(pairs, "calls")),
        "Total time": number(cost_ratio(pairs, "seconds")),
    }
