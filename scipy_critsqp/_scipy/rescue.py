"""Attaches the result so far to an exception that ends a solve, so that no work is lost."""

from contextlib import suppress
from typing import Any, Self

import numpy as np

from .._functions.budget import Budget, is_users
from .._sqp.status import Status
from .messages import interruption
from .result import Reporter, result_of


class Rescue:
    """A context that sets ``error.critsqp_result``, and calls none of the user's functions."""

    def __init__(self, x0: Any, budget: Budget) -> None:
        self._x0, self._budget = x0, budget
        self._reporter: Reporter | None = None

    def watch(self, reporter: Reporter) -> None:
        """Take the result from `reporter`. Until now the start is all there is."""
        self._reporter = reporter

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        self._budget.is_closed, cause = True, error.__cause__
        # Python turns a StopIteration that passes through a generator into a RuntimeError.
        if isinstance(cause, StopIteration) and is_users(cause) and not is_users(error):
            self._attach_result(cause)
            raise cause from None
        self._attach_result(error)

    def _attach_result(self, error: BaseException) -> None:
        # Nothing may replace the user's exception, not even that it takes no attributes.
        with suppress(Exception):
            result = self._reporter and self._reporter.so_far(error)
            error.critsqp_result = result or result_of(  # type: ignore[attr-defined]
                message=interruption(error),
                success=False,
                status=int(Status.CALLBACK),
                fun=np.float64(np.nan),
                x=np.array(self._x0, float),
                nit=0,
            )
