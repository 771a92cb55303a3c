"""The paper's algorithms, to the letter."""

import numpy as np
import pytest

from scipy_critsqp import Status
from tests.support import DEGENERATE, LEVELS, REGULAR, Case

VARIANTS = ("sqp-mh", "sqp-mh-ep", "sqp-bfgs")
# The multiplier -1 is critical, and Theorem 2.3 holds.
CRITICAL = Case(
    lambda x: np.sinh(x[0]) ** 2 + np.cosh(x[1]),
    [0.4, 0.1],
    [0, 0],
    eq=[lambda x: np.expm1(x[0]) ** 2 + x[1], lambda x: np.sinh(x[1])],
)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", REGULAR)
def test_solves_regular_problems(name, variant, level):
    result = REGULAR[name].solve(level, variant=variant)
    assert result.success, result.message
    assert result.history.residual[-1] <= 1e-6
    np.testing.assert_allclose(result.x, REGULAR[name].solution, atol=1e-5)


@pytest.mark.parametrize(
    ("case", "variant"),
    [
        (CRITICAL, "sqp-newton"),
        (CRITICAL, "sqp-mh"),
        (DEGENERATE["double root"], "sqp-mh"),
        (DEGENERATE["critical inequality"], "sqp-mh"),
    ],
)
def test_rates_are_a_half_and_a_quarter(case, variant):
    options = {"variant": variant, "extrapolation": "double", "tol": 0.0}
    options["multipliers0"] = [3.0] if case.ineq else None
    runs = [case.solve("hessians", maxiter=count, **options) for count in (11, 12)]
    main = [abs(run.history.x[-1] - case.solution).max() for run in runs]
    doubled = [abs(run.x_extrapolated - case.solution).max() for run in runs]
    assert main[1] / main[0] == pytest.approx(1 / 2, abs=0.01)
    assert doubled[1] / doubled[0] == pytest.approx(1 / 4, abs=0.01)
    assert (runs[1].history.step_length[-5:] == 1).all()


def test_extrapolation_leaves_the_main_sequence_alone_and_stops_it_sooner():
    case = DEGENERATE["critical inequality"]
    plain, doubled = (
        case.solve("hessians", variant=v, multipliers0=[3.0]) for v in ("sqp-mh", "sqp-mh-ep")
    )
    assert doubled.extrapolated
    assert not plain.extrapolated
    assert doubled.nqp < plain.nqp
    np.testing.assert_array_equal(doubled.history.x[:-1], plain.history.x[: doubled.nit])
    before, after = plain.history.x[doubled.nit - 1 : doubled.nit + 1]
    np.testing.assert_allclose(doubled.x, 2 * after - before, atol=1e-15)
    np.testing.assert_array_equal(doubled.x, doubled.x_extrapolated)
    np.testing.assert_array_equal(plain.x, plain.x_extrapolated)


def test_the_penalty_follows_3_24():
    # The first subproblem's multiplier is 2.
    case = Case(lambda x: x[0] ** 2, [3.0], eq=[lambda x: x[0] - 1])
    parameters = {"c_bar": 0.5, "c_tilde": 0.25, "sigma": 0.1}
    result = case.solve("hessians", variant="sqp-mh", multipliers0=[7.0], parameters=parameters)
    assert result.history.penalty[1] == pytest.approx((4 * 0.9 * 2 + 7) / 2.6 + 0.5 + 0.25)
    penalties = REGULAR["hs71"].solve("hessians", variant="sqp-mh").history.penalty[1:]
    assert (np.diff(penalties) >= 0).all()


def test_the_shift_starts_at_one_and_doubles():
    # The curvature is -5 at the start, so 1, 2 and 4 are added in turn.
    case = Case(lambda x: 5 * np.cos(x[0]) + x[0], [0.0])
    result = case.solve("hessians", variant="sqp-mh", maxiter=1)
    assert result.history.hessian_shift[1] == 7
    assert result.nqp >= 4
    np.testing.assert_allclose(result.history.x[1], [-1 / 2])


@pytest.mark.parametrize("variant", ["sqp-mh", "sqp-bfgs"])
def test_only_bfgs_takes_the_whole_step_in_the_multipliers(variant):
    case = Case(lambda x: 30 * np.sqrt(1 + x[0] ** 2) + 2 * x[1], [3.0, 0.0], eq=[lambda x: x[1]])
    result = case.solve("hessians", variant=variant, maxiter=1)
    length = result.history.step_length[1]
    assert np.log2(length) == round(np.log2(length)) < 0
    share = 1 if variant == "sqp-bfgs" else length
    assert result.multiplier_history[1, 0] == pytest.approx(2 * share)


def test_stops_where_the_paper_does():
    apart = Case(lambda x: x[0] ** 2, [0.0], eq=[lambda x: x[0] ** 2 - 1])
    result = apart.solve("hessians", variant="sqp-mh")
    assert result.status == Status.NO_PROGRESS
    assert "inconsistent" in result.message
    concave = Case(lambda x: np.cos(x[0]) + x[1], [0.1, 0.0], eq=[lambda x: x[1]])
    assert "does not lower" in concave.solve("hessians", variant="sqp-newton").message
    slow = Case(lambda x: x[0] ** 2, [1e70], eq=[lambda x: x[0] ** 2])
    assert slow.solve("gradients", variant="sqp-bfgs").nit == 200


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("far", [1e3, 1e9, 1e15])
def test_a_subproblem_may_have_its_solution_at_any_distance(variant, far):
    case = Case(lambda x: x @ x, [0.0, 0.0], ineq=[lambda x: x[0] + x[1] - far])
    result = case.solve("hessians", variant=variant, tol=1e-9 * far)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [far / 2] * 2)


def test_a_linear_subproblem_reaches_a_distant_vertex():
    case = Case(lambda x: -x[0], [0.0], ineq=[lambda x: 1e12 - x[0]])
    result = case.solve("hessians", variant="sqp-mh", parameters={"rho": 1e-15})
    assert (result.nit, result.x[0]) == (1, pytest.approx(1e12))


def test_algorithm_2_2_refuses_inequalities():
    with pytest.raises(ValueError, match="equality constraints only"):
        REGULAR["hs71"].solve(variant="sqp-newton")
