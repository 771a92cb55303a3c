import inspect
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Barrier

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, fmin_slsqp, minimize, rosen, rosen_der, rosen_hess

from scipy_critsqp import Status, critsqp, replace_slsqp
from tests.support import Recorder

DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}
PROBLEM = {"fun": rosen, "x0": [-0.5, 0.3], "constraints": DISC}
SOLUTION = [0.78641515, 0.61769831]
# SLSQP fails on a repeated equality.
TWICE = [{"type": "eq", "fun": lambda x: x[0] + x[1] - 2}] * 2
MODULES = [sys.modules[function.__module__] for function in (minimize, fmin_slsqp)]
solve = partial(minimize, **PROBLEM, method="SLSQP")


def is_ours(result):
    return result.get("method") == "critsqp"


def state_of_scipy():
    return [dict(vars(module)) for module in MODULES], minimize.__code__, dict(vars(minimize))


@pytest.fixture(autouse=True)
def scipy_is_restored():
    before = state_of_scipy()
    yield
    for old, new in zip(before[0], state_of_scipy()[0], strict=True):
        assert all(new[name] is old[name] for name in old)
    assert state_of_scipy()[1:] == before[1:]


@pytest.mark.parametrize("method", ["SLSQP", "slsqp", None])
def test_gives_the_result_of_critsqp_under_a_name_imported_earlier(method):
    with replace_slsqp():
        results = solve(method=method), minimize(rosen, [-0.5, 0.3], (), method, *[None] * 4, DISC)
    for result in results:
        np.testing.assert_array_equal(result.history.x, solve(method=critsqp).history.x)
    assert not is_ours(solve(method=method))


@pytest.mark.parametrize(
    "given",
    [
        {"method": "trust-constr", "options": {"maxiter": 3}},
        {"method": "Nelder-Mead", "constraints": ()},
        {"method": None, "constraints": []},
        {"method": None, "constraints": (), "bounds": [(0, 1)] * 2},
        {"method": critsqp},
    ],
)
def test_other_methods_are_untouched(given):
    signature = inspect.signature(minimize)
    with replace_slsqp(maxiter=1):
        inside = solve(**given)
        assert inspect.signature(minimize) == signature
        assert pickle.loads(pickle.dumps(minimize)) is minimize
    np.testing.assert_array_equal(inside.x, solve(**given).x)


@replace_slsqp()
@pytest.mark.parametrize(
    "given",
    [
        {"jac": rosen_der},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"fun": lambda x, shift: rosen(x) + shift, "args": 3.0},
        *({"jac": jac} for jac in ("2-point", "3-point", "cs", False, "ignored by SciPy")),
        {"tol": 1e-9, "options": {"eps": 1e-7, "maxiter": 200.0, "disp": False, "iprint": 2}},
    ],
)
def test_forms_of_the_objective(given, capsys):
    result = solve(**given)
    assert result.success and is_ours(result)
    np.testing.assert_allclose(result.x, SOLUTION, atol=1e-6)
    assert capsys.readouterr() == ("", "")


@replace_slsqp()
@pytest.mark.filterwarnings("error")
def test_hessians_and_sparse_matrices_arrive_whole():
    assert solve(jac=rosen_der, hess=rosen_hess).nhev > 0
    size = 20_000  # Dense, the matrix would take 3 GB.
    result = minimize(
        lambda x: x @ x,
        np.zeros(size),
        jac=lambda x: 2 * x,
        hess=lambda x: 2 * sparse.eye_array(size),
        constraints=LinearConstraint(sparse.eye_array(size - 1, size), 1, 1),
    )
    assert result.fun == pytest.approx(size - 1)


@replace_slsqp()
def test_fixed_variables_keep_their_place():
    seen = []
    result = solve(x0=[0.1, 0.1, 0.1], bounds=[(0, 1), (0.25, 0.25), (0, 1)], callback=seen.append)
    assert result.success
    assert result.history.x.shape[1] == result.x_extrapolated.size == 3
    assert {x[1] for x in seen} == {0.25}
    assert solve(bounds=[(0.5, 0.5)] * 2).success
    assert solve(bounds=[(1, 1)] * 2).status == Status.INFEASIBLE


@replace_slsqp()
def test_callbacks_are_treated_as_by_slsqp():
    def stop(x):
        raise StopIteration

    points, results = [], []
    result = solve(callback=lambda x, state=None: points.append((x, state)) or True)
    assert result.success
    assert [state for _, state in points] == [None] * result.nit
    assert solve(
        callback=lambda intermediate_result: results.append(intermediate_result) or 1
    ).success
    assert all(each.fun == rosen(each.x) for each in results)
    assert solve(callback=stop).status == 99


