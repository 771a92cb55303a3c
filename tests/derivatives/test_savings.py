"""What a caller knows must pay: a gradient, a good start, an earlier result."""

import numpy as np
import pytest

from tests.support import REGULAR, Recorder, constraint, jacobian_of, solve

SIZE = 12
BUDGET = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: np.ones(x.size)}


def calls(result):
    return result.nfev + result.njev


def portfolio(seed, aversion=3.0):
    """A quadratic on a plane, and its minimiser by the KKT equations."""
    rng = np.random.default_rng(seed)
    factors, gain = rng.normal(size=(2 * SIZE, SIZE)), rng.normal(size=SIZE)
    risk, ones = aversion * factors.T @ factors / SIZE, np.ones((1, SIZE))
    best = np.linalg.solve(np.block([[risk, ones.T], [ones, 0]]), np.append(gain, 1))[:SIZE]
    return lambda x: x @ risk @ x / 2 - gain @ x, best


@pytest.mark.parametrize("seed", range(3))
def test_a_quadratic_program_with_a_gradient_takes_a_step_or_two(seed):
    fun, best = portfolio(seed)
    result = solve(fun, np.zeros(SIZE), jac=jacobian_of(fun), constraints=BUDGET)
    np.testing.assert_allclose(result.x, best, atol=1e-7)
    assert result.success and result.nit <= 3


def test_a_separable_function_with_a_gradient_takes_newton_steps():
    best, weights = np.linspace(-1, 1, 40), np.geomspace(0.01, 100, 40)

    def fun(x):
        return weights @ np.cosh(x - best)

    result = solve(fun, np.zeros(40), jac=jacobian_of(fun))
    np.testing.assert_allclose(result.x, best, atol=1e-5)
    assert result.success and result.nit <= 6 and calls(result) <= 30


@pytest.mark.parametrize("level", ["values", "gradients"])
def test_the_cost_falls_as_the_start_nears_the_solution(level):
    case, costs = REGULAR["hs71"], []
    best = case.solve("hessians", tol=1e-12).x
    for share in (1.0, 1e-3, 0.0):
        result = solve(**case.arguments(level) | {"x0": best + share * (case.x0 - best)})
        np.testing.assert_allclose(result.x, best, atol=1e-6)
        assert result.success and not result.kink
        costs.append(calls(result))
    assert costs[0] > costs[1] > costs[2]


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_warm_start_keeps_a_quadratic_model_whose_linear_term_has_changed(has_gradient):
    fun, _ = portfolio(0)
    tilt = np.linspace(-0.2, 0.2, SIZE)

    def solved(fun, x0, options):
        jac = jacobian_of(fun) if has_gradient else None
        return solve(fun, x0, options, jac=jac, constraints=BUDGET)

    earlier = solved(fun, np.zeros(SIZE), {})
    plain = solved(lambda x: fun(x) + tilt @ x, earlier.x, {})
    warm = solved(lambda x: fun(x) + tilt @ x, earlier.x, {"warm_start": earlier})
    assert plain.success and warm.success
    np.testing.assert_allclose(warm.x, plain.x, atol=1e-6)
    assert calls(warm) <= 0.6 * calls(plain)


CHANGES = {
    "linear to quadratic": (lambda x: x.sum(), lambda x: np.sum((x - 0.3) ** 2)),
    "another quadratic": (lambda x: x @ x, lambda x: np.sum(np.cumsum(x - 0.3) ** 2)),
    "quadratic to quartic": (lambda x: x @ x, lambda x: np.sum((x - 0.3) ** 2 + (x - 0.3) ** 4)),
    "separable to coupled": (
        lambda x: np.cosh(x).sum(),
        lambda x: np.cosh(np.cumsum(x - 0.3)).sum(),
    ),
    "more variables matter": (lambda x: np.cosh(x[0]), lambda x: np.cosh(x - 0.3).sum()),
}


@pytest.mark.parametrize("level", ["values", "gradients"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_lesson_that_no_longer_holds_is_dropped(change, level):
    result = None
    for fun, row in zip(CHANGES[change], [lambda x: 9 - x[0], lambda x: 9 - x @ x], strict=True):
        result = solve(
            fun,
            np.full(6, 0.8),
            {"warm_start": result},
            jac=jacobian_of(fun) if level == "gradients" else None,
            bounds=[(-1, 1)] * 6,
            constraints=constraint("ineq", row, level),
        )
    assert result.success
    np.testing.assert_allclose(result.x, 0.3, atol=1e-5)


def test_the_default_step_of_slsqp_counts_as_none_when_rounded():
    given, default = (REGULAR["hs71"].solve(**options) for options in ({"eps": 1.5e-8}, {}))
    np.testing.assert_array_equal(given.history.x, default.history.x)


@pytest.mark.parametrize("step", [0.1, 1e-3, 1e-12])
def test_any_other_step_is_used_but_does_not_stall_the_end(step):
    case = REGULAR["hs71"]
    fun = Recorder(lambda x: case.fun(x) + np.cosh(x - case.solution).sum())
    result = solve(**case.arguments() | {"fun": fun}, options={"eps": step})
    moves = abs(np.array(fun.points) - case.x0).max(axis=1)
    assert np.isclose(moves, step, rtol=1e-2, atol=0).any()
    assert result.success
    assert result.fun == pytest.approx(fun(np.array(case.solution)), rel=1e-7)


@pytest.mark.parametrize("level", ["values", "gradients"])
def test_stop_iteration_leaves_as_itself_from_any_call(level):
    arguments = REGULAR["hs71"].arguments(level)
    whole = solve(**arguments)
    for budget in range(whole.nfev):
        left = iter(range(budget))
        with pytest.raises(StopIteration):
            solve(**arguments | {"fun": lambda x, left=left: 0 * next(left) + arguments["fun"](x)})
