"""Evaluates functions at many points, in this process or through a map."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from .._kernels import kernel
from .._qp.arrays import Array, Mask, Matrix
from .._sqp.status import Stop
from .budget import Budget, is_caught
from .function import Call, Function
from .reader import FAILED

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
Weighted: TypeAlias = Sequence[tuple[Function, Array]]
Points: TypeAlias = Sequence[Array] | Array

# Batches sent to each process of a pool. Each carries a copy of the functions and their `args`,
# and several even out the load.
BATCHES = 4


class Local:
    """A callback that is never sent to workers."""

    def __init__(self, callback: Callable[..., Any]) -> None:
        self.callback = callback

    def __call__(self, *arguments: Any) -> Any:
        """Call the callback."""
        return self.callback(*arguments)


class _Task:
    """Calls several functions at one point, so that a simulation they share runs in one place."""

    def __init__(self, calls: Sequence[Call], budget: Budget) -> None:
        self.callbacks = [
            (f.given.jac if jac else f.given.fun, f.given.args, "`jac` of " * jac + f.name)
            for f, jac in calls
        ]
        self.errors, self.start, self.catch = budget.run(np.geterr), budget.start, budget.catch

    def __call__(self, job: tuple[Array, list[int]]) -> list[Any]:
        x, wanted = job
        with np.errstate(**self.errors):
            return [self._called(x, *self.callbacks[k]) for k in wanted]

    def _called(self, x: Array, callback: Any, args: tuple[Any, ...], name: str) -> Any:
        try:
            # A function may reuse its buffer before the result is sent.
            return deepcopy(callback(x.copy(), *args))
        except Exception as error:
            if not is_caught(error, name, x, self.start, self.catch):
                raise
        return FAILED


def values_at(
    functions: Sequence[Function], points: Points, mapper: Mapper | None, wanted: Mask | None = None
) -> Array:
    """Return the functions' values side by side, one row for each point.

    If `wanted` is given, it says which functions are called at each point. The others are zero.
    """
    if mapper is None and not any(function.before_values for function in functions):
        return _independent_values(functions, points, wanted)
    calls = [[Call(f, False) for f in row] for row in _called(functions, len(points), wanted)]
    rows = _read_at(points, calls, lambda f, x: f.values(x), mapper)
    return _side_by_side([piece for row in rows for piece in row], functions, len(points), wanted)


@kernel
def _independent_values(
    functions: Sequence[Function], points: Points, wanted: Mask | None
) -> Array:
    """Return the values of functions that need no other call before their own."""
    called = _called(functions, len(points), wanted)
    pieces = [f.values_aside(x) for x, row in zip(points, called, strict=True) for f in row]
    return _side_by_side(pieces, functions, len(points), wanted)


def _called(functions: Sequence[Function], count: int, wanted: Mask | None) -> list[list[Function]]:
    """Return the functions that are called at each of `count` points."""
    if wanted is None:
        return [list(functions)] * count
    return [list(compress(functions, row)) for row in wanted.tolist()]


def _side_by_side(
    pieces: list[Array], functions: Sequence[Function], count: int, wanted: Mask | None
) -> Array:
    sizes = [function.size for function in functions]
    if wanted is None and pieces:
        return np.concatenate(pieces).reshape(count, sum(sizes))
    values = np.zeros((count, sum(sizes)))
    if wanted is not None and pieces:
        values[wanted.repeat(sizes, axis=1)] = np.concatenate(pieces)
    return values


def gradients_at(weighted: Weighted, points: Points, mapper: Mapper | None) -> Matrix:
    """Return the given gradient of a weighted sum of functions, one row for each point."""
    weights, calls = dict(weighted), [Call(function, True) for function, _ in weighted]
    rows = _read_at(points, [calls] * len(points), lambda f, x: weights[f] @ f.jacobian(x), mapper)
    return np.array([sum(row) for row in rows])


def jacobians_at(
    functions: Sequence[Function], points: Points, mapper: Mapper | None
) -> list[Sequence[Matrix]]:
    """Return for each function its given Jacobian at each point."""
    calls = [Call(function, True) for function in functions]
    rows = _read_at(points, [calls] * len(points), lambda f, x: f.jacobian(x), mapper)
    return list(zip(*rows, strict=True))


def _read_at(
    points: Points,
    wanted: Sequence[Sequence[Call]],
    read: Callable[[Function, Array], Array],
    mapper: Mapper | None,
) -> list[list[Array]]:
    """Make the calls that are wanted at each point, and return what `read` makes of each.

    The calls at each point assume nothing of those before, so they are the same in any process.
    Results are stored only as they are read, since a full cache would forget the first.
    """
    is_local = mapper is None or any(
        isinstance(call.function.given.fun, Local) for row in wanted for call in row
    )
    sent = None if mapper is None or is_local else _sent(points, wanted, mapper)
    rows = []
    for x, calls in zip(points, wanted, strict=True):
        key = x.tobytes()
        if sent is None:
            missing = missing_calls(calls, key)
            for function, is_jacobian in missing:
                function.call_anew(x, key, is_jacobian)
            for function, _ in missing:
                function.lose_place()
        else:
            for (function, is_jacobian), returned in sent.pop(key, ()):
                function.receive(key, returned, is_jacobian)
        rows.append([read(call.function, x) for call in calls])
    return rows


def _sent(
    points: Points, wanted: Sequence[Sequence[Call]], mapper: Mapper
) -> dict[bytes, list[tuple[Call, Any]]]:
    """Have the workers make the calls that are missing, and return what they found by point."""
    jobs: dict[bytes, tuple[Array, list[int]]] = {}
    numbers: dict[Call, int] = {}
    # At a limit the batch ends where serial calls would, and the next call stops the solve.
    with suppress(Stop):
        for x, row in zip(points, wanted, strict=True):
            key = x.tobytes()
            for call in missing_calls(row, key) if key not in jobs else ():
                call.function.charge(1, call.is_jacobian)
                call.function.lose_place()
                jobs.setdefault(key, (x, []))[1].append(numbers.setdefault(call, len(numbers)))
    if not jobs:
        return {}
    calls = list(numbers)
    results = mapper(_Task(calls, calls[0].function.budget), list(jobs.values()))
    return {
        key: [(calls[k], returned) for k, returned in zip(made, found, strict=True)]
        for (key, (_, made)), found in zip(jobs.items(), results, strict=True)
    }


def _chain(call: Call) -> tuple[Call, ...]:
    """Return the calls that answer `call`, in order."""
    function = call.function
    if call.is_jacobian and not function.given.returns_gradient:
        return *function.before_jacobian, call
    return *function.before_values, Call(function, False)


def missing_calls(wanted: Sequence[Call], key: bytes) -> list[Call]:
    """Return the calls that must be made at a point, in SLSQP's order."""
    needed = {
        call: None
        for function, is_jacobian in wanted
        if function.given.matrix is None and not function.remembers(key, is_jacobian)
        for call in _chain(Call(function, is_jacobian))
    }
    return sorted(needed, key=lambda call: (call.is_jacobian, type(call.function) is Function))


