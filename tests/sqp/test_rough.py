"""Walls, heavy penalties, noisy gradients and objectives that differ at every call."""

import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_critsqp import Status
from tests.properties.problems import absolute
from tests.support import jacobian_of, solve

BEYOND = [np.inf, np.nan, 1e10]


def bowl(seed):
    """A convex function that is not quadratic, with its minimiser."""
    rng = np.random.default_rng(seed)
    size = 2 + seed % 4
    mixing, best = rng.normal(size=(size + 2, size)), rng.normal(size=size)
    return lambda x: np.sum(np.sqrt(1 + (mixing @ (x - best)) ** 2)), best


@pytest.mark.parametrize("beyond", BEYOND)
@pytest.mark.parametrize("room", [0.0, 1.3])
@pytest.mark.parametrize("seed", range(3))
def test_a_wall_in_one_variable_acts_as_a_bound(seed, room, beyond):
    fun, best = bowl(seed)
    wall, start = best[0] + 0.6, np.append(best[0] + 0.6 + room, best[1:] + 1)
    bounds = [(wall, None)] + [(None, None)] * (best.size - 1)
    peer = minimize(fun, start, bounds=bounds, method="SLSQP", tol=1e-12)
    result = solve(lambda x: fun(x) if x[0] >= wall else beyond, start)
    assert result.success
    assert result.fun == pytest.approx(peer.fun, abs=1e-6)
    assert "x[0]" in result.message


@pytest.mark.parametrize("beyond", BEYOND)
@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("start", [0.0, -1.0, 0.3])
def test_a_step_may_land_exactly_on_a_wall(start, has_gradient, beyond):
    target = np.array([3.0, -2.0, 0.5])
    result = solve(
        lambda x: np.sum((x - target) ** 2) if x[1] >= -1 else beyond,
        [0.0, start, 0.0],
        jac=(lambda x: 2 * (x - target)) if has_gradient else None,
    )
    assert result.success
    np.testing.assert_allclose(result.x, [3, -1, 0.5], atol=1e-6)


def test_a_wall_is_noticed_as_soon_as_it_cuts_steps():
    fun, best = bowl(1)
    start = np.append(best[0] + 0.6 + 1.3, best[1:] + 1)
    result = solve(lambda x: fun(x) if x[0] >= best[0] + 0.6 else np.inf, start)
    assert result.success and result.nfev <= 170


@pytest.mark.parametrize("beyond", BEYOND)
def test_a_slanting_wall_is_named_with_its_remedy(beyond):
    result = solve(lambda x: np.cosh(x) @ [1, 3] if x.sum() >= 1 else beyond, [3.0, 0.5])
    assert result.status == Status.NO_PROGRESS
    assert "infinite" in result.message and "constraint" in result.message


def test_a_wall_that_ends_further_on_is_no_bound_there():
    def fun(x):
        return np.inf if x[0] < 1 and x[1] > 0 else np.cosh(x[0] + 3) + np.cosh(x[1] + 1)

    result = solve(fun, [1.1, 3.0])
    assert result.success
    np.testing.assert_allclose(result.x, [-3, -1], atol=1e-5)


def penalised(weight, power):
    """The distance from a point to the unit sphere or ball, by a penalty."""
    target = np.array([2.0, -1.0, 2.0])

    def fun(x):
        excess = x @ x - 1
        return (x - target) @ (x - target) + weight * (excess * (excess.real > 0)) ** power

    return fun, target / 3


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize(("weight", "power"), [(1e6, 1), (1e6, 2)])
def test_the_valley_of_a_heavy_penalty_is_followed(weight, power, has_gradient):
    fun, best = penalised(weight, power)
    result = solve(fun, [-0.5, 0.3, 0.1], jac=jacobian_of(fun) if has_gradient else None)
    assert result.success
    np.testing.assert_allclose(result.x, best, atol=3e-3)
    assert result.fun == pytest.approx(4.0, abs=1e-4)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize(("weight", "power"), [(1e11, 2), (1e6, 1), (3e4, 1)])
def test_a_valley_too_narrow_to_follow_ends_early_and_is_named(weight, power, has_gradient):
    def fun(x):
        return x @ [1.0, 2.0] + weight * absolute(x @ x - 1) ** power

    result = solve(fun, [0.7, 0.9], jac=jacobian_of(fun) if has_gradient else None)
    assert result.status == Status.NO_PROGRESS and result.nit < 600
    assert "valley" in result.message and "constraint" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_a_gradient_with_noise_leads_to_the_minimum_within_it(seed):
    fun, best = bowl(seed)
    gradient, waves = jacobian_of(fun), 1e11 * np.sqrt(2.0 + np.arange(best.size))
    result = solve(
        lambda x: fun(x) + 1e-6 * np.sin(waves @ x),
        best + 2,
        jac=lambda x: gradient(x) + 1e-4 * np.sin(waves @ x + waves),
    )
    assert result.success
    assert fun(result.x) - fun(best) < 3e-5


def test_sampling_noise_ends_within_a_few_deviations_of_the_minimum():
    deviation, gaps = 0.03, []
    for seed in range(8):
        (fun, best), rng = bowl(seed), np.random.default_rng(seed)
        result = solve(lambda x, f=fun, rng=rng: f(x) + deviation * rng.normal(), best + 2)
        gaps += [fun(result.x) - fun(best)] * result.success
    assert len(gaps) >= 7 and max(gaps) < 6 * deviation


def test_a_sharp_bend_is_not_taken_for_noise():
    """Beside its minimum a tiny residual norm bends within the spacing that measures noise."""
    times = np.linspace(-1, 1, 9)
    design = np.vander(times, 3)
    data = design @ [0.3, -0.2, 0.1] + 1e-5 * np.cos(7 * times)
    least = np.sqrt(np.linalg.lstsq(design, data, rcond=None)[1][0])
    result = solve(lambda p: np.linalg.norm(design @ p - data), np.zeros(3))
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-3)
