"""Verdicts where constraints are dependent, objectives are flat, or the solve has lost its way."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from scipy_critsqp import Status
from scipy_critsqp._benchmark.problems import degenerate_problems
from tests.support import LEVELS, Case, solve

levels = pytest.mark.parametrize("level", LEVELS)


def warped(seed, size):
    """A smooth one-to-one map that fixes the origin, and a far start."""
    rng = np.random.default_rng(seed)
    matrix = np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.uniform(0.6, 1.8, size)
    bends = rng.uniform(-0.45, 0.45, size)

    def warp(x):
        t = matrix @ x
        return t + bends * np.log(np.cosh(t / 50)) * 50 + 0.3 * bends * np.sin(t)

    return warp, rng.uniform(-80, 80, size)


# Each has y[0] >= 0, y[1] >= 0 and y[0] y[1] <= 0. The second entry lists its local minima.
COMPLEMENTARY = {
    "corner": (lambda y: 2 * y[0] + y[1], [0]),
    "one branch": (lambda y: (y[0] - 3) ** 2 + (y[1] + 1) ** 2, [1]),
    "two branches": (lambda y: (y[0] - 2) ** 2 + 3 * (y[1] - 1) ** 2, [3, 4]),
}


@pytest.mark.parametrize("level", ["values", "gradients"])
@pytest.mark.parametrize("name", COMPLEMENTARY)
def test_complementarity_ends_at_a_minimiser_from_any_start(name, level):
    fun, minima = COMPLEMENTARY[name]
    iterations = []
    for seed in range(25):
        warp, start = warped(seed, 2)
        rows = [warp, lambda x, warp=warp: -warp(x)[0] * warp(x)[1]]
        result = Case(lambda x, warp=warp: fun(warp(x)), start, ineq=rows).solve(level)
        assert result.success, (seed, result.message)
        assert min(abs(result.fun - least) for least in minima) < 1e-5, (seed, result.message)
        iterations.append(result.nit)
    assert np.mean(iterations) < 15


@levels
def test_a_step_is_not_pinned_by_rows_that_only_the_violation_separates(level):
    rows = [lambda x: x[1], lambda x: -x[0] * x[1]]
    case = Case(lambda x: np.cosh(x[0] - 5) + x[1] ** 2 + x[0] * x[1] ** 2, [2.0, 1e-5], ineq=rows)
    result = case.solve(level)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [5, 0], atol=1e-6)
    assert result.history.x[1, 0] > 2.1
    assert abs(result.multiplier_history).max() < 1e4


@levels
def test_a_solution_with_a_critical_multiplier_is_not_left_again(level):
    rows = [lambda x: x[1] - x[0] ** 2, lambda x: -x[1]]
    result = Case(lambda x: x[1] ** 2 - x[0] ** 2, [0.7, 0.4], ineq=rows).solve(level)
    assert result.success, result.message
    distances = abs(result.history.x).max(axis=1)
    assert distances[-1] < 1e-8
    assert distances[np.argmax(distances < 1e-6) :].max() < 1e-6


@levels
@pytest.mark.parametrize("guess", [4.0, 8.0])
def test_the_least_time_is_not_bought_with_the_dynamics(guess, level):
    """At T = 0 the control does nothing, and the violation is stationary."""
    steps = 10

    def defects(z):
        place, speed, push = z[:-1].reshape(3, steps)
        dt, before = z[-1] / steps, np.concatenate(([1.5], speed[:-1]))
        return np.concatenate(
            (
                place - np.concatenate(([1.0], place[:-1])) - dt * (before + speed) / 2,
                speed - before - dt * push,
                [place[-1], speed[-1]],
            )
        )

    bounds = [(0, 6)] * steps + [(-3, 3)] * steps + [(-1, 1)] * steps + [(0, None)]
    result = Case(
        lambda z: z[-1], [0.2] * (3 * steps) + [guess], eq=[defects], bounds=bounds
    ).solve(level)
    assert result.success, result.message
    # The continuous problem brakes fully, turns, and arrives at 1.5 + 2 √(1 + 1.5² / 2).
    assert result.fun == pytest.approx(1.5 + 2 * np.sqrt(2.125), rel=0.02)


@levels
def test_an_objective_that_runs_away_where_the_constraint_levels_off(level):
    case = Case(lambda x: -np.sum(x**4), [1.0, 1.2], ineq=[lambda x: 0.5 - x @ x / (1 + x @ x)])
    result = case.solve(level)
    assert result.success, result.message
    assert result.fun == pytest.approx(-1, abs=1e-6)


@levels
def test_a_product_that_is_zero_but_for_rounding_does_not_block_restoration(level):
    case = Case(
        lambda x: x @ x,
        [1e-17, 2e-17, 0.1, 0.1],
        eq=[lambda x: x[0] + x[1] - 1, lambda x: x[2] ** 2 + x[3] ** 2 - 9],
        ineq=[lambda x: -x[0] * x[1]],
        bounds=[(0, None)] * 2 + [(-5, 5)] * 2,
    )
    result = case.solve(level)
    assert result.success, result.message
    assert result.fun == pytest.approx(10)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("centre", [668, 670, 672])
def test_a_long_step_onto_a_plateau_gets_a_second_look(centre, has_gradient):
    wavelengths = np.linspace(560, 670, 40)

    def peak(p):
        return p[0] / p[1] * np.exp(-(((wavelengths - p[2]) / p[1]) ** 2) / 2)

    data = peak([2.0, 6.0, 610.0])
    result = Case(lambda p: np.sum((peak(p) - data) ** 2), [1.0, 12.0, centre]).solve(
        "gradients" if has_gradient else "values"
    )
    assert result.fun < 1e-12


def test_status_4_leaves_nothing_for_another_minimiser_of_the_violation():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        matrix, weights = rng.normal(size=(6, 3)), 10.0 ** rng.uniform(-2, 2, 6)

        def rows(x, matrix=matrix, weights=weights):
            return weights * (np.tanh(matrix @ x) + (matrix @ x) ** 2 - 1)

        result = solve(np.sum, rng.normal(size=3), constraints={"type": "eq", "fun": rows})
        assert result.status == Status.INFEASIBLE, result.message
        assert least_squares(rows, result.x).cost > 0.9 * np.sum(rows(result.x) ** 2) / 2


@pytest.mark.parametrize("seed", range(10))
def test_points_fitted_to_a_circle_are_not_left_at_its_isolated_centre(seed):
    """t (t − r²) = 0, for the squared distance t from the centre, also holds where t = 0."""
    rng = np.random.default_rng(seed)
    angles = np.linspace(0, 5, 6)
    data = np.array([np.cos(angles), np.sin(angles)]) * rng.uniform(0.9, 1.1, 6)

    def distances(z):
        return (z[3:9] - z[0]) ** 2 + (z[9:] - z[1]) ** 2

    case = Case(
        lambda z: np.sum((z[3:] - data.ravel()) ** 2),
        np.append([0.0, 0.0, 1.0], data) + rng.normal(size=15),
        eq=[lambda z: distances(z) * (distances(z) - (1 + z[2] ** 2) ** 2 / 4)],
    )
    result = case.solve("gradients", maxiter=300)
    assert not result.success or distances(result.x).min() > 1e-3


@levels
def test_a_variable_far_below_its_unit_is_not_overlooked(level):
    result = Case(lambda x: (x[0] - 1) ** 2 + (x[1] / 1e9 - 1) ** 2, [3.0, 0.0]).solve(level)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1, 1e9], rtol=1e-5)


def test_a_saddle_far_below_the_variables_scale_is_left():
    result = solve(
        lambda x: (1e3 * x[0] - 1) ** 2 + (1e6 * x[1] ** 2 - 1) ** 2,
        [2e-3, 0.0],
        jac=lambda x: [2e3 * (1e3 * x[0] - 1), 4e6 * x[1] * (1e6 * x[1] ** 2 - 1)],
        hess=lambda x: np.diag([2e6, 4e6 * (3e6 * x[1] ** 2 - 1)]),
    )
    assert result.success, result.message
    np.testing.assert_allclose(abs(result.x), 1e-3, rtol=1e-6)


def test_a_step_to_a_bound_where_the_objective_is_undefined_stops_just_short():
    costs = 3.0 * np.arange(6)
    with np.errstate(all="ignore"):
        case = Case(lambda x: x @ (np.log(x) + costs), [1 / 6] * 6, eq=[lambda x: x.sum() - 1])
        result = solve(**case.arguments() | {"bounds": [(0, 1)] * 6})
    assert result.fun == pytest.approx(-np.log(np.exp(-costs).sum()), abs=1e-7)
    assert result.nit <= 15


@levels
@pytest.mark.parametrize("start", [[1.0, 1.0], [3.0, 0.1], [2.0, 0.5]])
def test_a_violation_that_rounding_would_hide_far_away_gives_no_success(start, level):
    case = Case(lambda x: 1 / (1 + x @ x), start, eq=[lambda x: x[0] ** 2 * x[1] - x[0] - 1])
    result = case.solve(level, maxiter=400)
    assert not result.success or abs(case.eq[0](result.x)) < 1e-4


@pytest.mark.parametrize("size", [1e9, 1e13])
def test_constraints_that_disagree_only_by_rounding_are_not_called_infeasible(size):
    rows = [lambda x: size * (x @ x - 2), lambda x: size * x[0] * x[1] * 3 / 7 - size * 0.3]
    result = Case(lambda x: x[0], [2.0, 0.3], eq=[*rows, lambda x: rows[0](x) + rows[1](x)]).solve()
    assert result.status != Status.INFEASIBLE, result.message
    assert abs(result.x @ result.x - 2) < 1e-12


def test_a_reachable_target_is_seldom_called_infeasible_for_a_folded_arm():
    """Long first steps fold the joints against their limits, where the violation is stationary."""

    def hand(angles):
        return np.array([np.cos(angles.cumsum()).sum(), np.sin(angles.cumsum()).sum()])

    reached = 0
    for pose in np.random.default_rng(0).uniform(-2.8, 2.8, (60, 3)):
        at_target = {"type": "eq", "fun": lambda q, pose=pose: hand(q) - hand(pose)}
        result = solve(
            lambda q: q @ q, np.zeros(3), bounds=[(-2.8, 2.8)] * 3, constraints=at_target
        )
        reached += result.success
    assert reached >= 53


def test_a_point_just_beside_a_corner_of_a_complementarity_problem_is_no_success():
    problem = next(p for p in degenerate_problems(transformed=True) if p.name.startswith("gauvin"))
    for start in problem.starts(20):
        result = solve(**{**problem.arguments("none"), "x0": start})
        assert not result.success or result.fun == pytest.approx(20, abs=1e-4)
