"""Large problems stay sparse, and behave as small ones do."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from scipy_critsqp import Status
from scipy_critsqp._benchmark.problems import optimal_control
from scipy_critsqp._derivatives.hessians.sparse_recovery import find_pattern
from scipy_critsqp._sqp import history
from tests.support import solve

SIZE = 2000
ONE_DENSE_MATRIX = 8 * SIZE**2
IDENTITY = sparse.eye_array(SIZE, format="csr")
PAIRS = sparse.kron(sparse.eye_array(SIZE // 2), [[1.0, 1.0]], format="csr")
TARGET = np.sin(np.arange(SIZE))
NEAREST = {"fun": lambda x: (x - TARGET) @ (x - TARGET) / 2, "x0": np.zeros(SIZE)}
NEAREST |= {"jac": lambda x: x - TARGET, "hess": lambda x: IDENTITY}


def solve_within_memory(**given):
    tracemalloc.start()
    try:
        result = solve(**given)
        assert tracemalloc.get_traced_memory()[1] < ONE_DENSE_MATRIX
    finally:
        tracemalloc.stop()
    return result


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("derivatives", ["hessians", "gradients"])
def test_optimal_control(derivatives, degenerate):
    problem = optimal_control(SIZE, degenerate)
    result = solve_within_memory(**problem.arguments(derivatives))
    assert result.success, result.message
    assert result.nit <= 20
    assert result.history.extrapolated.any() or not degenerate
    np.testing.assert_allclose(result.x, problem.solution, atol=1e-6)


@pytest.mark.parametrize("form", ["hessp", "operator", "bfgs", "dense objective", "pattern"])
def test_other_sources_of_derivatives(form):
    given, solution = dict(NEAREST), TARGET - (PAIRS @ TARGET - 1).repeat(2) / 2
    given["constraints"] = LinearConstraint(PAIRS, 1, 1)
    if form == "hessp":
        given |= {"hess": None, "hessp": lambda x, p: p}
    elif form == "operator":
        given["hess"] = lambda x: aslinearoperator(IDENTITY)
    elif form == "pattern":
        given["constraints"] = NonlinearConstraint(
            lambda x: np.expm1(PAIRS @ x - 1), 0, 0, finite_diff_jac_sparsity=PAIRS
        )
    else:
        # The gradient of this term vanishes at the solution, and its Hessian is dense.
        given["fun"] = lambda x: NEAREST["fun"](x) + (TARGET @ (x - solution)) ** 2 / SIZE
        given["jac"] = lambda x: x - TARGET + 2 * TARGET * (TARGET @ (x - solution)) / SIZE
        given |= {"hess": None, "options": {"hessian": "bfgs" if form == "bfgs" else "auto"}}
    result = solve_within_memory(**given)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, solution, atol=1e-6)
    assert result.njev + result.nhev + sum(result.constr_nfev) < 500


def test_a_hessian_with_one_dense_row_is_recovered():
    arrow = sparse.lil_array(2 * IDENTITY)
    arrow[0, 1:], arrow[1:, 0] = TARGET[1:] / SIZE, TARGET[1:, None] / SIZE
    arrow, probes = arrow.tocsr(), []

    def product(direction):
        probes.append(1)
        return arrow @ direction

    assert abs(find_pattern(product, SIZE).recover(product) - arrow).max() < 1e-15
    assert len(probes) < SIZE / 10


def test_dependent_rows_with_bounds():
    rows = [LinearConstraint(PAIRS, 0, 0)] * 2 + [LinearConstraint(PAIRS.sum(axis=0), 0, 0)]
    result = solve_within_memory(**NEAREST, constraints=rows, bounds=Bounds(-0.3, 0.3))
    half = np.clip((TARGET[::2] - TARGET[1::2]) / 2, -0.3, 0.3)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, np.column_stack([half, -half]).ravel(), atol=1e-8)


def test_infeasible():
    rows = [LinearConstraint(PAIRS, 0, 0), LinearConstraint(PAIRS[[7]], lb=1)]
    result = solve_within_memory(**NEAREST, constraints=rows)
    assert result.status == Status.INFEASIBLE, result.message
    assert "constraint 0 (row 7)" in result.message
    assert result.constr_violation == pytest.approx(0.5, abs=1e-4)


def test_unbounded():
    result = solve_within_memory(
        fun=lambda x: TARGET @ x,
        x0=np.zeros(SIZE),
        jac=lambda x: TARGET,
        constraints=LinearConstraint(PAIRS, 0, 0),
    )
    assert result.status == Status.UNBOUNDED, result.message


def test_leaves_a_saddle():
    signs = np.where(np.arange(SIZE) < 2, -1.0, 1.0)
    result = solve_within_memory(
        fun=lambda x: signs @ x**2,
        x0=np.zeros(SIZE),
        jac=lambda x: 2 * signs * x,
        hess=lambda x: sparse.diags_array(2 * signs),
        bounds=Bounds(-1, 1),
        constraints=LinearConstraint(PAIRS, 0, 0),
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(-2)


def test_the_history_drops_its_oldest_vectors(monkeypatch):
    monkeypatch.setattr(history, "MEMORY_LIMIT", 3 * 12 * SIZE)
    result = solve(**optimal_control(SIZE).arguments())
    assert len(result.history.x) == len(result.multiplier_history) == 3
    assert len(result.history.fun) == result.nit + 1 > 3
    np.testing.assert_array_equal(result.history.x[-1], result.x)


@pytest.mark.parametrize("form", ["gradient", "bfgs", "hessp"])
@pytest.mark.parametrize("is_feasible_way", [True, False])
def test_limited_memory_sees_a_saddle_exactly_if_it_lies_along_the_constraints(
    form, is_feasible_way
):
    # The Hessian I − 2 u uᵀ is dense. The gradient has no part along u on the way to the origin.
    way = np.tile([1.0, -1.0 if is_feasible_way else 1.0], SIZE // 2) / np.sqrt(SIZE)

    def hessp(x, p):
        return p + way * (3 * (way @ x) ** 2 - 2) * (way @ p)

    result = solve(
        fun=lambda x: x @ x / 2 - (way @ x) ** 2 + (way @ x) ** 4 / 4,
        x0=np.tile([1.0, -1.0, -1.0, 1.0], SIZE // 4),
        jac=lambda x: x + way * ((way @ x) ** 3 - 2 * (way @ x)),
        hessp=hessp if form == "hessp" else None,
        constraints=LinearConstraint(PAIRS, 0, 0),
        options={"hessian": "bfgs" if form == "bfgs" else "auto"},
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(-1 / 4 if is_feasible_way else 0, abs=1e-9)


def test_a_few_hundred_variables_with_scant_matrices_are_sparse():
    problem = optimal_control(250)
    tracemalloc.start()
    try:
        result = solve(**problem.arguments())
        assert tracemalloc.get_traced_memory()[1] < 2 * 8 * 250**2
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(result.x, problem.solution, atol=1e-6)
