"""Many rows or many variables: right answers, in memory that is linear in the size."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_critsqp import Status
from scipy_critsqp._benchmark.problems import shapes
from scipy_critsqp._derivatives.hessians.limited_memory import STIFFEST, _updated_diagonal
from scipy_critsqp._functions import budget
from scipy_critsqp._qp.sparse.ldl import Ldl
from scipy_critsqp._sqp.kinks.subproblem import Planes, restoration_step
from tests.support import solve

SIZE = 1500
ANGLES = np.linspace(0, 2 * np.pi, SIZE, endpoint=False)
CIRCLE = np.column_stack((np.cos(ANGLES), np.sin(ANGLES)))
TARGET = np.array([3.0, 0.0])
NEAREST = {"fun": lambda x: (x - TARGET) @ (x - TARGET), "jac": lambda x: 2 * (x - TARGET)}


@contextmanager
def linear_memory():
    """Allow less memory than one matrix of SIZE rows and columns takes."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 8 * SIZE**2
    finally:
        tracemalloc.stop()


solve_in_linear_memory = linear_memory()(solve)


@pytest.fixture
def no_slack_for_each_row(monkeypatch):
    """DAQP's untraced memory is quadratic in soft rows, and qdldl is slow on dense ones."""
    monkeypatch.delattr("daqp.Model")
    monkeypatch.delattr("qdldl.Solver")


def test_many_rows_and_a_start_whose_linearisation_is_inconsistent(no_slack_for_each_row):
    outside = {"type": "ineq", "fun": lambda x: x @ x - 0.25, "jac": lambda x: 2 * x}
    rows = [LinearConstraint(CIRCLE, ub=1), outside]
    result = solve_in_linear_memory(**NEAREST, x0=[0, 0], constraints=rows)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-7)


@pytest.mark.parametrize("upper", [np.inf, 1.0], ids=["inequalities", "equalities"])
def test_many_rows_that_are_all_violated(no_slack_for_each_row, upper):
    rows = LinearConstraint(CIRCLE, 1, upper)
    result = solve_in_linear_memory(**NEAREST, x0=[2, 5], constraints=rows)
    assert result.status == Status.INFEASIBLE, result.message
    np.testing.assert_allclose(result.x, 0, atol=1e-5)


def test_many_rows_of_which_two_conflict(no_slack_for_each_row):
    rows = [LinearConstraint(CIRCLE, ub=1), LinearConstraint([[1, 1], [-1, -1]], lb=0.2)]
    result = solve_in_linear_memory(**NEAREST, x0=[2, 5], constraints=rows)
    assert result.status == Status.INFEASIBLE, result.message
    assert result.constr_violation == pytest.approx(0.2, abs=1e-6)


def test_many_violated_rows_leave_a_maximum_of_the_violation(no_slack_for_each_row):
    # Every row has no gradient at the start, so only curvature shows the way.
    radii = np.linspace(0.5, 1, SIZE)
    rows = {
        "type": "ineq",
        "fun": lambda x: x @ x - radii,
        "jac": lambda x: np.tile(2 * x, (SIZE, 1)),
    }
    result = solve_in_linear_memory(fun=lambda x: x @ x, x0=[0, 0], constraints=rows)
    assert result.success, result.message
    assert result.fun == pytest.approx(1)


def test_restoration_by_cuts_of_many_constraints():
    # The cuts of |p − centreᵢ|, for which the least squares are at the mean.
    centres, ones, box = 0.3 + np.cos(ANGLES), np.ones(SIZE), np.ones(1)
    functions, slopes = np.tile(1 + np.arange(SIZE), 2), np.append(ones, -ones)[:, None]
    planes = Planes(functions, np.append(-centres, centres), slopes, functions < 0, -box, box)
    with linear_memory():
        found = restoration_step(planes, np.eye(1), 1.0, ones, Ldl())
    assert found.step == pytest.approx(0.3 * SIZE / (SIZE + 1), abs=1e-6)


def test_bounds_alone_take_few_subproblems():
    given = shapes.spectrum(SIZE)
    result = solve_in_linear_memory(**given)
    peer = minimize(**given, method="L-BFGS-B", options={"ftol": 1e-15, "gtol": 1e-10})
    assert result.success, result.message
    np.testing.assert_allclose(result.x, peer.x, atol=1e-5)
    assert result.nqp <= 10
    assert result.nfev <= 3 * peer.nfev


