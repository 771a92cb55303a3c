"""The table that ``run --compare`` prints."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import OptimizeResult

HEADER = ("call site", "solver", "successes", "objective", "violation", "calls", "time (s)")
LEGEND = "Over each site's solves: mean objective, worst violation, total objective calls and time."
DEPENDENT = (
    "{}: the two solvers may not have been independent in {} of {} solves, since {}. "
    "So the script may not have got what plain SLSQP gives. Run it once with each solver."
)
CHANGED = "the objective at the start had changed after critsqp's calls"
RAISED = "an exception ended a solve, as from a budget of calls that both have spent"


class Outcome(NamedTuple):
    """How one solver fared in one solve."""

    success: bool
    objective: float
    violation: float
    calls: int
    seconds: float
    failure: str
    has_raised: bool = False

    @classmethod
    def of(cls, result: OptimizeResult, violation: float, seconds: float) -> Self:
        """Describe a result."""
        objective, failure = np.ravel(result.fun)[0], "" if result.success else result.message
        return cls(bool(result.success), float(objective), violation, result.nfev, seconds, failure)

    @classmethod
    def of_error(cls, error: BaseException, calls: int, seconds: float) -> Self:
        """Describe a solve that raised."""
        return cls(False, nan, nan, calls, seconds, f"raised {error!r:.200}", has_raised=True)


class Pair(NamedTuple):
    """The two outcomes of one solve."""

    slsqp: Outcome
    critsqp: Outcome
    has_objective_changed: bool

    @property
    def dependence(self) -> str | None:
        """Why the trial of `critsqp` may have changed what SLSQP did, if there is a sign of it."""
        if self.has_objective_changed:
            return CHANGED
        # A trial that failed at its first call has spent nothing.
        if self.critsqp.calls > 1 and (self.slsqp.has_raised or self.critsqp.has_raised):
            return RAISED
        return None


def tabulate(sites: Mapping[str, Sequence[Pair]]) -> str:
    """Return two rows for each call site, the first failure of each row, and any doubts."""
    rows: list[Sequence[str]] = [HEADER]
    notes = [LEGEND]
    for site, pairs in sites.items():
        for solver, outcomes in zip(("SLSQP", "critsqp"), zip(*pairs, strict=True), strict=False):
            rows.append((site if solver == "SLSQP" else "", solver, *_cells(outcomes)))
            failures = [outcome.failure for outcome in outcomes if not outcome.success]
            notes += [f"{site}, {solver}: {failure}" for failure in failures[:1]]
        if reasons := [pair.dependence for pair in pairs if pair.dependence]:
            notes.append(DEPENDENT.format(site, len(reasons), len(pairs), reasons[0]))
    if len(rows) == 1:
        return "The script made no SLSQP solve in this process, so there is nothing to compare."
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{'<' if k < 2 else '>'}{width}}}" for k, width in enumerate(widths))
    return "\n".join([*(layout.format(*row) for row in rows), "", *notes])


def _cells(outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    finished = [outcome for outcome in outcomes if not isnan(outcome.objective)]
    objectives = [outcome.objective for outcome in finished]
    return (
        f"{sum(outcome.success for outcome in outcomes)}/{len(outcomes)}",
        f"{sum(objectives) / len(objectives):.9g}" if finished else "-",
        f"{np.max([outcome.violation for outcome in finished]) + 0.0:.1e}" if finished else "-",
        str(sum(outcome.calls for outcome in outcomes)),
        f"{sum(outcome.seconds for outcome in outcomes):.3f}",
    )
