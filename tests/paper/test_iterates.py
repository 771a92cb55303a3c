"""Every iterate of the paper's algorithms equals that of a plain implementation."""

from types import SimpleNamespace

import numpy as np
import pytest

from scipy_critsqp import Status, root
from tests.paper.reference import algorithm_2_1, sqp
from tests.support import DEGENERATE, REGULAR, Case, hessian_of, jacobian_of, solve

OUTCOMES = {
    "converged": (Status.CONVERGED, ""),
    "extrapolated": (Status.CONVERGED, ""),
    "limit": (Status.ITERATION_LIMIT, "limit"),
    "infeasible": (Status.NO_PROGRESS, "inconsistent"),
    "no descent": (Status.NO_PROGRESS, "does not lower"),
    "unsolved": (Status.NO_PROGRESS, "subproblem"),
    "short step": (Status.NO_PROGRESS, ""),
}
PARAMETERS = {
    "defaults": {},
    "rho": {"rho": 3.0},
    "sigma": {"sigma": 0.6},
    "theta": {"theta": 0.8},
    "penalty": {"c_bar": 0.1, "c_tilde": 5.0},
}
EQUALITIES = {
    "maratos": REGULAR["maratos"],
    "double root": DEGENERATE["double root"],
    "waves": Case(
        lambda x: 3 * np.cos(x[0]) + np.sqrt(1 + x[1] ** 2) + x[2] ** 2,
        [0.4, 2.5, 1.0],
        eq=[lambda x: x[2] - np.sin(x[0] * x[1]) / 3],
    ),
}
INEQUALITIES = {
    "lens": Case(
        lambda x: 5 * np.sqrt(1 + (x[0] - 3) ** 2) + np.cosh(x[1] - 1) + x[2] ** 2,
        [-1.0, 0.5, 2.0],
        eq=[lambda x: x[0] + x[1] - x[2] - 1],
        ineq=[lambda x: 4 - x @ x, lambda x: 3 - np.exp(x[0]) - x[1] ** 2],
    ),
    "critical": Case(
        lambda x: np.cosh(x[0]) + np.cosh(x[1] - 1),
        [1.5, 0.0],
        ineq=[lambda x: -(np.expm1(x[0]) ** 2)],
    ),
}