def test_bounds_alone_with_a_dense_hessian_in_mixed_units():
    units, best = 10 ** np.sin(7 * ANGLES), np.maximum(np.cos(5 * ANGLES), 0)

    def fun(x):
        miss = x / units - best
        slope = np.sinh(miss) + miss.mean() + (best == 0)
        return np.cosh(miss).sum() + miss.sum() * miss.mean() / 2 + miss[
            best == 0
        ].sum(), slope / units

    result = solve(fun=fun, x0=units / 2, jac=True, bounds=Bounds(0, np.inf))
    assert result.success, result.message
    np.testing.assert_allclose(result.x / units, best, atol=1e-6)
    assert not result.x[best == 0].any()
    assert result.nfev < 400


def test_bounds_alone_leave_a_saddle():
    way = np.cos(ANGLES) / np.linalg.norm(np.cos(ANGLES))
    result = solve(
        fun=lambda x: x @ x / 2 - (way @ x) ** 2 + (way @ x) ** 4 / 4,
        x0=np.zeros(SIZE),
        jac=lambda x: x + way * ((way @ x) ** 3 - 2 * (way @ x)),
        bounds=Bounds(-1, 1),
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(-1 / 4)


def test_a_few_dense_rows():
    given = shapes.survey_weights(SIZE)
    result, rows = solve_in_linear_memory(**given), given["constraints"]
    assert result.success, result.message
    # The solution is the clipped exponential of a combination of the rows that meets them.
    is_free = (result.x > 0.5) & (result.x < 2)
    combination = np.linalg.lstsq(rows.A.T[is_free], np.log(result.x[is_free]))[0]
    np.testing.assert_allclose(result.x, np.exp(combination @ rows.A).clip(0.5, 2), atol=1e-6)
    np.testing.assert_allclose(rows.A @ result.x, rows.lb)


def test_a_guessed_objective_takes_the_rows_curvature_with_it():
    data = np.random.default_rng(0).normal(size=(20, 700)) / 700**0.5
    result = solve(
        fun=lambda x: -np.sum((data @ x) ** 2),
        x0=np.full(700, 700**-0.5),
        jac=lambda x: -2 * (data @ x) @ data,
        constraints={"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x},
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(-(np.linalg.norm(data, 2) ** 2))
    assert result.njev < 200


def test_limited_memory_does_not_stiffen_where_the_lagrangian_is_indefinite():
    move, change = np.array([1.0, 1e-3]), np.array([0.0, 1.0])
    assert _updated_diagonal(np.ones(2), move, change, STIFFEST)[0] < 1


def test_a_hessian_whose_entries_switch_on_later():
    size = 300
    steps = sparse.csr_array(
        sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    )
    best = np.maximum(np.random.default_rng(0).normal(size=size), -1)

    def value(x):
        return np.hypot(1, x).sum() + np.sum(np.maximum(steps @ x - 0.2, 0) ** 3)

    def slope(x):
        return x / np.hypot(1, x) + 3 * np.maximum(steps @ x - 0.2, 0) ** 2 @ steps

    pull = slope(best) - (best == -1)
    result = solve(
        fun=lambda x: value(x) - pull @ x,
        x0=np.zeros(size),
        jac=lambda x: slope(x) - pull,
        bounds=Bounds(-1, np.inf),
        constraints=LinearConstraint(steps, ub=10),
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, best, atol=1e-6)
    assert result.nit <= 25


def test_a_saddle_in_a_variable_of_small_curvature():
    size, pairs = 300, sparse.kron(sparse.eye_array(150), [[1.0, -1.0]], format="csr")
    curvatures = np.r_[-1e-10, -1e-10, np.logspace(-10, 0, size - 2)]
    result = solve(
        fun=lambda x: 1e10 * curvatures @ x**2 / 2,
        x0=np.zeros(size),
        jac=lambda x: 1e10 * curvatures * x,
        hess=lambda x: sparse.diags_array(1e10 * curvatures),
        bounds=Bounds(-1, 1),
        constraints=LinearConstraint(pairs, 0, 0),
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(-1)


def test_maxtime_is_heeded_within_a_subproblem(monkeypatch):
    # The clock counts factorisations, and this program is solved by one subproblem with many.
    ticks, update = [], Ldl._update
    monkeypatch.setattr(Ldl, "_update", lambda *given: ticks.append(1) or update(*given))
    monkeypatch.setattr(budget, "perf_counter", lambda: len(ticks))
    costs, identity = np.sin(np.arange(400) / 20), sparse.eye_array(400, format="csr")
    result = solve(
        fun=lambda x: costs @ x,
        x0=np.linspace(0, 1, 400),
        jac=lambda x: costs,
        hess=lambda x: 0 * identity,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(identity[1:] - identity[:-1], lb=0),
        options={"maxtime": 8},
    )
    assert result.status == Status.TIME_LIMIT
    assert len(ticks) <= 9
