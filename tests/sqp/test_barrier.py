"""Large problems on which the barrier phase runs: its answers, and the options it must honour."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_critsqp import Status
from tests.support import solve

PAIRS = 400
ANGLES = np.linspace(0, 40, PAIRS)
DIRECTIONS = np.column_stack((np.cos(ANGLES), np.sin(ANGLES)))
SUMS = sparse.kron(sparse.eye_array(PAIRS), [[1.0, 1.0]], format="csr")
ZERO = sparse.csr_array((2 * PAIRS, 2 * PAIRS))


def discs(lower=-np.inf, upper=1.0, **more):
    """Bounds on the squared length of each pair of variables."""
    return NonlinearConstraint(
        lambda x: SUMS @ x**2,
        lower,
        upper,
        jac=lambda x: SUMS @ sparse.diags_array(2 * x),
        hess=lambda x, v: sparse.diags_array(2 * v.repeat(2)),
        **more,
    )


def farthest(directions=DIRECTIONS):
    """Push each pair along its direction, within the unit disc and with y ≥ −0.5."""
    return {
        "fun": lambda x: -directions.ravel() @ x if (x[1::2] >= -0.5).all() else pytest.fail(),
        "x0": np.zeros(2 * PAIRS),
        "jac": lambda x: -directions.ravel(),
        "hess": lambda x: ZERO,
        "bounds": Bounds(np.tile([-np.inf, -0.5], PAIRS), np.inf),
        "constraints": discs(),
    }


def farthest_points(directions=DIRECTIONS):
    corners = np.column_stack((np.sign(directions[:, 0]) * 0.75**0.5, np.full(PAIRS, -0.5)))
    return np.where(directions[:, 1:] < -0.5, corners, directions).ravel()


def barrier_steps(result):
    return np.isnan(result.history.penalty[1:]).sum()


@pytest.mark.parametrize("start", [0.0, 3.0, 1e3])
@pytest.mark.parametrize("has_hessians", [True, False])
def test_it_hands_over_the_active_set(start, has_hessians):
    given = farthest() | {"x0": np.full(2 * PAIRS, start)}
    if not has_hessians:
        given["hess"], given["constraints"].hess = None, None
    result = solve(**given)
    assert result.success, result.message
    assert barrier_steps(result) >= 3
    assert result.nit <= 40
    truth = farthest_points()
    np.testing.assert_allclose(result.x, truth, atol=1e-7)
    np.testing.assert_array_equal(result.x[truth == -0.5], -0.5)


@pytest.mark.parametrize(("objective", "rows"), [(1e-7, 1.0), (1e7, 1.0), (1.0, 1e-5), (1.0, 1e5)])
def test_units_do_not_matter(objective, rows):
    plain = discs()
    scaled = NonlinearConstraint(
        lambda x: rows * plain.fun(x),
        -np.inf,
        rows,
        jac=lambda x: rows * plain.jac(x),
        hess=lambda x, v: rows * plain.hess(x, v),
    )
    result = solve(**farthest(objective * DIRECTIONS) | {"constraints": scaled})
    assert result.success, result.message
    assert result.nit <= 40
    np.testing.assert_allclose(result.x, farthest_points(), atol=1e-6)


def test_duplicated_rows_and_a_row_without_an_interior():
    truth, first = farthest_points(), sparse.eye_array(1, 2 * PAIRS, format="csr")
    pinned = NonlinearConstraint(
        lambda x: (x[0] - 0.6) ** 2,
        -np.inf,
        0,
        jac=lambda x: 2 * (x[0] - 0.6) * first,
        hess=lambda x, v: 2 * v[0] * first.T @ first,
    )
    directions = np.vstack(([0.0, 1.0], DIRECTIONS[1:]))
    result = solve(**farthest(directions) | {"constraints": [discs(), discs(), pinned]})
    assert result.success, result.message
    assert result.nit <= 60
    np.testing.assert_allclose(result.x[2:], truth[2:], atol=1e-7)
    np.testing.assert_allclose(result.x[:2], [0.6, 0.8], atol=1e-4)


def test_a_start_whose_linearised_constraints_conflict_with_the_bounds():
    # Wächter and Biegler's example, on which plain barrier steps never become feasible:
    # minimise a subject to a² − b = 1, a − c = 1/2 and b, c ≥ 0.
    count, eye = 200, sparse.eye_array(200)

    def constraints(x):
        a, b, c = x.reshape(3, count)
        return np.concatenate((a**2 - b - 1, a - c - 0.5))

    def jacobian(x):
        blocks = [[sparse.diags_array(2 * x[:count]), -eye, None], [eye, None, -eye]]
        return sparse.block_array(blocks, format="csr")

    result = solve(
        fun=lambda x: x[:count].sum(),
        x0=np.repeat([-2.0, 3.0, 1.0], count),
        jac=lambda x: np.repeat([1.0, 0.0, 0.0], count),
        bounds=Bounds(np.repeat([-np.inf, 0, 0], count), np.inf),
        constraints=NonlinearConstraint(constraints, 0, 0, jac=jacobian),
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, np.repeat([1.0, 0.0, 0.5], count), atol=1e-7)


def test_infeasible():
    beyond = LinearConstraint(SUMS[[7]], lb=3)
    result = solve(**farthest() | {"constraints": [discs(), beyond]})
    assert result.status == Status.INFEASIBLE, result.message
    assert barrier_steps(result)
    assert result.constr_violation < 3 - 2**0.5 + 1e-6


def test_unbounded():
    result = solve(**farthest() | {"constraints": discs(1.0, np.inf), "x0": np.ones(2 * PAIRS)})
    assert result.status == Status.UNBOUNDED, result.message


def test_the_callback_sees_every_step_and_can_stop_it():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.x.copy())
        if len(seen) == 3:
            raise StopIteration

    result = solve(**farthest(), callback=callback)
    assert result.status == Status.CALLBACK
    assert result.nit == barrier_steps(result) == 3
    np.testing.assert_array_equal(result.history.x[1:], seen)


def test_a_solve_that_meets_its_limit_can_be_resumed():
    stopped = solve(**farthest(), options={"maxiter": 2})
    assert stopped.status == Status.ITERATION_LIMIT
    assert stopped.nit == 2
    result = solve(**farthest() | {"x0": stopped.x}, options={"warm_start": stopped})
    assert result.success, result.message
    np.testing.assert_allclose(result.x, farthest_points(), atol=1e-7)


def test_a_warm_start_takes_no_barrier_steps():
    first = solve(**farthest())
    turned = np.column_stack((np.cos(ANGLES + 0.02), np.sin(ANGLES + 0.02)))
    result = solve(**farthest(turned) | {"x0": first.x}, options={"warm_start": first})
    assert result.success, result.message
    assert not barrier_steps(result)
    assert result.nit <= 5
    np.testing.assert_allclose(result.x, farthest_points(turned), atol=1e-7)


def test_a_start_at_the_solution_stays_there():
    result = solve(**farthest() | {"x0": farthest_points()})
    assert result.success, result.message
    assert not barrier_steps(result)
    assert result.nit <= 2


def test_iterates_keep_a_constraint_that_must_be_kept():
    result = solve(**farthest() | {"constraints": discs(keep_feasible=True)})
    assert (SUMS @ result.history.x.T**2 <= 1).all()
    assert result.success, result.message
    np.testing.assert_allclose(result.x, farthest_points(), atol=1e-6)


def test_it_steps_back_from_where_a_function_is_not_finite():
    # Minimise Σ x − log x, which is least at 1, under a sum that does not bind.
    def fun(x):
        return np.sum(x - np.log(x)) if (x > 0).all() else np.nan

    result = solve(
        fun=fun,
        x0=np.linspace(5, 50, 2 * PAIRS),
        jac=lambda x: 1 - 1 / x,
        hess=lambda x: sparse.diags_array(x**-2.0),
        constraints=LinearConstraint(SUMS, ub=200),
    )
    assert result.success, result.message
    assert barrier_steps(result)
    np.testing.assert_allclose(result.x, 1, atol=1e-7)


def test_a_convex_quadratic_program_takes_one_step():
    # The nearest rising sequence to one that falls is its mean.
    size = 2 * PAIRS
    target, identity = np.linspace(1, 0, size) ** 2, sparse.eye_array(size, format="csr")
    result = solve(
        fun=lambda x: (x - target) @ (x - target) / 2,
        x0=np.linspace(0, 1, size),
        jac=lambda x: x - target,
        hess=lambda x: identity,
        constraints=LinearConstraint(identity[1:] - identity[:-1], lb=0),
    )
    assert result.success, result.message
    assert result.nit == 1
    np.testing.assert_allclose(result.x, target.mean(), atol=1e-9)
