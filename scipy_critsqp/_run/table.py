"""The table that ``run --compare`` prints."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import OptimizeResult

HEADER = ("call site", "solver", "successes", "objective", "violation", "calls", "time (s)")
LEGEND = "Over each site's solves: mean objective, worst violation, total objective calls and time."


class Outcome(NamedTuple):
    """How one solver fared in one solve."""

    success: bool
    objective: float
    violation: float
    calls: int
    seconds: float
    failure: str

    @classmethod
    def of(cls, result: OptimizeResult, violation: float, seconds: float) -> Self:
        """Describe a result."""
        objective, failure = np.ravel(result.fun)[0], "" if result.success else result.message
        return cls(bool(result.success), float(objective), violation, result.nfev, seconds, failure)

    @classmethod
    def of_error(cls, error: BaseException, seconds: float) -> Self:
        """Describe a solve that raised."""
        return cls(False, nan, nan, 0, seconds, f"raised {error!r:.200}")


class Pair(NamedTuple):
    """The two outcomes of one solve."""

    slsqp: Outcome
    critsqp: Outcome


def tabulate(sites: Mapping[str, Sequence[Pair]]) -> str:
    """Return two rows for each call site, and the first failure of each row."""
    rows: list[Sequence[str]] = [HEADER]
    notes = [LEGEND]
    for site, pairs in sites.items():
        for solver, outcomes in zip(("SLSQP", "critsqp"), zip(*pairs, strict=True), strict=False):
            rows.append((site if solver == "SLSQP" else "", solver, *_cells(outcomes)))
            failures = [outcome.failure for outcome in outcomes if not outcome.success]
            notes += [f"{site}, {solver}: {failure}" for failure in failures[:1]]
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
