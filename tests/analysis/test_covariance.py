"""`covariance` against closed forms and statsmodels, and where it must give no number."""

import inspect
import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, minimize

from scipy_critsqp import covariance, critsqp, diagnose
from scipy_critsqp._analysis.central import sharpened
from scipy_critsqp._derivatives.differences.richardson import Ladder
from scipy_critsqp._functions.region import Region
from tests.analysis.planted import Planted

DATA = np.random.default_rng(0).normal(3, 2, 100)
ESTIMATES = np.array([DATA.mean(), DATA.std()])
ERRORS = DATA.std() / np.sqrt([100, 200])


def normal(x):
    return 100 * math.log(x[1]) + ((DATA - x[0]) ** 2).sum() / (2 * x[1] ** 2)


def at(x, fun, **arguments):
    return covariance(OptimizeResult(x=x), fun, **arguments)


def eq(fun):
    return {"type": "eq", "fun": fun}


def words(report):
    return " ".join(str(report).split())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("method", "level"), [(critsqp, 0), ("SLSQP", 0), ("SLSQP", 1), ("trust-constr", 2)]
)
def test_shares_on_a_simplex(method, level):
    counts = np.array([20.0, 30.0, 50.0, 0.0])
    given = {"jac": lambda x: -counts / x, "hess": lambda x: np.diag(counts / x**2)}
    fit = dict(list(given.items())[:level]) | {
        "fun": lambda x: -np.log(x) @ counts,
        "x0": np.full(4, 0.25),
        "bounds": Bounds(1e-12, 1, keep_feasible=True),
        "constraints": LinearConstraint(np.ones(4), 1, 1),
    }
    report, shares = covariance(minimize(**fit, method=method), **fit), counts / 100
    truth = (np.diag(shares) - np.outer(shares, shares)) / 100
    assert report.matrix == pytest.approx(truth, rel=1e-5, abs=0)
    assert report.active == ("constraint 0", "the lower bound of x[3]")
    assert report.unidentified.shape == (0, 4)
    assert "On a bound: x[3]" in words(report) and "Noise" not in words(report)


@pytest.mark.parametrize("level", range(3))
def test_restricted_least_squares_with_dependent_restrictions(level):
    random = np.random.default_rng(1)
    design, y, rows = (
        random.normal(size=(30, 4)),
        random.normal(size=30),
        random.normal(size=(2, 4)),
    )
    gram = design.T @ design
    given = {"jac": lambda x: design.T @ (design @ x - y), "hess": lambda x: gram}
    fit = dict(list(given.items())[:level]) | {
        "fun": lambda x: ((design @ x - y) ** 2).sum() / 2,
        "x0": np.zeros(4),
        "constraints": [LinearConstraint(rows, 1, 1), eq(lambda x: rows.sum(axis=0) @ x - 2)],
    }
    free = np.linalg.inv(gram)
    truth = free - free @ rows.T @ np.linalg.solve(rows @ free @ rows.T, rows @ free)
    assert covariance(minimize(**fit, method=critsqp), **fit).matrix == pytest.approx(truth, 1e-6)


@pytest.mark.parametrize(
    ("level", "form"),
    [
        ("values", {"offset": 1e8, "decades": 3}),
        ("gradients", {"decades": 8, "repeats": True}),
        ("hessians", {"shift": 1e6, "decades": 3}),
    ],
    ids=str,
)
def test_curved_constraints_in_any_units(level, form):
    planted = Planted(1, level, **form)
    matrix = at(planted.x + 1e-4 * planted.units, **planted(planted.p)).matrix
    natural = matrix * planted.weight / np.outer(planted.units, planted.units)
    assert natural == pytest.approx(planted.covariance(), abs=1e-5)


@pytest.mark.parametrize(
    ("units", "shift", "offset"), [([1e-13, 1e9], 0, 0), (1, [1e11, 0], 0), (1, 0, 1e9)]
)
def test_no_hint_of_the_sizes_is_needed(units, shift, offset):
    report = at(ESTIMATES * units + shift, lambda x: offset + normal((x - shift) / units))
    assert report.stderr == pytest.approx(ERRORS * units, rel=1e-4, abs=0)
    assert "Noise" not in words(report)


def test_a_trend_over_calendar_years():
    design = np.c_[np.ones(20), np.arange(2000.0, 2020)]
    truth = [-198.0, 0.1]
    counts = np.exp(design @ truth)
    report = at(truth, lambda x: np.exp(design @ x).sum() - counts @ design @ x)
    assert report.matrix == pytest.approx(np.linalg.inv(design.T * counts @ design), rel=1e-4)


