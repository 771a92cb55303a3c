"""The subproblem solvers on their own, against planted KKT points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from scipy_critsqp._qp.program import Program, WorkingSet, first_working_set
from scipy_critsqp._qp.solve import convex_step, elastic_step, factorise, newton_step, refine
from scipy_critsqp._qp.sparse.low_rank import LowRank
from scipy_critsqp._qp.stationary import Inconsistent, stationary_point

seeds = given(st.integers(0, 2**32 - 1))
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
storages = pytest.mark.parametrize("store", [np.asarray, sparse.csr_array], ids=["dense", "sparse"])


def program_of(hessian, gradient, rows, values, equalities, store=np.asarray, reach=10.0):
    rows, values = np.array(rows, float), np.array(values, float)
    norms, box = np.linalg.norm(rows, axis=1), np.full(len(gradient), reach)
    hessian, gradient, zeros = np.array(hessian, float), np.array(gradient, float), 0 * values
    rows = store(rows / norms[:, None])
    errors = zeros + 1e-15, zeros + 1e-13
    return Program(store(hessian), gradient, rows, values / norms, equalities, -box, box, *errors)


def planted(seed, store):
    """A strictly convex program with duplicated, dependent and weakly active rows."""
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 12)
    step, root = rng.uniform(-1, 1, size), rng.normal(size=(size, size))
    hessian = root @ root.T + np.eye(size)
    equal, active = rng.normal(size=(1, size)), rng.normal(size=(2, size))
    rows = np.vstack(
        [equal, 2 * equal, active, active[0], active.sum(0), rng.normal(size=(3, size))]
    )
    multipliers = np.r_[rng.normal(size=2), 1.0, 0.0, 0.5, 0.0, 0, 0, 0]
    values = -rows @ step - np.r_[np.zeros(6), rng.uniform(0.1, 1, 3)]
    return program_of(hessian, -hessian @ step - multipliers @ rows, rows, values, 2, store), step


def cold(program):
    return first_working_set(program.equalities, program.lower, program.upper)


@storages
@quick
@seeds
def test_convex_and_refined_steps_find_the_planted_point(store, seed):
    program, step = planted(seed, store)
    convex = convex_step(program, cold(program))
    np.testing.assert_allclose(convex.step, step, atol=1e-4)
    refined = refine(program, convex)
    force = program.gradient + program.hessian @ refined.step + refined.multipliers @ program.rows
    assert abs(force).max() < 1e-6
    assert refined.multipliers[2:].min() >= 0
    np.testing.assert_allclose(refined.step, step, atol=1e-6)


@storages
@quick
@seeds
def test_a_newton_step_is_the_solution_or_nothing(store, seed):
    program, step = planted(seed, store)
    found = newton_step(program, cold(program), 10.0)
    assert found is None or abs(found.step - step).max() < 1e-8
    right = newton_step(program, WorkingSet(np.arange(3), np.zeros(step.size)), 10.0)
    np.testing.assert_allclose(right.step, step, atol=1e-8)


@storages
def test_many_bounds_are_exchanged_at_once(store):
    target = np.linspace(-3, 3, 40)
    program = program_of(np.eye(40), -target, np.ones((1, 40)), [0], 1, store, reach=1.0)
    found = newton_step(program, cold(program), 10.0)
    np.testing.assert_allclose(found.step, np.clip(target, -1, 1), atol=1e-10)


@storages
def test_an_indefinite_hessian_is_kept_if_it_is_convex_along_the_rows(store):
    program = program_of(np.diag([-5, 2]), [0, -2], [[1, 0]], [-1], 1, store)
    found = newton_step(program, cold(program), 10.0)
    np.testing.assert_allclose(found.step, [1, 1], atol=1e-10)
    np.testing.assert_allclose(found.multipliers, [5], atol=1e-9)
    assert found.shift == 0


@storages
def test_negative_curvature_is_refused_and_found(store):
    program = program_of(np.diag([1, -2, 3]), [0, 0, 1], [[1, 0, 0]], [0], 1, store)
    assert newton_step(program, cold(program), 10.0) is None
    curvature, direction = factorise(program, cold(program)).least_curvature(1e-6)
    assert curvature == pytest.approx(-2, abs=1e-2)
    assert abs(direction[1]) == pytest.approx(1, abs=1e-2)


@storages
def test_inconsistent_rows_give_way_in_order_of_weight(store):
    program = program_of(np.eye(2), [0, 0], [[1, 0], [-1, 0]], [1, 1], 0, store)
    assert convex_step(program, cold(program)) is None
    found = elastic_step(program, np.array([100.0, 10.0]))
    np.testing.assert_allclose(found.step, [-1, 0], atol=1e-3)
    assert found.multipliers[1] == pytest.approx(10, rel=0.02)


def test_limited_memory_gives_the_step_of_its_dense_matrix():
    rng = np.random.default_rng(0)
    vectors, weights = rng.normal(size=(2, 6)), np.array([1.0, -0.01])
    dense = np.eye(6) + vectors.T @ np.diag(weights) @ vectors
    whole = program_of(dense, rng.normal(size=6), rng.normal(size=(2, 6)), [1, -1], 2)
    limited = whole._replace(
        hessian=LowRank(sparse.eye_array(6, format="csr"), vectors, weights),
        rows=sparse.csr_array(whole.rows),
    )
    system = np.block([[dense, whole.rows.T], [whole.rows, np.zeros((2, 2))]])
    truth = np.linalg.solve(system, -np.append(whole.gradient, whole.values))[:6]
    np.testing.assert_allclose(newton_step(limited, cold(whole), 10.0).step, truth, atol=1e-9)
    np.testing.assert_allclose(convex_step(limited, cold(whole)).step, truth, atol=1e-6)


def test_the_papers_subproblem_takes_any_stationary_point():
    saddle = program_of(np.diag([1, -2]), [0, 2], [[1, 0]], [-1], 1, reach=np.inf)
    np.testing.assert_allclose(stationary_point(saddle, cold(saddle)).step, [1, 1])
    slope = saddle._replace(hessian=np.diag([1.0, 0.0]))
    assert stationary_point(slope, cold(slope)) is None
    empty = program_of(np.eye(2), [0, 0], [[1, 0], [-1, 0]], [1, 1], 0, reach=np.inf)
    with pytest.raises(Inconsistent):
        stationary_point(empty, cold(empty))
