"""What programs written for SLSQP rely on besides the answer, and what an exception carries."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

from ..support import DEGENERATE, LEVELS, REGULAR, Recorder, solve

HS71 = REGULAR["hs71"]


def as_model(given):
    """Run everything inside `fun` and `jac`, and let the other callbacks ignore their argument."""
    state = {}

    def running(callback, key):
        def call(x):
            state[key] = x.copy() if key == "fun" else state["fun"]
            return callback(state[key])

        return call

    def reading(callback, key):
        return lambda _, *weights: callback(state.get(key, state["fun"]), *weights)

    model = given | {key: running(given[key], key) for key in ("fun", "jac") if key in given}
    keys = {"fun": "fun", "jac": "jac", "hess": "fun"}
    model["constraints"] = [
        row | {name: reading(row[name], key) for name, key in keys.items() if name in row}
        for row in given["constraints"]
    ]
    return model, state


@pytest.mark.parametrize("workers", [None, map])
@pytest.mark.parametrize("hessian", ["auto", "finite-difference", "numdifftools"])
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("case", [HS71, DEGENERATE["touching discs"]])
def test_a_model_that_is_run_only_by_the_objective(case, level, hessian, workers):
    model, state = as_model(case.arguments(level))
    result = solve(**model, options={"hessian": hessian, "workers": workers})
    assert result.success, result.message
    np.testing.assert_allclose(result.x, case.solution, atol=1e-4)
    np.testing.assert_array_equal(state["fun"], result.x)


def test_a_differenced_constraint_that_reads_both_x_and_the_state():
    state = {}

    def fun(x):
        state["product"] = x[0] * x[1]
        return x @ x

    row = {"type": "eq", "fun": lambda x: state["product"] + x[2] - 3}
    result = solve(fun, [1.0, 2.0, 0.0], jac=lambda x: 2 * x, constraints=row)
    np.testing.assert_allclose(result.x, [2**0.5, 2**0.5, 1], atol=1e-6)


def test_an_independent_constraint_is_differenced_without_the_objective():
    row = {"type": "eq", "fun": lambda x: np.sum(np.exp(x) * np.roll(x, 1)) - 40}
    given = {"jac": lambda x: 2 * x, "hess": lambda x: 2 * np.eye(20), "constraints": row}
    result = solve(lambda x: x @ x, np.linspace(0.5, 1, 20), **given)
    assert result.success
    assert 10 * result.nfev < result.constr_nfev[0]


def test_the_objective_is_not_called_where_a_kept_row_fails():
    fun = Recorder(lambda x: -x[0] - x[1])
    rows = [
        NonlinearConstraint(lambda x: x @ x, 0, 1, jac=lambda x: 2 * x, keep_feasible=True),
        {"type": "ineq", "fun": lambda x: 5 - x[0] ** 2, "jac": lambda x: [-2 * x[0], 0]},
    ]
    options = {"maxiter": 3}
    solve(fun, [0.1, 0.0], options, jac=lambda x: [-1, -1], constraints=rows, hess=None)
    assert max(x @ x for x in fun.points) <= 1 + 1e-4


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    "options", [{}, {"maxiter": 2}, {"maxtime": 0}, *({"maxfev": k} for k in (1, 2, 3, 9))]
)
def test_the_last_call_is_at_the_result(options, level):
    fun = Recorder(HS71.fun)
    result = solve(**HS71.arguments(level) | {"fun": fun}, options=options)
    np.testing.assert_array_equal(fun.points[-1], result.x)
    assert result.nfev == len(fun.points) <= options.get("maxfev", np.inf)


def test_fields_have_slsqps_types_and_print_on_a_screen():
    given = HS71.arguments("gradients")
    ours, peer = solve(**given), minimize(**given, method="SLSQP")
    # The `success` of SciPy 1.13 is a NumPy bool.
    expected = {key: type(peer[key]) for key in peer} | {"success": bool}
    assert {key: type(ours[key]) for key in peer} == expected
    assert ours.kink is False
    assert len(str(ours).splitlines()) <= 20
    stored = pickle.loads(pickle.dumps(ours))
    assert type(stored) is OptimizeResult
    assert list(stored) == list(ours)


def barrier(x):
    return 20 * x[0] - math.log(x[0]) + (x[1] - 1) ** 2


@pytest.mark.parametrize("workers", [None, map])
def test_a_caught_exception_counts_as_nan(workers):
    row = {"type": "ineq", "fun": lambda x: math.sqrt(x[0]) + 1}
    options = {"catch": (KeyError, ValueError), "workers": workers}
    result = solve(barrier, [3.0, 0.0], options, constraints=row)
    assert result.success
    np.testing.assert_allclose(result.x, [0.05, 1], atol=1e-6)


def test_an_exception_at_the_start_is_not_caught():
    with pytest.raises(ValueError, match="starting point") as caught:
        solve(barrier, [-1.0, 0.0], {"catch": ValueError})
    assert "catch" not in caught.value.__notes__[0]
    np.testing.assert_array_equal(caught.value.critsqp_result.x, [-1, 0])


def test_an_arithmetic_error_at_a_trial_point_names_the_option():
    with pytest.raises(ValueError, match=r'objective `fun` at x = .*"catch": ValueError'):
        solve(barrier, [3.0, 0.0])


@pytest.mark.parametrize("catch", ["ValueError", ValueError(), KeyboardInterrupt])
def test_catch_must_name_exceptions(catch):
    with pytest.raises(ValueError, match="Option `catch`"):
        solve(barrier, [3.0, 0.0], {"catch": catch})


@pytest.mark.parametrize("calls", [2, 25])
def test_an_interrupt_loses_nothing(calls):
    def fun(x):
        if len(recorded.points) >= calls:
            raise KeyboardInterrupt
        return HS71.fun(x)

    recorded = Recorder(fun)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(**HS71.arguments() | {"fun": recorded}, options={"catch": Exception})
    assert len(recorded.points) == calls
    assert "catch" not in caught.value.__notes__[0]
    so_far = pickle.loads(pickle.dumps(caught.value.critsqp_result))
    assert not so_far.success
    assert so_far.fun == HS71.fun(so_far.x)
    resumed = solve(**HS71.arguments() | {"x0": so_far.x}, options={"warm_start": so_far})
    np.testing.assert_allclose(resumed.x, HS71.solution, atol=1e-6)
    assert so_far.nit + resumed.nit <= HS71.solve().nit + 2
