"""What the functions of one solve share: limits, memory, and the treatment of exceptions."""

import re
from contextlib import suppress
from contextvars import copy_context
from time import perf_counter
from typing import TypeAlias

import numpy as np

from .._qp.arrays import Array
from .._sqp.status import Status, Stop

Catch: TypeAlias = tuple[type[BaseException], ...]

# The bytes that the functions of one solve may spend on remembering their values.
CACHE_LIMIT = 2**26
# What `math`, NumPy and SciPy say in a ValueError about a number outside a function's domain.
DOMAIN_ERROR = re.compile(r"domain error|expected a .*(input|number)|NaN|\binf", re.IGNORECASE)
# How the note on an exception from one of the user's functions begins.
RAISED_BY = "Raised by"


class Budget:
    """The limits on a solve's evaluations, and the context that its functions run in."""

    def __init__(
        self, maxfev: float = np.inf, maxtime: float | None = None, catch: Catch | None = None
    ) -> None:
        self.maxfev = maxfev
        self.deadline = None if maxtime is None else perf_counter() + maxtime
        self.is_enforced = False
        """False until there is a point to return."""
        self.is_closed = False
        """True once an exception has ended the solve. What is not remembered is then NaN."""
        self.cache_room = CACHE_LIMIT
        # The solver silences NumPy's warnings. The user's functions keep the user's settings.
        self.run = copy_context().run
        self.catch = catch
        """The exceptions that count as NaN, or None if the caller has no such option."""
        self.start: Array | None = None
        """The starting point, where no exception is caught."""

    def check_time(self) -> None:
        """Stop the solve if its time is up."""
        if self.deadline is not None and self.is_enforced and perf_counter() > self.deadline:
            raise Stop(Status.TIME_LIMIT)


def is_caught(
    error: BaseException, name: str, x: Array, start: Array | None, catch: Catch | None
) -> bool:
    """Say whether `error` counts as NaN. If it does not, give it a note of where it arose."""
    is_start = start is not None and np.array_equal(x, start)
    if catch and isinstance(error, catch) and not is_start:
        return True
    place = np.array2string(x, separator=", ", threshold=12, max_line_width=1000)
    note = f"{RAISED_BY} {name} at {'the starting point, ' * is_start}x = {place}."
    if catch is not None and not is_start and _is_arithmetic(error):
        note += (
            " If the function is not defined there, pass "
            f'options={{"catch": {type(error).__name__}}} to have critsqp step back from it.'
        )
    with suppress(AttributeError):  # A frozen exception takes no note.
        error.add_note(note)
    return False


def is_users(error: BaseException) -> bool:
    """Say whether one of the user's functions has raised `error`."""
    return any(note.startswith(RAISED_BY) for note in getattr(error, "__notes__", ()))


def _is_arithmetic(error: BaseException) -> bool:
    return isinstance(error, ArithmeticError | np.linalg.LinAlgError) or (
        isinstance(error, ValueError) and bool(DOMAIN_ERROR.search(str(error)))
    )
