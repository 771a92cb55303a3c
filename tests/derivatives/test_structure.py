"""What is learnt of functions without derivatives saves calls."""

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from ..support import Recorder, solve


def pendulum(steps):
    """Swing a pendulum to one radian by Euler's rule, with the least effort."""
    width = 3 / steps

    def defects(z):
        angle, speed, torque = z.reshape(3, steps)
        rises = (
            np.diff(angle) - width * speed[1:],
            np.diff(speed) - width * (torque - np.sin(angle))[1:],
        )
        return np.concatenate([*rises, [angle[0], speed[0], angle[-1] - 1, speed[-1]]])

    return {
        "fun": lambda z: width * np.sum(z[2 * steps :] ** 2),
        "x0": np.zeros(3 * steps),
        "constraints": {"type": "eq", "fun": defects},
    }


def test_a_quadratic_programme_is_differenced_once():
    rng = np.random.default_rng(0)
    root, rows, target = rng.normal(size=(12, 8)), rng.normal(size=(3, 8)), rng.normal(size=12)
    result = solve(
        lambda x: np.sum((root @ x - target) ** 2),
        np.zeros(8),
        constraints={"type": "eq", "fun": lambda x: rows @ x - 1},
    )
    system = np.block([[root.T @ root, rows.T], [rows, np.zeros((3, 3))]])
    solution = np.linalg.solve(system, np.append(root.T @ target, np.ones(3)))[:8]
    np.testing.assert_allclose(result.x, solution, atol=1e-9)
    assert result.nit <= 2
    assert result.nfev <= 8 * 11 / 2 + 25
    assert result.constr_nfev[0] <= 8 + 10


def test_collocation_gets_coloured_differences_and_newtons_method():
    result = solve(**pendulum(30))
    peer = minimize(**pendulum(30), method="SLSQP", tol=1e-12)
    assert result.fun == pytest.approx(peer.fun, rel=1e-7)
    assert result.nit <= 6
    assert result.constr_nfev[0] < 4 * 90


def test_a_large_problem_in_plain_dictionaries_takes_the_sparse_path():
    result = solve(**pendulum(700))
    assert result.success, result.message
    assert result.fun == pytest.approx(solve(**pendulum(80)).fun, rel=0.1)
    assert result.solver_state["curvature"] is None
    assert result.constr_nfev[0] < 2100 / 3


def test_each_dictionary_is_differenced_in_its_own_variables():
    rows = [
        {"type": "eq", "fun": lambda x, k=k: np.exp(x[k]) + x[k + 1] - 1} for k in range(0, 40, 2)
    ]
    result = solve(lambda x: x @ x, np.ones(40), constraints=rows)
    np.testing.assert_allclose(result.x, 0, atol=1e-8)
    assert max(result.constr_nfev) < 40 + 10 * (result.nit + 2)


@pytest.mark.parametrize(
    ("fun", "solution", "gradients"),
    [(lambda x: np.sum(np.exp(x) - 2 * x), np.log(2), 16), (rosen, 1.0, 60)],
)
def test_separable_and_banded_hessians_are_measured(fun, solution, gradients):
    result = solve(fun, np.full(100, 0.9))
    np.testing.assert_allclose(result.x, solution, atol=1e-7)
    assert result.nit <= 14
    assert result.nfev <= gradients * 100


def test_variables_on_a_bound_are_seldom_differenced_but_all_at_the_end():
    costs = np.concatenate((np.zeros(4), np.linspace(5, 9, 56)))
    result = solve(
        lambda x: costs @ x + np.sum(x[:4] ** 4) + np.exp(-x.sum()),
        np.full(60, 0.01),
        bounds=[(0, 1)] * 60,
    )
    assert result.success
    assert result.nfev < 60 * 4 + 15 * result.nit
    gradient = costs + 4 * result.x**3 * (costs == 0) - np.exp(-result.x.sum())
    np.testing.assert_allclose(result.jac, gradient, atol=1e-6)


def test_a_constraint_far_from_active_is_seldom_differenced():
    far = {"type": "ineq", "fun": lambda x: 1e3 - np.sum(np.cosh(x - np.roll(x, 3) * x.sum() / 20))}
    result = solve(lambda x: rosen(x) + np.exp(-x.sum()), np.zeros(10), constraints=far)
    assert result.success
    assert result.constr_nfev[0] < result.nfev / 4


def test_a_jacobian_that_proves_constant_is_not_called_again():
    jacobian = Recorder(lambda x: np.ones(4))
    row = {"type": "eq", "fun": lambda x: x.sum() - 2, "jac": jacobian}
    result = solve(rosen, np.zeros(4), constraints=row)
    assert result.success
    assert len(jacobian.points) <= 2 < result.nit


def test_workers_give_the_serial_result():
    serial, parallel = solve(**pendulum(60)), solve(**pendulum(60), options={"workers": map})
    np.testing.assert_array_equal(parallel.history.x, serial.history.x)
    assert (parallel.nfev, parallel.constr_nfev) == (serial.nfev, serial.constr_nfev)


def test_the_first_probes_stay_on_the_starts_side_of_zero():
    fun = Recorder(lambda x: np.sum((np.sqrt(abs(x)) - 1) ** 2))
    solve(fun, [1e-3, -1e-3, 2e-3, -3e-3], {"maxiter": 0})
    assert (np.sign(fun.points) == [1, -1, 1, -1]).all()
