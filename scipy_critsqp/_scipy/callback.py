"""Calls the user's callback in whichever of SciPy's three forms it has."""

import inspect
from collections.abc import Callable
from typing import Any

from .._functions.budget import Budget
from .._sqp.history import History
from .._sqp.status import Status, Stop
from .result import Reporter


def notifier(callback: Any) -> Callable[[History, Reporter, Budget], None]:
    """Return a function that shows the latest iterate to `callback`, which may stop the solve."""
    if callback is None:
        return lambda history, reporter, budget: None
    if not callable(callback):
        raise TypeError(f"`callback` must be callable, not {callback!r:.80}.")
    form = _form(callback)

    def notify(history: History, reporter: Reporter, budget: Budget) -> None:
        x = history.last.x.copy()
        try:
            if form == "x":
                # SLSQP ignores what this form returns, and callers rely on that.
                budget.run(callback, x)
                return
            state = reporter.state(history.last)
            if form == "result":
                answer = budget.run(callback, intermediate_result=state)
            else:
                answer = budget.run(callback, x, state)
        except StopIteration:
            raise Stop(Status.CALLBACK) from None
        if getattr(answer, "ndim", 0) == 0 and answer:
            raise Stop(Status.CALLBACK)

    return notify


def _form(callback: Callable[..., Any]) -> str:
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):
        return "x"
    if set(parameters) == {"intermediate_result"}:
        return "result"
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    needs_state = len(positional) > 1 and (
        positional[1].default is inspect.Parameter.empty or positional[1].name == "state"
    )
    return "x and state" if needs_state else "x"
