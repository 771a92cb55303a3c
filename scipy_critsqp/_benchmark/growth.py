"""Time and memory with many rows or many variables, beside the SciPy method for each shape."""

import tracemalloc
from collections.abc import Callable, Sequence
from itertools import product
from time import process_time
from typing import Any

from scipy.optimize import minimize

from .. import critsqp
from .problems import shapes
from .report import Report, number, progress, table
from .solvers import MAX_ITERATIONS, SLSQP_FTOL

# Survey weights have no peer: L-BFGS-B takes no rows, and SLSQP is cubic in the variables.
PEERS: dict[Callable[[int], shapes.Keywords], list[str]] = {
    shapes.filter_design: ["SLSQP"],
    shapes.impossible_filter: ["SLSQP"],
    shapes.spectrum: ["L-BFGS-B"],
    shapes.survey_weights: [],
}
# With these the peers come near the accuracy of critsqp's default.
OPTIONS: dict[str, Any] = {
    "critsqp": {},
    "SLSQP": {"ftol": SLSQP_FTOL, "maxiter": MAX_ITERATIONS},
    "L-BFGS-B": {"ftol": 1e-14, "gtol": 1e-8},
}


def measure_growth(report: Report, sizes: Sequence[int]) -> None:
    """Solve each problem at each size, which counts its rows or its variables."""
    rows = [
        {"Problem": make.__name__.replace("_", " "), "Size": f"{size:,}", "Solver": solver}
        | _measured(solver, make(size))
        for make, size in progress(list(product(PEERS, sizes)), "growth")
        for solver in ["critsqp", *PEERS[make]]
    ]
    report.csv("growth", rows)
    report.markdown("growth", "**Many rows or many variables**, given gradients:", table(rows))


def _measured(solver: str, keywords: shapes.Keywords) -> dict[str, str]:
    """Solve twice, since tracing the memory takes time."""
    method = critsqp if solver == "critsqp" else solver
    arguments: dict[str, Any] = keywords | {"method": method, "options": OPTIONS[solver]}
    began = process_time()
    result = minimize(**arguments)
    seconds = process_time() - began
    tracemalloc.start()
    try:
        minimize(**arguments)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    return {
        "Status": str(int(result.status)),
        "Objective": number(result.fun, ".8g") if result.success else "-",
        "Calls": str(result.nfev),
        "Seconds": number(seconds),
        "Array MB": number(peak / 2**20, ".0f"),
    }
