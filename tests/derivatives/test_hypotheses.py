"""What is learnt of a function may be a coincidence, and must never give a false success."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from ..support import Case, jacobian_of, kkt_error, solve

quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)
levels = pytest.mark.parametrize("level", ["values", "gradients"])
seeds = st.integers(0, 10**6)


def plus(t):
    """max(0, t), for complex steps too."""
    return np.where(np.real(t) > 0, t, 0)


def assert_stationary(case, level):
    result = case.solve(level)
    assert result.success, result.message
    x = result.x
    rows = [
        np.reshape([jacobian_of(f)(x) for f in kind], (-1, x.size)) for kind in (case.eq, case.ineq)
    ]
    slacks = np.ravel([fun(x) for fun in case.ineq])
    assert all(abs(fun(x)).max() < 1e-7 for fun in case.eq) and (slacks > -1e-7).all()
    assert kkt_error(jacobian_of(case.fun)(x), *rows, slacks) < 1e-6


@levels
@quick
@given(seeds)
def test_products_that_start_at_zero(level, seed):
    rng = np.random.default_rng(seed)
    target, (i, j, k) = rng.normal(size=16), rng.integers(4, 16, (3, 4))
    case = Case(
        lambda x: np.sum(np.cosh(x - target)),
        np.zeros(16),
        eq=[lambda x: np.sinh(x[:4]) + x[i] * x[j] + x[i] * x[j] * x[k] / 3],
    )
    assert_stationary(case, level)


@levels
@quick
@given(seeds, st.sampled_from([0.0, 1.0]))
def test_terms_that_switch_on_along_the_way(level, seed, curved):
    """At the start the objective is a separable, or a quadratic, and the rows are linear."""
    rng = np.random.default_rng(seed)
    target, (i, j) = rng.uniform(1, 2, 12), rng.integers(0, 12, (2, 3))
    case = Case(
        lambda x: (
            np.sum((x - target) ** 2 + curved * np.exp(-x)) + np.sum(plus(x[i] + x[j] - 2) ** 3)
        ),
        np.zeros(12),
        ineq=[lambda x: 1 - x[:3] - plus(x[j] - 0.5) ** 3],
    )
    assert_stationary(case, level)


@levels
@quick
@given(seeds)
def test_functions_that_are_linear_far_from_the_solution(level, seed):
    rng = np.random.default_rng(seed)
    target, row = rng.normal(size=6), rng.uniform(0.5, 1, 6)

    def huber(t):
        return np.sum(plus(t + 1) ** 3 - 2 * plus(t) ** 3 + plus(t - 1) ** 3 - 3 * t)

    case = Case(
        lambda x: huber(x - target),
        target + 20 * rng.choice([-1, 1], 6),
        ineq=[lambda x: row @ (x - target) - 1 - np.sum(plus(1 - (x - target) ** 2) ** 3) / 20],
    )
    assert_stationary(case, level)


@levels
def test_a_slope_that_no_value_along_the_way_shows(level):
    """The product is zero at every iterate of a solve that takes the row for linear."""
    case = Case(
        lambda x: x[0] ** 2 + np.cosh(x[1] - 3) + (x[2] - 1) ** 2,
        [0.0, -9.0, 0.0],
        eq=[lambda x: x[2] + x[0] * plus(x[1]) ** 3],
    )
    assert_stationary(case, level)


def test_a_variable_that_is_released_after_it_was_held_firmly():
    def fun(x):
        return (
            9 * x[0] * np.cos(x[1])
            + np.exp(x[0] * x[1] / 9) * x[0] ** 2
            + (x[1] - 3) ** 4
            + np.cosh(x[2] - x[1])
        )

    result = solve(fun, [0.0, -1.0, 0.0], bounds=[(0, None), (None, None), (None, None)])
    assert result.success
    assert result.x[0] > 1
    np.testing.assert_allclose(jacobian_of(fun)(result.x), 0, atol=1e-6)


def test_a_saddle_in_a_pair_that_did_not_interact_at_the_start():
    def fun(x):
        return (
            np.sum(np.cosh(x[:9]))
            + np.cosh(x[9] - 2)
            + 3 * plus(x[9] - 1) ** 3 * np.tanh(x[0]) * np.tanh(x[5])
        )

    result = solve(fun, np.zeros(10))
    assert result.success
    assert result.fun < 9.5


@pytest.mark.parametrize("stiffness", [1e4, 1e6])
def test_stiff_pairs_hide_no_soft_ones_that_switch_on_later(stiffness):
    target = np.append(np.linspace(1, 2, 8), 150 - 20 * np.arange(16))

    def fun(x):
        stiff = stiffness * np.sum((x[0:8:2] - x[1:8:2]) ** 2)
        return stiff + np.sum(plus(-np.diff(x[8:]) - 1) ** 3) + 0.01 * np.sum((x - target) ** 2)

    result = solve(fun, np.zeros(24))
    assert result.success and result.nit < 50
    np.testing.assert_allclose(jacobian_of(fun)(result.x)[..., 8:], 0, atol=1e-4)


@levels
@settings(quick, max_examples=6)
@given(seeds, st.sampled_from([3, 12, 50]))
def test_one_way_down_among_many_that_no_step_has_explored(level, seed, size):
    """The start and every step are symmetric in the first two variables, and the minima are not."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(size - 1) + rng.normal(size=(size - 1, size - 1)) / size**0.5 / 2

    def fun(x):
        even, odd = np.append(x[0] + x[1], x[2:]), x[0] - x[1]
        return np.sum(np.cosh(mixing @ even - 0.5)) + odd**4 - odd**2 / 4

    result = Case(fun, np.zeros(size)).solve(level)
    assert result.success
    assert result.fun == pytest.approx(size - 1 - 1 / 64, abs=1e-8)


def test_the_second_order_test_costs_far_less_than_a_hessian():
    mixing = np.eye(120) + np.random.default_rng(0).normal(size=(120, 120)) / 60
    result = solve(lambda x: np.sum(np.cosh(mixing @ x)), np.zeros(120))
    assert result.success
    assert result.nfev < 120**2 / 2 / 4


@pytest.mark.parametrize("step", [1.5e-8, 1e-6])
@pytest.mark.parametrize("floor", [0, 50])
def test_a_gradient_that_is_itself_a_forward_difference(floor, step):
    def fun(x):
        return floor + 30 * (x[0] + 2 * x[1]) ** 2 + (x[1] - x[2]) ** 4 + np.cosh(3 * x[2]) - 1

    result = solve(fun, [1.0, 2.0, -1.0], jac=lambda x: approx_fprime(x, fun, step))
    assert result.success, result.message
    assert result.fun - floor < 1e-5


def test_an_empty_pattern_of_many_variables_is_tested_at_a_stationary_start():
    """Only the last variable leads down, and a move in all of them leads up."""
    result = solve(lambda x: 10 + x[:-1] @ x[:-1] + (x[-1] ** 2 - 1) ** 2, np.zeros(200))
    assert result.success, result.message
    assert result.fun == pytest.approx(10, abs=1e-7)
