"""`autodiff`, against the real libraries and derivatives worked out by hand."""

import math
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from scipy_critsqp import check_derivatives, critsqp
from scipy_critsqp._derivatives.autodiff import differentiated
from scipy_critsqp._functions.callbacks import Callbacks, Scheme

MODULES = {"jax": "jax.numpy", "torch": "torch", "autograd": "autograd.numpy"}
X = np.array([0.3, -0.7])


@pytest.fixture(params=MODULES)
def library(request):
    return request.param


@pytest.fixture
def xp(library):
    return pytest.importorskip(MODULES[library])


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def solve(library, fun, x0=X, options=(), **arguments):
    options = {"autodiff": library, **dict(options)}
    return minimize(fun, x0, method=critsqp, options=options, **arguments)


def completed(library, fun, x=X, **given):
    """Return `fun` as a constraint, with its derivatives."""
    objective = Callbacks("objective", lambda x: x[0])
    return differentiated(library, objective, [Callbacks("constraint 0", fun, **given)], x)[1][0]


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def test_derivatives_have_double_precision(library, xp):
    given = completed(library, lambda x: [xp.exp(x[0]) * x[1], (xp.sin(x), 2), x[0] / 3])
    (a, b), e, v = X, math.exp(X[0]), np.array([2.0, 3.0, 5.0, 7.0, 11.0])
    assert_allclose(given.fun(X), [e * b, *np.sin(X), 2, a / 3], rtol=1e-15)
    jacobian = [[e * b, e], [np.cos(a), 0], [0, np.cos(b)], [0, 0], [1 / 3, 0]]
    assert_allclose(given.jac(X), jacobian, rtol=1e-15)
    hessian = [[2 * e * b - 3 * np.sin(a), 2 * e], [2 * e, -5 * np.sin(b)]]
    assert_allclose(given.hess(X, v), hessian, rtol=1e-14)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fun", "jacobian"),
    [(lambda x: 1, [[0, 0]]), (lambda x: x, np.eye(2)), (lambda x: [], np.empty((0, 2)))],
    ids=["constant", "linear", "empty"],
)
def test_functions_without_curvature(library, xp, fun, jacobian):
    given = completed(library, fun)
    assert_array_equal(given.jac(X), jacobian)
    assert_array_equal(given.hess(X, np.ones(len(jacobian))), np.zeros((2, 2)))


@pytest.mark.filterwarnings("error")
def test_solve_with_any_args_and_no_use_for_workers(library, xp):
    def fun(x, model, label):
        return model.weight * xp.sum(x) if label == "sum" else None

    def never(task, jobs):
        raise AssertionError("nothing is to be sent to workers")

    disc = {"type": "ineq", "fun": lambda x, d: d["r2"] - xp.sum(x**2), "args": ({"r2": 2},)}
    constraints = [disc, LinearConstraint([[1, -1]], -5, 5)]
    args = SimpleNamespace(weight=3), "sum"
    options = {"workers": never, "hessian": "bfgs"}
    result = solve(library, fun, args=args, constraints=constraints, options=options)
    assert result.success
    assert_allclose(result.x, [-1, -1], atol=1e-7)
    assert_allclose(result.multipliers[0], 1.5, atol=1e-6)
    assert result.nhev > 0
    assert result.constr_nhev[0] > 0


def test_what_is_given_is_kept(library, xp):
    def fun(x):
        return xp.sum(x**3)

    with_jac = completed(library, fun, jac=lambda x, *args: [7.0, 8.0])
    assert_array_equal(with_jac.jac(X), [7, 8])
    assert_allclose(with_jac.hess(X, np.ones(1)), np.diag(6 * X))
    with_hess = completed(library, fun, hess=lambda x, v: xp.diag(xp.exp(x)) * v[0])
    assert_allclose(with_hess.jac(X), [3 * X**2])
    assert_allclose(with_hess.hess(X, np.ones(1)), np.diag(np.exp(X)), rtol=1e-15)


def test_jac_true_gets_a_hessian(library, xp):
    result = solve(library, lambda x: (xp.sum(xp.exp(x) - 2 * x), xp.exp(x) - 2), jac=True)
    assert_allclose(result.x, np.log(2), atol=1e-7)
    assert result.nhev > 0


@pytest.mark.filterwarnings("ignore:Converting a tensor")
def test_untraceable_function_with_its_jacobian_is_used_as_given(library, xp):
    wall = {
        "type": "ineq",
        "fun": lambda x: 1 - math.exp(x[0]),
        "jac": lambda x: [-math.exp(x[0]), 0],
    }
    result = solve(library, bowl, constraints=wall, options={"workers": 2})
    assert result.success
    assert_allclose(result.x, [0, 2], atol=1e-7)
    assert result.constr_nhev == [0]


