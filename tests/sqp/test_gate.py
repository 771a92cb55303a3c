"""Points that pass a first-order test of some model, and are no solutions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from scipy_critsqp import Status
from scipy_critsqp._sqp.stopping.gate.at_kink import has_uneven_pieces
from tests.properties import problems
from tests.properties.problems import Form
from tests.support import LEVELS, Case, solve

levels = pytest.mark.parametrize("level", LEVELS)

FROM_ZERO = {
    "product": (Case(lambda x: (x[0] * x[1] + 1) ** 2, [0.0] * 2), 0),
    "small product": (Case(lambda x: (1e8 * x[0] * x[1] + 1) ** 2, [0.0] * 2), 0),
    "triple product": (Case(lambda x: (x[0] * x[1] * x[2] + 1) ** 2, [0.0] * 3), 0),
    "wells": (Case(lambda x: np.sum((x * x - 1) ** 2), [0.0] * 12), 0),
    "hole": (Case(lambda x: x @ x, [0.0] * 2, ineq=[lambda x: x @ x - 0.01]), 0.01),
    "blind beside a valley": (
        Case(
            lambda x: (x[0] * x[1] * x[2] - 1) ** 2 + 99 * (x[3] * x[4] - 1) ** 2, [0, 0, 0, 1, 1]
        ),
        0,
    ),
}


@levels
@pytest.mark.parametrize("name", FROM_ZERO)
def test_a_start_where_the_slopes_vanish_is_left(name, level):
    case, least = FROM_ZERO[name]
    result = case.solve(level)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-7)


def test_a_pattern_learnt_from_zeros_hides_no_maximum():
    result = solve(lambda x: np.sum((x * x - 1) ** 2), np.zeros(400))
    assert result.success, result.message
    assert result.fun < 1e-7


def test_a_kink_in_one_variable_hides_no_slope_in_a_large_one():
    result = solve(lambda x: 1000 + abs(1000 * x[0]) + abs(x[1] / 1000 - 1), [0.0, 0.0])
    assert result.success, result.message
    assert result.fun == pytest.approx(1000, abs=1e-4)


@pytest.mark.parametrize("size", [1e8, 1e10, 1e12])
def test_a_variable_goes_from_zero_to_a_huge_value(size):
    result = solve(lambda x: (x[0] / size - 1) ** 2 + (x[1] - 1) ** 2, [0.0, 0.0])
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [size, 1], rtol=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_differences_that_mix_the_pieces_of_a_minimum_certify_no_corner(seed):
    Form().check(problems.from_the_tip_of_a_cone(np.random.default_rng(seed)))


@pytest.mark.parametrize(
    ("family", "seed", "form"),
    [
        (problems.from_a_vanishing_product, 19, Form(19, "gradients", 1)),
        (problems.from_a_saddle_on_a_sphere, 79, Form(79, "gradients", 3)),
    ],
    ids=["parallel secants show no curvature", "a fall is not lost in a row's slack"],
)
def test_a_saddle_in_odd_units_is_left(family, seed, form):
    form.check(family(np.random.default_rng(seed)))


@levels
def test_an_infeasible_linear_program_is_not_called_unbounded(level):
    rows = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 1, 1]])
    limits, cost = np.array([1e-3, 0, -1]), np.array([-1.0, -1, 0.5])
    assert linprog(cost, -rows, -limits, bounds=(None, None)).status in (2, 4)
    case = Case(lambda x: cost @ x, [0.0] * 3, ineq=[lambda x: rows @ x - limits])
    assert case.solve(level).status == Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(6))
def test_the_walls_of_a_heavy_penalty_excuse_no_slope(seed):
    """The least value of f on the circle is at the angle of (1, 2)."""
    start = np.random.default_rng(seed).uniform(-2, 2, 2)
    result = solve(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + 1e12 * (x @ x - 1) ** 2,
        start,
        {"maxiter": 150},
    )
    assert not result.success or result.fun == pytest.approx((5**0.5 - 1) ** 2, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_an_objective_that_differs_at_every_call_ends_at_no_lucky_value(seed):
    rng = np.random.default_rng(seed)

    def mean(x):
        return -np.cos(x[0] - 1) * (1 + np.cos(x[1])) / 2

    result = solve(lambda x: mean(x) + rng.normal(0, 0.02), [2.2, 1.0])
    assert result.success, result.message
    assert mean(result.x) < -0.95


@levels
@pytest.mark.parametrize("seed", range(8))
def test_steps_do_not_run_off_along_a_line_of_solutions(seed, level):
    case = Case(
        lambda x: (x[0] + x[1] - 1) ** 2 + x[2] ** 2,
        np.random.default_rng(seed).uniform(-100, 100, 3),
        eq=[lambda x: x[2], lambda x: x[2] - (x[0] + x[1] - 1) ** 2],
    )
    result = case.solve(level)
    assert result.success, result.message
    assert abs(result.x[0] + result.x[1] - 1) < 1e-4
    assert abs(result.x).max() < 1e3


def test_errors_of_the_hessian_lead_no_step_along_flat_directions():
    known = problems.with_a_line_of_solutions(np.random.default_rng(22))
    result, x = Form(22, "hessians", offset=1).solve(known)
    assert result.success, result.message
    assert abs(x).max() < 100


def test_a_staircase_ends_soon_after_its_last_gain():
    rng = np.random.default_rng(0)
    thresholds, heights = rng.uniform(-1, 1, (40, 3)), rng.normal(size=(40, 3))
    result = solve(lambda x: np.sum(heights * (x > thresholds)), np.zeros(3), bounds=[(-1, 1)] * 3)
    last_gain = int(np.argmin(result.history.fun))
    assert result.nit - last_gain < 60


@pytest.mark.parametrize("returned", [True, np.False_, [1.0, np.True_], np.array([True, False])])
def test_a_comparison_is_no_constraint(returned):
    with pytest.raises(TypeError, match=r"constraint 0 returned True or False.*`a - b`"):
        solve(lambda x: x @ x, [1.0], constraints=[{"type": "ineq", "fun": lambda x: returned}])


@pytest.mark.parametrize("seed", [11407, 12319, 14685, 33882, 34112])
def test_a_rotated_saddle_that_looks_separable_along_two_moves_is_left(seed):
    Form(level="gradients").check(problems.from_the_top_of_wells(np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", [3310, *range(20)])
def test_a_hessian_of_rounding_errors_does_not_narrow_the_search(seed):
    known = problems.from_a_vanishing_product(np.random.default_rng(3310))
    Form(seed, "values", 1, 1, is_shuffled=True).check(known, must_conclude=False)


AT_A_FLAT_OR_CONCAVE_START = {
    "cube on a bound": (lambda x: (x[1] ** 3 - 1) ** 2, 0, 0),
    "small cube on a bound": (lambda x: ((0.1 * x[0]) ** 3 - 1) ** 2, 0, 0.992**2),
    "quartic on a bound": (lambda x: np.cos(x[2] ** 2), 0, -1),
    "least of two": (lambda x: 100 * (min(x[0], x[1]) - 1) ** 2, 0, 0),
    "concave kink on a bound": (lambda x: np.cos(x[1]) + min(x[1], x[2]), 0, np.cos(2)),
}


@pytest.mark.parametrize("name", AT_A_FLAT_OR_CONCAVE_START)
def test_a_start_at_zero_is_left_though_no_derivative_shows_the_way(name):
    fun, lower, least = AT_A_FLAT_OR_CONCAVE_START[name]
    result = solve(fun, np.zeros(3), bounds=[(lower, 2)] * 3)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, abs=1e-6)


def test_a_row_that_holds_beyond_its_linearisation_stops_no_solve():
    either = {"type": "ineq", "fun": lambda x: max(x[0] ** 2, abs(x[0]))}
    result = solve(lambda x: x[0], np.zeros(4), bounds=[(-2, 2)] * 4, constraints=either)
    assert result.success and result.fun == -2


def test_steps_are_fitted_beside_a_row_whose_pattern_is_empty():
    result = solve(
        lambda x: np.tanh(x[0] - 0.5) + x[3] - x[2] * x[0] + np.hypot(x[1], x[1]) + x[0] ** 4,
        np.zeros(4),
        bounds=[(-2, 2)] * 4,
        constraints={"type": "ineq", "fun": lambda x: x[0] * x[2] * x[3] ** 3},
    )
    assert result.success and result.fun < -2.69


@pytest.mark.parametrize(
    ("left", "curvature", "error", "is_uneven"),
    [
        (1.0, 20.0, 0.0, True),
        (1e-3, 20.0, 0.0, False),
        (10.0, 20.0, 0.0, False),
        (1.0, 1e5, 0.0, False),
        (1.0, 20.0, 1.0, False),
    ],
)
def test_a_steep_variable_excuses_no_imbalance_of_the_pieces_in_another(
    left, curvature, error, is_uneven
):
    """The slopes in x[1] sum to 10 in size. If all of that is left, the variable is smooth."""
    free = np.full(2, np.inf)
    claim = SimpleNamespace(
        program=SimpleNamespace(lower=-free, upper=free, hessian=curvature * np.eye(2)),
        slope_error=error,
        residual=np.array([0.1, left]),
        terms=np.array([1e4, 10.0]),
        multipliers=np.zeros(0),
        least_change=lambda _: 1e-2,
    )
    assert has_uneven_pieces(claim) is is_uneven
