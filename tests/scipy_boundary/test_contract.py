"""What users of SLSQP and trust-constr rely on."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy
from scipy import sparse
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    basinhopping,
    minimize,
    shgo,
)
from scipy.sparse.linalg import aslinearoperator

from scipy_critsqp import Status, critsqp
from tests.support import REGULAR, Recorder, solve

HS71 = REGULAR["hs71"]
TARGET = np.array([3.0, -2.0, 1.0, 4.0])


def fun(x):
    return (x - TARGET) @ (x - TARGET)


def mixture():
    """Two-sided, free and equal rows in one object, between other constraints."""
    return [
        NonlinearConstraint(lambda x: x[:2] @ x[:2], 1, 4),
        LinearConstraint(np.eye(4)[1:], [-0.5, 2, -np.inf], [5, 2, np.inf]),
        {"type": "INEQ", "fun": lambda x, top: top - x[3], "args": [3.0]},
    ]


@pytest.mark.skipif(scipy.__version__ < "1.16", reason="SLSQP has multipliers from SciPy 1.16")
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_multipliers_are_slsqps():
    ours = solve(fun, np.ones(4), constraints=mixture())
    peer = minimize(fun, np.ones(4), method="SLSQP", constraints=mixture(), tol=1e-12)
    np.testing.assert_allclose(ours.x, peer.x, atol=1e-6)
    np.testing.assert_allclose(ours.multipliers, peer.multipliers, atol=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_v_is_trust_constrs():
    given = {"constraints": mixture(), "bounds": Bounds(-5, [1.5, 5, 5, 5])}
    ours = solve(fun, np.ones(4), **given)
    peer = minimize(fun, np.ones(4), method="trust-constr", tol=1e-10, **given)
    assert len(ours.v) == len(peer.v) == 4
    for mine, theirs in zip(ours.v, peer.v, strict=True):
        np.testing.assert_allclose(mine, theirs, atol=1e-3)
    assert ours.optimality < 1e-7


def test_every_field_is_filled_and_pickles():
    given = HS71.arguments("hessians")
    counted = {key: Recorder(given[key]) for key in ("fun", "jac", "hess")}
    result = pickle.loads(pickle.dumps(solve(**given | counted)))
    assert [result.nfev, result.njev, result.nhev] == [len(f.points) for f in counted.values()]
    assert result.status == Status.CONVERGED
    assert result.success is True
    assert result.fun == HS71.fun(result.x)
    np.testing.assert_array_equal(result.jac, given["jac"](result.x))
    np.testing.assert_array_equal(result.grad, result.jac)
    assert result.multiplier_history.shape == (result.nit + 1, 2)
    np.testing.assert_array_equal(result.multiplier_history[-1], result.multipliers)
    np.testing.assert_array_equal(result.history.x[[0, -1]], [HS71.x0, result.x])
    assert {len(column) for column in result.history.values()} == {result.nit + 1}
    assert result.nqp >= result.nit
    assert "multipliers" in repr(result)
    assert b"scipy_critsqp" not in pickle.dumps(result)


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 2)] * 4,
        [(0, 2)],
        Bounds(0, 2),
        np.array([[0, 2]] * 4),
        ((None, 2), (0, None), (-np.inf, np.inf), (np.array([0]), 2)),
        zip([0] * 4, [2] * 4, strict=True),
    ],
)
def test_forms_of_bounds(bounds):
    np.testing.assert_allclose(solve(fun, [9] * 4, bounds=bounds).x, [2, 0, 1, 2], atol=1e-7)


@pytest.mark.parametrize(
    "rows",
    [
        {"type": "eq", "fun": np.sum},
        ({"type": "eq", "fun": np.sum, "jac": None, "note": "ignored"} for _ in range(1)),
        {"type": "eq", "fun": lambda x: [np.sum(x)], "jac": "3-point"},
        {"type": "eq", "fun": np.sum, "jac": lambda x: sparse.csr_matrix(np.ones((1, 4)))},
        LinearConstraint(sparse.coo_array(np.ones((1, 4))), 0, 0),
        NonlinearConstraint(np.sum, 0, 0, jac="cs", hess=BFGS()),
        NonlinearConstraint(np.sum, [0], [0], jac=lambda x: np.ones(4), hess="2-point"),
        [NonlinearConstraint(np.sum, 0, 0), {"type": "ineq", "fun": lambda x: []}],
    ],
)
def test_forms_of_constraints(rows):
    result = solve(fun, np.zeros(4), constraints=rows)
    np.testing.assert_allclose(result.x, TARGET - 1.5, atol=1e-7)
    np.testing.assert_allclose(result.multipliers, [-3], atol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        {"fun": lambda x, a: (a * fun(x), 2 * a * (x - TARGET)), "jac": True},
        {"hess": lambda x, a: sparse.eye_array(4) * 2 * a},
        {"hess": lambda x, a: aslinearoperator(2 * a * np.eye(4))},
        {"hessp": lambda x, p, a: 2 * a * p},
        {"hess": "3-point"},
        {"hess": "cs"},
        {"hess": BFGS()},
        {"jac": "2-point", "options": {"eps": 1e-7}},
        {"jac": None, "options": {"finite_diff_rel_step": 1e-7}},
    ],
)
def test_forms_of_derivatives(given):
    base = {"fun": lambda x, a: a * fun(x), "jac": lambda x, a: 2 * a * (x - TARGET)}
    result = solve(**base | given, x0=np.zeros(4), args=(5.0,))
    assert result.success
    np.testing.assert_allclose(result.x, TARGET, atol=1e-7)


def test_tolerances_and_options_of_both_peers():
    loose, tight = (solve(**HS71.arguments(), tol=tol) for tol in (1e-2, 1e-10))
    assert loose.nit < tight.nit
    assert HS71.solve(ftol=1e-2).nit == HS71.solve(gtol=1e-2).nit == loose.nit
    assert HS71.solve(xtol=1e-3, barrier_tol=1e-3, initial_tr_radius=5, iprint=0).success
    with pytest.warns(OptimizeWarning, match="maxiters.*'maxiter'"):
        HS71.solve(maxiters=3)


def test_the_three_forms_of_callback():
    seen = [], [], []
    for callback in (
        lambda xk: seen[0].append(xk) or True,
        lambda intermediate_result: seen[1].append(intermediate_result.x),
        lambda xk, state: seen[2].append(state.x),
    ):
        result = solve(**HS71.arguments(), callback=callback)
        assert result.success
    for points in seen:
        np.testing.assert_array_equal(points, result.history.x[1:])


def stop_at_the_second(intermediate_result):
    if intermediate_result.nit == 2:
        raise StopIteration


@pytest.mark.parametrize(
    ("given", "status", "words"),
    [
        ({"options": {"maxiter": 2}}, 9, "maxiter"),
        ({"options": {"maxiter": 0}}, 9, "maxiter"),
        ({"options": {"maxfev": 17}}, 10, "maxfev"),
        ({"options": {"maxfev": 1}}, 10, "maxfev"),
        ({"options": {"maxtime": 0}}, 11, "maxtime"),
        ({"callback": stop_at_the_second}, 99, "StopIteration"),
        ({"callback": lambda xk, state: state.nit == 2}, 99, "callback"),
    ],
)
def test_an_interrupted_solve_returns_its_best_point_and_resumes(given, status, words):
    case = REGULAR["exponential"]
    result = solve(**case.arguments(), **given)
    assert (result.status, result.success) == (status, False)
    assert words in result.message
    assert result.nfev <= given.get("options", {}).get("maxfev", np.inf)
    history = result.history
    ranks = zip(np.maximum(history.violation, 1e-8), history.fun, strict=True)
    assert (max(result.constr_violation, 1e-8), result.fun) == min(ranks)
    stored = pickle.loads(pickle.dumps(result))
    resumed = solve(**case.arguments() | {"x0": stored.x}, options={"warm_start": stored})
    np.testing.assert_allclose(resumed.x, case.solution, atol=1e-7)
    assert result.nit + resumed.nit <= case.solve().nit + 2


@pytest.mark.parametrize("variant", ["auto", "sqp-bfgs"])
def test_a_warm_start_speeds_up_a_nearby_problem(variant):
    earlier = HS71.solve("gradients", variant=variant)
    nearby = HS71.arguments("gradients") | {"x0": earlier.x}
    nearby["constraints"][0]["fun"] = lambda x: x @ x - 41
    cold = solve(**nearby, options={"variant": variant})
    warm = solve(**nearby, options={"variant": variant, "warm_start": earlier})
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-6)
    np.testing.assert_array_equal(warm.multiplier_history[0], earlier.multipliers)
    assert warm.nit <= cold.nit


def test_prints_an_aligned_table_only_when_asked(capsys):
    HS71.solve()
    assert capsys.readouterr() == ("", "")
    result = HS71.solve(disp=True)
    lines = capsys.readouterr().out.splitlines()
    assert len({len(line) for line in lines[: result.nit + 2]}) == 1
    assert lines[result.nit + 2].startswith(result.message)


def test_inside_global_drivers():
    def wavy(x):
        return x @ x - 2 * np.cos(3 * x).sum()

    row = {"type": "ineq", "fun": lambda x: 1 - x[0] - x[1]}
    local = {"method": critsqp, "constraints": row}
    hopped = basinhopping(wavy, [-2.0, 2.0], 30, stepsize=2, minimizer_kwargs=local, seed=0)
    sampled = shgo(
        wavy, [(-3, 2)] * 2, constraints=row, iters=3, minimizer_kwargs={"method": critsqp}
    )
    for result in (hopped, sampled):
        np.testing.assert_allclose(result.x, [0, 0], atol=1e-6)


def scribbling(x):
    value = fun(x)
    x[:] = np.nan
    return value


BUFFER = np.zeros(2)


def reusing(x):
    BUFFER[:] = 1 - x[0], x[1]
    return BUFFER


@pytest.mark.parametrize(
    "habit",
    [
        {"x0": [0, 0, 0, 0]},
        {"x0": np.zeros(4, np.float32)},
        {"x0": np.zeros(4, np.uint8)},
        {"x0": pd.Series(np.zeros(4), index=list("abcd"))},
        {"fun": lambda x: np.array([[fun(x)]])},
        {"fun": scribbling},
        {"constraints": {"type": "ineq", "fun": reusing}},
        {"constraints": {"type": "ineq", "fun": lambda x: np.array([[1 - x[0]], [x[1]]])}},
        {"constraints": {"type": "ineq", "fun": lambda x: pd.Series([1 - x[0], x[1]], ["u", "v"])}},
        {"constraints": {"type": "ineq", "fun": lambda x: [1 - x[0], x[1:2]]}},
    ],
)
def test_ordinary_habits_change_nothing(habit):
    clean = {"fun": fun, "x0": np.zeros(4)}
    clean["constraints"] = {"type": "ineq", "fun": lambda x: np.array([1 - x[0], x[1]])}
    np.testing.assert_array_equal(solve(**clean | habit).x, solve(**clean).x)


def test_the_callers_arrays_are_not_changed():
    arrays = np.full(4, 9.0), np.zeros(4), np.full(4, 2.0), np.ones((1, 4)), np.ones(1)
    for array in arrays:
        array.flags.writeable = False
    x0, lower, upper, rows, multipliers = arrays
    given = {"bounds": Bounds(lower, upper), "constraints": LinearConstraint(rows, ub=4)}
    assert solve(fun, x0, {"multipliers0": multipliers}, **given).success


def test_nested_threaded_and_repeated_solves():
    def inner(x):
        return solve(lambda y: (y[0] - x[0]) ** 2 + (y[0] - 2) ** 2, [0.0]).fun

    np.testing.assert_allclose(solve(inner, [0.0]).x, [2], atol=1e-5)
    cases = list(REGULAR.values()) * 3
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda case: case.solve(), cases))
    for case, result in zip(cases, threaded, strict=True):
        np.testing.assert_array_equal(result.history.x, case.solve().history.x)


@pytest.mark.parametrize("error", [KeyError, StopIteration, ZeroDivisionError])
def test_the_users_exception_passes_through(error):
    raised = error("mine")

    def failing(x):
        if x.any():
            raise raised
        return 1.0

    with pytest.raises(error) as caught:
        solve(fun, np.zeros(4), constraints={"type": "ineq", "fun": failing})
    assert caught.value is raised


GOOD = {"type": "ineq", "fun": np.sum}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"x0": [0, np.nan, 0, 0]}, r"x0\[1\] is NaN"),
        ({"x0": [1j, 0, 0, 0]}, "`x0` must hold real"),
        ({"bounds": [(0, 1), (3, 2), (0, 1), (0, 1)]}, "variable 1.*above the upper"),
        ({"bounds": [(0, 1)] * 3}, "`bounds` has 3 limits"),
        ({"bounds": [0, 1]}, "pairs"),
        ({"fun": lambda x: x}, "must return one number"),
        ({"fun": lambda x: None}, "must return numbers"),
        ({"jac": lambda x: x[:3]}, r"`jac`.*objective.*shape \(4,\)"),
        ({"hess": lambda x: np.eye(3)}, r"`hess`.*shape \(4, 4\)"),
        ({"hess": "exact"}, "`hess` of the objective"),
        ({"constraints": [GOOD, {"type": "<=", "fun": np.sum}]}, "'type' of constraint 1"),
        ({"constraints": [GOOD, {"type": "eq"}]}, "constraint 1 has no 'fun'"),
        ({"constraints": [GOOD, np.sum]}, "constraint 1 must be a dictionary"),
        ({"constraints": GOOD | {"jac": lambda x: np.eye(4)}}, "constraint 0 must have shape"),
        ({"constraints": LinearConstraint(np.ones((1, 3)), 0)}, "`A` of constraint 0"),
        ({"constraints": NonlinearConstraint(np.sum, 2, 1)}, "constraint 0.*above the upper"),
        ({"constraints": NonlinearConstraint(np.sum, [0, 0], 1)}, "constraint 0 has 2 limits"),
        ({"callback": 3}, "`callback` must be callable"),
        ({"options": {"maxiter": -1}}, "`maxiter`"),
        ({"options": {"ftol": "tight"}}, "`ftol`"),
        ({"options": {"variant": "sqp"}}, "`variant` must be one of"),
        ({"options": {"parameters": {"sigma": 2}}}, "sigma"),
        ({"options": {"parameters": {"sigma": 0.8}, "variant": "sqp-mh"}}, "sigma"),
        ({"options": {"multipliers0": [1, 2]}, "constraints": GOOD}, "`multipliers0`"),
        ({"options": {"warm_start": 3}}, "`warm_start`"),
        ({"options": {"warm_start": {"x": [0.0]}}}, "`warm_start` comes from a problem with 1"),
        ({"options": {"multipliers0": [-1]}, "constraints": GOOD}, "must not be negative"),
        ({"options": {"maxtime": -1}}, "`maxtime`"),
        ({"options": {"parameters": {"speed": 2}}}, "no entry 'speed'"),
        ({"options": {"workers": 0}}, "`workers`"),
    ],
)
def test_bad_input_is_named(bad, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(**{"fun": fun, "x0": np.zeros(4)} | bad)


def test_importing_loads_no_optional_or_slow_package():
    slow = {"numdifftools", "matplotlib", "qdldl", "jax", "torch", "autograd"}
    code = f"import sys, scipy_critsqp; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
