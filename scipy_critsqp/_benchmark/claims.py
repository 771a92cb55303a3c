"""Sets the paper's figures and claims beside the results of repeating its experiment."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .figures import Panel, draw, profile_panel
from .paper import BFGS, EXTRAPOLATED, METHODS, MODIFIED, TAIL, PaperRun, run_methods
from .problems import Vector, degenerate_problems
from .profiles import Profile, mean_costs, performance_profiles
from .report import Report, geometric_mean, number, progress, table

COSTS = {
    "subproblems": "Subproblems",
    "objective_evaluations": "Evaluations of f",
    "constraint_evaluations": "Evaluations of h, g",
    "derivative_evaluations": "Evaluations of derivatives",
}


class Experiment:
    """The runs on one form of the problems, as arrays by problem and start."""

    def __init__(self, form: str, runs: Sequence[PaperRun], starts: int) -> None:
        self.form, self.runs, self._starts = form, runs, starts

    def values(self, method: str, field: str) -> Vector:
        """Return a field of the method's runs, with NaN for those that failed."""
        own = [run for run in self.runs if run.method == method]
        values = [getattr(run, field) if run.success else np.nan for run in own]
        return np.array(values, float).reshape(-1, self._starts)

    def successes(self, method: str) -> float:
        return float(np.isfinite(self.values(method, "success")).mean())

    def profiles(self, cost: str) -> dict[str, Profile]:
        return performance_profiles({method: self.values(method, cost) for method in METHODS})

    def ratio(self, cost: str, method: str, baseline: str) -> float:
        """Return the geometric mean, over the problems that both solve, of the ratio of costs."""
        own, other = (mean_costs(self.values(name, cost)) for name in (method, baseline))
        both = np.isfinite(own + other)
        return geometric_mean(own[both] / other[both])

    def subproblems_per_iteration(self, method: str) -> Profile:
        """Return the distribution over the problems of the mean over their successful runs."""
        means = mean_costs(self.values(method, "subproblems") / self.values(method, "iterations"))
        solved = means[np.isfinite(means)]
        return Profile(solved, np.full(solved.size, 1 / means.size))


def repeat_experiment(report: Report, starts: Mapping[str, int], step: int) -> None:
    """Run section 4 on every `step`-th problem that has inequalities, as the paper chooses.

    `starts` gives the number of starts for the forms "polynomial" and "transformed".
    """
    experiments = []
    for form, count in starts.items():
        collection = degenerate_problems(transformed=form == "transformed")
        problems = [problem for problem in collection if problem.inequalities][::step]
        bar = progress(problems, f"the paper's methods, {form}")
        runs = [run for problem in bar for run in run_methods(problem, count)]
        experiments.append(Experiment(form.capitalize(), runs, count))

    described = " and ".join(f"{n} starts for each {form} one" for form, n in starts.items())
    report.csv("paper", [run._asdict() for each in experiments for run in each.runs])
    report.markdown(
        "paper",
        f"**The paper's methods** on {len(problems)} problems, with {described}. "
        f"Costs are ratios to {MODIFIED}:",
        table([_summary(each, method) for each in experiments for method in METHODS]),
        "**The paper's claims**:",
        _claims_table(experiments),
    )
    report.figure("paper-4-1", lambda: draw([_figure_4_1(each) for each in experiments]))
    report.figure("paper-4-2", lambda: draw([_figure_4_2(each) for each in experiments]))


def _summary(experiment: Experiment, method: str) -> dict[str, str]:
    own = [run for run in experiment.runs if run.method == method]
    return {
        "Problems": experiment.form,
        "Method": method,
        "Successes": f"{experiment.successes(method):.1%}",
        "Unconfirmed": str(sum(run.claimed and not run.success for run in own)),
    } | {title: number(experiment.ratio(cost, method, MODIFIED)) for cost, title in COSTS.items()}


def _claims_table(experiments: Sequence[Experiment]) -> str:
    rows: dict[str, dict[str, str]] = {}
    for experiment in experiments:
        for claim, reading, measured, holds in check_claims(experiment):
            row = rows.setdefault(claim, {"Section 4 says": claim, "Read as": reading})
            row[experiment.form] = f"{'agrees' if holds else '**differs**'}: {measured}"
    return table(list(rows.values()))


