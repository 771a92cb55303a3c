"""Functions with kinks, against planted solutions, closed forms and smooth reformulations."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, linprog, minimize, rosen

from scipy_critsqp import Status
from tests.support import REGULAR, solve

given = pytest.mark.parametrize("has_gradients", [False, True])


def run(has_gradients, fun, jac, x0, eq=(), ineq=(), **keywords):
    """Solve with rows given as pairs of a function and its one-sided gradient."""
    rows = [
        {"type": kind, "fun": row} | ({"jac": slope} if has_gradients else {})
        for kind, pairs in (("eq", eq), ("ineq", ineq))
        for row, slope in pairs
    ]
    return solve(fun, x0, jac=jac if has_gradients else None, constraints=rows, **keywords)


def certified(result):
    assert result.success and result.kink, result.message
    assert "kink" in result.message
    return result


def distance_to(target):
    return lambda x: np.sum((x - target) ** 2), lambda x: 2 * (x - target)


def highest_of(values, gradients):
    return lambda x: values(x).max(), lambda x: gradients(x)[values(x).argmax()]


def quadratics(rng, size, count, curvature=1.0):
    """Pieces that are all zero at a planted point, with weights that are positive and sum to 1."""
    solution, slopes = rng.normal(size=size), rng.normal(size=(count, size))
    roots = rng.normal(size=(count, size, size))
    hessians = curvature * roots @ roots.mT / size
    return solution, slopes, hessians, rng.dirichlet(np.full(count, 4.0))


def pieces(solution, slopes, hessians):
    def values(x):
        return slopes @ (x - solution) + hessians @ (x - solution) @ (x - solution) / 2

    return highest_of(values, lambda x: slopes + hessians @ (x - solution))


BUDGET = (lambda w: w.sum() - 1, np.ones_like)
L1_BALL = (lambda x: 3 - abs(x).sum(), lambda x: -np.sign(x))


@given
@pytest.mark.parametrize(("size", "count"), [(1, 2), (2, 2), (4, 5), (6, 3), (10, 4)])
def test_a_planted_maximum_of_quadratics(has_gradients, size, count):
    solution, slopes, hessians, weights = quadratics(np.random.default_rng(size), size, count)
    functions = pieces(solution, slopes - weights @ slopes, hessians)
    result = certified(run(has_gradients, *functions, np.zeros(size)))
    assert result.fun < 1e-6
    np.testing.assert_allclose(result.x, solution, atol=1e-3)
    assert result.nfev < 250 * (1 if has_gradients else size + 1)


@given
@pytest.mark.parametrize("curvature", [1.0, -0.2])
@pytest.mark.parametrize("seed", range(3))
def test_a_planted_constraint_has_the_combined_multiplier(has_gradients, curvature, seed):
    rng = np.random.default_rng(seed)
    solution, slopes, hessians, weights = quadratics(rng, 5, 3, curvature)
    highest, slope = pieces(solution, slopes, hessians)
    objective = distance_to(solution + 1.5 * weights @ slopes / 2)
    row = (lambda x: -highest(x), lambda x: -slope(x))
    result = certified(run(has_gradients, *objective, solution + 0.3, ineq=[row]))
    np.testing.assert_allclose(result.x, solution, atol=1e-3)
    np.testing.assert_allclose(result.multipliers, 1.5, rtol=1e-2)
    assert result.optimality < 1e-3 and highest(result.x) <= 1e-8


@given
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_an_l1_term_gives_soft_thresholding(has_gradients, unit):
    target = np.array([2.0, -0.3, 0.1, -1.5, 0.45, 0.9])
    result = run(
        has_gradients,
        lambda x: unit * (np.sum((x - target) ** 2) + abs(x).sum()),
        lambda x: unit * (2 * (x - target) + np.sign(x)),
        np.zeros(6),
    )
    expected = np.sign(target) * np.maximum(abs(target) - 0.5, 0)
    np.testing.assert_allclose(certified(result).x, expected, atol=5e-4)


@given
@pytest.mark.parametrize("seed", range(2))
def test_a_limit_on_turnover_matches_buying_and_selling(has_gradients, seed):
    rng = np.random.default_rng(seed)
    returns, held = rng.normal(size=(8, 40)) * rng.uniform(0.5, 2, (8, 1)), np.full(8, 1 / 8)
    risk = np.cov(returns)
    limit = (lambda w: 0.25 - abs(w - held).sum(), lambda w: -np.sign(w - held))
    objective = (lambda w: w @ risk @ w, lambda w: 2 * risk @ w)
    result = run(has_gradients, *objective, held, [BUDGET], [limit], bounds=[(0, 1)] * 8)
    split = minimize(
        lambda z: objective[0](held + z[:8] - z[8:]),
        np.zeros(16),
        method="SLSQP",
        bounds=[(0, 1 / 8)] * 16,
        constraints=[
            {"type": "eq", "fun": lambda z: z[:8].sum() - z[8:].sum()},
            {"type": "ineq", "fun": lambda z: 0.25 - z.sum()},
        ],
        tol=1e-12,
    )
    assert certified(result).fun == pytest.approx(split.fun, rel=1e-6)


@given
def test_expected_shortfall_by_sorting_matches_its_linear_program(has_gradients):
    losses = np.random.default_rng(0).standard_t(5, (120, 6)) * np.linspace(1, 2, 6)
    result = run(
        has_gradients,
        lambda w: np.sort(losses @ w)[-10:].mean(),
        lambda w: losses[np.argsort(losses @ w)[-10:]].mean(axis=0),
        np.full(6, 1 / 6),
        [BUDGET],
        bounds=[(0, 1)] * 6,
    )
    program = linprog(
        np.r_[np.zeros(6), 1, np.full(120, 0.1)],
        np.c_[losses, -np.ones(120), -np.eye(120)],
        np.zeros(120),
        [np.r_[np.ones(6), np.zeros(121)]],
        [1],
        [(0, 1)] * 6 + [(None, None)] + [(0, None)] * 120,
    )
    assert certified(result).fun == pytest.approx(program.fun, rel=1e-6)


@given
def test_the_best_cubic_for_a_quartic_leaves_chebyshevs_polynomial(has_gradients):
    nodes = np.cos(np.linspace(0, np.pi, 41))
    basis = np.vander(nodes, 4, increasing=True)
    basis, target = np.r_[basis, -basis], np.r_[nodes**4, -(nodes**4)]
    functions = highest_of(lambda c: basis @ c - target, lambda _: basis)
    result = certified(run(has_gradients, *functions, np.zeros(4)))
    np.testing.assert_allclose(result.x, [-1 / 8, 0, 1, 0], atol=1e-6)


def test_a_sum_of_distances_is_least_at_the_median():
    data = np.random.default_rng(1).normal(size=31)
    result = certified(solve(lambda x: abs(data - x).sum(), 3.0))
    assert result.x == pytest.approx(np.median(data), abs=1e-6)


def test_tables_are_filled_in_order_of_their_slopes():
    knots, costs = [0, 10, 20, 30], [[0, 10, 50, 120], [0, 20, 50, 130], [0, 50, 110, 200]]
    result = solve(
        lambda p: sum(np.interp(part, knots, cost) for part, cost in zip(p, costs, strict=True)),
        [15.0] * 3,
        bounds=[(0, 30)] * 3,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 44},
    )
    np.testing.assert_allclose(certified(result).x, [20, 20, 4], atol=1e-4)


@given
@pytest.mark.parametrize("start", [[0.0, 0.0, 0.0], [1.0, -2.0, 0.5]])
@pytest.mark.parametrize("pull", [0.5, 2.0])
def test_an_unsquared_norm_at_zero(has_gradients, start, pull):
    target = pull * np.array([0.6, 0.0, 0.8])
    with np.errstate(invalid="ignore"):
        result = run(
            has_gradients,
            lambda x: np.linalg.norm(x) + np.sum((x - target) ** 2) / 2,
            lambda x: x / np.linalg.norm(x) + x - target,
            start,
        )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, max(1 - 1 / pull, 0) * target, atol=1e-5)


@given
def test_a_repeated_eigenvalue(has_gradients):
    parts = np.array([np.diag([1.0, -1, 0]), [[0, 1, 0], [1, 0, 0], [0, 0, 0]]])

    def spectrum(x):
        return np.linalg.eigh(np.diag([2.0, 2, 1]) + np.tensordot(x - [0.3, -0.2], parts, 1))

    def slope(x):
        vector = spectrum(x)[1][:, -1]
        return parts @ vector @ vector

    result = run(has_gradients, lambda x: spectrum(x)[0][-1], slope, [1.0, 1.0])
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [0.3, -0.2], atol=1e-5)


@given
def test_a_row_that_is_flat_where_it_holds(has_gradients):
    row = (lambda x: -np.maximum(0, x - 1).mean(), lambda x: -(x > 1).astype(float) / x.size)
    result = run(has_gradients, *distance_to(np.array([3, 0.5, 2, -1])), np.zeros(4), ineq=[row])
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1, 0.5, 1, -1], atol=1e-4)


@given
@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_the_projection_on_an_l1_ball_or_its_surface(has_gradients, kind):
    objective = distance_to(np.array([3, -2, 0.5]))
    result = certified(run(has_gradients, *objective, np.zeros(3), **{kind: [L1_BALL]}))
    np.testing.assert_allclose(result.x, [2, -1, 0], atol=1e-4)
    np.testing.assert_allclose(result.multipliers, 2, rtol=1e-3)


@given
def test_a_kink_on_a_curved_equality(has_gradients):
    sphere = (lambda x: x @ x - 1, lambda x: 2 * x)
    result = run(has_gradients, lambda x: abs(x).sum(), np.sign, [0.9, -0.5, 0.2], [sphere])
    assert certified(result).fun == pytest.approx(1, abs=1e-6)


@given
def test_a_start_where_all_pieces_tie_in_a_corner_of_the_bounds(has_gradients):
    rates = np.array([1.0, 2, 3, 6])
    functions = highest_of(lambda x: -rates * x, lambda _: -np.diag(rates))
    room = (lambda x: 2 - x.sum(), lambda x: -np.ones(4))
    result = run(has_gradients, *functions, np.zeros(4), ineq=[room], bounds=[(0, None)] * 4)
    np.testing.assert_allclose(certified(result).x, 1 / rates, atol=1e-6)


@given
@pytest.mark.parametrize("start", [[2.0, 0.0], [0.3, 0.0], [-1.0, 1e-9]])
def test_a_concave_kink_is_no_minimum(has_gradients, start):
    result = run(
        has_gradients,
        lambda x: abs(x[0] - 0.3) - abs(x[1]) + x[1] ** 2,
        lambda x: np.array([np.sign(x[0] - 0.3), 2 * x[1] - np.sign(x[1])]),
        start,
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(-0.25, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_success_on_a_rugged_table_is_at_a_local_minimum(seed):
    rng = np.random.default_rng(seed)
    knots, turn = np.linspace(-3, 3, 25), np.linalg.qr(rng.normal(size=(2, 2)))[0]
    heights = knots**2 + rng.normal(size=(2, 25)) / 2

    def fun(x):
        return sum(np.interp(t, knots, row) for t, row in zip(turn @ x, heights, strict=True))

    result = solve(fun, rng.uniform(-1.5, 1.5, 2))
    assert result.success, result.message
    assert min(fun(result.x + move) for move in 1e-3 * np.r_[turn, -turn]) > result.fun - 1e-6


@given
def test_infeasible_and_unbounded_problems(has_gradients):
    beyond = (lambda x: x[0] + x[1] - 5, lambda _: np.ones(2))
    result = run(has_gradients, *distance_to(0), [0.3, -1.0], ineq=[L1_BALL, beyond])
    assert (result.status, result.kink) == (Status.INFEASIBLE, False)
    valley = highest_of(lambda x: [[4, -5], [-6, 5]] @ x, lambda _: np.array([[4, -5], [-6, 5]]))
    assert run(has_gradients, *valley, [0.2, 1.0]).status == Status.UNBOUNDED


@given
@pytest.mark.parametrize("seed", range(3))
def test_a_violation_that_one_step_removes_is_no_infeasibility(has_gradients, seed):
    solution, slopes, hessians, weights = quadratics(np.random.default_rng(seed), 4, 3)
    highest, slope = pieces(solution, 1e3 * slopes, 1e3 * hessians)
    row, pull = (lambda x: -highest(x), lambda x: -slope(x)), weights @ slopes
    result = run(has_gradients, lambda x: -pull @ x, lambda _: -pull, solution + 3, ineq=[row])
    np.testing.assert_allclose(certified(result).x, solution, atol=1e-2)


def test_a_kept_constraint_with_a_kink_guards_the_objective():
    def fun(x):
        assert abs(x).sum() <= 3 + 1e-4
        return np.sum((x - [3, -2, 0.5]) ** 2)

    ball = NonlinearConstraint(lambda x: abs(x).sum(), -np.inf, 3, keep_feasible=True)
    result = solve(fun, [0.1, 0.2, 0.3], constraints=ball)
    assert result.success, result.message
    assert result.fun == pytest.approx(2.25, abs=1e-4)


def test_limits_callbacks_and_warm_starts_work_among_cuts():
    solution, slopes, hessians, weights = quadratics(np.random.default_rng(0), 4, 3)
    fun, seen = pieces(solution, slopes - weights @ slopes, hessians)[0], []
    whole = certified(solve(fun, np.zeros(4), callback=seen.append))
    np.testing.assert_array_equal(seen, whole.history.x[1:])
    assert whole.nqp > whole.nit
    for name, limit, status in ("maxiter", whole.nit - 8, 9), ("maxfev", whole.nfev - 90, 10):
        part = solve(fun, np.zeros(4), {name: limit})
        assert (part.status, part.kink) == (status, False)
        assert {"maxiter": part.nit, "maxfev": part.nfev}[name] <= limit
        assert certified(solve(fun, part.x, {"warm_start": part})).fun < 1e-6
    assert certified(solve(fun, whole.x, {"warm_start": whole})).fun < 1e-6


def test_a_kink_on_the_way_leaves_a_smooth_solution_exact():
    result = solve(lambda x: 20 * max(0, x[0] - x[1] - 1) + np.cosh(x - 4).sum(), [1.0, -3.0])
    assert result.success and not result.kink
    np.testing.assert_allclose(result.x, 4, atol=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        *(case.arguments() for case in REGULAR.values()),
        {"fun": rosen, "x0": [-1.2, 1.0, 2.0]},
        {"fun": lambda x: np.sum((x - 1) ** 6), "x0": [30.0, -7.0]},
        {"fun": lambda x: np.hypot(x, 1e-2).sum(), "x0": [3.0, -2.0]},
        {"fun": lambda x: np.logaddexp(50 * x[0], -20 * x[0]), "x0": [2.0]},
        {"fun": sum, "x0": [2.0], "constraints": {"type": "ineq", "fun": lambda x: -(x**2)}},
    ],
)
def test_smooth_functions_have_no_kink(arguments):
    result = solve(**arguments)
    assert result.success and not result.kink, result.message


def test_a_failure_returns_a_nearly_feasible_point_made_feasible():
    # Newton's steps approach the disc from outside, so the only feasible iterate is the start.
    disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    whole = solve(sum, [0.5, 0.0], constraints=disc)
    violations = whole.history.violation
    last = np.flatnonzero((violations > 1e-7) & (violations < 1e-3))[-1]
    result = solve(sum, [0.5, 0.0], {"maxiter": int(last)}, constraints=disc)
    assert result.status == Status.ITERATION_LIMIT
    assert disc["fun"](result.x) >= -1e-8
    assert result.fun == pytest.approx(-2, abs=1e-2)
