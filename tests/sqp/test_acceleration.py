"""The production method: regular problems, and extrapolation on degenerate ones."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import DEGENERATE, LEVELS, REGULAR, Case


def calls(result):
    own = result.nfev + result.njev + result.nhev
    return own + sum(result.constr_nfev + result.constr_njev + result.constr_nhev)


@pytest.mark.parametrize("extrapolation", ["auto", "off", "double"])
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("name", REGULAR)
def test_solves_regular_problems(name, level, extrapolation):
    result = REGULAR[name].solve(level, extrapolation=extrapolation)
    assert result.success, result.message
    assert result.nit <= 25
    np.testing.assert_allclose(result.x, REGULAR[name].solution, atol=2e-7)


def test_costs_nothing_on_regular_problems():
    totals = [
        sum(calls(case.solve("hessians", extrapolation=choice)) for case in REGULAR.values())
        for choice in ("auto", "off")
    ]
    assert totals[0] <= 1.02 * totals[1]


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("name", DEGENERATE)
def test_gives_more_digits_for_fewer_calls_on_degenerate_problems(name, level):
    case = DEGENERATE[name]
    fast, plain = (case.solve(level, extrapolation=choice) for choice in ("auto", "off"))
    assert fast.success, fast.message
    assert fast.history.extrapolated.any()
    assert abs(fast.x - case.solution).max() < (1e-4 if name == "triple root" else 1e-7)
    assert calls(fast) < calls(plain)


def test_doubling_ends_at_an_extrapolated_point():
    case = DEGENERATE["critical inequality"]
    result = case.solve("hessians", extrapolation="double")
    assert result.success
    assert result.history.extrapolated.any()
    assert abs(result.x).max() < 1e-6


def test_the_multiplier_that_drew_the_iterates_is_returned():
    result = DEGENERATE["critical inequality"].solve("hessians")
    np.testing.assert_allclose(result.multipliers, [1.0], atol=0.1)


def test_full_steps_survive_the_maratos_effect():
    case = replace(REGULAR["maratos"], x0=[np.cos(0.1), np.sin(0.1)])
    result = case.solve("hessians", multipliers0=[1.5])
    assert (result.history.step_length[1:] == 1).all()
    assert result.nit <= 3


def test_the_penalty_falls_again():
    case = replace(REGULAR["exponential"], x0=[9.0] * 4 + [-34.0])
    penalties = case.solve("hessians").history.penalty[1:]
    assert penalties[-1] < penalties.max() / 5


@pytest.mark.parametrize("level", LEVELS)
def test_inconsistent_linearisations_are_passed(level):
    # Wächter and Biegler's example, on which Newton steps with a line search stall.
    case = Case(
        lambda x: x[0],
        [-2.0, 3.0, 1.0],
        eq=[lambda x: x[0] ** 2 - x[1] - 1, lambda x: x[0] - x[2] - 0.5],
        bounds=[(None, None), (0, None), (0, None)],
    )
    result = case.solve(level)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, [1, 0, 0.5], atol=1e-7)
