"""Threads, nested solves, interruptions and leaks, which compiled code could get wrong."""

import gc
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import numpy as np
import pytest

from tests.kernels.lockstep import CASES
from tests.support import LEVELS, solve

DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x}


def test_threads_get_the_results_of_serial_solves():
    jobs = [case.arguments(level) for case in CASES[:6] for level in LEVELS]
    serial = [solve(**job).x for job in jobs]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            threaded = list(pool.map(lambda job: solve(**job).x, jobs))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(np.concatenate(threaded), np.concatenate(serial), atol=1e-7)


def test_a_function_may_itself_call_the_solver():
    def distance_to_disc(x):
        nearest = solve(
            lambda y: (y - x) @ (y - x), [0, 0], jac=lambda y: 2 * (y - x), constraints=DISC
        )
        return nearest.fun, 2 * (x - nearest.x)

    line = {"type": "eq", "fun": lambda x: x[0] + x[1] - 6}
    result = solve(distance_to_disc, [5.0, 0.0], jac=True, constraints=line)
    np.testing.assert_allclose(result.x, [3, 3], atol=1e-5)


def raising_at(call, action):
    calls = count()

    def fun(x):
        if next(calls) == call:
            action()
        return (x[0] - 3) ** 4 + x[1]

    return fun


def fail():
    raise LookupError("from the user")


@pytest.mark.parametrize(
    ("action", "error"),
    [(fail, LookupError), (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt)],
    ids=["exception", "ctrl-c"],
)
def test_an_exception_leaves_from_every_call(action, error):
    # A process that was started in the background ignores SIGINT.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for call in range(solve(raising_at(-1, action), [3.0, 1.0], constraints=DISC).nfev):
            with pytest.raises(error):
                solve(raising_at(call, action), [3.0, 1.0], constraints=DISC)
    finally:
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("level", LEVELS)
def test_a_solve_frees_its_memory_without_the_garbage_collector(level):
    job = CASES[5].arguments(level)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        solve(**job)
        gc.collect()
        kinds = {type(item) for item in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not [kind for kind in kinds if kind.__module__.startswith("scipy_critsqp")]


def test_solves_leak_no_memory():
    jobs = [case.arguments(level) for case, level in zip(CASES[1::3], LEVELS * 2, strict=False)]

    def memory_after(rounds):
        for call in range(rounds):
            for job in jobs:
                solve(**job)
            with suppress(LookupError):
                solve(raising_at(call, fail), [3.0, 1.0], constraints=DISC)
        gc.collect()
        # Python's cache of attribute names fills slowly.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return sys.getallocatedblocks()

    before, after = memory_after(5), memory_after(15)
    # One object or piece of working memory lost in each iteration would come to 400 blocks.
    assert after - before < 100
