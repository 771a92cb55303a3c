"""`sensitivity` against closed forms and new solves, and where it must give no number."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

from scipy_critsqp import critsqp, sensitivity
from scipy_critsqp._qp.sparse.kkt import KktMatrix
from tests.analysis.planted import LEVELS, Planted


def at(x, problem, p):
    return sensitivity(OptimizeResult(x=x), problem, p)


def nearest(target, **more):
    """Return the keywords of a projection."""
    return {"fun": lambda x: ((x - target) ** 2).sum() / 2, "x0": np.ones(np.size(target))} | more


def row(kind, fun):
    return {"type": kind, "fun": fun}


def words(report):
    return " ".join(str(report).split())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", [critsqp, "SLSQP", "trust-constr"])
def test_projection_on_a_ball(method):
    def problem(p):
        return nearest(p[:2], constraints=row("ineq", lambda x: p[2] ** 2 - x @ x))

    p, unit = np.array([3.0, 4.0, 2.0]), np.array([0.6, 0.8])
    report = sensitivity(minimize(**problem(p), method=method), problem, p)
    assert report.differentiable is True
    assert report.dx == pytest.approx(np.c_[0.4 * (np.eye(2) - np.outer(unit, unit)), unit])
    assert report.dfun == pytest.approx([*3 * unit, -3])
    # The multiplier is (|target| / radius − 1) / 2.
    assert report.dmultipliers == pytest.approx(np.array([[*unit / 4, -5 / 8]]))


@pytest.mark.parametrize("level", LEVELS)
def test_against_solving_again(level):
    planted = Planted(LEVELS.index(level), level)
    report = sensitivity(minimize(**planted(planted.p), method=critsqp), planted, planted.p)
    planted.level, move = "hessians", 1e-5 * np.array([1, -2, 0.5])
    up, down = (
        minimize(**planted(planted.p + m), method=critsqp, tol=1e-12) for m in (move, -move)
    )
    for name in "x", "fun", "multipliers":
        change = (up[name] - down[name]) / 2
        assert getattr(report, f"d{name}") @ move == pytest.approx(change, abs=1e-9)
    assert report.predict(planted.p + move) == pytest.approx(up.x, abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "level", "form"),
    [
        (2, "values", {"decades": 8, "shift": 1e4}),
        (0, "values", {"offset": 1e6, "decades": 3}),
        (3, "gradients", {"decades": 8, "repeats": True}),
        (0, "hessians", {"shift": 1e4, "decades": 3}),
        (4, "hessians", {"offset": 1e8, "shift": 1e4, "decades": 4}),
    ],
    ids=str,
)
def test_any_units_and_offsets(seed, level, form):
    planted = Planted(seed, level, **form)
    report = at(planted.x + 1e-4 * planted.units, planted, planted.p)
    du, dfun, _ = planted.derivatives()
    assert report.differentiable and (report.dmultipliers is None) == planted.repeats
    assert report.dx * planted.p_units / planted.units[:, None] == pytest.approx(du, abs=1e-4)
    assert report.dfun * planted.p_units / planted.weight == pytest.approx(dfun, abs=1e-4)


def test_a_parameters_size_is_no_guide_to_its_scale():
    def problem(p):
        return nearest(np.array([np.exp(p[0]), np.tanh(1e12 * p[1]), 1 + 1e-12 * p[2]]))

    report = at([1, 0, 1], problem, [1e-14, 0, 0, 5])
    assert report.dx * [1, 1e-12, 1e12, 1] == pytest.approx(np.eye(3, 4), abs=1e-6)
    assert not report.dfun.any()


def test_a_parameter_at_the_end_of_its_range():
    report = at([1.0], lambda p: nearest(math.sqrt(1 - p) ** 4 + p), 1.0)
    assert report.dx == pytest.approx(np.ones((1, 1)))


def test_a_problem_may_write_into_a_shared_model_and_yield_its_constraints():
    model = {}

    def problem(p):
        model["limit"] = p
        return nearest(2.0, constraints=iter([row("ineq", lambda x: model["limit"] - x)]))

    assert at([1.0], problem, 1.0).dfun == pytest.approx([-1])
    assert model == {"limit": 1.0}


def test_a_slope_that_rounding_hides_is_not_called_zero():
    def problem(p):
        return {
            "fun": lambda x: 1e18 + x @ x / 2 - np.sin(p) * x[0],
            "jac": lambda x: x - np.sin(p),
        }

    report = at([np.sin(1)], problem, 1.0)
    assert report.dx[0] == pytest.approx([np.cos(1)], 1e-4)
    assert np.isnan(report.dfun).all() and "hides dfun" in words(report)


def test_autodiff_is_used():
    anp = pytest.importorskip("autograd.numpy")

    def problem(p):
        return {
            "fun": lambda x: 1e16 + anp.exp(x[0]) - p * x[0],
            "options": {"autodiff": "autograd"},
        }

    assert at([0.0], problem, 1.0).dx == pytest.approx(np.ones((1, 1)))


def test_a_weakly_active_bound_has_an_answer_on_each_side():
    report = at([0, 1], lambda p: nearest(p, bounds=[(0, None)] * 2), [0, 1])
    assert report.differentiable is False and "zero multiplier" in words(report)
    assert np.isnan(report.dx[:, 0]).all() and report.dx[:, 1] == pytest.approx([0, 1])
    for p in [0.1, 1], [-0.1, 1.2], [0.7, -3.1], [0, 1]:
        assert report.predict(p) == pytest.approx(np.maximum(p, 0), rel=1e-6, abs=0)


def test_a_flat_direction_that_weak_bounds_block():
    def problem(p):
        return {"fun": lambda x: x.sum() ** 2 / 2 - p * (x[0] - x[1]), "bounds": [(0, None)] * 2}

    report = at([0, 0], problem, 0.0)
    assert np.isnan(report.dx).all()
    assert report.predict(-0.1) == pytest.approx([0, 0.1])


def test_predict_follows_a_linear_program_from_vertex_to_vertex():
    def problem(p):
        limits = LinearConstraint([[1, 2], [2, 1]], ub=[p[1], 4])
        return {"fun": lambda x: -x @ [p[0], 1], "bounds": [(0, None)] * 2, "constraints": limits}

    report = at([4 / 3, 4 / 3], problem, [1, 4])
    assert report.dfun == pytest.approx([-4 / 3, -1 / 3])
    for p, x in ([3, 4], [2, 0]), ([0.1, 4], [0, 2]), ([1, 10], [0, 4]):
        assert report.predict(p) == pytest.approx(x, abs=1e-6)
        assert report.predict(p).min() >= 0
    with pytest.raises(ValueError, match="contradict"):
        report.predict([1, -1])


def test_one_of_two_copies_moves():
    def problem(kind):
        return lambda p: nearest(
            np.full(3, 2.0),
            constraints=row(kind, lambda x: [1 - x[0], p[0] - x[0], p[1] - x[1]]),
        )

    report = at([1, 1, 2], problem("ineq"), [1, 1])
    assert (report.differentiable, report.dmultipliers) == (False, None)
    assert np.isnan([*report.dx[:, 0], report.dfun[0]]).all()
    assert [*report.dx[:, 1], report.dfun[1]] == pytest.approx([0, 1, 0, -1])
    assert report.predict([0.99, 0]) == pytest.approx([0.99, 0, 2], abs=1e-6)
    assert report.predict([1.01, 0]) == pytest.approx([1, 0, 2], abs=1e-6)
    with pytest.raises(ValueError, match="contradict"):
        at([1, 1, 2], problem("eq"), [1, 1]).predict([1.01, 0])


@pytest.mark.parametrize(
    ("problem", "sentence"),
    [
        (lambda p: nearest(0.0, constraints=row("eq", lambda x: x @ x - p)), "√ε"),
        (
            lambda p: nearest(
                [0, 1], constraints=row("eq", lambda x: [x[1] - p, x[1] - x[0] ** 2])
            ),
            "√ε",
        ),
        (lambda p: {"fun": lambda x: x[0] ** 4 - p * x[0], "x0": [1]}, "critical"),
        (
            lambda p: nearest([0, -1], constraints=row("ineq", lambda x: x[1] - [0, p * x[0]])),
            "choice",
        ),
        (lambda p: nearest(abs(p)), "a kink"),
        (lambda p: nearest(np.cbrt(p)), "infinite slope"),
        (lambda p: nearest(math.sqrt(p)), "infinite slope"),
        (lambda p: nearest(float(p > 0)), "a jump"),
    ],
)
def test_no_derivative_is_invented(problem, sentence):
    report = at(0 * np.array(problem(0.0)["x0"]), problem, 0.0)
    assert report.differentiable is False and np.isnan(report.dx).all()
    assert sentence in words(report)
    with pytest.raises(ValueError, match=r"moves with p\[0\]"):
        report.predict(0.01)


def test_the_report_prints_and_pickles():
    report = pickle.loads(pickle.dumps(at([3.0], lambda p: nearest(p.sum()), np.ones(6) / 2)))
    lines = [line.split() for line in str(report).splitlines()]
    assert lines[0][:2] == ["value", "d/dp[0]"] and lines[1] == ["x[0]", "3", *"11111"]
    assert lines[2][0] == "fun" and "1 more" in words(report)
    assert report.predict(np.ones(6)) == pytest.approx([6])


@pytest.mark.parametrize(
    ("problem", "p", "error", "message"),
    [
        (nearest(1.0), 1, TypeError, "`problem` must be a function"),
        (lambda p: None, 1, TypeError, "`problem` must return a dictionary"),
        (lambda p: nearest(p, bound=[]), 1, TypeError, "'bound', which is no keyword"),
        (nearest, [[1.0]], ValueError, "`p` must be a finite"),
        (nearest, [], ValueError, "`p` must be a finite"),
        (nearest, np.nan, ValueError, "`p` must be a finite"),
        (nearest, "one", ValueError, "`p` must hold real"),
        (nearest, 7, ValueError, "`result` is not near a solution"),
        (lambda p: nearest(2.0, bounds=[(1, p)]), 1, ValueError, "rows change with p"),
        (lambda p: nearest(1.0) if p == 1 else {}["typo"], 1, KeyError, "typo"),
    ],
)
def test_bad_input_is_named(problem, p, error, message):
    with pytest.raises(error, match=message):
        at([1.0], problem, p)


def test_predict_checks_its_parameters():
    with pytest.raises(ValueError, match="`p` has 2 entries, but the problem has 1"):
        at([1.0], nearest, 1).predict([1, 2])


SIZE = 250
TARGET, TOTAL = np.linspace(-1, 1, SIZE), sparse.csr_array(np.ones((1, SIZE)))


def large(target, **more):
    """Return a projection that is solved by sparse algebra."""
    return (
        nearest(target, jac=lambda x: x - target, constraints=LinearConstraint(TOTAL, -1e3)) | more
    )


def test_control_problem_with_one_factorisation(monkeypatch):
    steps, dt = 150, 0.02
    previous, identity = sparse.eye_array(steps, k=-1, format="csr"), sparse.eye_array(steps)

    def problem(p):
        goal, effort, most, drag, gain = p
        weights, target = np.repeat([1.0, effort], steps), np.repeat([goal, 0.0], steps)

        def defects(x):
            before = previous @ x[:steps]
            return x[:steps] - before - dt * (gain * x[steps:] - drag * before**3)

        def jacobian(x):
            slopes = sparse.diags_array(1 - 3 * dt * drag * (previous @ x[:steps]) ** 2)
            return sparse.hstack([identity - slopes @ previous, -dt * gain * identity])

        limit = np.repeat([np.inf, most], steps)
        return {
            "fun": lambda x: 1e10 + weights @ (x - target) ** 2 / 2,
            "x0": np.zeros(2 * steps),
            "jac": lambda x: weights * (x - target),
            "bounds": Bounds(-limit, limit),
            "constraints": NonlinearConstraint(defects, 0, 0, jac=jacobian),
        }

    p, built = np.array([1, 0.01, 2, 1, 1]), []
    result, move = minimize(**problem(p), method=critsqp), 1e-5 * p * [1, -2, 3, -1, 2]
    monkeypatch.setattr(
        "scipy_critsqp._analysis.sparse_face.KktMatrix", lambda *a: built.append(a) or KktMatrix(*a)
    )
    report = pickle.loads(pickle.dumps(sensitivity(result, problem, p)))
    up, down = (minimize(**problem(p + m), method=critsqp, tol=1e-12) for m in (move, -move))
    assert report.differentiable and len(built) == 1
    assert report.dx @ move == pytest.approx((up.x - down.x) / 2, abs=1e-7)
    assert report.predict(p + move) == pytest.approx(up.x, abs=1e-6)


def test_sparse_rows_that_repeat_others_or_are_weakly_active():
    def problem(p):
        again = LinearConstraint(sparse.eye_array(SIZE), np.append(p[1], np.zeros(SIZE - 1)))
        return large(
            target + p[0] * (target > 0) + p[2] * (target == 0), bounds=Bounds(0), constraints=again
        )

    target = np.where(np.arange(SIZE) == 9, 0, TARGET)
    report = at(np.maximum(target, 0) + 1e-6, problem, [0, 0, 0])
    assert (report.differentiable, report.dmultipliers) == (False, None)
    assert report.dx[:, 0] == pytest.approx(1.0 * (target > 0))
    assert np.isnan(report.dx[:, 1:]).all()
    assert "zero multiplier: the lower bound of x[9] and constraint 0[9]." in words(report)
    assert report.predict([0, 0.1, 0.2])[[0, 9]] == pytest.approx([0.1, 0.2])
    assert report.predict([0, -0.1, -0.2])[[0, 9]] == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("fun", "slope", "start", "reason"),
    [
        (lambda s: 0.0, lambda s: 0.0, 0.0, "no curvature"),
        (lambda s: s**4 / 4, lambda s: s**3, 1e-3, "no curvature"),
        (lambda s: s**2 / 2, lambda s: s, 5.0, "not near a minimiser"),
    ],
)
def test_a_sparse_problem_that_is_singular_or_unsolved_is_refused(fun, slope, start, reason):
    def problem(p):
        return large(
            TARGET,
            fun=lambda x: fun(x[0] - 1) + (x - TARGET)[1:] @ (x - TARGET)[1:] / 2 - p * x[0],
            jac=lambda x: np.append(slope(x[0] - 1) - p, (x - TARGET)[1:]),
        )

    with pytest.raises(ValueError, match=reason):
        at(np.append(1 + start, TARGET[1:]), problem, 0.0)


FIRST = sparse.eye_array(1, SIZE, format="csr")
SQUARE = NonlinearConstraint(lambda x: (x[0] + 1) ** 2, 0, 0, jac=lambda x: 2 * (x[0] + 1) * FIRST)
KEPT = np.arange(SIZE) > 0
FAINT = {
    "fun": lambda x: 1e9 + KEPT @ (x - TARGET) ** 2 / 2,
    "jac": lambda x: KEPT * (x - TARGET),
    "hess": lambda x: sparse.diags_array(KEPT + 1e-7),
}


@pytest.mark.parametrize(
    ("more", "miss", "multiplier", "reason"),
    [
        ({"constraints": SQUARE}, 1e-5, 0.5, "no curvature"),
        (FAINT, 0.0, 0.0, "no curvature"),
        ({}, 1e-2, 0.0, "not near a minimiser"),
    ],
    ids=["critical", "curvature is error", "stalled"],
)
def test_the_solvers_point_is_not_taken_on_trust(monkeypatch, more, miss, multiplier, reason):
    x = TARGET + miss * ~KEPT
    monkeypatch.setattr(
        "scipy_critsqp._analysis.large._refined", lambda _: (x, np.full(1, multiplier))
    )
    with pytest.raises(ValueError, match=reason):
        at(x, lambda p: large(TARGET, **more), 0.0)


def test_a_dense_hessian_beside_sparse_rows_is_measured():
    def problem(p):
        return large(
            TARGET,
            fun=lambda x: (x @ x + (x.sum() - p) ** 2) / 2,
            jac=lambda x: x + x.sum() - p,
        )

    report = at(np.full(SIZE, 1 / (SIZE + 1)), problem, 1.0)
    assert report.dx == pytest.approx(np.full((SIZE, 1), 1 / (SIZE + 1)), 1e-4)
