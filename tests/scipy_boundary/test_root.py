import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

from scipy_critsqp import Status, root
from tests.support import Recorder, jacobian_of


def singular(x):
    return np.array([np.expm1(x[0]) ** 2 + np.sin(x[1]), np.expm1(x[1]) + x[0] * x[1]])


def regular(x, level=2.0):
    return np.array([x @ x - level, np.exp(x[0] - 1) - x[1]])


def test_rates_are_a_half_and_a_quarter():
    runs = [
        root(singular, [0.5, 0.1], (), jacobian_of(singular), 0, options=options)
        for options in ({"extrapolation": "double", "maxiter": count} for count in (11, 12))
    ]
    assert runs[1].x[0] / runs[0].x[0] == pytest.approx(1 / 2, abs=0.01)
    assert runs[1].x_extrapolated[0] / runs[0].x_extrapolated[0] == pytest.approx(1 / 4, abs=0.01)
    assert runs[1].status == Status.ITERATION_LIMIT


@pytest.mark.parametrize("jac", [None, jacobian_of(singular), "3-point", "cs"])
def test_acceleration_gives_more_digits_in_fewer_iterations(jac):
    fast, doubled, plain = (
        root(singular, [0.5, 0.1], jac=jac, options={"extrapolation": choice})
        for choice in ("auto", "double", "off")
    )
    assert fast.success and doubled.success and plain.success
    assert doubled.extrapolated
    assert max(fast.nit, doubled.nit) < plain.nit
    assert abs(fast.x).max() < 1e-7 < abs(plain.x).max()


@pytest.mark.parametrize("order", [2, 3, 4])
def test_roots_of_any_order(order):
    result = root(lambda x: np.expm1(x - 1) ** order, 2.0, jac="cs")
    assert result.success
    assert result.nit <= 15
    np.testing.assert_allclose(result.x, [1], atol=1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_regular_equations_agree_with_scipy_in_any_units(scale):
    result = root(lambda x, level: scale * regular(x, level), [3.0, 0.0], args=3.0)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, optimize.root(regular, [3, 0], args=3.0).x, atol=1e-7)


def test_every_form_of_jacobian():
    jacobian = jacobian_of(regular)
    fun = Recorder(lambda x: (regular(x), jacobian(x)))
    paired = root(fun, [2, 1], jac=True)
    assert paired.nfev == len(fun.points)
    for result in (paired, root(regular, [2, 1], jac=lambda x: sparse.csr_array(jacobian(x)))):
        np.testing.assert_allclose(result.x, [1, 1], atol=1e-8)
        np.testing.assert_array_equal(result.fun, regular(result.x))


def test_systems_that_are_not_square_or_have_dependent_rows():
    tall = root(lambda x: [x[0] ** 2 - 4, x[0] ** 3 - 8], [5.0])
    np.testing.assert_allclose(tall.x, [2])
    for fun in (lambda x: x @ x - 1, lambda x: [x @ x - 1] * 2):
        result = root(fun, [3.0, 4.0])
        assert result.success
        np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-6)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("seed", range(20))
def test_a_singular_linear_system_gives_the_nearest_solution(seed, storage):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 30)
    rank = rng.integers(1, size)
    matrix = rng.normal(size=(size, rank)) @ rng.normal(size=(rank, size))
    target = matrix @ rng.normal(size=size)
    result = root(lambda x: matrix @ x - target, np.zeros(size), jac=lambda x: storage(matrix))
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.pinv(matrix, 1e-10) @ target, atol=1e-8)


@pytest.mark.parametrize("copy", [lambda r: 3.7 * r, lambda r: 1e-9 * r, np.arcsinh])
def test_rows_that_are_dependent_but_for_the_error_of_differences(copy):
    result = root(lambda x: [x @ x - 1, copy(x @ x - 1)], [0.9, 1.2])
    assert result.success
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-6)


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_units_do_not_change_the_rank(storage):
    matrix = np.array([[1e-20], [1.0]]) * [[1.0, 2.0], [3.0, 1.0]] * [1.0, 1e-20]
    result = root(lambda x: matrix @ (x - [1, 1e20]), [0.0, 0.0], jac=lambda x: storage(matrix))
    np.testing.assert_allclose(result.x, [1, 1e20])


def test_inconsistent_equations_end_at_their_least_squares_point():
    result = root(lambda x: [x[0] - 1, 10 * (x[0] - 2)], [0.0])
    assert result.status == Status.NO_PROGRESS
    np.testing.assert_allclose(result.x, [201 / 101])


@pytest.mark.parametrize("extrapolation", ["auto", "off", "double"])
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_nan_is_never_a_root(order, extrapolation):
    def fun(x):
        with np.errstate(invalid="ignore"):
            return [x[0] - 1, np.log(x[1])][order]

    result = root(fun, [0.0, 5.0], options={"extrapolation": extrapolation})
    assert result.success
    np.testing.assert_allclose(result.x, [1, 1])


def test_the_line_search_tames_newtons_method():
    result = root(np.arctan, 10.0)
    assert result.success
    assert result.history.step_length[1] < 1
    assert (np.diff(result.history.residual) < 0).all()


@pytest.mark.parametrize("scale", [1.0, 1e-12])
def test_no_root_is_no_success(scale):
    result = root(lambda x: scale * (x**2 + 1), 0.7)
    assert result.status == Status.NO_PROGRESS
    assert "no root" in result.message


def test_limits_callbacks_and_pickles():
    def stop(x, residuals):
        np.testing.assert_array_equal(residuals, regular(x))
        raise StopIteration

    stopped = pickle.loads(pickle.dumps(root(regular, [3, 0], callback=stop)))
    assert (stopped.status, stopped.nit) == (Status.CALLBACK, 1)
    limited = root(regular, [3, 0], options={"maxfev": 5})
    assert (limited.status, limited.nfev) == (Status.EVALUATION_LIMIT, 5)
    assert root(lambda x: [np.nan], 1.0).status == Status.NOT_FINITE


def test_bad_input():
    with pytest.raises(ValueError, match=r"x0\[1\] is NaN"):
        root(regular, [1, np.nan])
    with pytest.raises(ValueError, match=r"`jac`.*shape \(2, 2\)"):
        root(regular, [2, 1], jac=lambda x: np.eye(3))
    with pytest.warns(optimize.OptimizeWarning, match="maxiter"):
        root(regular, [2, 1], options={"maxitr": 3})
