"""`workers` must change where the functions run, and nothing else."""

import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_critsqp import Status, critsqp
from scipy_critsqp._functions import budget

FIELDS = ("x", "fun", "jac", "multipliers", "status", "nit", "nfev", "njev", "nhev")
COUNTS = ("constr_nfev", "constr_njev")
# Problem 71 of Hock and Schittkowski.
START, SOLUTION = [1.0, 5.0, 5.0, 1.0], [1.0, 4.7429996, 3.8211500, 1.3794083]


class SimulationError(Exception):
    pass


def cost(x, weight):
    return weight * (x[0] * x[3] * x[:3].sum() + x[2])


def cost_gradient(x, weight):
    total = x[:3].sum()
    return weight * np.array([x[3] * (x[0] + total), x[0] * x[3], x[0] * x[3] + 1, x[0] * total])


def cost_with_gradient(x, weight):
    return cost(x, weight), cost_gradient(x, weight)


def volume(x, least):
    return x.prod() - least


def volume_gradient(x, least):
    return x.prod() / x


def sphere(x):
    return x @ x


def sphere_gradient(x):
    return 2 * x


def failing(x, weight):
    if (x != START).any():
        raise SimulationError("mesh", 7)
    return 0.0


def overflowing(x, weight):
    return np.float64(1e308) * (1 if (x == START).all() else 10)


def signing(x, weight, folder):
    Path(folder, str(os.getpid())).touch()
    return cost(x, weight)


def solve(workers, given="none", fun=cost, args=(2.0,), **options):
    jac = {"none": None, "jac": cost_gradient, "pair": True}[given]
    constraints = [
        {"type": "ineq", "fun": volume, "jac": jac and volume_gradient, "args": (25,)},
        NonlinearConstraint(sphere, 40, 40, jac=sphere_gradient if jac else "2-point"),
        LinearConstraint(np.ones(4), ub=20),
    ]
    return minimize(
        cost_with_gradient if given == "pair" else fun,
        START,
        args,
        critsqp,
        jac,
        bounds=[(1, 5)] * 4,
        constraints=constraints,
        options={"workers": workers, **options},
    )


def assert_same(result, serial):
    for field in FIELDS + COUNTS:
        assert_array_equal(result[field], serial[field], err_msg=field)
    assert_array_equal(result.history.x, serial.history.x)


@pytest.fixture(scope="module", params=["integer", "pool", "threads", "dask"])
def workers(request):
    if request.param == "integer":
        yield 2
    elif request.param == "pool":
        with multiprocessing.get_context("spawn").Pool(2) as pool:
            yield pool.map
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool.map
    else:
        distributed = pytest.importorskip("distributed")
        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with (
            distributed.LocalCluster(n_workers=2, **local) as cluster,
            cluster.get_client() as client,
        ):
            yield client.map


@pytest.fixture(scope="module", autouse=True)
def importable():
    """Let new processes import this module, to unpickle its functions."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2])
        yield


# Other tests may have left threads of JAX or PyTorch, which the forked workers do not use.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


@pytest.mark.parametrize(
    ("given", "hessian"),
    [("none", "auto"), ("jac", "finite-difference"), ("pair", "finite-difference")],
)
def test_same_as_serial(workers, given, hessian):
    result = solve(workers, given, hessian=hessian)
    assert_allclose(result.x, SOLUTION, atol=1e-5)
    assert_same(result, solve(None, given, hessian=hessian))


def test_exception_passes_through(workers):
    with pytest.raises(SimulationError) as caught:
        solve(workers, fun=failing)
    assert caught.value.args == ("mesh", 7)


def test_numpy_error_settings_travel(workers):
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        solve(workers, fun=overflowing)


def test_integer_uses_other_processes_and_ends_them(tmp_path):
    before = set(multiprocessing.active_children())
    solve(2, fun=signing, args=(2.0, tmp_path))
    assert {path.name for path in tmp_path.iterdir()} > {str(os.getpid())}
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize("given", ["none", "jac", "pair"])
def test_most_calls_go_through_the_map(given):
    sent = []

    def counting(task, jobs):
        sent.extend(jobs)
        return map(task, jobs)

    result = solve(counting, given, hessian="finite-difference")
    assert len(sent) > (result.njev if given == "jac" else result.nfev) / 2
    assert_same(result, solve(None, given, hessian="finite-difference"))


@pytest.mark.parametrize("maxfev", [8, 9, 13])
def test_limit_within_a_batch(maxfev):
    result = solve(map, maxfev=maxfev)
    assert result.status == Status.EVALUATION_LIMIT
    assert_same(result, solve(None, maxfev=maxfev))


def test_full_cache_does_not_repeat_a_batch(monkeypatch):
    monkeypatch.setattr(budget, "CACHE_LIMIT", 0)
    assert solve(map).nfev <= solve(None).nfev


def test_reused_buffer():
    buffer = np.empty(1)

    def reusing(x, weight):
        buffer[0] = cost(x, weight)
        return buffer

    assert_same(solve(map, fun=reusing), solve(None))


def test_function_that_cannot_be_sent():
    with pytest.raises(TypeError, match=r"picklable.*top level"):
        solve(2, fun=lambda x, weight: cost(x, weight))


@pytest.mark.parametrize("broken", [lambda task, jobs: None, lambda task, jobs: [task(jobs[0])]])
def test_callable_that_is_no_map(broken):
    with pytest.raises(TypeError, match="`workers` must behave like `map`"):
        solve(broken)
