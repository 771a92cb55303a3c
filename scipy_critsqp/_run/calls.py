"""Watches the objective's calls, to count them and to see if one solve disturbed the other."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any

import numpy as np

from .._qp.arrays import Array

# A sum whose order varies, as between threads, changes by far less than this share.
REPEATABLE = 1e-10


class Counted:
    """An objective that counts its calls, and remembers the point and value of the first."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.calls = function, 0
        self._first: tuple[Array, Array] | None = None

    def __call__(self, x: Any, *args: Any) -> Any:
        self.calls += 1
        if self.calls > 1:
            return self._function(x, *args)
        point, returned = np.array(x), self._function(x, *args)
        value = returned[0] if isinstance(returned, tuple | list) and returned else returned
        with suppress(TypeError, ValueError, RuntimeError):  # The solver will say what is wrong.
            self._first = point, np.array(value, float).ravel()[:1]
        return returned

    def contradicts(self, other: "Counted") -> bool:
        """Say whether the two were first called at one point, and returned different values."""
        if not (self._first and other._first and np.array_equal(self._first[0], other._first[0])):
            return False
        return not np.allclose(self._first[1], other._first[1], REPEATABLE, 0, equal_nan=True)


@contextmanager
def start_kept(x0: Any) -> Iterator[None]:
    """Undo what is written into `x0`, as by a model that keeps its parameters in that array."""
    is_writable = isinstance(x0, list) or (isinstance(x0, np.ndarray) and x0.flags.writeable)
    saved: Any = copy(x0) if is_writable else None
    try:
        yield
    finally:
        if isinstance(x0, list):
            x0[:] = saved
        elif is_writable:
            x0[...] = saved
