"""The arguments that `diagnose` takes, the report it returns, and results that are no solution."""

import copy
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

from scipy_critsqp import critsqp, diagnose

DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x}
SECTORS = LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1]], [0.6, 0.4], [0.6, 0.4])
BUDGET = LinearConstraint(np.ones(4), 1, 1)


@pytest.fixture(scope="module")
def twice():
    result = minimize(sum, [3.0, 0.0], method=critsqp, constraints=[DISC, DISC])
    return result, diagnose(result, sum, constraints=[DISC, DISC])


def test_takes_the_arguments_of_minimize_in_order():
    assert list(inspect.signature(diagnose).parameters)[1:] == list(
        inspect.signature(minimize).parameters
    )
    arguments = (
        lambda x, a: a * x.sum(),
        [3.0, 0.0],
        (2.0,),
        critsqp,
        None,
        None,
        None,
        None,
        DISC,
    )
    assert diagnose(minimize(*arguments), *arguments).multipliers == pytest.approx([1.0])


@pytest.mark.parametrize(
    "derivatives",
    [
        {"jac": "3-point"},
        {"jac": lambda x: 2 * x},
        {"jac": True, "fun": lambda x: (x @ x, 2 * x)},
        {"jac": lambda x: 2 * x, "hess": lambda x: 2 * sparse.eye_array(2)},
        {"jac": lambda x: 2 * x, "hessp": lambda x, p: 2 * p},
    ],
    ids=["string", "gradient", "pair", "sparse", "product"],
)
def test_every_form_of_derivatives(derivatives):
    hyperbola = NonlinearConstraint(np.prod, 1, 5, jac=lambda x: sparse.csr_array([x[::-1]]))
    arguments = {"fun": lambda x: x @ x, "constraints": hyperbola} | derivatives
    report = diagnose(OptimizeResult(x=[1.001, 0.999]), **arguments)
    assert report.second_order_sufficient
    assert report.multipliers == pytest.approx([2, 0])


def test_autodiff_is_used():
    pytest.importorskip("autograd")
    traced = []

    def fun(x):
        traced.append(not isinstance(x, np.ndarray))
        return x[0] + x[1]

    options = {"autodiff": "autograd", "ftol": 1e-9, "unknown": 1}
    report = diagnose(OptimizeResult(x=[-1.0, -1.0]), fun, constraints=DISC, options=options)
    assert any(traced)
    assert report.second_order_sufficient


def test_no_call_leaves_the_bounds():
    lower, upper = np.array([0, 0, 2, 1]), np.array([1, 1e-3, 2, 9])

    def fun(x):
        assert (lower <= x).all() and (x <= upper).all()
        return np.exp(x[0] - x[1]) + x[2] * (x[3] - 1) ** 2

    # trust-constr may return a point just outside.
    result = OptimizeResult(x=[-1e-9, 1e-3, 2, 1.0001])
    report = diagnose(result, fun, bounds=np.c_[lower, upper])
    assert report.active == (
        "the bounds of x[2]",
        "the lower bound of x[0]",
        "the lower bound of x[3]",
        "the upper bound of x[1]",
    )
    assert report.weakly_active == ("the lower bound of x[3]",)


def test_entropy_with_a_tiny_weight_is_regular():
    costs = np.array([0.0, 1.0, 12.0])
    weights = np.exp(-costs) / np.exp(-costs).sum()
    report = diagnose(
        OptimizeResult(x=weights * (1 + 1e-4)),
        lambda x: x @ (np.log(x) + costs),
        bounds=[(0, 1)] * 3,
        constraints=LinearConstraint(np.ones(3), 1, 1),
    )
    assert (report.active, report.second_order_sufficient) == (("constraint 0",), True)


def test_removing_the_redundant_constraints_leaves_a_regular_problem():
    constraints = [SECTORS, BUDGET, BUDGET]
    result = minimize(lambda w: w @ w, np.ones(4), method=critsqp, constraints=constraints)
    report = diagnose(result, lambda w: w @ w, constraints=constraints)
    assert report.dependent[0] == ("constraint 0[0]", "constraint 0[1]", "constraint 1")
    assert report.redundant == ("constraint 1", "constraint 2")
    assert diagnose(OptimizeResult(x=result.x), lambda w: w @ w, constraints=SECTORS).licq


