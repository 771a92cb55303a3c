"""Makes each solve with both solvers, and hands the script SLSQP's result."""

import inspect
import os
import random
import site
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from types import FrameType
from typing import Any

import numpy as np
import scipy
from scipy.optimize import OptimizeResult

from .._scipy.replacement.call import SlsqpCall, solve_with_critsqp
from .._scipy.replacement.context import Replacement
from .._scipy.replacement.hooks import Solve
from .calls import Counted, start_kept
from .muting import Muting
from .table import Outcome, Pair, tabulate
from .violation import violation, watched


class Comparison(Replacement):
    """A context that prints its table to standard error when it is left.

    `critsqp` goes first, silently and without the callback, so that SLSQP is the last to have
    called the script's functions.
    """

    def __init__(self) -> None:
        super().__init__({})
        self._sites: dict[str, list[Pair]] = {}
        self._muting = Muting()
        self._trial_time = threading.local()
        self._stderr, self._process = sys.stderr, os.getpid()
        self._folder = Path.cwd()
        libraries = [sysconfig.get_path("stdlib"), site.getusersitepackages()]
        solvers = [str(Path(__file__).parents[1]), str(Path(scipy.__file__).parent)]
        libraries += [*site.getsitepackages(), *solvers]
        self._libraries = (*(folder + os.sep for folder in libraries), "<frozen")
        self._solvers = tuple(folder + os.sep for folder in solvers)

    def __exit__(self, *error: object) -> None:
        super().__exit__(*error)
        with suppress(AttributeError, OSError, ValueError):  # The script may have closed it.
            sys.stdout.flush()
        if os.getpid() == self._process:
            print("\n" + tabulate(self._sites), file=self._stderr)

    def solve(self, call: SlsqpCall, overlay: Mapping[str, Any], slsqp: Solve) -> OptimizeResult:
        """Solve with both, and record the outcomes under the script's line that asked."""
        if self._muting.is_muted:  # A solve inside a function that `critsqp` is minimising.
            return slsqp(call)
        pairs = self._sites.setdefault(self._call_site(), [])
        call = call._replace(constraints=_listed(call.constraints))
        trial, fun = Counted(call.fun), Counted(call.fun)
        ours = self._try_critsqp(call._replace(fun=trial), overlay)
        constraints = [watched(item, np.size(call.x0)) for item in call.constraints]
        began = self._clock()
        try:
            result = slsqp(call._replace(fun=fun, constraints=constraints))
        except BaseException as error:
            theirs = Outcome.of_error(error, fun.calls, self._clock() - began)
            pairs.append(Pair(theirs, ours, fun.contradicts(trial)))
            raise
        seconds = self._clock() - began
        theirs = Outcome.of(result, violation(constraints, result.x), seconds)
        pairs.append(Pair(theirs, ours, fun.contradicts(trial)))
        return result

    def _try_critsqp(self, call: SlsqpCall, overlay: Mapping[str, Any]) -> Outcome:
        with self._muting.muted(), _random_state_kept(), start_kept(call.x0):
            began = perf_counter()
            try:
                result = solve_with_critsqp(call._replace(callback=None), overlay)
                outcome = Outcome.of(result, result.constr_violation, perf_counter() - began)
            except (Exception, SystemExit) as error:
                outcome = Outcome.of_error(error, call.fun.calls, perf_counter() - began)
        self._trial_time.total = getattr(self._trial_time, "total", 0.0) + outcome.seconds
        return outcome

    def _clock(self) -> float:
        """Return a time that stands still during this thread's trials of `critsqp`."""
        return perf_counter() - getattr(self._trial_time, "total", 0.0)

    def _call_site(self) -> str:
        """Return the innermost line outside the installed packages, or else outside the solvers."""
        frame = _innermost_outside(self._libraries) or _innermost_outside(self._solvers)
        if frame is None:
            return "(a library's thread)"
        path = Path(frame.f_code.co_filename)
        with suppress(ValueError):
            path = path.relative_to(self._folder)
        return f"{path}:{frame.f_lineno}"


def _innermost_outside(folders: tuple[str, ...]) -> FrameType | None:
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(folders):
        frame = frame.f_back
    return frame


def _listed(constraints: Any) -> list[Any]:
    """Return a list, since a generator would serve one solver only."""
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping):
        return list(constraints)
    return [] if constraints is None else [constraints]


@contextmanager
def _random_state_kept() -> Iterator[None]:
    """Undo draws from the global generators, unless other threads may be drawing too."""
    states = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        yield
    finally:
        if threading.active_count() == 1:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002
