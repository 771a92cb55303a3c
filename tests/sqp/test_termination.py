"""Success is claimed at minimisers and nowhere else, and every failure says why."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from scipy_critsqp import Status
from tests.support import LEVELS, REGULAR, Case, solve

levels = pytest.mark.parametrize("level", LEVELS)
POSITIVE = (0, None)

# Each starts at, or is led straight to, a stationary point that is no minimiser.
STATIONARY = {
    "maximiser on a circle": (Case(lambda x: x[0], [1.0, 0.0], eq=[lambda x: x @ x - 1]), -1),
    "saddle": (Case(lambda x: x[0] ** 2 - x[1] ** 2, [1.0, 0.0], ineq=[lambda x: 4 - x @ x]), -4),
    "top of a box": (Case(lambda x: -x @ x, [0.0] * 3, bounds=[(-1, 1)] * 3), -3),
    "inflection": (Case(lambda x: x[0] ** 3, [0.0], bounds=[(-1, 1)]), -1),
    "flat violated constraint": (
        Case(lambda x: x[0] + x[1], [0.0, 0.0], eq=[lambda x: x @ x - 2]),
        -2,
    ),
    "flat product": (
        Case(lambda x: x @ x, [0.0] * 3, ineq=[lambda x: x[0] * x[1] * x[2] - 1]),
        3,
    ),
    "hs33": (
        Case(
            lambda x: (x[0] - 1) * (x[0] - 2) * (x[0] - 3) + x[2],
            [0.0, 0.0, 3.0],
            ineq=[lambda x: x[2] ** 2 - x[0] ** 2 - x[1] ** 2, lambda x: x @ x - 4],
            bounds=[POSITIVE, POSITIVE, (0, 5)],
        ),
        np.sqrt(2) - 6,
    ),
    "corner of a product": (
        Case(
            lambda x: 2 - x[0] * x[1] * x[2],
            [0.0] * 4,
            eq=[lambda x: x[0] + 2 * x[1] + 2 * x[2] - x[3]],
            bounds=[(0, 1)] * 3 + [(0, 2)],
        ),
        52 / 27,
    ),
}


def distance(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


DEGENERATE_ROWS = {
    "duplicated": Case(distance, [5.0, 5.0], [1, 0], eq=[lambda x: x[0] + x[1] - 1] * 3),
    "more equalities than variables": Case(
        distance,
        [3.0, 2.0],
        [1, 1],
        eq=[lambda x: x[0] - x[1], lambda x: x @ x - 2, lambda x: x[0] * x[1] - 1],
    ),
    "split circle": Case(
        distance, [3.0, 3.0], [2, 1] / np.sqrt(5), ineq=[lambda x: x @ x - 1, lambda x: 1 - x @ x]
    ),
    "complementarity": Case(
        distance, [1.0, 0.5], [2, 0], eq=[lambda x: x[0] * x[1]], bounds=[POSITIVE] * 2
    ),
    "fixed": Case(distance, [0.0, 0.0], [3, 1], bounds=[(3, 3), (None, None)]),
    "all fixed": Case(distance, [0.0, 0.0], [3, 4], ineq=[np.sum], bounds=[(3, 3), (4, 4)]),
    "constant row": Case(distance, [0.0, 0.0], [2, 1], eq=[lambda x: 0 * x[0]]),
}


@levels
@pytest.mark.parametrize("name", STATIONARY)
def test_leaves_stationary_points(name, level):
    case, least = STATIONARY[name]
    result = case.solve(level)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-7)


@levels
@pytest.mark.parametrize("name", DEGENERATE_ROWS)
def test_degenerate_rows(name, level):
    result = DEGENERATE_ROWS[name].solve(level)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, DEGENERATE_ROWS[name].solution, atol=1e-7)


@levels
@pytest.mark.parametrize("start", [[0.3, -0.3], [-2.6, 0.8], [-4.5, 0.8], [1.4, -1.5]])
def test_a_curve_with_an_isolated_point(start, level):
    """The curve is the origin and a branch with x >= 1. Each holds one minimiser."""
    curve = [lambda x: x[1] ** 2 - x[0] ** 2 * (x[0] - 1)]
    result = Case(lambda x: (x[0] - 0.7) ** 2 + x[1] ** 2, start, eq=curve).solve(level)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [result.x[0] > 0.5, 0], atol=1e-4)


@levels
@pytest.mark.parametrize("seed", range(4))
def test_a_sum_of_squares_that_must_be_zero(seed, level):
    rng = np.random.default_rng(seed)
    rows, target = rng.normal(size=(3, 5)), rng.normal(size=5)
    squares = [lambda x: np.sum((rows @ x - 1) ** 2)]
    result = Case(lambda x: np.sum((x - target) ** 2), np.zeros(5), eq=squares).solve(level)
    assert result.success, result.message
    nearest = target + np.linalg.pinv(rows) @ (1 - rows @ target)
    np.testing.assert_allclose(result.x, nearest, atol=1e-3)


@pytest.mark.parametrize("floor", [0, 5])
@pytest.mark.parametrize("seed", range(6))
def test_a_penalty_that_is_met_on_a_whole_region(seed, floor):
    rows = np.random.default_rng(seed).normal(size=(12, 4))
    result = solve(lambda x: floor + np.sum(np.maximum(rows @ x - 1, 0) ** 2), np.full(4, 3.0))
    assert result.success, result.message
    assert (rows @ result.x).max() <= 1 + 1e-6


def test_a_steep_curved_valley_is_followed_to_its_end():
    result = solve(
        lambda x: 1e6 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + x[2] ** 2,
        [-1.2, 1.0, 1.0],
        jac=lambda x: [
            -4e6 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]),
            2e6 * (x[1] - x[0] ** 2),
            2 * x[2],
        ],
        constraints={"type": "ineq", "fun": lambda x: x[2] + 5},
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1, 1, 0], atol=1e-6)


def test_variables_with_a_dead_zone():
    result = solve(
        lambda x: np.cosh(x[0] - 1) + np.sum(np.maximum(abs(x[1:]) - 0.02, 0) ** 2), [3, -2, 1, 4]
    )
    assert result.success, result.message
    assert abs(result.x[0] - 1) < 1e-6 and abs(result.x[1:]).max() <= 0.02 + 1e-6


@levels
def test_a_cusp_is_a_success_that_says_so(level):
    case = Case(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        [-2.0, -2.0],
        ineq=[lambda x: (1 - x[0]) ** 3 - x[1]],
        bounds=[POSITIVE] * 2,
    )
    result = case.solve(level)
    assert result.success, result.message
    assert "no Lagrange multipliers" in result.message
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-3)


@levels
@pytest.mark.parametrize("name", REGULAR)
def test_a_tolerance_out_of_reach_ends_at_the_accuracy_there_is(name, level):
    result = REGULAR[name].solve(level, ftol=1e-16)
    assert result.success, result.message
    assert level != "values" or "accuracy that can be had" in result.message
    assert result.nit <= 40
    np.testing.assert_allclose(result.x, REGULAR[name].solution, atol=1e-7)


@pytest.mark.parametrize("name", REGULAR)
def test_single_precision(name):
    case = REGULAR[name]
    single = replace(case, fun=lambda x: np.float32(case.fun(x)))
    result = single.solve()
    assert result.success, result.message
    np.testing.assert_allclose(result.x, case.solution, atol=5e-3)


@pytest.mark.parametrize("start", [[-1.2, 1.0], [1.3, 0.7, 0.8, 1.9, 1.2], [2.0] * 3])
def test_single_precision_in_a_curved_valley(start):
    result = solve(lambda x: rosen(x.astype(np.float32)), start)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("digits", [6, 7, 8, 10])
def test_values_that_are_rounded(digits):
    result = solve(lambda x: round(rosen(x), digits), [-1.2, 1.0])
    assert result.success, result.message
    assert result.nit < 80
    assert rosen(result.x) < 30 * 10.0**-digits


@levels
@pytest.mark.parametrize("scale", [1.0, 1e-10, 1e8])
def test_infeasible_problems_name_what_is_violated(level, scale):
    case = Case(
        distance,
        [0.3, 4.0],
        ineq=[
            lambda x: scale * (9 - x[1]),
            lambda x: scale * (1 - x @ x),
            lambda x: scale * np.array([x[1] + 5, x[0] - 3]),
        ],
    )
    result = case.solve(level)
    assert result.status == Status.INFEASIBLE, result.message
    assert result.nit < 40
    assert "constraint 1 by" in result.message
    assert "constraint 2 (row 1) by" in result.message
    assert "constraint 0" not in result.message
    assert result.constr_violation < 1.8 * scale


def test_infeasible_fixed_variables_and_bounds():
    result = solve(
        distance, [0, 0], bounds=[(1, 1), (0, 1)], constraints=LinearConstraint([1, 1], 5)
    )
    assert result.status == Status.INFEASIBLE
    np.testing.assert_allclose(result.x, [1, 1])


@levels
@pytest.mark.parametrize(
    "case",
    [
        Case(lambda x: -x[0], [0.0, 0.0], ineq=[lambda x: x[0] - x[1]]),
        Case(lambda x: x[0] + x[1], [1.0, 0.0], eq=[lambda x: x[0] - 3 * x[1] - 1]),
        Case(lambda x: -x @ x, [1.0, 2.0], bounds=[POSITIVE] * 2),
        Case(lambda x: -x[1], [1.0, 1.0], eq=[lambda x: x[1] - x[0] ** 2]),
    ],
)
def test_unbounded_problems(case, level):
    result = case.solve(level)
    assert result.status == Status.UNBOUNDED, result.message
    assert result.fun < -1e6


def test_far_out_only_an_objective_that_still_falls_is_unbounded():
    given = {"x0": [1.0], "bounds": [(1, None)], "options": {"ftol": 1e-30}}
    assert solve(lambda x: -np.log(x[0]), **given).status == Status.UNBOUNDED
    assert solve(lambda x: 1 / x[0], **given).status != Status.UNBOUNDED


def test_a_start_that_is_not_finite_names_the_function():
    rows = [{"type": "ineq", "fun": np.sum}, NonlinearConstraint(lambda x: np.nan, 0, 1)]
    result = solve(distance, [1, 1], constraints=rows)
    assert result.status == Status.NOT_FINITE
    assert "value of constraint 1 is NaN" in result.message
    assert "value of the objective" in solve(lambda x: np.inf, [1.0]).message
    result = solve(distance, [1, 1], jac=lambda x: [np.nan, 0])
    assert "gradient (`jac`) of the objective" in result.message
    np.testing.assert_array_equal(result.x, [1, 1])


def test_values_that_overflow_together_end_with_a_status():
    result = solve(distance, [1, 1], constraints=[{"type": "ineq", "fun": lambda x: 1e308}] * 2)
    assert result.status == Status.NOT_FINITE
    assert "sum of the constraints" in result.message


@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: -2 * (x - [2, 1]),
        lambda x: 2 * (x - [1.5, 1]),
        lambda x: [2 * (x[0] - 2), 0.7 * x[1]],
        lambda x: 2 * (x - [2, 1])[::-1],
    ],
)
def test_a_wrong_gradient_is_named(wrong):
    result = solve(distance, [0.0, 0.0], jac=wrong, constraints=LinearConstraint([1, 1], ub=9))
    assert not result.success
    assert "gradient (`jac`) of the objective `fun` disagrees" in result.message


def test_a_wrong_jacobian_is_named():
    row = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: [2 * x[0], -x[1]]}
    result = solve(distance, [1.0, 1.0], constraints=row)
    assert not result.success
    assert "of constraint 0 disagrees" in result.message


def test_a_gradient_that_is_wrong_by_a_factor_still_gives_the_solution():
    result = solve(distance, [0.0, 0.0], jac=lambda x: x - [2, 1], bounds=[(0, 1.5), (0, 3)])
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1.5, 1], atol=1e-7)


def hashed(x, seed):
    """A number in (-1, 1) that depends on every bit of x."""
    return np.random.default_rng([seed, *np.frombuffer(x.tobytes(), np.uint32)]).uniform(-1, 1)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(sorted(REGULAR)), st.integers(-13, -3), st.integers(0, 1000), st.booleans())
def test_noise_never_gives_a_false_success(name, exponent, seed, in_rows):
    case, noise = REGULAR[name], 10.0**exponent
    noisy = case.arguments() | {"fun": lambda x: case.fun(x) + noise * hashed(x, seed)}
    for row in noisy["constraints"] if in_rows else []:
        row["fun"] = lambda x, fun=row["fun"]: fun(x) + noise * hashed(x, seed + 1)
    result = solve(**noisy)
    assert result.nit < 200
    assert result.success or exponent > -9, result.message
    if result.success:
        assert case.fun(result.x) - case.fun(np.array(case.solution)) < 1e-7 + 300 * noise
        assert all(abs(fun(result.x)) < 1e-7 + 30 * noise for fun in case.eq)


@levels
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(sorted(REGULAR)),
    st.sampled_from([np.nan, np.inf, -np.inf, 1e300]),
    st.integers(0, 1000),
    st.booleans(),
)
def test_holes_in_the_domain_never_give_a_false_success(level, name, bad, seed, in_rows):
    case, rng = REGULAR[name], np.random.default_rng(seed)
    start, end = np.array(case.x0), np.array(case.solution)
    span = np.linalg.norm(start - end)
    centre = (start + end) / 2 + rng.normal(size=start.size) * span / 10
    radius = 0.8 * min(np.linalg.norm(centre - start), np.linalg.norm(centre - end))
    given = case.arguments(level)
    target = given["constraints"][0] if in_rows else given
    fun = target["fun"]
    target["fun"] = lambda x: bad if np.linalg.norm(x - centre) < radius else fun(x)
    result = solve(**given)
    assert np.isfinite([*result.x, result.fun]).all()
    if result.success:
        np.testing.assert_allclose(result.x, end, atol=1e-5)


def test_an_infimum_at_infinity_is_no_success_though_growing_multipliers_hide_the_gradient():
    rows = [lambda x: x[1], lambda x: x[1] + (x[2] - 1 + x[0] ** -2) / x[0]]
    with np.errstate(all="ignore"):
        assert not Case(lambda x: -x[2], [2.0, 0.0, 0.0], eq=rows).solve("gradients").success


def test_a_step_that_cancels_a_variable_leaves_exactly_zero():
    assert not solve(lambda x: x @ x, [5.0, 5.0, 5.0]).x.any()
