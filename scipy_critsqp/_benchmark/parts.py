"""The parts of the benchmark, and how large each is in a full and in a quick run."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from time import monotonic

from .claims import repeat_experiment
from .comparison import compare_on_degenerate, compare_on_hock_schittkowski
from .demo import show_convergence
from .everyday import compare_on_scripts
from .growth import measure_growth
from .large import measure_control, measure_portfolio
from .report import Report, describe_machine, is_installed

Part = Callable[[Report], None]

# A `step` of k takes every k-th problem. The paper has 100 starts; the transformed problems, whose
# failing runs are long, get fewer. So does trust-constr, which is slow.
STARTS = {"critsqp": 20, "SLSQP": 20, "trust-constr": 2, "Ipopt": 20}
FULL: dict[str, Part] = {
    "everyday": partial(compare_on_scripts, draws=20, step=1),
    "convergence": show_convergence,
    "paper": partial(repeat_experiment, starts={"polynomial": 100, "transformed": 25}, step=1),
    "degenerate": partial(compare_on_degenerate, starts=STARTS, step=1),
    "hock-schittkowski": partial(compare_on_hock_schittkowski, step=1),
    "control": partial(measure_control, sizes=(1_000, 10_000, 100_000, 1_000_000)),
    "portfolio": partial(measure_portfolio, size=500),
    "growth": partial(measure_growth, sizes=(1_000, 10_000, 100_000)),
}
QUICK: dict[str, Part] = {
    "everyday": partial(compare_on_scripts, draws=1, step=1),
    "convergence": show_convergence,
    "paper": partial(repeat_experiment, starts={"polynomial": 2, "transformed": 2}, step=2),
    "degenerate": partial(compare_on_degenerate, starts=dict.fromkeys(STARTS, 1), step=9),
    "hock-schittkowski": partial(compare_on_hock_schittkowski, step=32),
    "control": partial(measure_control, sizes=(100, 1_000)),
    "portfolio": partial(measure_portfolio, size=100),
    "growth": partial(measure_growth, sizes=(1_000,)),
}


def run_benchmark(names: Iterable[str], folder: Path, quick: bool) -> None:
    """Run the named parts, print their tables and write their files into `folder`."""
    report, began = Report(folder), monotonic()
    is_installed("tqdm", needed_for="the progress bar")
    is_installed("casadi", needed_for="Ipopt", remedy="pip install casadi")
    size = "A quick run, on small samples." if quick else "A full run."
    report.markdown("machine", f"{size} {describe_machine()}")
    for name in names:
        (QUICK if quick else FULL)[name](report)
    print(f"Done in {monotonic() - began:.0f} s. The files are in {folder}")
