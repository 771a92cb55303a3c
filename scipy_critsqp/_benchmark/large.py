"""Time and memory on large problems: sparse optimal control, and a dense portfolio."""

import multiprocessing
from collections.abc import Sequence
from itertools import product
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .figures import Panel, draw
from .judge import digits
from .problems import minimum_variance_portfolio, optimal_control
from .report import Report, number, progress, table
from .runs import Run, run_solver
from .solvers import available_solvers

TIME_LIMIT = 60.0
# SLSQP is dense, and trust-constr takes over ten times as long as Ipopt.
SPARSE_SOLVERS = ("critsqp", "Ipopt")


class Measurement(NamedTuple):
    variables: int
    run: Run
    megabytes: float


def measure_control(report: Report, sizes: Sequence[int]) -> None:
    """Solve both control problems at growing sizes, until a solver fails at one."""
    solvers = [solver for solver in available_solvers("hessians") if solver in SPARSE_SOLVERS]
    jobs = progress(list(product((False, True), solvers, sizes)), "control")
    results, failed = [], set()
    for degenerate, solver, size in jobs:
        if (degenerate, solver) not in failed:
            results.append(measure_in_child(solver, size, degenerate))
            if not results[-1].run.solved:
                failed.add((degenerate, solver))
    report.csv(
        "control",
        [run.record() | {"variables": n, "megabytes": memory} for n, run, memory in results],
    )
    rows = [
        {"Problem": run.problem, "Variables": f"{size:,}"}
        | _cells(run)
        | {
            "Peak MB": number(memory, ".0f"),
            "x digits": number(digits(run.quality.distance), ".1f"),
        }
        for size, run, memory in results
    ]
    heading = f"**Sparse optimal control**, given Hessians, at most {TIME_LIMIT:g} s for a run:"
    report.markdown("control", heading, table(rows))
    report.figure("control", lambda: draw([_panels(results)]))


def measure_portfolio(report: Report, size: int) -> None:
    """Solve the portfolio problem with critsqp and SLSQP, given gradients."""
    problem = minimum_variance_portfolio(size)
    runs = [
        run
        for solver in progress(["critsqp", "SLSQP"], "portfolio")
        for run in run_solver(solver, problem, "gradients", [problem.x0], TIME_LIMIT)
    ]
    report.csv("portfolio", [run.record() for run in runs])
    rows = [_cells(run) | {"Variance": number(run.quality.value, ".10f")} for run in runs]
    heading = f"**Minimum-variance portfolio** of {size} assets, given gradients:"
    report.markdown("portfolio", heading, table(rows))


def measure_in_child(solver: str, size: int, degenerate: bool) -> Measurement:
    """Solve in a fresh interpreter, so that the peak memory is this run's alone."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_solve_control, args=(sender, solver, size, degenerate))
    child.start()
    sender.close()
    try:
        # The child stops itself at the limit, unless it is stuck between two function calls.
        if receiver.poll(2 * TIME_LIMIT):
            measurement: Measurement = receiver.recv()
            return measurement
        error = f"TimeoutError: killed after {2 * TIME_LIMIT:g} s"
    except EOFError:
        error = "ChildProcessError: the process died"
    finally:
        child.kill()
        child.join()
        receiver.close()
    name = optimal_control(size, degenerate).name
    return Measurement(size, Run(name, solver, "hessians", 0, np.nan, error=error), np.nan)


def _solve_control(sender: Connection, solver: str, size: int, degenerate: bool) -> None:
    problem = optimal_control(size, degenerate)
    (run,) = run_solver(solver, problem, "hessians", [problem.x0], TIME_LIMIT)
    sender.send(Measurement(size, run, _peak_megabytes()))


def _peak_megabytes() -> float:
    """The peak resident memory, on Linux. getrusage would start from the parent's peak."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if "VmHWM" in line), np.nan)


def _cells(run: Run) -> dict[str, str]:
    return {
        "Solver": run.solver,
        "Solved": "yes" if run.solved else run.error.partition(":")[0] or "no",
        "Iterations": "-" if run.error else str(run.iterations),
        "Seconds": number(run.seconds),
    }


def _panels(results: Sequence[Measurement]) -> list[Panel]:
    series: dict[str, list[tuple[int, float, float]]] = {}
    for size, run, memory in results:
        point = (size, run.seconds, memory) if run.solved else (size, np.nan, np.nan)
        series.setdefault(f"{run.solver}, {run.problem}", []).append(point)
    columns = {name: np.array(points).T for name, points in series.items()}
    axes = {"xlabel": "variables", "xscale": "log"}
    return [
        Panel(
            {name: (sizes, seconds) for name, (sizes, seconds, _) in columns.items()},
            axes | {"title": "Time of the solved runs", "ylabel": "seconds", "yscale": "log"},
            {"marker": "o"},
        ),
        Panel(
            {name: (sizes, memory) for name, (sizes, _, memory) in columns.items()},
            axes | {"title": "Peak memory of the process", "ylabel": "MB", "ylim": (0, None)},
            {"marker": "o"},
        ),
    ]
