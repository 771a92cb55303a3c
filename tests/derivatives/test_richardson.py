"""Extrapolated Hessians, against analytic ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from scipy_critsqp._derivatives.differences.richardson import richardson_hessian
from scipy_critsqp._functions.budget import Budget
from scipy_critsqp._functions.callbacks import Callbacks
from scipy_critsqp._functions.function import Function
from scipy_critsqp._functions.region import Region
from scipy_critsqp._functions.workers import opened

pytestmark = pytest.mark.filterwarnings("error")
X, INF = np.array([0.5, -0.3, 1.2]), np.full(3, np.inf)
A = np.array([[1.0, 2.0, -1.0], [0.5, 0.0, 1.5]])
WEIGHTS = np.array([2.0, -3.0])


def rows(x):
    return np.exp(A @ x)


def jacobian(x):
    return rows(x)[:, None] * A


TRUTH = A.T * (WEIGHTS * rows(X)) @ A


@pytest.fixture(params=[False, True], ids=["values", "gradients"])
def measure(request):
    """Return a function that measures a Hessian, and keeps the points in its `points`."""

    def measure(fun=rows, jac=jacobian, x=X, size=1.0, region=None, weights=WEIGHTS, mapper=None):
        def recorded(callback, points):
            return lambda x: (points.append(x), callback(x))[1]

        at_fun, at_jac = [], []
        given = Callbacks("rows", recorded(fun, at_fun))
        given.jac = recorded(jac, at_jac) if request.param else None
        function = Function(given, x.size, Budget())
        function.values(x)
        region = region or Region(-INF[: x.size], INF[: x.size])
        hessian = richardson_hessian([(function, weights)], x, size + 0 * x, region, mapper)
        assert len({x.tobytes() for x in at_fun}) == len(at_fun) == function.calls
        assert len({x.tobytes() for x in at_jac}) == len(at_jac) == function.jacobian_calls
        assert_array_equal(hessian, hessian.T)
        measure.points = np.array(at_fun + at_jac)
        return hessian

    return measure


def test_accuracy_and_cost(measure):
    assert_allclose(measure(), TRUTH, atol=1e-6)
    assert len(measure.points) <= 7 * X.size**2


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_any_units(measure, scale):
    unit = np.array([1e-6, 1.0, 1e6])
    hessian = measure(
        lambda x: scale * rows(x / unit),
        lambda x: scale * jacobian(x / unit) / unit,
        X * unit,
        unit,
    )
    assert_allclose(hessian * unit * unit[:, None] / scale, TRUTH, atol=1e-6)


def test_features_far_below_the_size(measure):
    hessian = measure(
        lambda x: np.sin(1e6 * x), lambda x: 1e6 * np.cos(1e6 * x), X[:1] / 1e6, weights=np.ones(1)
    )
    assert_allclose(hessian, [[-1e12 * np.sin(0.5)]], rtol=1e-6)


def test_on_bounds_and_in_a_narrow_box(measure):
    lower, upper = X - np.array([0, 1, 1e-3]), X + np.array([1, 0, 1e-3])
    assert_allclose(measure(region=Region(lower, upper)), TRUTH, atol=1e-4)
    assert ((lower <= measure.points) & (measure.points <= upper)).all()


@pytest.mark.parametrize("free", [[1, 0, 1], [0, 0, 0]])
def test_fixed_variables_have_no_curvature(measure, free):
    assert_allclose(
        measure(region=Region(X - free, X + free)), TRUTH * np.outer(free, free), atol=1e-6
    )
    assert not (measure.points - X)[:, np.equal(free, 0)].any()


def test_in_a_corner_of_linear_rows(measure):
    walls = np.array([[1.0, 1.0, 0.0], [-1.0, 1.0, 0.0], [0.0, -1.0, 1.0]])
    assert_allclose(
        measure(region=Region(-INF, INF, walls, walls @ X)), TRUTH, atol=1e-6 * abs(TRUTH).max()
    )
    assert all((walls @ x <= walls @ X).all() for x in measure.points)


@pytest.mark.parametrize("gap", [0.0, 1e-3])
def test_nan_nearby(measure, gap):
    def inside(x):
        return 1.0 if x[0] <= X[0] + gap and x[1] <= X[1] + gap else np.nan

    hessian = measure(lambda x: inside(x) * rows(x), lambda x: inside(x) * jacobian(x))
    assert_allclose(hessian, TRUTH, atol=1e-5)


def test_nan_everywhere_else_gives_zero(measure):
    def here(x):
        return 1.0 if (x == X).all() else np.nan

    assert not measure(lambda x: here(x) * rows(x), lambda x: here(x) * jacobian(x)).any()


def test_singular_at_a_near_bound(measure):
    x, region = np.array([1e-8]), Region(np.zeros(1), INF[:1])
    hessian = measure(lambda x: x * np.log(x), lambda x: np.log(x) + 1, x, 1.0, region, np.ones(1))
    assert_allclose(hessian, [[1e8]], rtol=1e-6)


def test_single_precision(measure):
    hessian = measure(lambda x: np.float32(rows(x)), lambda x: np.float32(jacobian(x)))
    assert_allclose(hessian, TRUTH, atol=0.02 * abs(TRUTH).max())


def test_workers_change_nothing(measure):
    serial, calls = measure(), len(measure.points)
    with opened(map) as mapper:
        assert_array_equal(measure(mapper=mapper), serial)
    assert len(measure.points) == calls


def test_sum_of_functions_with_and_without_jacobians():
    given = Callbacks("rows", rows, jac=lambda x: sparse.csr_array(jacobian(x)))
    functions = [Function(g, 3, Budget()) for g in (given, Callbacks("norm", lambda x: x @ x))]
    for function in functions:
        function.values(X)
    weighted = list(zip(functions, (WEIGHTS, np.array([4.0])), strict=True))
    hessian = richardson_hessian(weighted, X, np.ones(3), Region(-INF, INF), None)
    assert_allclose(hessian, TRUTH + 8 * np.eye(3), atol=1e-6)
    assert functions[0].calls == 1