@contextmanager
def opened(workers: int | Mapper | None) -> Iterator[Mapper | None]:
    """Provide the map that `workers` stands for, or None for serial evaluation."""
    if workers is None or workers == 1:
        yield None
    elif callable(workers):
        yield lambda task, jobs: _gathered(workers(task, jobs), len(jobs))
    else:
        from concurrent.futures import ProcessPoolExecutor

        processes = (os.cpu_count() or 1) if workers == -1 else workers
        with ProcessPoolExecutor(None if workers == -1 else workers) as pool:
            yield lambda task, jobs: pool.map(
                _picklable(task), jobs, chunksize=max(len(jobs) // (BATCHES * processes), 1)
            )


def _gathered(returned: Any, count: int) -> list[Any]:
    """Return what a user's map found, waiting for futures like those of a dask client."""
    results = list(returned) if isinstance(returned, Iterable) else []
    results = [result.result() if hasattr(result, "result") else result for result in results]
    if len(results) != count or not all(isinstance(result, list) for result in results):
        raise TypeError(
            "Option `workers` must behave like `map`: workers(function, items) returns the "
            f"result, or a future, for each item in order. For {count} items it returned "
            f"{returned!r:.80}."
        )
    return results


def _picklable(task: Any) -> Any:
    try:
        pickle.dumps(task)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            "With an integer `workers`, the functions and their `args` are sent to other processes "
            f"and must be picklable ({error}). Define them with `def` at the top level of a "
            "module, or pass a map that can send them, such as a dask client's."
        ) from error
    return task