def test_the_report_prints_as_sentences(twice):
    text = " ".join(str(twice[1]).split())
    assert "LICQ fails and MFCQ holds" in text
    assert "Remove constraint 1" in text
    assert repr(twice[1]) == str(twice[1])
    assert max(map(len, str(twice[1]).splitlines())) <= 88
    assert "<li>Remove constraint 1" in twice[1]._repr_html_()


def test_the_report_pickles_and_holds_plain_values(twice):
    report = pickle.loads(pickle.dumps(twice[1]))
    assert str(report) == str(twice[1])
    kinds = {type(value) for value in vars(report).values()}
    assert kinds <= {bool, int, float, tuple, np.ndarray, type(None)}


def test_the_result_is_unchanged_and_the_report_repeats(twice):
    result, before = twice[0], copy.deepcopy(twice[0])
    assert str(diagnose(result, sum, constraints=[DISC, DISC])) == str(twice[1])
    assert (result.x == before.x).all() and (result.multipliers == before.multipliers).all()


@pytest.mark.parametrize("method", [critsqp, "SLSQP"], ids=["ours", "slsqp"])
def test_an_infeasible_result_names_a_violated_constraint(method):
    constraints = [DISC, {"type": "ineq", "fun": lambda x: x[0] - 3}]
    result = minimize(sum, [0.5, 0.5], method=method, constraints=constraints)
    report = diagnose(result, sum, constraints=constraints)
    violated = [f"constraint {k}" for k, c in enumerate(constraints) if c["fun"](result.x) < -1e-4]
    assert (report.stationary, report.licq) == (False, None)
    assert list(report.violated) == violated != []


@pytest.mark.parametrize("fun", [sum, lambda x: (x[0] - 1) ** 2 + x[1] ** 2])
def test_a_feasible_point_that_is_no_solution(fun):
    report = diagnose(OptimizeResult(x=[0.3, 0.2], message="Gave up."), fun, constraints=DISC)
    assert (report.stationary, report.violated, report.critical) == (False, (), None)
    assert "Gave up." in str(report)


@pytest.mark.parametrize(
    ("x", "fun", "reason"),
    [
        ([np.nan, 1.0], sum, "NaN"),
        ([1.0, 1.0], lambda x: np.nan, "not finite"),
        (np.zeros(100_000), sum, "at most 500 variables"),
        (np.zeros(200), lambda x: x @ x, "without gradients"),
    ],
)
def test_undetermined_gives_its_reason(x, fun, reason):
    report = diagnose(OptimizeResult(x=x), fun)
    assert (report.stationary, report.licq, report.active) == (None, None, None)
    assert "undetermined" in report.summary[0] and reason in report.summary[0]


def test_smooth_theory_is_not_applied_at_a_kink():
    report = diagnose(OptimizeResult(x=[0.0, 1.0], kink=True), lambda x: abs(x[0]) + x[1] ** 2)
    assert "kink" in report.summary[0]
    assert [name for name, value in vars(report).items() if value] == ["summary", "advice"]


@pytest.mark.parametrize("bad", [0, 1])
def test_nan_beside_the_result_gives_no_verdict(bad):
    def rows(x):
        return np.where((np.arange(2) == bad) & (x != -1).any(), np.nan, 2 - x @ x)

    report = diagnose(OptimizeResult(x=[-1, -1]), sum, constraints={"type": "ineq", "fun": rows})
    assert report.stationary is None
    assert "not finite" in report.summary[0]


def test_too_many_sparse_rows_are_undetermined():
    rows = LinearConstraint(sparse.eye_array(5000, 400), 0)
    report = diagnose(OptimizeResult(x=np.zeros(400)), sum, constraints=rows)
    assert "5000 constraints" in report.summary[0]


def test_bad_arguments_are_named(twice):
    with pytest.raises(TypeError, match="`result` must be"):
        diagnose(sum, twice[0])
    with pytest.raises(ValueError, match="`x0` has 3 entries"):
        diagnose(twice[0], sum, [1, 2, 3])
    with pytest.raises(ValueError, match="`constraints` has 0 rows"):
        diagnose(twice[0], sum)
    with pytest.raises(TypeError, match="`options` must be"):
        diagnose(twice[0], sum, options="autograd")


def test_importing_the_package_loads_neither_the_analysis_nor_matplotlib():
    code = "import sys, scipy_critsqp; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "scipy_critsqp._analysis.diagnose" in loaded
    assert "matplotlib" not in loaded and "_analysis.assessment" not in loaded
