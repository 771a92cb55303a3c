"""Runs a solver on a problem and records what it cost and what it found."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from .judge import FALSE_MARGIN, NO_POINT, Quality, measure
from .meter import Meter
from .problems import Derivatives, Problem, Vector
from .solvers import prepare


@dataclass(frozen=True)
class Run:
    """One solve. `minimum` is the least value known, and `error` says why no point came back."""

    problem: str
    solver: str
    derivatives: Derivatives
    start: int
    minimum: float
    success: bool = False
    iterations: int = 0
    calls: int = 0
    seconds: float = float("nan")
    quality: Quality = NO_POINT
    error: str = ""
    objective_calls: int = 0

    @property
    def solved(self) -> bool:
        return self.quality.solves(self.minimum)

    @property
    def false_success(self) -> bool:
        return self.success and not self.quality.solves(self.minimum, FALSE_MARGIN)

    def record(self) -> dict[str, Any]:
        """Return the run as one flat row, with its verdicts."""
        fields = asdict(self)
        del fields["quality"]
        verdicts = {"solved": self.solved, "false_success": self.false_success}
        return fields | self.quality._asdict() | verdicts


def run_solver(
    solver: str,
    problem: Problem,
    derivatives: Derivatives,
    starts: Iterable[Vector],
    time_limit: float,
) -> Iterator[Run]:
    """Yield a run for each start. An exception or the time limit costs only its own run."""
    minimum = float("nan" if problem.solution is None else problem.objective.fun(problem.solution))
    meter = Meter(problem)
    solve = prepare(solver, meter.problem, derivatives)
    for index, start in enumerate(starts):
        identity = problem.name, solver, derivatives, index, minimum
        # Far starts overflow the problems' functions, and the peers warn of dependent rows.
        with warnings.catch_warnings(action="ignore"):
            meter.restart(time_limit)
            try:
                result = solve(start.copy())
            except Exception as error:
                run = Run(*identity, error=f"{type(error).__name__}: {error}")
            else:
                cost = int(result["nit"]), meter.calls.total(), meter.solver_seconds()
                run = Run(*identity, bool(result["success"]), *cost, measure(problem, result["x"]))
                run = replace(run, objective_calls=meter.calls["objective", "fun"])
        yield run