def compare(case, variant, doubles=False, y0=0.5, maxiter=8, jac=None, **parameters):
    """Run both implementations, require the same run, and return how it ended."""

    def c(x):
        return -np.array([row(x) for row in case.eq + case.ineq])

    gradient, y = jac or jacobian_of(case.fun), np.full(len(case.eq + case.ineq), y0)
    given = case.arguments("hessians") | {"jac": gradient}
    problem = SimpleNamespace(
        f=case.fun,
        gradient=gradient,
        c=c,
        jacobian=jacobian_of(c),
        equalities=len(case.eq),
        hessian=lambda x, y: given["hess"](x) + hessian_of(lambda z: y @ jacobian_of(c)(z), x),
    )
    run = sqp(problem, np.array(case.x0), y, variant, doubles, maxiter, **parameters)
    options = {"variant": variant, "multipliers0": y, "maxiter": maxiter, "parameters": parameters}
    if doubles and variant != "sqp-mh-ep":
        options["extrapolation"] = "double"
    result = solve(**given, options=options)

    status, words = OUTCOMES[run.outcome]
    assert (result.status, result.extrapolated) == (status, run.outcome == "extrapolated")
    assert words in result.message
    history, steps = result.history, slice(1, len(run.alpha) + 1)
    np.testing.assert_allclose(history.x, run.x, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(result.multiplier_history, run.y, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(history.step_length[steps], run.alpha)
    np.testing.assert_allclose(history.penalty[steps], run.c, rtol=1e-5)
    np.testing.assert_array_equal(history.hessian_shift[steps], run.shift)
    assert result.nqp == run.subproblems
    return run, result


@pytest.mark.parametrize("parameters", PARAMETERS)
@pytest.mark.parametrize("variant", ["sqp-mh", "sqp-mh-ep", "sqp-bfgs"])
@pytest.mark.parametrize("name", EQUALITIES | INEQUALITIES)
def test_algorithm_3_1(name, variant, parameters):
    case = (EQUALITIES | INEQUALITIES)[name]
    compare(case, variant, variant == "sqp-mh-ep", **PARAMETERS[parameters])


@pytest.mark.parametrize("parameters", PARAMETERS)
@pytest.mark.parametrize("doubles", [False, True])
@pytest.mark.parametrize("name", EQUALITIES)
def test_algorithm_2_2(name, doubles, parameters):
    compare(EQUALITIES[name], "sqp-newton", doubles, **PARAMETERS[parameters])


def test_the_doubled_point_ends_a_run_with_doubled_multipliers():
    case = Case(lambda x: x[0] ** 2 + x[0] ** 4, [0.5], eq=[lambda x: x[0] ** 2])
    assert compare(case, "sqp-mh-ep", doubles=True, y0=3.0)[0].outcome == "extrapolated"


def test_a_true_newton_step_is_doubled_even_if_it_fails_the_descent_test():
    # Newton's step halves x0 and climbs, so only Step 5 moves the main sequence.
    case = Case(lambda x: -(x[0] ** 3) + x[1] ** 2, [1.0, 0.0], eq=[lambda x: x[1]])
    run, _ = compare(case, "sqp-mh-ep", doubles=True, y0=0.0)
    assert (run.outcome, run.subproblems) == ("extrapolated", 1)
    assert compare(case, "sqp-mh", maxiter=1)[0].shift[0] > 0


@pytest.mark.parametrize(
    ("case", "variant", "outcome"),
    [
        (Case(lambda x: x[0] ** 2, [0.0], eq=[lambda x: x[0] ** 2 - 1]), "sqp-mh", "infeasible"),
        (
            Case(lambda x: x[0] ** 2, [2.0], ineq=[lambda x: 1 - x[0] ** 2, lambda x: x[0] - 1.1]),
            "sqp-bfgs",
            "infeasible",
        ),
        (Case(lambda x: np.cos(x[0]), [0.5, 0.0], eq=[lambda x: x[1]]), "sqp-newton", "no descent"),
        (Case(lambda x: x[0] + x[1], [1.0, 1.0], eq=[lambda x: x[1]]), "sqp-newton", "unsolved"),
        (Case(lambda x: x[0] + x[1], [1.0, 1.0], eq=[lambda x: x[1]]), "sqp-mh", "limit"),
    ],
)
def test_runs_that_fail(case, variant, outcome):
    assert compare(case, variant)[0].outcome == outcome


@pytest.mark.parametrize("variant", ["sqp-mh", "sqp-bfgs", "sqp-newton"])
def test_backtracking_ends_at_a_step_of_1e_10(variant):
    # The gradient has the wrong sign, so no step passes. The step in λ is most of ‖v‖.
    case = Case(lambda x: x @ x, [1.0, 0.0], eq=[lambda x: x[1]])
    run, result = compare(case, variant, y0=50.0, jac=lambda x: -2 * x)
    assert run.outcome == "short step"
    assert result.nfev == run.trials + 2  # The first and the last call are at the start.


@pytest.mark.parametrize("parameters", ["defaults", "sigma", "theta"])
@pytest.mark.parametrize("maxiter", [3, 200])
@pytest.mark.parametrize("extrapolation", ["off", "double"])
@pytest.mark.parametrize(
    ("phi", "start"),
    [
        (lambda u: np.array([9 * np.arctan(u[0] - u[1]), np.sinh(u[0] + u[1])]), [2.0, -1.0]),
        (np.arctan, [1.3]),
        (lambda u: np.array([np.expm1(u[0]) ** 2 + u[1], np.expm1(u[1]) + u[0] * u[1]]), [1, 0.1]),
    ],
)
def test_algorithm_2_1(phi, start, extrapolation, maxiter, parameters):
    jacobian, parameters = jacobian_of(phi), PARAMETERS[parameters]
    doubles = extrapolation == "double"
    expected = algorithm_2_1(phi, jacobian, start, doubles, maxiter=maxiter, **parameters)
    options = {"extrapolation": extrapolation, "maxiter": maxiter, "parameters": parameters}
    result = root(phi, start, jac=jacobian, options=options)
    np.testing.assert_allclose(result.history.x, expected, rtol=1e-6, atol=1e-10)
    assert result.success == (np.linalg.norm(phi(expected[-1])) <= 1e-8)
