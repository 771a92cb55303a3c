"""Results that released versions pickled still open, and still warm-start."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from scipy_critsqp import Status, diagnose
from tests.released.problem import MULTIPLIERS, PROBLEM, SOLUTION
from tests.support import solve

STORED = {
    "success": Status.CONVERGED,
    "interrupted": Status.ITERATION_LIMIT,
    "success_0.2": Status.CONVERGED,
    "interrupted_0.2": Status.ITERATION_LIMIT,
    "lessons": Status.CONVERGED,
    "lessons_from_values": Status.CONVERGED,
}


def load(name):
    return pickle.loads(Path(__file__).with_name(f"{name}.pickle").read_bytes())


def resumed(earlier, **options):
    return solve(**PROBLEM | {"x0": earlier.x}, options={"warm_start": earlier, **options})


@pytest.mark.parametrize("name", STORED)
def test_opens_whole_and_every_field_is_still_returned(name):
    old, new = load(name), solve(**PROBLEM)
    assert type(old) is OptimizeResult
    assert old.status == STORED[name]
    assert old.history.x.shape == (old.nit + 1, 6)
    assert np.shape(old.solver_state["curvature"]) in [(6, 6), ()]
    assert old.keys() <= new.keys()
    assert old.history.keys() <= new.history.keys()
    assert old.solver_state.keys() <= new.solver_state.keys()


@pytest.mark.parametrize("name", STORED)
def test_warm_start_goes_on_from_where_the_solve_ended(name):
    old = load(name)
    result = resumed(old)
    assert result.success
    np.testing.assert_allclose(result.x, SOLUTION, atol=1e-6)
    np.testing.assert_allclose(result.multipliers, MULTIPLIERS, atol=1e-5)
    np.testing.assert_array_equal(result.history.x[0], old.solver_state["x"])
    assert name.startswith("interrupted") or result.nit <= 1


def test_an_interrupted_solve_keeps_its_head_start():
    """That release only updated its Hessian. Learning it from the start is quicker still."""
    options = {"hessian": "bfgs"}
    assert resumed(load("interrupted"), **options).nit < solve(**PROBLEM, options=options).nit


def test_stored_lessons_save_calls():
    old, given = load("lessons_from_values"), PROBLEM | {"jac": None}
    given["x0"] = old.x + 0.01 * np.arange(6)
    plain, warm = solve(**given), solve(**given, options={"warm_start": old})
    np.testing.assert_allclose(warm.x, SOLUTION, atol=1e-5)
    assert warm.success and warm.nfev < plain.nfev


def test_the_stored_curvature_is_used():
    old, stiffened = load("interrupted"), load("interrupted")
    stiffened.solver_state["curvature"] *= 100
    results = [resumed(each, hessian="bfgs") for each in (old, stiffened)]
    first_steps = [np.diff(result.history.x[:2], axis=0) for result in results]
    assert not np.allclose(*first_steps, rtol=1e-2)


def test_diagnose_reads_a_stored_result():
    report = diagnose(load("success"), **PROBLEM)
    assert report.active == ("constraint 0", "the lower bound of x[2]", "constraint 1")
    np.testing.assert_allclose(report.multipliers, MULTIPLIERS, atol=1e-8)
