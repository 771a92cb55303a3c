"""The comparison with SLSQP, trust-constr and Ipopt, at each level of derivatives."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .figures import Panel, draw, profile_panel
from .judge import digits
from .problems import DERIVATIVES, Problem, degenerate_problems, hock_schittkowski_problems
from .profiles import performance_profiles
from .report import Report, geometric_mean, is_installed, number, progress, table
from .runs import Run, run_solver
from .solvers import available_solvers

BASELINE = "SLSQP"
# Seconds for one run: about three times what the slowest solver takes on a typical problem.
# Differencing the slow functions of the Hock–Schittkowski problems takes longer.
DEGENERATE_LIMITS = {"hessians": 0.3, "gradients": 0.3, "none": 0.3}
HOCK_SCHITTKOWSKI_LIMITS = {"hessians": 1.0, "gradients": 1.0, "none": 2.0}
# Where no solution is on record, the least value found at a point this feasible stands in for it.
# The judge's own tolerance would let a slightly infeasible point undercut the true minimum.
REFERENCE_VIOLATION = 1e-10
# False successes are rare, so fewer starts on a problem would give a count of zero by chance.
LEAST_STARTS_FOR_FALSE = 20

# runs[derivatives, solver] lists the same problems in the same order for every key.
Results = dict[tuple[str, str], list[Run]]


def compare_on_degenerate(report: Report, starts: Mapping[str, int], step: int) -> None:
    """Compare on every `step`-th degenerate problem. A solver gets the first of its `starts`."""
    paragraphs, panels, records = [], [], []
    for form in ("polynomial", "transformed"):
        problems = degenerate_problems(transformed=form == "transformed")[::step]
        results = compare(problems, starts, DEGENERATE_LIMITS, f"{form} problems")
        paragraphs += [
            f"**{len(problems)} {form} problems**, {_describe(DEGENERATE_LIMITS)}:",
            summarize(results, solutions_known=True),
        ]
        panels.append(_panels(results, min(starts.values()), form.capitalize()))
        records += [run.record() for runs in results.values() for run in runs]
    report.csv("degenerate", records)
    report.markdown("degenerate", *paragraphs)
    report.figure("degenerate", lambda: draw(panels))


def compare_on_hock_schittkowski(report: Report, step: int) -> None:
    """Compare on every `step`-th Hock–Schittkowski problem, from its standard start."""
    name = "hock-schittkowski"
    if not is_installed("optiprofiler", needed_for=f"the part {name}"):
        return
    problems = list(hock_schittkowski_problems(step))
    results = compare(problems, None, HOCK_SCHITTKOWSKI_LIMITS, name)
    report.csv(name, [run.record() for runs in results.values() for run in runs])
    report.markdown(
        name,
        f"**{len(problems)} Hock-Schittkowski problems**, {_describe(HOCK_SCHITTKOWSKI_LIMITS)}:",
        summarize(results, solutions_known=False),
    )
    report.figure(name, lambda: draw([_panels(results, 1, "Hock–Schittkowski")]))


def compare(
    problems: Sequence[Problem],
    starts: Mapping[str, int] | None,
    limits: Mapping[str, float],
    label: str,
) -> Results:
    """Run every solver from one sequence of random points, or from each problem's own start."""
    results: Results = defaultdict(list)
    for problem in progress(problems, label):
        points = [problem.x0] if starts is None else list(problem.starts(max(starts.values())))
        runs = [
            run
            for derivatives in DERIVATIVES
            for solver in available_solvers(derivatives)
            for run in run_solver(
                solver,
                problem,
                derivatives,
                points[: starts[solver] if starts else 1],
                limits[derivatives],
            )
        ]
        for run in _with_least_value(runs) if problem.solution is None else runs:
            results[run.derivatives, run.solver].append(run)
    return results


def _describe(limits: Mapping[str, float]) -> str:
    text = f"at most {limits['gradients']:g} s for a run"
    longer = limits["none"] > limits["gradients"]
    return f"{text} ({limits['none']:g} s without derivatives)" if longer else text


def _with_least_value(runs: Sequence[Run]) -> list[Run]:
    values = [run.quality.value for run in runs if run.quality.violation <= REFERENCE_VIOLATION]
    return [replace(run, minimum=min(values, default=np.nan)) for run in runs]


def summarize(results: Results, solutions_known: bool) -> str:
    """Return the table of outcomes, costs relative to the baseline, and accuracy."""
    rows = []
    for (derivatives, solver), runs in results.items():
        baseline = {(run.problem, run.start): run for run in results[derivatives, BASELINE]}
        pairs = [(run, baseline[run.problem, run.start]) for run in runs]
        solved = [run.quality for run in runs if run.solved]
        row = {
            "Given": derivatives,
            "Solver": solver,
            "Runs": str(len(runs)),
            "Solved": f"{len(solved) / len(runs):.1%}",
            "False": false_successes(runs, 1 + max(run.start for run in runs)),
            "Stopped": str(sum(bool(run.error) for run in runs)),
            "Iterations": number(cost_ratio(pairs, "iterations")),
            "Calls": number(cost_ratio(pairs, "calls")),
            "Time": number(cost_ratio(pairs, "seconds")),
            "KKT digits": _digits([max(point.violation, point.kkt_error) for point in solved]),
        }
        if solutions_known:
            at_minimum = [run.quality for run in runs if run.quality.reaches(run.minimum)]
            row["x digits"] = _digits([point.distance for point in at_minimum])
        else:
            del row["Runs"], row["False"]  # There is one start for each problem.
        rows.append(row)
    return table(rows)


def false_successes(runs: Iterable[Run], starts: int) -> str:
    """Return their number, or a dash if each problem had too few `starts` for it to mean much."""
    return str(sum(run.false_success for run in runs)) if starts >= LEAST_STARTS_FOR_FALSE else "-"


def cost_ratio(pairs: Iterable[tuple[Run, Run]], cost: str) -> float:
    """Return the geometric mean of the first run's cost over the second's, where both solve."""
    both = [pair for pair in pairs if pair[0].solved and pair[1].solved]
    costs = [(getattr(run, cost), getattr(base, cost)) for run, base in both]
    return geometric_mean(own / base for own, base in costs if own > 0 and base > 0)


def _digits(errors: Sequence[float]) -> str:
    """The digits that three runs in four reach: the median would hide the hard problems."""
    known = [digits(error) for error in errors if np.isfinite(error)]
    return number(float(np.percentile(known, 25)) if known else np.nan, ".1f")


def _panels(results: Results, starts: int, title: str) -> list[Panel]:
    """Return the profiles over the first `starts`, which every solver has had."""

    def calls_of(runs: Sequence[Run]) -> list[float]:
        return [run.calls if run.solved else np.nan for run in runs if run.start < starts]

    panels = []
    for derivatives in DERIVATIVES:
        calls = {
            solver: np.reshape(calls_of(runs), (-1, starts))
            for (given, solver), runs in results.items()
            if given == derivatives
        }
        given = "no derivatives" if derivatives == "none" else derivatives.replace("he", "He")
        profiles = performance_profiles(calls)
        panels.append(profile_panel(profiles, f"{title}, given {given}", "calls / fewest calls"))
    return panels
