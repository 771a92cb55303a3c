"""Evaluates functions at many points, in this process or through a map."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from typing import Any, TypeAlias

import numpy as np

from .._qp.arrays import Array, Matrix
from .._sqp.status import Stop
from .function import Function

Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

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

    def __init__(self, callbacks: list[tuple[Any, tuple[Any, ...]]], errors: Any) -> None:
        self.callbacks, self.errors = callbacks, errors

    def __call__(self, job: tuple[Array, list[int]]) -> list[Any]:
        x, wanted = job
        chosen = [self.callbacks[k] for k in wanted]
        with np.errstate(**self.errors):
            # A function may reuse its buffer before the result is sent.
            return [deepcopy(callback(x.copy(), *args)) for callback, args in chosen]


def values_at(
    functions: Sequence[Function], points: Sequence[Array], mapper: Mapper | None
) -> Array:
    """Return the functions' values side by side, one row for each point."""
    ready = points if mapper is None else _fetched(functions, points, mapper, jacobians=False)
    pieces = [function.values(x) for x in ready for function in functions]
    width = sum(function.size for function in functions)
    return np.concatenate(pieces).reshape(len(points), width) if pieces else np.empty((0, width))


def gradients_at(
    weighted: Sequence[tuple[Function, Array]], points: Sequence[Array], mapper: Mapper | None
) -> Matrix:
    """Return the given gradient of a weighted sum of functions, one row for each point."""
    functions = [function for function, _ in weighted]
    ready = points if mapper is None else _fetched(functions, points, mapper, jacobians=True)
    return np.array([sum(weights @ f.jacobian(x) for f, weights in weighted) for x in ready])


def _fetched(
    functions: Sequence[Function], points: Sequence[Array], mapper: Mapper, jacobians: bool
) -> Iterator[Array]:
    """Yield each point once the functions remember what the workers found there.

    Results are stored only as they are needed, since a full cache would forget the first.
    """
    sent = [f for f in functions if f.given.matrix is None and not isinstance(f.given.fun, Local)]
    by_jac = [jacobians and not function.given.returns_gradient for function in sent]
    jobs: dict[bytes, tuple[Array, list[int]]] = {}
    # At a limit the batch ends where serial calls would, and the next call stops the solve.
    with suppress(Stop):
        for key, x in {x.tobytes(): x for x in points}.items():
            for k, function in enumerate(sent):
                if function.has_jacobian_at(x) if jacobians else function.has_values(x):
                    continue
                function.charge(0 if by_jac[k] else 1)
                function.jacobian_calls += by_jac[k]
                jobs.setdefault(key, (x, []))[1].append(k)
    results: dict[bytes, Any] = {}
    if jobs:
        given = [function.given for function in sent]
        callbacks = [(g.jac if j else g.fun, g.args) for g, j in zip(given, by_jac, strict=True)]
        task = _Task(callbacks, sent[0].budget.run(np.geterr))
        results.update(zip(jobs, mapper(task, list(jobs.values())), strict=True))
    for x in points:
        key = x.tobytes()
        if key in results:
            for k, returned in zip(jobs[key][1], results.pop(key), strict=True):
                (sent[k].store_jacobian if by_jac[k] else sent[k].store)(key, returned)
        yield x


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