def test_large_problems_get_products_and_sparse_jacobians(library, xp):
    x = np.linspace(1, 2, 1001)
    v = np.cos(np.arange(300.0))
    truth = sparse.diags_array([x[1:301], x[:300]], offsets=[0, 1], shape=(300, 1001)).tocsr()
    constraints = [
        Callbacks("chain", lambda x: x[:300] * x[1:301], scheme=Scheme(sparsity=pattern))
        for pattern in (None, truth != 0)
    ]
    objective = Callbacks("objective", lambda x: xp.sum(x**3))
    objective, constraints = differentiated(library, objective, constraints, x)
    assert objective.hess is None
    assert_allclose(objective.hessp(x, x), 6 * x**2)
    assert_allclose(objective.jac(x), [3 * x**2])
    for chain in constraints:
        assert_allclose(chain.jac(x).toarray(), truth.toarray())
    assert chain.hess is None
    assert_allclose(chain.hessp(x, v, x), v @ truth, atol=1e-14)


@pytest.mark.filterwarnings("ignore:Converting a tensor")
@pytest.mark.parametrize(
    "fun",
    [lambda x: x[0] + math.exp(x[1]), lambda x: x[0] + float(x[1]) ** 2],
    ids=["math", "float"],
)
def test_untraceable_function_is_named_with_a_remedy(library, xp, fun):
    with pytest.raises(TypeError, match=rf"constraint 0: .*Write it with {MODULES[library]} "):
        solve(library, bowl, np.zeros(2), constraints=NonlinearConstraint(fun, 0, 1))


@pytest.mark.parametrize("kind", [ValueError, TypeError, ZeroDivisionError])
def test_own_exception_passes_unchanged(library, xp, kind):
    error = kind("mine")

    def fun(x):
        if xp.sum(x) > 0:
            raise error
        return bowl(x)

    with pytest.raises(kind) as caught:
        solve(library, fun, np.ones(2))
    assert caught.value is error


def test_missing_package(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        solve(library, bowl)


def test_checker_calls_functions_as_the_solver_does(library, xp):
    arguments = {"fun": lambda x: xp.sum(xp.sin(x)), "x0": X, "options": {"autodiff": library}}
    assert check_derivatives(jac=xp.cos, **arguments)
    assert not check_derivatives(jac=xp.sin, **arguments)


def test_jax_traces_once_and_keeps_its_settings():
    jnp = pytest.importorskip("jax.numpy")
    before, traces = jnp.ones(1).dtype, []

    def fun(x):
        traces.append("fun")
        return jnp.sum(jnp.exp(x) - 2 * x)

    def rows(x):
        traces.append("rows")
        return [0.5 - x @ x, x[0] + 1]

    result = solve("jax", fun, constraints={"type": "ineq", "fun": rows})
    assert_allclose(result.x, 0.5, atol=1e-7)
    assert result.nit > 2
    assert traces == ["fun", "rows"]
    assert jnp.ones(1).dtype == before


@pytest.mark.parametrize("fun", [lambda x: x[0] if x[0] > 0 else -x[0], lambda x: np.exp(x).sum()])
def test_jax_refuses_branches_and_numpy(fun):
    pytest.importorskip("jax")
    with pytest.raises(TypeError, match=r"the objective .*jnp\.where"):
        solve("jax", fun)


def test_torch_calls_once_for_each_point_and_keeps_its_settings(torch):
    seen, weight = [], torch.nn.Parameter(torch.tensor(1.0))

    def fun(x):
        seen.append(x)
        x -= torch.tensor([0.1, 0.2])
        return weight * torch.cosh(x).sum()

    with torch.no_grad():
        result = solve("torch", fun)
    assert_allclose(result.x, [0.1, 0.2], atol=1e-8)
    assert all(x.dtype == torch.float64 for x in seen)
    assert len(seen) <= result.nfev + result.nhev
    assert torch.get_default_dtype() == torch.float32
    assert weight.grad is None


def test_torch_dtype_survives_threads(torch):
    threads = [threading.Thread(target=solve, args=("torch", bowl)) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.filterwarnings("ignore:Converting a tensor", "ignore:__array_wrap__")
@pytest.mark.parametrize("way", ["item", "detach", "data", "tensor", "numpy", "float32"])
def test_torch_values_that_leave_the_graph_are_found(torch, way):
    single = torch.ones(2)
    lost = {
        "item": lambda x: x[0].item(),
        "detach": lambda x: x.detach().sum(),
        "data": lambda x: x.data.sum(),
        "tensor": lambda x: torch.tensor([x[0], x[1]]).sum(),
        "numpy": lambda x: np.exp(x).sum(),
        "float32": lambda x: single @ x,
    }[way]
    with pytest.raises(TypeError, match=r"the objective .*torch\.stack"):
        solve("torch", lambda x: bowl(x) + lost(x) ** 2, np.zeros(2))


def test_torch_values_may_leave_the_graph_harmlessly(torch):
    log, weight = [], torch.nn.Parameter(torch.tensor(2.0))

    class Square(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.save_for_backward(x)
            return torch.from_numpy(x.detach().numpy() ** 2)

        @staticmethod
        def backward(ctx, seed):
            return 2 * ctx.saved_tensors[0] * seed

    def fun(x):
        value = weight.item() * Square.apply(x - 1).sum()
        log.append(value.item())
        return value if value.item() >= 0 else -value

    assert_allclose(solve("torch", fun).x, 1, atol=1e-8)
