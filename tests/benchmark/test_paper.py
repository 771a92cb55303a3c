import numpy as np
import pytest

from scipy_critsqp._benchmark.claims import Experiment, check_claims
from scipy_critsqp._benchmark.paper import (
    BFGS,
    EXTRAPOLATED,
    MODIFIED,
    PaperRun,
    dual_starts,
    kkt_residual,
    run_methods,
)
from scipy_critsqp._benchmark.problems import degenerate_problem

# Minimize |x|² subject to x + y + z − 3 = 0, x + y + z − 3 ≥ 0 and x ≥ 0.
PLANE = degenerate_problem("plane_and_half_space")


@pytest.mark.parametrize(
    ("multipliers", "residual"),
    [
        ([2, 0, 0], 0),
        ([-1, 3, 0], 0),
        ([3, -1, 0], 1),
        ([2, 0, 0.5], 0.5**0.5),
        ([0, 0, 0], 12**0.5),
    ],
)
def test_residual(multipliers, residual):
    assert kkt_residual(PLANE, np.ones(3), np.array(multipliers)) == pytest.approx(residual)


def test_dual_starts_are_signed_only_for_inequalities():
    starts = dual_starts(PLANE, 200)
    assert starts.min(axis=0) == pytest.approx([-100, 0, 0], abs=5)
    assert starts.max(axis=0) == pytest.approx([100, 100, 100], abs=5)
    assert starts[:, 1:].min() >= 0


def test_extrapolation_saves_subproblems_and_costs_derivatives():
    problem = degenerate_problem("square_inequality", transformed=True)
    runs = {run.method: run for run in run_methods(problem, starts=1)}
    assert all(run.success for run in runs.values())
    assert runs[MODIFIED].settled
    assert runs[EXTRAPOLATED].subproblems < runs[MODIFIED].subproblems
    assert runs[EXTRAPOLATED].derivative_evaluations > runs[MODIFIED].derivative_evaluations
    assert runs[BFGS].hessian_evaluations == 0


def verdicts(costs, failures, cheap=1):
    """The verdicts on ten problems, four of which need one subproblem per iteration.

    On `cheap` of them extrapolation takes the fewest evaluations.
    """
    runs = []
    for problem in range(10):
        for method, (iterations, f, others) in costs.items():
            success = problem >= failures.get(method, 0)
            subproblems = iterations * (1 if problem >= 6 else 1.5)
            others = 1 if method == EXTRAPOLATED and 9 - problem < cheap else others
            counts = iterations, subproblems, f, others, others, others
            runs.append(PaperRun(str(problem), method, 0, success, success, 0, *counts, True))
    return [holds for *_, holds in check_claims(Experiment("", runs, starts=1))]


def test_claims_hold_on_results_like_the_papers():
    costs = {EXTRAPOLATED: (10, 15, 30), MODIFIED: (20, 20, 20), BFGS: (20, 20, 20)}
    assert all(verdicts(costs, failures={BFGS: 1}))


@pytest.mark.parametrize(("cheap", "holds"), [(0, False), (1, True), (3, False)])
def test_about_ten_percent_is_tested_from_both_sides(cheap, holds):
    costs = {EXTRAPOLATED: (10, 15, 30), MODIFIED: (20, 20, 20), BFGS: (20, 20, 20)}
    assert verdicts(costs, failures={}, cheap=cheap)[-1] == holds


def test_claims_fail_when_extrapolation_does_harm():
    costs = {EXTRAPOLATED: (30, 30, 10), MODIFIED: (20, 20, 20), BFGS: (20, 20, 20)}
    expected = [False, False, False, True, False, True, True, False, False]
    assert verdicts(costs, failures={EXTRAPOLATED: 3}) == expected
