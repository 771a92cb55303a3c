"""Functions are called only where they are allowed to be."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.special import xlogy

from tests.support import LEVELS, REGULAR, Case, Recorder, solve


@pytest.mark.parametrize("hessian", ["auto", "finite-difference", "numdifftools", "bfgs"])
@pytest.mark.parametrize("level", ["values", "gradients"])
@pytest.mark.parametrize("variant", ["auto", "sqp-mh-ep"])
def test_no_call_is_outside_the_bounds_or_repeated(variant, level, hessian):
    case = REGULAR["hs71"]
    given = case.arguments(level) | {"x0": [-3.0, 9.0, 5.0, 1.0]}
    recorders = []
    for source in (given, *given["constraints"]):
        for key in {"fun", "jac"} & set(source):
            source[key] = Recorder(source[key])
            recorders.append(source[key])
    result = solve(**given, options={"hessian": hessian, "variant": variant})
    np.testing.assert_allclose(result.x, case.solution, atol=1e-5)
    assert result.nfev == len(given["fun"].points)
    given["fun"].points.pop()  # The last call returns to the result.
    for points in (np.array(recorder.points) for recorder in recorders):
        assert ((points >= 1) & (points <= 5)).all()
        assert len(np.unique(points, axis=0)) == len(points)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("start", [[0.25] * 4, [0.97, 0.01, 0.01, 0.01]])
def test_entropy_at_its_bounds(start, has_gradient):
    costs = np.array([0.0, 1.0, 3.0, 9.0])
    with np.errstate(all="ignore"):
        result = solve(
            lambda x: x @ np.log(x) + costs @ x,
            start,
            jac=(lambda x: np.log(x) + 1 + costs) if has_gradient else None,
            bounds=[(0, 1)] * 4,
            constraints=LinearConstraint(np.ones(4), 1, 1),
        )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, np.exp(-costs) / np.exp(-costs).sum(), rtol=1e-4)


# Over the simplex, each of these has its minimum at p. The second entry is the gradient.
SINGULAR = {
    "entropy": (lambda x, p: xlogy(x, x / p), lambda x, p: np.log(x / p) + 1),
    "likelihood": (lambda x, p: -p * np.log(x), lambda x, p: -p / x),
    "root": (lambda x, p: -np.sqrt(p * x), lambda x, p: -np.sqrt(p / x) / 2),
    "reciprocal": (lambda x, p: np.where(x > 0, p**2 / x, np.nan), lambda x, p: -((p / x) ** 2)),
}


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("edge", ["lower", "upper", "none"])
@pytest.mark.parametrize("name", SINGULAR)
def test_a_solution_with_tiny_entries_beside_a_singularity(name, edge, has_gradient):
    term, slope = SINGULAR[name]
    p = np.logspace(0, -7, 8) / np.logspace(0, -7, 8).sum()
    shift, sign = (1, -1) if edge == "upper" else (0, 1)
    with np.errstate(all="ignore"):
        result = solve(
            lambda x: term(shift + sign * x, p).sum(),
            np.full(8, shift + sign / 8),
            jac=(lambda x: sign * slope(shift + sign * x, p)) if has_gradient else None,
            bounds=None if edge == "none" else [(0, 1)] * 8,
            constraints={"type": "eq", "fun": lambda x: np.sum(shift + sign * x) - 1},
        )
    assert result.success, result.message
    assert result.nit <= 150
    np.testing.assert_allclose(shift + sign * result.x, p, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("n", [2, 3, 6, 8])
@pytest.mark.parametrize("floor", [1e-12, 1e-13])
def test_a_pole_just_beyond_a_bound_is_no_jump(floor, n, has_gradient):
    term, slope = SINGULAR["reciprocal"]
    p = np.logspace(0, -7, n) / np.logspace(0, -7, n).sum()
    result = solve(
        lambda x: term(x, p).sum(),
        np.full(n, 1 / n),
        jac=(lambda x: slope(x, p)) if has_gradient else None,
        bounds=[(floor, None)] * n,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
    )
    assert result.success, result.message
    assert result.fun == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("level", LEVELS)
def test_nan_shortens_the_step(level):
    case = Case(lambda x: x[0] - np.log(x[0]) + np.sqrt(x[1]) + 1 / x[1], [30.0, 20.0])
    with np.errstate(all="ignore"):
        result = case.solve(level)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 2 ** (2 / 3)], atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_kept_linear_rows_hold_at_every_call(seed):
    rng = np.random.default_rng(seed)
    rows, target = rng.normal(size=(5, 4)), rng.normal(size=4) * 3
    fun, sphere = Recorder(lambda x: np.cosh(x - target).sum()), Recorder(lambda x: x @ x)
    curved = NonlinearConstraint(sphere, 1, 4)
    start = rng.normal(size=4) * (3 if seed % 2 else 1e-3)
    kept = LinearConstraint(rows, ub=1, keep_feasible=True)
    result = solve(fun, start, constraints=[kept, curved])
    assert result.success, result.message
    assert (np.array(fun.points + sphere.points) @ rows.T <= 1).all()
    free = solve(fun, result.x, constraints=[LinearConstraint(rows, ub=1), curved])
    assert free.fun == pytest.approx(result.fun, abs=1e-7)


@pytest.mark.parametrize("name", ["rosenbrock in a disc", "hs71"])
def test_kept_nonlinear_rows_hold_at_every_iterate(name):
    case = REGULAR[name]
    rows = [NonlinearConstraint(case.ineq[0], 0, np.inf, keep_feasible=True)]
    rows += [NonlinearConstraint(fun, 0, 0) for fun in case.eq]
    result = solve(case.fun, case.x0, bounds=case.bounds, constraints=rows)
    assert result.success, result.message
    assert min(map(case.ineq[0], result.history.x)) >= 0
    np.testing.assert_allclose(result.x, case.solution, atol=1e-6)


@pytest.mark.parametrize("size", [2, 8])
def test_a_start_at_zero_where_the_given_gradient_is_infinite(size):
    term, slope = SINGULAR["root"]
    p = np.arange(1, size + 1) / np.arange(1, size + 1).sum()
    with np.errstate(all="ignore"):
        result = solve(
            lambda x: term(x, p).sum(),
            np.zeros(size),
            jac=lambda x: slope(x, p),
            bounds=[(0, 1)] * size,
            constraints={"type": "ineq", "fun": lambda x: 1 - x.sum()},
        )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, p, rtol=1e-5)
