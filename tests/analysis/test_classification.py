"""Verdicts on problems that were classified on paper, at the points that solvers return."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import OptimizeResult, minimize

from scipy_critsqp import critsqp, diagnose


def eq(fun):
    return {"type": "eq", "fun": fun}


def ineq(fun):
    return {"type": "ineq", "fun": fun}


class Case(NamedTuple):
    fun: object
    constraints: list
    x0: list
    truth: dict
    bounds: object = None
    order: object = None
    """Where multipliers are not unique, the order of criticality as a function of one."""


REGULAR = {
    "licq": True,
    "mfcq": True,
    "strict_complementarity": True,
    "unique_multipliers": True,
    "second_order_sufficient": True,
    "critical": False,
    "critical_order": 0,
    "theorem_applies": False,
    "dependent": (),
    "redundant": (),
    "weakly_active": (),
}
SHARED = REGULAR | {"licq": False, "unique_multipliers": False}
C0, C1, C2, C3 = (f"constraint {k}" for k in range(4))
LOWER0, LOWER1 = "the lower bound of x[0]", "the lower bound of x[1]"
FLAT = {"second_order_sufficient": False, "critical": True, "critical_order": 1}
TOUCHING = {"licq": False, "unique_multipliers": False, "dependent": ((C0, C1),), "redundant": ()}


def disc(x):
    return 2 - x @ x


CASES = {
    "unconstrained": Case(
        lambda x: np.cosh(x[0] - 1) + (x[1] - x[0]) ** 2, [], [2, 0], REGULAR | {"active": ()}
    ),
    "disc": Case(sum, [ineq(lambda x: 5 - x[0]), ineq(disc)], [0, -1], REGULAR | {"active": (C1,)}),
    # The curves cross at (2, 1) at an angle of 1e-4.
    "nearly tangent": Case(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 3) ** 2,
        [eq(lambda x: x[1] - 1), eq(lambda x: x[1] - 1 + 1e-4 * (x[0] - 2) + (x[0] - 2) ** 2)],
        [2.5, 0.7],
        REGULAR | {"active": (C0, C1)},
    ),
    "nearly flat": Case(
        lambda x: 1 + (x[0] + x[1] - 2) ** 2 + 1e-6 * (x[0] - x[1]) ** 2, [], [2, 2], REGULAR
    ),
    "nearly active": Case(
        lambda x: (x[0] - 1e-6) ** 2 + (x[1] + 1) ** 2,
        [],
        [1, 1],
        REGULAR | {"active": (LOWER1,)},
        [(0, None)] * 2,
    ),
    # The Hessian is indefinite, but positive where x[0] >= 0 and x[1] >= 0.
    "copositive": Case(
        lambda x: x @ x + 3 * x[0] * x[1],
        [],
        [0.5, 0.4],
        {
            "licq": True,
            "strict_complementarity": False,
            "weakly_active": (LOWER0, LOWER1),
            "second_order_sufficient": True,
        },
        [(0, None)] * 2,
    ),
    "quartic": Case(
        lambda x: (x[0] - 1) ** 4 + x[1], [ineq(lambda x: x[1])], [1.5, 1], REGULAR | FLAT
    ),
    "line of solutions": Case(lambda x: np.cosh(x[0] - x[1]), [], [1, 0], REGULAR | FLAT),
    "disc twice": Case(
        sum,
        [ineq(disc), ineq(lambda x: 3 * disc(x))],
        [0, -1],
        SHARED | {"dependent": ((C0, C1),), "redundant": (C1,)},
    ),
    "split equality": Case(
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        [ineq(lambda x: x[0] + x[1] - 1), ineq(lambda x: 1 - x[0] - x[1])],
        [1, 0],
        SHARED | {"mfcq": False, "dependent": ((C0, C1),)},
    ),
    "repeated bound": Case(
        lambda x: (x[0] + 1) ** 2 + (x[1] - 1) ** 2,
        [ineq(lambda x: np.expm1(x[0]))],
        [1, 0],
        SHARED | {"dependent": ((LOWER0, C0),), "redundant": (C0,)},
        [(0, None), (None, None)],
    ),
    "pyramid": Case(
        lambda x: x[0] ** 2 + x[1] ** 2 + (x[2] + 1) ** 2,
        [ineq(lambda x, j=j, s=s: x[2] + s * x[j]) for j in (0, 1) for s in (1, -1)],
        [0.2, 0.1, 1],
        SHARED | {"dependent": ((C0, C1, C2, C3),)},
    ),
    # Three gradients in the plane, and only zero balances a zero gradient.
    "idle corner": Case(
        lambda x: x @ x + x[0] * x[1],
        [ineq(lambda x: x[0] - x[1] ** 2), ineq(lambda x: x[1] - x[0] ** 2), ineq(sum)],
        [0.5, 0.6],
        {
            "licq": False,
            "mfcq": True,
            "unique_multipliers": True,
            "weakly_active": (C0, C1, C2),
            "second_order_sufficient": True,
        },
    ),
    # At (0, 1) the product's gradient is that of the bound.
    "complementarity": Case(
        lambda x: (x[0] - 1) ** 2 / 2 + (x[1] - 1) ** 2,
        [ineq(lambda x: -x[0] * x[1])],
        [0.1, 0.9],
        SHARED | {"mfcq": False, "dependent": ((LOWER0, C0),)},
        [(0, None)] * 2,
    ),
    # The Lagrangian's curvature along the common tangent is 2 + 2 λ[1].
    "line and parabola": Case(
        lambda x: (x[0] - 1) ** 2 + x[1] ** 2,
        [eq(lambda x: x[1]), eq(lambda x: x[1] - np.sin(x[0] - 1) ** 2)],
        [1.5, 0.3],
        TOUCHING | {"mfcq": False},
        order=lambda m: int(abs(m[1] + 1) < 0.05),
    ),
    # The curvature along x[0] is 2 μ[0] - 2 μ[1], and the two add up to 1.
    "minimax": Case(
        lambda x: x[1],
        [ineq(lambda x: x[1] - x[0] ** 2), ineq(lambda x: x[1] + x[0] ** 2)],
        [0.5, 1],
        TOUCHING | {"mfcq": True, "strict_complementarity": True},
        order=lambda m: int(abs(m[0] - m[1]) < 0.05),
    ),
    "square": Case(
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2,
        [eq(lambda x: (x[0] - 1) ** 2)],
        [1.5, 1],
        {"licq": False, "mfcq": False, "dependent": ((C0,),), "theorem_applies": False},
        order=lambda m: int(abs(m[0] - 1) < 0.05),
    ),
}


def solve(method, **arguments):
    with warnings.catch_warnings():
        # trust-constr warns of singular Jacobians and of linear functions.
        warnings.simplefilter("ignore", UserWarning)
        return minimize(method=method, **arguments)


def arguments_of(case):
    return {"fun": case.fun, "x0": case.x0, "bounds": case.bounds, "constraints": case.constraints}


def check(report, case):
    assert report.stationary
    assert {name: getattr(report, name) for name in case.truth} == case.truth
    if case.order:
        assert report.critical_order == case.order(report.multipliers)


@pytest.mark.parametrize("method", [critsqp, "SLSQP", "trust-constr"], ids=["ours", "slsqp", "tc"])
@pytest.mark.parametrize("name", CASES)
def test_verdicts_from_values_alone(name, method):
    arguments = arguments_of(CASES[name])
    options = {"maxiter": 60} if method == "trust-constr" else {}
    check(diagnose(solve(method, **arguments, options=options), **arguments), CASES[name])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", CASES)
def test_units_change_no_verdict(name, seed):
    case = CASES[name]
    x = solve("SLSQP", **arguments_of(case)).x
    random = np.random.default_rng(seed)
    units = 10 ** random.uniform(-6, 6, x.size)
    weight, *weights = 10 ** random.uniform(-8, 8, 1 + len(case.constraints))
    report = diagnose(
        OptimizeResult(x=x * units),
        lambda y: weight * case.fun(y / units),
        np.add(case.x0, 0.01) * units,
        bounds=case.bounds,
        constraints=[
            given | {"fun": lambda y, given=given, w=w: w * given["fun"](y / units)}
            for given, w in zip(case.constraints, weights, strict=True)
        ],
    )
    assert {name: getattr(report, name) for name in case.truth} == case.truth
    if case.order:
        assert report.critical_order == case.order(report.multipliers * weights / weight)


@pytest.mark.parametrize("variant", ["auto", "sqp-mh"])
@pytest.mark.parametrize("name", ["line and parabola", "minimax"])
def test_plain_steps_halve_toward_a_critical_multiplier(name, variant):
    arguments = arguments_of(CASES[name])
    options = {"variant": variant, "extrapolation": "off", "hessian": "finite-difference"}
    report = diagnose(minimize(**arguments, method=critsqp, options=options), **arguments)
    assert (report.critical_order, report.theorem_applies) == (1, True)
    assert report.second_order_sufficient is False
    assert report.convergence_ratio == pytest.approx(0.5, abs=0.05)


def at(x, multipliers):
    """Return a result of critsqp that ended at once."""
    history = {"x": np.array([x], float)}
    rows = np.array([multipliers], float)
    return OptimizeResult(x=x, multipliers=rows[0], multiplier_history=rows, history=history)


@pytest.mark.parametrize(
    ("multiplier", "order", "sufficient"),
    [(0.5, 0, True), (1, 2, False), (2, 0, False), (3, 1, False), (0.98, None, None)],
)
def test_criticality_is_that_of_the_solvers_multiplier(multiplier, order, sufficient):
    # The Hessian of the Lagrangian is 2 diag(1 - λ, 1 - λ, 3 - λ), and the gradient vanishes.
    result = at([0, 0, 0], [multiplier])
    report = diagnose(result, lambda x: x**2 @ [1, 1, 3], constraints=eq(lambda x: x @ x))
    assert (report.critical_order, report.second_order_sufficient) == (order, sufficient)
    assert report.multipliers == pytest.approx([multiplier])


def test_theorem_needs_curvature_along_the_critical_direction():
    constraints = [eq(lambda x: x[1]), eq(lambda x: x[1] - x[0] ** 3)]
    report = diagnose(at([0, 0], [1, 0]), lambda x: x[0] ** 4 + x[1], constraints=constraints)
    assert (report.critical_order, report.theorem_applies) == (1, False)


def test_a_maximiser_is_called_no_minimiser():
    report = diagnose(OptimizeResult(x=[1.0001, 0.9999]), sum, constraints=eq(disc))
    assert (report.stationary, report.second_order_sufficient) == (True, False)
    assert "not a minimiser" in report.summary[0]


def test_negative_curvature_inside_the_cone_is_found():
    report = diagnose(
        OptimizeResult(x=[0, 0]), lambda x: x @ x - 3 * x[0] * x[1], bounds=[(0, 1)] * 2
    )
    assert report.second_order_sufficient is False


def test_a_cusp_has_no_multipliers():
    # Hock and Schittkowski's problem 13.
    report = diagnose(
        OptimizeResult(x=[0.999, 0]),
        lambda x: (x[0] - 2) ** 2 + x[1] ** 2,
        bounds=[(0, None)] * 2,
        constraints=ineq(lambda x: (1 - x[0]) ** 3 - x[1]),
    )
    assert (report.stationary, report.mfcq, report.multipliers) == (False, False, None)
    assert report.dependent == ((LOWER1, C0),)


@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-4, 1e-2])
@pytest.mark.parametrize("name", ["disc", "disc twice", "unconstrained"])
def test_noise_gives_no_wrong_verdict(name, noise):
    case = CASES[name]
    result = solve("SLSQP", **arguments_of(case))
    random = np.random.default_rng(0)

    def noisy(fun):
        return lambda x: fun(x) + noise * random.standard_normal()

    constraints = [given | {"fun": noisy(given["fun"])} for given in case.constraints]
    report = diagnose(result, noisy(case.fun), constraints=constraints)
    for field, truth in case.truth.items():
        assert getattr(report, field) in ([truth] if noise < 1e-8 else [truth, None])


@pytest.mark.parametrize("seed", range(12))
def test_planted_quadratic_programs(seed):
    random = np.random.default_rng(seed)
    size, count = 6, 4
    solution, rows = random.normal(size=size), random.normal(size=(count, size))
    multipliers = random.uniform(0.5, 2, count)
    is_idle, has_sum = seed % 2, seed % 3
    multipliers[3] *= not is_idle
    gradient = multipliers @ rows
    if has_sum:
        rows = np.vstack((rows, rows[0] + 2 * rows[2]))
    report = diagnose(
        OptimizeResult(x=solution + 1e-4 * random.normal(size=size)),
        lambda x: gradient @ x + (x - solution) @ (x - solution),
        constraints=ineq(lambda x: rows @ (x - solution)),
    )
    assert (report.mfcq, report.second_order_sufficient) == (True, True)
    assert report.weakly_active == (("constraint 0[3]",) if is_idle else ())
    assert report.redundant == (("constraint 0[4]",) if has_sum else ())
    dependent = (tuple(f"constraint 0[{k}]" for k in (0, 2, 4)),)
    assert report.dependent == (dependent if has_sum else ())
    assert report.multipliers @ rows == pytest.approx(gradient, abs=1e-7)


@pytest.mark.parametrize(("has_jumped", "critical"), [(False, None), (True, True)])
def test_a_nearly_critical_multiplier_is_critical_after_a_jump(has_jumped, critical):
    result = at([0.0], [0.98])
    result.history["extrapolated"] = np.array([has_jumped])
    assert diagnose(result, lambda x: x @ x, constraints=eq(lambda x: x @ x)).critical is critical


@pytest.mark.parametrize("start", [[1, 1], [0.3, 2], [2, 0.1], [0.5, 0.5], None])
@pytest.mark.parametrize("as_bounds", [False, True])
def test_the_index_set_ignores_rounding_and_other_sets_are_named(start, as_bounds):
    # Both multipliers are zero. The Hessian [[0, 1], [1, 2]] is singular only where x[1] is held.
    problem = {"fun": lambda x: x[0] * x[1] + x[0] ** 4 + x[1] ** 2}
    rows = [ineq(lambda x: x[0]), ineq(lambda x: x[1])]
    problem |= {"bounds": [(0, None)] * 2} if as_bounds else {"constraints": rows}
    result = at([0, 3e-16], [] if as_bounds else [0, 3e-16])
    report = diagnose(solve(critsqp, x0=start, **problem) if start else result, **problem)
    assert (report.critical, report.critical_order) == (False, 0)
    assert f"index set, with {LOWER1 if as_bounds else C1} held active" in report.summary[4]


def test_no_other_index_set_is_named_if_none_is_critical():
    report = diagnose(OptimizeResult(x=[0, 0]), **arguments_of(CASES["copositive"]))
    assert report.summary[-1].endswith("which is not critical.")
