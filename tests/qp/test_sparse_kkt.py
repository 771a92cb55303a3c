"""Sparse KKT matrices, against dense eigenvalues and dense solves."""

import numpy as np
import pytest
from scipy import linalg, sparse

from scipy_critsqp._qp.sparse.kkt import KktMatrix
from scipy_critsqp._qp.sparse.ldl import Ldl
from scipy_critsqp._qp.sparse.low_rank import LowRank


def random_rows(rng, count, size):
    rows = rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.4)
    rows[np.arange(count), rng.permutation(size)[:count]] += 1
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def whole(hessian, rows, ldl=None):
    hessian = hessian if isinstance(hessian, LowRank) else sparse.csr_array(hessian)
    count, size = rows.shape
    return KktMatrix(ldl or Ldl(), hessian, sparse.csr_array(rows), np.ones(size), np.ones(count))


def least_curvature(hessian, rows):
    basis = linalg.null_space(rows)
    return np.linalg.eigvalsh(basis.T @ hessian @ basis)[0]


@pytest.mark.parametrize("is_refactorised", [False, True])
@pytest.mark.parametrize("kind", ["zeros on the diagonal", "singular", "indefinite"])
def test_convexity_is_judged_rightly_with_a_duplicated_row(kind, is_refactorised):
    rng, judged = np.random.default_rng(0), 0
    for _ in range(200):
        size = rng.integers(3, 12)
        rows = random_rows(rng, rng.integers(1, size), size)
        rows = np.vstack((rows, rows[0]))
        hessian = np.diag(rng.uniform(0.1, 1, size) * (rng.random(size) < 0.6))
        if kind == "singular":
            factor = random_rows(rng, size - 1, size)
            hessian = factor.T @ factor
        elif kind == "indefinite":
            hessian[0, 0] = -1.0
        curvature = least_curvature(hessian, rows)
        if abs(curvature) < 1e-3:
            continue
        judged += 1
        matrix = whole(hessian, rows)
        if is_refactorised:
            assert matrix.factorise(shift=2.0)
        assert matrix.factorise() == (curvature > 0)
        if curvature > 0:
            step, multipliers = rng.normal(size=size), rng.normal(size=len(rows))
            found, _, is_usable = matrix.solve(hessian @ step + multipliers @ rows, rows @ step)
            assert is_usable
            np.testing.assert_allclose(found, step, atol=1e-6)
    assert judged > 80


def test_a_zero_pivot_is_noticed_in_an_update():
    ldl, ones = Ldl(), sparse.csr_array(np.ones((2, 2)))
    singular = ldl.assemble(ones, ones[:0], np.ones(2))
    assert ldl.factorise(singular * [2, 1, 2]) is not None
    assert ldl.factorise(singular) is None


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_entries_that_are_not_finite_give_no_verdict_and_no_step(value):
    rows = np.ones((1, 2))
    with np.errstate(all="ignore"):
        matrix = whole(np.diag([1.0, value]), rows)
        assert not matrix.factorise()
        assert not matrix.solve(np.ones(2), np.ones(1))[2]
        matrix = whole(np.eye(2), rows)
        assert matrix.factorise()
        assert not matrix.solve(np.array([1.0, value]), np.ones(1))[2]


def test_matrices_of_different_patterns_share_one_factorisation():
    rng, ldl, systems = np.random.default_rng(1), Ldl(), []
    for _ in range(4):
        factor, rows = random_rows(rng, 2, 12), random_rows(rng, 3, 12)
        hessian = factor.T @ factor + np.eye(12)
        matrix = whole(hessian, rows, ldl)
        assert matrix.factorise()
        systems.append((matrix, hessian, rows))
    for matrix, hessian, rows in systems:
        step = rng.normal(size=12)
        np.testing.assert_allclose(matrix.solve(hessian @ step, rows @ step)[0], step, atol=1e-9)


def test_outer_products_count_in_the_inertia_and_in_the_solution():
    rng, verdicts = np.random.default_rng(2), set()
    for _ in range(40):
        rows, vectors, weights = random_rows(rng, 3, 8), rng.normal(size=(2, 8)), [0.5, -0.3]
        hessian = LowRank(sparse.eye_array(8, format="csr"), vectors, np.array(weights))
        dense = np.eye(8) + vectors.T * weights @ vectors
        matrix, step = whole(hessian, rows), rng.normal(size=8)
        verdicts.add(is_convex := matrix.factorise())
        assert is_convex == (least_curvature(dense, rows) > 0)
        np.testing.assert_allclose(matrix.solve(dense @ step, rows @ step)[0], step, atol=1e-8)
    assert verdicts == {False, True}


def test_large_multipliers_along_a_fine_grid_leave_no_step_at_a_solution():
    steps = 20_000
    identity = sparse.eye_array(steps)
    rows = sparse.hstack([identity - sparse.eye_array(steps, k=-1), -10 / steps * identity])
    planted_multipliers = steps / 10 * np.sin(np.linspace(0, 12, steps))
    matrix = whole(sparse.eye_array(2 * steps), rows)
    assert matrix.factorise()
    step, multipliers, is_usable = matrix.solve(rows.T @ planted_multipliers, np.zeros(steps))
    assert is_usable
    np.testing.assert_allclose(step, 0, atol=1e-13)
    np.testing.assert_allclose(multipliers, planted_multipliers, rtol=0, atol=1e-10)
