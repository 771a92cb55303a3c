"""``python -m scipy_critsqp``: a demonstration, a script on `critsqp`, and the benchmark."""

import argparse
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from ._benchmark.demo import side_by_side
from ._benchmark.parts import FULL, run_benchmark
from ._run.comparison import Comparison
from ._run.script import run_module, run_script
from ._scipy.replacement.context import replace_slsqp


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command with `arguments`, by default those of the process."""
    parser = _parser()
    given = parser.parse_args(arguments)
    if given.command is None:
        print(side_by_side())
        print("\nFor many more problems: python -m scipy_critsqp benchmark --quick")
    elif given.command == "run":
        argv = given.argv[given.argv[:1] == ["--"] :]
        if not argv:
            parser.error("run: name the SCRIPT, or with -m the MODULE, to run")
        if given.is_module and not _is_importable(argv[0]):
            parser.error(f"run: there is no module {argv[0]!r}")
        if not given.is_module and not Path(argv[0]).is_file():
            parser.error(f"run: there is no file {argv[0]!r}")
        run = run_module if given.is_module else run_script
        run(argv, Comparison() if given.compare else replace_slsqp())
    else:
        try:
            given.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"--output: cannot make the folder {given.output}: {error.strerror}")
        run_benchmark(given.parts, given.output, given.quick)


def _is_importable(name: str) -> bool:
    """Look for the outermost package only: to look inside it would run its code too early."""
    package = name.partition(".")[0]
    return bool(package) and find_spec(package) is not None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m scipy_critsqp",
        description="With no arguments, solve one degenerate problem with critsqp and SLSQP.",
    )
    commands = parser.add_subparsers(dest="command")
    run = commands.add_parser(
        "run",
        usage="%(prog)s [-h] [--compare] (SCRIPT | -m MODULE) [ARG ...]",
        help="run a script with critsqp in place of SLSQP",
        description="Run a script inside replace_slsqp(), with its own output and exit status.",
    )
    run.add_argument(
        "--compare",
        action="store_true",
        help="solve with both, give the script SLSQP's results, and end with a table on stderr",
    )
    run.add_argument(
        "-m", action="store_true", dest="is_module", help="run a module, as python -m does"
    )
    run.add_argument(
        "argv",
        nargs=argparse.REMAINDER,
        metavar="SCRIPT",
        help="a file or module and its arguments",
    )
    benchmark = commands.add_parser(
        "benchmark",
        help="repeat the paper's experiment and compare with other solvers",
        description="Print tables, and write them as Markdown with CSV files and plots.",
    )
    benchmark.add_argument(
        "--quick", action="store_true", help="run a small sample, in under a minute"
    )
    benchmark.add_argument(
        "--output",
        type=Path,
        default=Path("benchmark-results"),
        metavar="FOLDER",
        help="where to write the files (default: %(default)s)",
    )
    benchmark.add_argument(
        "--parts",
        nargs="+",
        choices=list(FULL),
        default=list(FULL),
        metavar="PART",
        help="any of %(choices)s (default: all)",
    )
    return parser


if __name__ == "__main__":
    main()