def check_claims(experiment: Experiment) -> Iterator[tuple[str, str, str, bool]]:
    """Yield each claim, the test that it is read as, what was measured, and whether it holds."""
    extrapolated, modified, bfgs = map(experiment.successes, (EXTRAPOLATED, MODIFIED, BFGS))
    yield (
        "EP is as robust as mH",
        "successes within 1 point",
        f"{extrapolated:.1%}, {modified:.1%}",
        abs(extrapolated - modified) <= 0.01,
    )
    yield (
        "EP is somewhat more robust than BFGS",
        "more successes",
        f"{extrapolated:.1%}, {bfgs:.1%}",
        extrapolated > bfgs,
    )
    ratios = [experiment.ratio("subproblems", EXTRAPOLATED, other) for other in (MODIFIED, BFGS)]
    yield (
        "EP solves far fewer subproblems than mH and BFGS",
        "both ratios at most 0.8",
        ", ".join(map(number, ratios)),
        max(ratios) <= 0.8,
    )
    settled = float(np.nanmean(experiment.values(MODIFIED, "settled")))
    yield (
        "True Hessian, full step and a fixed active set are typical in the end",
        f"in the last {TAIL} iterations of most successes of mH",
        f"{settled:.0%}",
        settled > 0.5,
    )
    yield from _check_figure_4_1b(experiment)
    for_f = experiment.ratio("objective_evaluations", EXTRAPOLATED, MODIFIED)
    yield (
        "EP gains less in evaluations of f, but still gains",
        "ratio to mH between that for subproblems and 1",
        number(for_f),
        ratios[0] < for_f < 1,
    )
    costs = "constraint_evaluations", "derivative_evaluations"
    best = [experiment.profiles(cost)[EXTRAPOLATED].at(1) for cost in costs]
    yield (
        "EP is best on only about 10% by evaluations of h, g and of derivatives",
        "both profiles start between 5% and 20%",
        ", ".join(f"{share:.0%}" for share in best),
        all(0.05 <= share <= 0.2 for share in best),
    )


def _check_figure_4_1b(experiment: Experiment) -> Iterator[tuple[str, str, str, bool]]:
    both = [experiment.subproblems_per_iteration(method) for method in (EXTRAPOLATED, MODIFIED)]
    corners = np.concatenate([profile.positions for profile in both])
    gap = max(abs(both[0].at(corner) - both[1].at(corner)) for corner in corners)
    yield (
        "EP and mH solve a like number of subproblems per iteration",
        "curves at most 15 points apart",
        f"{100 * gap:.0f} points",
        gap <= 0.15,
    )
    just_one = [profile.at(1) for profile in both]
    yield (
        "40% of problems need one subproblem per iteration",
        "30% to 50%, for EP and mH",
        ", ".join(f"{share:.0%}" for share in just_one),
        all(0.3 <= share <= 0.5 for share in just_one),
    )
    two_or_more = [float(profile.weights[profile.positions >= 2].sum()) for profile in both]
    yield (
        "Under 10% need two or more",
        "for EP and mH",
        ", ".join(f"{share:.0%}" for share in two_or_more),
        max(two_or_more) < 0.1,
    )


def _figure_4_1(experiment: Experiment) -> list[Panel]:
    methods = EXTRAPOLATED, MODIFIED
    return [
        profile_panel(experiment.profiles("subproblems"), f"{experiment.form}: (a) Subproblems"),
        profile_panel(
            {method: experiment.subproblems_per_iteration(method) for method in methods},
            f"{experiment.form}: (b) Subproblems per iteration",
            xlabel="mean subproblems per iteration",
            ylabel="share of problems",
            largest=8,
        ),
    ]


def _figure_4_2(experiment: Experiment) -> list[Panel]:
    return [
        profile_panel(experiment.profiles(cost), f"{experiment.form}: ({letter}) {COSTS[cost]}")
        for letter, cost in zip("abc", list(COSTS)[1:], strict=True)
    ]
