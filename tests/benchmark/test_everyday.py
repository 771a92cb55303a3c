import numpy as np
import pytest
from scipy.optimize import minimize

from scipy_critsqp._benchmark import everyday
from scipy_critsqp._benchmark.problems.scripts import SCRIPTS, water_filling
from tests.support import Recorder


@pytest.mark.parametrize("make", SCRIPTS, ids=lambda make: make.__name__)
def test_both_solvers_reach_the_same_value(make):
    script = make(np.random.default_rng(0))
    ours, theirs = (everyday.run_script(solver, script, "", 0) for solver in everyday.METHODS)
    assert ours.success and ours.solved
    assert ours.quality.value == pytest.approx(theirs.quality.value, rel=1e-4)


def test_calls_are_counted_as_the_script_sees_them():
    script = water_filling(np.random.default_rng(0))
    budget = Recorder(script["constraints"][0]["fun"])
    result = minimize(**script | {"constraints": {"type": "ineq", "fun": budget}}, method="SLSQP")
    run = everyday.run_script("SLSQP", script, "", 0)
    assert (run.objective_calls, run.calls) == (result.nfev, result.nfev + len(budget.points))


def test_a_solver_that_stops_early_makes_a_false_success(monkeypatch):
    def hasty(fun, x0, **ignored):
        return minimize(fun, x0, method="Nelder-Mead", bounds=[(0, 1e-3)] * x0.size, tol=1e9)

    monkeypatch.setitem(everyday.METHODS, "critsqp", hasty)
    assert everyday.run_script(
        "critsqp", water_filling(np.random.default_rng(0)), "", 0
    ).false_success