def test_curvature_that_rounding_blurs_is_not_called_absent():
    with pytest.raises(ValueError, match="noise"):
        at(ESTIMATES, lambda x: 1e12 + normal(x), bounds=[(None, None), (ESTIMATES[1] - 0.01, 99)])


def test_lost_digits_are_admitted():
    random = np.random.default_rng(0)
    report = at(ESTIMATES, lambda x: normal(x) + 1e-4 * random.normal())
    share = float(words(report).split("a share of ")[1][:5])
    assert abs(report.stderr / ERRORS - 1).max() < share < 0.1


def test_autodiff_and_catch_are_used():
    anp = pytest.importorskip("autograd.numpy")
    report = at([0.0], lambda x: 1e16 + anp.cosh(2 * x[0]), options={"autodiff": "autograd"})
    assert report.stderr == pytest.approx([0.5])

    def fussy(x):
        return (x[0] - 1) ** 2 / 2 if abs(x[0] - 1) < 1e-3 else {}["outside"]

    assert at([1.0], fussy, options={"catch": KeyError}).stderr == pytest.approx([1])


def test_against_statsmodels():
    glm = pytest.importorskip("statsmodels.genmod.generalized_linear_model")
    random = np.random.default_rng(2)
    design = np.c_[np.ones(200), random.normal(size=(200, 3))]
    counts = random.poisson(np.exp(design @ [1, 0.3, 0.2, -0.4]))
    model = glm.GLM(counts, design, glm.families.Poisson())
    fit = {
        "fun": lambda x: np.exp(design @ x).sum() - counts @ design @ x,
        "x0": np.zeros(4),
        "constraints": LinearConstraint([0, 1, 1, 0], 0.5, 0.5),
    }
    truth = model.fit_constrained(([[0, 1, 1, 0]], [0.5])).bse
    assert covariance(minimize(**fit, method=critsqp), **fit).stderr == pytest.approx(truth, 1e-5)


@pytest.mark.parametrize(
    ("mean", "x", "direction"),
    [
        (lambda x: x[0] + 2 * x[2], [ESTIMATES[0] - 2, ESTIMATES[1], 1], [2, 0, -1]),
        (lambda x: x[0] * x[2], [ESTIMATES[0], ESTIMATES[1], 1], [ESTIMATES[0], 0, -1]),
    ],
    ids=["sum", "product"],
)
def test_what_the_data_do_not_fix_is_listed(mean, x, direction):
    report = at(x, lambda x: normal([mean(x), x[1]]))
    assert report.stderr == pytest.approx([np.inf, ERRORS[1], np.inf], rel=1e-5)
    assert abs(report.unidentified @ direction) == pytest.approx([np.linalg.norm(direction)])
    assert np.isnan(report.matrix[0, 1:]).all()
    assert "Not identified" in words(report)


def test_a_quartic_has_no_curvature_and_no_kink():
    assert at([1.01, 0], lambda x: 1 + (x[0] - 1) ** 4 + x[1] ** 2 / 2).stderr == pytest.approx(
        [np.inf, 1]
    )


def test_long_steps_are_not_believed_against_short_ones():
    def sample(points):
        return np.cos(16 * np.pi * np.array(points))

    ladder = Ladder(np.zeros(1), np.ones(1), Region(np.full(1, -9.0), np.full(1, 9.0)), 1e-16)
    truth = np.full((1, 1, 1), -((16 * np.pi) ** 2))
    assert sharpened(sample, ladder, np.zeros(1), truth, 1.0 + 0 * truth)[0] == pytest.approx(truth)


def test_a_weakly_active_bound_is_held_unless_it_hides_a_flat_direction():
    def valley(x):
        return (x[0] + x[1] - 1) ** 2 / 2

    report = at([0, 1], lambda x: valley(x) + x[0] ** 2, bounds=[(0, None)] * 2)
    assert report.stderr == pytest.approx([0, 1])
    assert "zero multiplier: the lower bound of x[0]" in words(report)
    assert np.isinf(at([0, 1], valley, bounds=[(0, None)] * 2).stderr).all()


def test_complementarity_is_no_obstacle_where_one_factor_is_positive():
    product = {"type": "ineq", "fun": lambda x: -x[0] * x[1]}
    report = at([0, 1], lambda x: (x - 1) @ (x - 1) / 2, bounds=[(0, 9)] * 2, constraints=product)
    assert report.stderr == pytest.approx([0, 1])


