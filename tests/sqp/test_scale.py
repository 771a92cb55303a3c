"""The units of the objective, of a constraint or of a variable do not change the answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from tests.support import LEVELS, REGULAR, Case, jacobian_of, solve

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
names = st.sampled_from(sorted(REGULAR))
levels = pytest.mark.parametrize("level", LEVELS)


def rescaled(case, level, objective=1.0, rows=1.0, units=1.0, constant=0.0):
    """Return the arguments of the same problem in the variables y = units * x."""
    given, units = case.arguments(level), units * np.ones(len(case.x0))

    def convert(source, factor, shift=0.0):
        forms = {
            "fun": lambda y: factor * source["fun"](y / units) + shift,
            "jac": lambda y: factor * source["jac"](y / units) / units,
            "hess": lambda y, *v: factor * source["hess"](y / units, *v) / np.outer(units, units),
        }
        return source | {key: form for key, form in forms.items() if key in source}

    given["constraints"] = [convert(row, rows) for row in given["constraints"]]
    given["bounds"] = case.bounds and np.array(case.bounds) * units[:, None]
    return convert(given, objective, constant) | {"x0": case.x0 * units}


@levels
@quick
@given(names, st.floats(-8, 8), st.floats(-8, 8))
def test_function_units(level, name, objective, rows):
    case = REGULAR[name]
    result = solve(**rescaled(case, level, 10**objective, 10**rows))
    assert result.success, result.message
    np.testing.assert_allclose(result.x, case.solution, atol=1e-6)
    unscaled = result.multipliers * 10 ** (rows - objective)
    np.testing.assert_allclose(unscaled, case.solve("hessians").multipliers, atol=1e-5)


@levels
@quick
@given(names, st.lists(st.sampled_from([-6, -4, -2, 0, 2, 4, 6]), min_size=5, max_size=5))
def test_variable_units(level, name, exponents):
    case = REGULAR[name]
    units = 10.0 ** np.array(exponents[: len(case.x0)])
    result = solve(**rescaled(case, level, units=units))
    assert result.success, result.message
    np.testing.assert_allclose(result.x / units, case.solution, atol=1e-5)


def shifted(case, level, offset):
    """Return the arguments of the same problem in the variables y = x + offset."""

    def convert(source):
        keys = {"fun", "jac", "hess"} & set(source)
        return source | {key: lambda y, *v, f=source[key]: f(y - offset, *v) for key in keys}

    given = case.arguments(level)
    given["constraints"] = [convert(row) for row in given["constraints"]]
    given["bounds"] = case.bounds and np.array(case.bounds) + offset[:, None]
    return convert(given) | {"x0": case.x0 + offset}


@levels
@quick
@given(names, st.lists(st.sampled_from([0.0, 2e3, -7e4, 5e6]), min_size=5, max_size=5))
def test_variable_offsets(level, name, offsets):
    case = REGULAR[name]
    offset = np.array(offsets[: len(case.x0)])
    result = solve(**shifted(case, level, offset))
    assert result.success, result.message
    np.testing.assert_allclose(result.x - offset, case.solution, atol=1e-5)


@pytest.mark.parametrize("offset", [2e6, 3e6, 5e6])
def test_a_force_towards_a_bound_that_is_near_only_by_an_offset(offset):
    hessian, pull = np.array([[4, 2, 2], [2, 4, 0], [2, 0, 2]]), np.array([8, 6, 4])
    case = Case(
        lambda x: 9 + x @ hessian @ x / 2 - pull @ x,
        [0.5, 0.5, 0.5],
        [1.5, 0.5, 0.5],
        ineq=[lambda x: 3 - x[0] - x[1] - 2 * x[2]],
        bounds=[(0, np.inf), (0.5, 0.5), (0, np.inf)],
    )
    result = solve(**shifted(case, "values", np.full(3, offset)))
    assert result.success, result.message
    np.testing.assert_allclose(result.x - offset, case.solution, atol=0.05)


@pytest.mark.parametrize("start", ["near", "origin"])
def test_a_position_in_map_coordinates(start):
    place = np.array([5e5, 5.4e6])
    masts = place + np.array([[30, 5], [-20, 25], [-10, -30], [15, -12]])
    ranges = np.linalg.norm(masts - place, axis=1)
    result = solve(
        lambda x: 1 + np.sum((np.linalg.norm(masts - x, axis=1) - ranges) ** 2),
        place + 9 if start == "near" else [0, 0],
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x - place, 0, atol=1e-4)


def test_a_peak_in_time_beside_an_amplitude_that_is_truly_large():
    times = 1.7e9 + np.linspace(0, 600, 50)

    def peak(p):
        return p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2))

    truth = np.array([3e8, 1.7e9 + 310, 60])
    result = solve(lambda p: np.sum((peak(p) - peak(truth)) ** 2), [1e8, 1.7e9 + 270, 100])
    assert result.success, result.message
    np.testing.assert_allclose((result.x - truth) / [3e8, 60, 60], 0, atol=1e-6)


@pytest.mark.parametrize("level", ["values", "gradients"])
@pytest.mark.parametrize("unit", [1e-5, 1e-7])
def test_a_start_far_above_the_variables_unit(unit, level):
    case = REGULAR["rosenbrock in a disc"]
    result = solve(**rescaled(case, level, units=unit) | {"x0": [1.0, 1.0]})
    assert result.success, result.message
    np.testing.assert_allclose(result.x / unit, case.solution, atol=1e-5)


@pytest.mark.parametrize("level", ["values", "gradients"])
@pytest.mark.parametrize("name", ["maratos", "exponential"])
def test_an_objective_that_falls_by_eighty_orders_of_magnitude(name, level):
    case = REGULAR[name]
    least, first = case.fun(np.array(case.solution, float)), case.fun(np.array(case.x0))
    steep = replace(case, fun=lambda x: np.exp(200 * (case.fun(x) - least) / (first - least)))
    with np.errstate(all="ignore"):
        result = steep.solve(level)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, case.solution, atol=1e-5)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("least", [0.0, 0.1])
@pytest.mark.parametrize("rate", [0.6, 0.9, 1.2])
def test_an_exponential_fit_from_a_wild_start_claims_only_stationary_points(
    rate, least, has_gradient
):
    times = np.linspace(0, 100, 30)
    data = 2 * np.exp(times / 50) + 1 + np.sin(times) / 20

    def residuals(p):
        return p[0] * np.exp(p[1] * times) + p[2] - data

    def fun(p):
        return np.sum(residuals(p) ** 2)

    gradient, row = jacobian_of(fun), {"type": "ineq", "fun": lambda p: p[0] - least}
    with np.errstate(all="ignore"):
        result = solve(fun, [1, rate, 1], jac=gradient if has_gradient else None, constraints=row)
    # Where the exponential has died out, the fit of a constant is stationary too.
    forces = gradient(result.x) * (result.x - [least, 0, 0])
    least_value = 2 * least_squares(residuals, [2, 1 / 50, 1], xtol=1e-14, ftol=1e-14).cost
    is_least = result.fun <= (1 + 1e-9) * least_value
    assert not result.success or is_least or abs(forces).max() <= 1e-3 * result.fun
    assert result.fun < 1e3


@levels
@pytest.mark.parametrize("name", REGULAR)
def test_a_large_constant(level, name):
    case = REGULAR[name]
    result = solve(**rescaled(case, level, constant=1e8))
    assert result.success, result.message
    np.testing.assert_allclose(result.x, case.solution, atol=2e-3 if level == "values" else 1e-6)


@levels
@pytest.mark.parametrize("start", [1e-30, 1e-15, 1e-10, 1e-6])
def test_a_start_that_is_nearly_zero_is_not_taken_for_a_unit(level, start):
    case = Case(
        lambda x: x[1] - x[2],
        [start] * 4,
        eq=[lambda x: x[2] - x[3] * x[0], lambda x: x[0] + x[1] + x[3] - 2],
        bounds=[(0, None)] * 4,
    )
    result = case.solve(level)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1, 0, 1, 1], atol=1e-6)


@levels
@pytest.mark.parametrize("exponents", [(-6, 5, 0), (6, -5, 3), (5, 5, -5)])
def test_variables_that_start_at_zero_with_nothing_to_show_their_units(level, exponents):
    case = Case(
        lambda x: x[1] ** 2 + x[2] ** 2 + (x[3] - 1) ** 2,
        [1.0, 0.0, 0.0, 0.0],
        eq=[lambda x: x[0] - x[1] - x[2], lambda x: x[2] - x[3], lambda x: x[0] - 1],
    )
    units = 10.0 ** np.array([0, *exponents])
    result = solve(**rescaled(case, level, units=units))
    assert result.success, result.message
    np.testing.assert_allclose(result.x / units, [1, 1 / 3, 2 / 3, 2 / 3], atol=1e-5)


@pytest.mark.parametrize("offset", [[5e6, 2e3], [5e6, 5e6]])
def test_an_offset_that_shows_only_once_the_solve_has_travelled_there(offset):
    case = REGULAR["rosenbrock in a disc"]
    result = solve(**shifted(case, "values", np.array(offset)) | {"x0": [0.0, 0.0]})
    assert result.success, result.message
    np.testing.assert_allclose(result.x - offset, case.solution, atol=1e-4)


def test_a_tiny_unit_that_only_curvature_shows():
    case, units = replace(REGULAR["rosenbrock in a disc"], x0=np.zeros(2)), np.array([1e4, 1e-6])
    result = solve(**rescaled(case, "values", units=units))
    assert result.success, result.message
    np.testing.assert_allclose(result.x / units, case.solution, atol=1e-5)


@pytest.mark.parametrize("offset", [[0, 5e6, 2e3], [0, -7e4, 5e6]])
def test_the_first_differences_are_taken_again_in_much_smaller_scales(offset):
    case = REGULAR["interior"]
    result = solve(**shifted(case, "values", np.array(offset, float)))
    assert result.success, result.message
    np.testing.assert_allclose(result.x - offset, case.solution, atol=1e-4)
