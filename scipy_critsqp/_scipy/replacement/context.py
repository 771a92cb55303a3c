"""`replace_slsqp`, and the process-wide stack of its open contexts."""

from collections.abc import Mapping
from contextlib import ContextDecorator
from functools import reduce
from threading import RLock, get_ident
from typing import Any

from scipy.optimize import OptimizeResult

from ..options import read_options
from .call import SlsqpCall, overlaid, solve_with_critsqp
from .hooks import Hooks, Solve


class Replacement(ContextDecorator):
    """A context that can be entered any number of times, from any thread."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options

    def __enter__(self) -> None:
        _STACK.push(self)

    def __exit__(self, *error: object) -> None:
        _STACK.remove(self)

    def solve(self, call: SlsqpCall, overlay: Mapping[str, Any], slsqp: Solve) -> OptimizeResult:
        """Answer a call as the innermost context, given the options of all and the real SLSQP."""
        return solve_with_critsqp(call, overlay)


def replace_slsqp(**options: Any) -> Replacement:
    """Have `critsqp` make every SLSQP solve in the process, as a context manager or decorator.

    It reaches ``minimize(method="SLSQP")``, `minimize` with constraints and no method, and
    `fmin_slsqp`: in every thread, under names imported earlier, and inside other libraries.
    Other methods run as before.

    Parameters
    ----------
    **options
        Options of `critsqp`. They are laid over those of each call, and of enclosing contexts.

    Returns
    -------
    context manager
        It can be nested and reused. SciPy is restored when the last one is left.

    Raises
    ------
    RuntimeError
        On entry, if the installed SciPy calls SLSQP in an unknown way.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> from scipy_critsqp import replace_slsqp
    >>> twice = [{"type": "eq", "fun": lambda x: x[0] + x[1] - 2}] * 2
    >>> with replace_slsqp(tol=1e-10):
    ...     result = minimize(lambda x: x @ x, [3.0, 0.0], method="SLSQP", constraints=twice)
    >>> result.method, result.x.round(6)
    ('critsqp', array([1., 1.]))
    """
    read_options(options)  # A bad option is reported here, not from deep inside a library.
    return Replacement(options)


class _Stack:
    """The open contexts, each with its thread. SciPy is hooked while there is one."""

    _hooks: Hooks

    def __init__(self) -> None:
        self._lock = RLock()
        self._open: tuple[tuple[int, Replacement], ...] = ()

    def push(self, context: Replacement) -> None:
        with self._lock:
            if not self._open:
                self._hooks = Hooks(self._solve)
            self._open += ((get_ident(), context),)

    def remove(self, context: Replacement) -> None:
        """Threads and generators leave in any order, so this need not be the top."""
        with self._lock:
            *_, index = (k for k, (_, other) in self._in_order() if other is context)
            self._open = self._open[:index] + self._open[index + 1 :]
            if not self._open:
                self._hooks.remove()

    def _in_order(self) -> list[tuple[int, tuple[int, Replacement]]]:
        """Number the entries, and sort them outermost first. This thread's count as innermost."""
        return sorted(enumerate(self._open), key=lambda entry: entry[1][0] == get_ident())

    def _solve(self, call: SlsqpCall) -> OptimizeResult:
        contexts = [context for _, (_, context) in self._in_order()]
        if not contexts:  # Another thread has just left the last one.
            return solve_with_critsqp(call, {})
        overlay = reduce(overlaid, (context.options for context in contexts))
        return contexts[-1].solve(call, overlay, self._hooks.solve_with_slsqp)


_STACK = _Stack()