def square(x):
    return x @ x


@pytest.mark.parametrize(
    ("x", "fun", "arguments", "reason"),
    [
        ([3, 3], square, {}, "not near a solution"),
        ([0, 0], square, {"constraints": eq(lambda x: x[0] - 1)}, "violates constraint 0"),
        ([np.nan, 0], square, {}, "`result.x` holds NaN"),
        ([0, 0], lambda x: np.nan, {}, "not finite"),
        ([0, 0], lambda x: x[0] ** 2 - x[1] ** 2, {}, "saddle"),
        ([1, 1], sum, {"constraints": [eq(lambda x: x @ x - 2)] * 2}, "saddle"),
        ([0, 0], lambda x: x[0] * x[1], {"bounds": [(0, 1)] * 2}, "negative beyond"),
        ([1e-7, 0], lambda x: abs(x[0]) + x @ x, {}, "kink"),
        ([0, 0], lambda x: max(0, -x[0]) + x @ x, {}, "kink"),
        ([0, 0], lambda x: max(0, -x[0]) ** 2 + x @ x, {}, "kink"),
        ([0, 0], square, {"jac": lambda x: 2 * x, "hess": lambda x: np.eye(2)}, "`hess` is wrong"),
        ([0, 0], lambda x: x @ x + x[0], {"jac": lambda x: 2 * x}, "`jac` or `hess` is wrong"),
        ([0, 0], square, {"constraints": eq(lambda x: [x[1], x[1] - x[0] ** 2])}, "touch"),
        ([0, 0], lambda x: 1e17 + x @ x + np.sin(1e20 * x[0]) * 1e3, {"x0": [1, 1]}, "noise"),
        (
            [0.999, 0],
            lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
            {
                "bounds": [(0, None)] * 2,
                "constraints": {"type": "ineq", "fun": lambda x: (1 - x[0]) ** 3 - x[1]},
            },
            "no Lagrange multipliers",
        ),
    ],
)
def test_no_number_is_invented(x, fun, arguments, reason):
    with pytest.raises(ValueError, match=reason):
        at(x, fun, **arguments)


def test_a_nearly_critical_multiplier_is_not_mistaken_for_a_kink():
    history = {"history": {"x": np.zeros((1, 1))}, "multiplier_history": np.array([[0.9995]])}
    result = OptimizeResult(x=[0.0], multipliers=np.array([0.9995]), **history)
    with pytest.raises(ValueError, match="constraints touch"):
        covariance(result, square, constraints=eq(square))


def test_a_kink_that_the_solver_found_and_a_huge_matrix_are_refused_without_a_call():
    with pytest.raises(ValueError, match="lies on a kink"):
        covariance(OptimizeResult(x=[0.0], kink=True), pytest.fail)
    with pytest.raises(MemoryError, match="10000000 variables"):
        at(np.broadcast_to(0.0, 10**7), pytest.fail)


def test_many_shares_go_the_sparse_way():
    counts = np.append(np.arange(1.0, 501), 0)
    shares, total = (
        counts / counts.sum(),
        LinearConstraint(sparse.csr_array(np.ones((1, 501))), 1, 1),
    )
    report = at(
        shares + 1e-9,
        lambda x: -np.log(x) @ counts,
        jac=lambda x: -counts / x,
        hess=lambda x: sparse.diags_array(counts / x**2),
        bounds=Bounds(1e-12, 1),
        constraints=total,
    )
    assert report.stderr == pytest.approx(np.sqrt(shares * (1 - shares) / counts.sum()), 1e-4, 0)
    assert len(str(report).splitlines()) < 20


def test_the_arguments_are_those_of_diagnose_and_the_report_is_plain():
    assert inspect.signature(covariance).parameters == inspect.signature(diagnose).parameters
    result = OptimizeResult(x=ESTIMATES + 1e-3)
    report = pickle.loads(pickle.dumps(covariance(result, normal)))
    assert (result.x == ESTIMATES + 1e-3).all()
    assert {type(value) for value in vars(report).values()} == {np.ndarray, tuple}
    cells = str(report).splitlines()[2].split()
    assert cells[0] == "x[1]"
    assert np.array(cells[1:], float) == pytest.approx([ESTIMATES[1], ERRORS[1]], 1e-4)
    with pytest.raises(TypeError, match="`result` must be"):
        covariance(ESTIMATES, normal)