@replace_slsqp()
def test_fmin_slsqp(capsys):
    seen, row = [], lambda x, total: x[0] + x[1] - total
    given = {"func": lambda x, total: x @ x, "x0": [3, 0], "eqcons": [row, row], "args": [2.0]}
    x, fun, nit, status, message = fmin_slsqp(
        **given, iprint=0, full_output=True, callback=seen.append
    )
    np.testing.assert_allclose([*x, fun], [1, 1, 2], atol=1e-6)
    assert (status, message, len(seen)) == (0, "Optimization terminated successfully", nit)
    np.testing.assert_array_equal(seen[-1], x)
    assert capsys.readouterr().out == ""
    x = fmin_slsqp(**given, bounds=[(1.5, 4), (-9, 9)], fprime=lambda x, total: 2 * x)
    np.testing.assert_allclose(x, [1.5, 0.5], atol=1e-6)
    summary = capsys.readouterr().out
    assert summary.startswith(message)
    fmin_slsqp(**given, iprint=2)
    assert capsys.readouterr().out.count("\n") > summary.count("\n") + nit
    assert fmin_slsqp(rosen, [-1.0, 2.0], iter=2, disp=0, full_output=True)[2:4] == (2, 9)


@replace_slsqp()
def test_global_methods():
    hopped = optimize.basinhopping(
        lambda x: x @ x, [3.0, 0.0], 2, minimizer_kwargs={"method": "SLSQP", "constraints": TWICE}
    )
    assert is_ours(hopped.lowest_optimization_result)
    np.testing.assert_allclose(hopped.x, [1, 1], atol=1e-6)
    found = optimize.shgo(lambda x: x @ x, [(-2, 3)] * 2, constraints=[DISC, {**DISC}])
    np.testing.assert_allclose(found.x, [0, 0], atol=1e-6)
    with replace_slsqp(maxiter=0):
        assert optimize.shgo(lambda x: x @ x, [(-2, 3)] * 2, constraints=DISC).fun > 0.1


def test_options_lie_over_the_callers_and_over_outer_ones(capsys):
    tight = solve(method=critsqp, tol=1e-12).nfev
    with replace_slsqp(maxiter=3, verbose=0):
        assert solve(options={"maxiter": 50, "disp": True}).nit == 3
        with replace_slsqp(tol=1e-12):
            assert solve().nit == 3
            with replace_slsqp(maxiter=99):
                assert solve(tol=0.1, options={"ftol": 0.1}).nfev == tight
        assert solve().nit == 3
    assert capsys.readouterr().out == ""


def test_bad_options_are_reported_at_once():
    with pytest.raises(ValueError, match="maxiter"):
        replace_slsqp(maxiter=-1)
    with pytest.warns(optimize.OptimizeWarning, match="maxiter"):
        replace_slsqp(maxitr=1)


def test_decorator_reuse_and_exceptions():
    context = replace_slsqp()

    @context
    def fail(depth):
        assert is_ours(solve())
        return fail(depth - 1) if depth else solve(fun=lambda x: 1 / 0)

    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            fail(2)
        assert not is_ours(solve())
    with context:
        assert is_ours(solve())


@replace_slsqp()
def test_a_solve_inside_a_solve():
    inner = Recorder(lambda t: minimize(lambda x: t[0] * x @ x, [3, 0], constraints=TWICE).fun)
    result = minimize(lambda t: (inner(t) - 3) ** 2, [1.0], method="SLSQP", bounds=[(0.5, 4)])
    np.testing.assert_allclose(result.x, [1.5], atol=1e-5)


def test_threads_share_the_replacement_and_leave_in_any_order():
    barrier = Barrier(4, timeout=60)

    def work(limit):
        with replace_slsqp(maxiter=limit):
            barrier.wait()
            return [solve().nit for _ in range(limit)]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, [1, 2, 3, 4])) == [[k] * k for k in (1, 2, 3, 4)]
        with replace_slsqp():
            assert is_ours(pool.submit(solve).result())
        assert not is_ours(pool.submit(solve).result())


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
@pytest.mark.parametrize("change", ["removed", "other parameters", "not called"])
def test_an_unknown_scipy_is_refused_and_left_alone(module, change):
    with pytest.MonkeyPatch.context() as patch:
        if change == "removed":
            patch.delattr(module, "_minimize_slsqp")
        elif change == "other parameters":
            patch.setattr(module, "_minimize_slsqp", lambda problem: None)
        else:
            patch.setattr(module, "minimize" if module is MODULES[0] else "fmin_slsqp", lambda: 0)
        with pytest.raises(RuntimeError, match="cannot divert SLSQP"), replace_slsqp():
            pass
    assert not is_ours(solve())
