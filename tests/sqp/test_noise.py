"""Functions with noise or small jumps, against the solutions of their smooth parts."""

import re
import zlib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import rosen

from tests.support import solve


def noisy(fun, size):
    """Add Gaussian noise that depends on every bit of x, and grows with the value."""

    def call(x):
        values = fun(x)
        rng = np.random.default_rng(zlib.crc32(x.tobytes()))
        return values + size * (1 + abs(values)) * rng.normal(size=np.shape(values))

    return call


def stated_noise(result):
    return float(re.search(r"about (\S+) in the objective", result.message)[1])


@pytest.mark.parametrize("size", [1e-8, 1e-6, 1e-4])
def test_the_accuracy_follows_the_noise_and_is_stated(size):
    def fun(x):
        return np.sum(np.exp(x) - [1, 2, 3] * x)

    result = solve(noisy(fun, size), [2.0, -1.0, 0.0])
    assert result.success and not result.kink, result.message
    assert fun(result.x) - fun(np.log([1, 2, 3])) < 100 * size
    assert size < stated_noise(result) < 100 * size


def test_many_noisy_equalities_hold_within_their_noise():
    weights = np.linspace(1, 2, 30)

    def rows(x):
        return x[1:] - x[:-1]

    result = solve(
        noisy(lambda x: np.sum(weights * (x - weights) ** 2), 1e-6),
        np.linspace(-50, 50, 30),
        constraints={"type": "eq", "fun": noisy(rows, 1e-6)},
    )
    assert result.success, result.message
    assert abs(rows(result.x)).max() < 2e-5
    np.testing.assert_allclose(result.x, weights @ weights / weights.sum(), atol=1e-2)


def test_each_variable_gets_a_step_for_its_own_curvature():
    def fun(x):
        return np.exp(200 * x[0]) - 400 * x[0] + 1e-2 * (x[1] - 3) ** 2

    result = solve(noisy(fun, 1e-7), [0.0, 0.0])
    assert result.success, result.message
    assert fun(result.x) - fun([np.log(2) / 200, 3]) < 1e-4


@pytest.mark.parametrize("hessian", ["auto", "bfgs"])
@pytest.mark.parametrize("seed", range(4))
def test_small_jumps_do_not_stop_a_descent(hessian, seed):
    rng = np.random.default_rng(seed)
    normal = 30 * rng.normal(size=3)
    result = solve(
        lambda x: rosen(x) / 10 + 1e-3 * (0.618 * np.floor(normal @ x) % 1),
        rng.uniform(0, 2, 3),
        {"hessian": hessian},
    )
    assert result.success, result.message
    assert rosen(result.x) / 10 < 3e-3


def test_a_fit_through_an_adaptive_integrator():
    times = np.linspace(0, 6, 15)

    def swing(p, **tolerances):
        def rates(_, y):
            return y[1], -p[0] * np.sin(y[0]) - p[1] * y[1]

        return solve_ivp(rates, (0, 6), [1.0, 0.0], t_eval=times, **tolerances).y[0]

    seen = swing([2.0, 0.3], rtol=1e-10, atol=1e-10)
    result = solve(lambda p: np.sum((swing(p) - seen) ** 2), [1.5, 0.6], bounds=[(0, 5)] * 2)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [2, 0.3], atol=1e-2)


@pytest.mark.parametrize("height", [100.0, 1e300])
def test_a_wall_is_neither_crossed_nor_taken_for_noise(height):
    result = solve(lambda x: np.sum((x - 2) ** 2) + height * (x[0] + 2 * x[1] > 2), [-1.0, -0.5])
    assert result.x[0] + 2 * result.x[1] <= 2
    assert not result.success or result.fun == pytest.approx(3.2, abs=1e-3)


@pytest.mark.parametrize("weight", [1e3, 1e4, 1e5])
def test_the_message_names_noise_that_a_steep_variable_would_dwarf(weight):
    result = solve(noisy(lambda x: weight * (x[0] - 1) ** 2 + (x[1] - 2) ** 2, 1e-7), [1.5, 0.5])
    assert result.success and "Noise or jumps of about" in result.message
