"""For each safeguard that no other test needs, a problem that fails or costs more without it."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import approx_fprime, rosen

from scipy_critsqp import Status
from scipy_critsqp._derivatives.hessians.estimate import Estimate, Origin
from scipy_critsqp._derivatives.knowledge import record
from scipy_critsqp._derivatives.knowledge.noise import noise_at
from scipy_critsqp._qp.program import Program
from scipy_critsqp._sqp.problem import Revision
from scipy_critsqp._sqp.step.tolerances import Tolerances
from scipy_critsqp._sqp.stopping import kkt
from scipy_critsqp._sqp.stopping.gate.confirmation import Evidence
from scipy_critsqp._sqp.stopping.gate.decision import Gate
from tests.properties import problems as p
from tests.properties.problems import Form
from tests.support import LEVELS, REGULAR, Case, jacobian_of, solve

NOISE = 1e-6


def drawn(family, form):
    return family(np.random.default_rng(form.seed))


def noisy(seed, decades, offset):
    return Form(seed, "values", decades, offset, noise=NOISE)


# Each of these led to a wrong verdict once.
NEVER_WRONG = {
    "steps over the next well": (p.from_the_top_of_wells, noisy(2144, 1, 100)),
    "steps that flip a mixed derivative": (p.from_a_vanishing_product, noisy(2154, 0, 100)),
    "secants of noise": (p.from_a_saddle_on_a_sphere, noisy(2029, 0, 0)),
    "secants of noise in odd units": (p.from_a_saddle_on_a_sphere, noisy(2134, 1, 1)),
    "slopes of noise at a triple product": (p.from_a_vanishing_product, noisy(2084, 3, 0)),
    "noise magnified by multipliers": (p.with_complementary_pairs, noisy(2179, 3, 0)),
    "a vanishing row that holds a slope": (p.with_complementary_pairs, Form(2037, "values", 3)),
    "a collapsed trust region": (p.from_the_top_of_wells, noisy(20, 3, 0)),
    "steps that grow in vain": (p.from_a_vanishing_product, Form(2115, "values", 0, 100)),
    "a false least curvature": (
        p.from_a_vanishing_product,
        Form(2183, "gradients", 3, 100, True, True),
    ),
}


@pytest.mark.parametrize("name", NEVER_WRONG)
def test_no_wrong_verdict(name):
    family, form = NEVER_WRONG[name]
    form.check(drawn(family, form), must_conclude=False)


@pytest.mark.parametrize(
    ("family", "seed", "form"),
    [
        (p.from_the_top_of_wells, 1660581, Form(1185893, "gradients", 3, 100, True)),
        (p.from_a_saddle_on_a_sphere, 1248, Form(14383722, "hessians", 3, 100, True, True)),
    ],
)
def test_a_hessian_with_large_errors_hides_no_saddle(family, seed, form):
    form.check(family(np.random.default_rng(seed)), must_conclude=False)


CONCLUDED = {
    "caution after a trap": (p.of_least_surface, Form(2026, "gradients")),
    "testing the pairs now and then": (p.with_terms_that_switch_on, Form(2180, "values", 0, 100)),
}


@pytest.mark.parametrize("name", CONCLUDED)
def test_the_verdict_is_reached(name):
    family, form = CONCLUDED[name]
    form.check(drawn(family, form))


@pytest.mark.parametrize(
    ("family", "seed", "form"),
    [
        (p.least_absolute_values, 14977295, Form()),  # Steps that creep along a kink.
        (p.from_the_tip_of_a_cone, 4670014, Form(level="gradients")),  # Cuts that bend.
        (p.from_a_symmetric_point, 4756, Form()),  # Pairs that are missing.
        (p.from_a_symmetric_point, 2823815, Form()),
        (p.from_a_symmetric_point, 8388607, Form()),
        (p.from_a_saddle_on_a_sphere, 3941403132, Form(212840, "hessians", 3, 100, True, True)),
    ],
)
def test_a_problem_in_natural_units_ends_with_its_verdict(family, seed, form):
    form.check(family(np.random.default_rng(seed)))


# One solve under noise reacts chaotically to rounding, so each of these asks for most of several.
MOSTLY = {
    "restoration after a stall": (p.outside_two_balls, [1, 9, 11]),
    "restoration from the start": (p.infeasible, [3, 18]),
    "no steps below the truncation error": (p.outside_two_balls, [31, 65, 82]),
}


@pytest.mark.parametrize("name", MOSTLY)
def test_most_noisy_solves_reach_their_verdict(name):
    (family, seeds), reached = MOSTLY[name], 0
    for seed in seeds:
        form = noisy(seed, [0, 1, 3][seed % 3], [0, 1, 100][seed // 3 % 3])
        known = drawn(family, form)
        result, x = form.solve(known, maxiter=100)
        form.judge(known, result, x, must_conclude=False)
        reached += result.status == known.status
    assert reached >= len(seeds) / 2


CHEAP = {
    "scales from the slopes of cuts": (p.least_absolute_values, Form(0, "values", 3), 600),
    "curvature as the scale of a flat row": (p.of_least_surface, noisy(6, 0, 100), 1200),
    "bounded multipliers": (p.between_touching_balls, Form(2188, "hessians", 3), 90),
    "a wider region before restoration": (
        p.between_touching_balls,
        Form(2081, "gradients", 3, 1),
        90,
    ),
    "no polishing by modified steps": (p.with_a_line_of_solutions, Form(2097), 80),
    "a violation that no step can lower": (p.from_the_answer, noisy(2039, 3, 1), 550),
}


@pytest.mark.parametrize("name", CHEAP)
def test_calls_are_saved(name):
    family, form, most = CHEAP[name]
    known = drawn(family, form)
    result, x = form.solve(known)
    form.judge(known, result, x)
    assert result.nfev <= most


def test_the_last_step_of_a_fast_convergence_needs_no_new_hessian():
    result = REGULAR["hs71"].solve("hessians")
    assert result.success and result.nhev <= result.nit


def test_multipliers_that_are_not_unique_stay_as_they_were_given():
    twice = Case(lambda x: np.cosh(x).sum(), [1.0, 1.0], eq=[lambda x: x.sum() - 2] * 2)
    given = np.sinh(1.0) * np.array([0.2, 0.8])
    np.testing.assert_allclose(twice.solve("hessians", multipliers0=given).multipliers, given)


@pytest.mark.parametrize("step", [1e-6, 1e-7])
def test_a_gradient_of_differences_is_allowed_its_errors(step):
    def fun(x):
        chain = 30 * np.diff(x) ** 2 + (x[1:] - x[:-1] ** 2) ** 2
        return weight * chain.sum() + np.sum((x - 1.3) ** 2) + 1e4

    rng = np.random.default_rng(19)
    weight = 10 ** rng.uniform(0, 2)
    assert solve(fun, rng.normal(size=6), jac=lambda x: approx_fprime(x, fun, step)).success


@pytest.mark.parametrize("level", LEVELS[:2])
@pytest.mark.parametrize(("weight", "power"), [(10, 1), (1e6, 1), (1e7, 2), (1e9, 2), (1e12, 2)])
def test_the_top_of_a_curved_valley_is_no_minimum(weight, power, level):
    """From a symmetric start all steps keep the symmetry, and every straight line climbs a wall."""
    circle = Case(lambda x: x[0] * x[1] + weight * p.absolute(x @ x - 1) ** power, [1.0, 1.0])
    result = circle.solve(level, maxiter=40)
    assert not result.success or result.fun < -0.49


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_falling_objective_that_leaves_the_feasible_set_is_no_ray(seed):
    start, power = np.random.default_rng(seed).uniform(2, 4, 2), 4 + 4 * seed
    disc = Case(lambda x: -np.sum(x**power), start, ineq=[lambda x: 1 / (1 + x @ x) - 0.5])
    result = disc.solve(LEVELS[seed % 3])
    assert result.success and result.fun == pytest.approx(-1.0, abs=1e-6)


@pytest.mark.parametrize("level", LEVELS)
def test_an_unbounded_problem_returns_a_point_that_meets_the_constraints(level):
    row = np.array([0.3, -0.7, 1.1])
    result = Case(lambda x: x[0], [0.1, 0.2, 0.4], eq=[lambda x: row @ x - 1]).solve(level)
    assert result.status == Status.UNBOUNDED and result.fun < -1e6
    assert abs(row @ result.x - 1) < 1e-6


@pytest.mark.parametrize("level", LEVELS)
def test_a_violation_that_rounding_hides_far_away_is_no_success(level):
    far = Case(
        lambda x: 1e20 * (x[0] / 1e17 - 1) ** 2, [1.5, 1.2], eq=[lambda x: x[0] - x[1] - 0.3]
    )
    assert not far.solve(level).success


@pytest.mark.parametrize("seed", range(2))
def test_noise_alone_is_no_minimum(seed):
    rng = np.random.default_rng(seed)
    assert not solve(lambda x: rng.normal() - np.exp(-np.sum((x - 8) ** 2)), np.zeros(2)).success


@pytest.mark.parametrize(
    ("seed", "weight", "noise"),
    [(2, 1e8, 1e-4), (11, 1e9, 1e-4), (21, 1e11, 1e-4), (32, 1e6, 1e-4), (7, 1e17, 0.0)],
)
def test_the_floor_of_a_curved_valley_is_no_minimum(seed, weight, noise):
    rng = np.random.default_rng(seed)
    waves = 1e11 * rng.normal(size=2) if noise else np.zeros(2)
    angle = rng.uniform(0, 3)
    result = solve(
        lambda x: x @ [1.0, 2.0] + weight * (x @ x - 1) ** 2 + noise * np.sin(waves @ x),
        [np.cos(angle), np.sin(angle)],
        {"maxiter": 200},
    )
    assert not result.success or result.fun < -2.2


@pytest.mark.parametrize("angle", [0.5, 1.5, 2.5])
def test_rounding_to_single_precision_excuses_no_steep_slope(angle):
    def fun(x):
        return np.float32(x @ [1.0, 2.0] + 1e12 * (x @ x - 1) ** 2)

    result = solve(fun, [np.cos(angle), np.sin(angle)], {"maxiter": 50})
    assert not result.success or result.fun < -2.2


def test_noise_is_no_excuse_where_the_values_contradict_the_model():
    def fun(x):
        return np.cosh(x - 1).sum() + 1e-5 * np.sin(1e9 * x @ [1.0, 1.7])

    assert solve(fun, [0.0, 3.0]).success
    with patch.object(Gate, "evidence", lambda self, claim: Evidence.CONTRARY):
        assert not solve(fun, [0.0, 3.0]).success


def test_a_few_cut_steps_are_no_reason_to_measure_noise():
    with patch.object(record.Record, "measure_noise") as measure:
        result = solve(rosen, np.zeros(3))
    assert result.success and 2 <= np.sum(result.history.step_length < 1) < 8
    measure.assert_not_called()


def test_noise_that_is_only_the_assumed_rounding_outdates_nothing():
    revisions = []

    def noted(*arguments):
        noise, revision = noise_at(*arguments)
        revisions.append(revision)
        return noise, revision

    # A slanting wall stalls the solve, which then measures the noise.
    with patch.object(record, "noise_at", noted):
        solve(lambda x: np.cosh(x) @ [1, 3] if x.sum() >= 1 else np.inf, [3.0, 0.5])
    assert revisions[0] is Revision.NONE


def test_a_fresh_start_leaves_an_isolated_point_for_the_branch_beside_it():
    """The origin is feasible, but far from all other feasible points."""

    def rows(x):
        return np.array([x[0] ** 2 + 3 * x[1], x[2] ** 2 - x[1] - 2 * x[1] ** 2])

    successes = 0
    for seed in (14, 18):
        rng = np.random.default_rng(seed)
        target = 2 * rng.normal(size=3)
        case = Case(lambda x, t=target: (x - t) @ (x - t), rng.uniform(-2, 2, 3), eq=[rows])
        successes += case.solve(LEVELS[seed % 3]).success
    assert successes


def test_an_elastic_step_is_refined_with_the_true_hessian():
    start = np.random.default_rng(20).uniform(1, 4, 4)
    ball = Case(lambda x: -np.sum(x**4), start, ineq=[lambda x: 0.3 - x @ x / (1 + x @ x)])
    result = ball.solve("hessians")
    assert result.success and result.fun == pytest.approx(-((3 / 7) ** 2), abs=1e-6)


def test_restoration_does_not_leap_to_where_the_objective_is_undefined():
    def rows(x):
        return x @ x - 13 + np.array([0.0, (x[0] * x[1] - 6) ** 2 / 10])

    start = np.random.default_rng(11).uniform(0, 0.3, 2) * [0.1, 1]
    result = solve(
        lambda x: (x - 1) @ (x - 1) if x[1] < 2.5 else 1e30,
        start,
        {"maxiter": 60},
        bounds=[(0, 5)] * 2,
        constraints={"type": "eq", "fun": rows, "jac": jacobian_of(rows)},
    )
    assert not result.success or result.fun < 10


def test_cut_steps_grow_until_they_reveal_a_new_piece():
    """Differences cannot tell the pieces apart within a short step."""
    calls = 0
    for seed in range(3):
        pencil = np.random.default_rng(seed).normal(size=(8, 6, 6))
        pencil += pencil.transpose(0, 2, 1)

        def top(x, pencil=pencil):
            return np.linalg.eigvalsh(pencil[0] + np.tensordot(x, pencil[1:], 1))[-1] + x @ x

        calls += solve(top, np.zeros(7)).nfev
    assert calls <= 7500


def test_restoration_spends_no_steps_on_the_last_digits_of_a_row_that_hardly_counts():
    iterations = 0
    for power, start in product((6, 8), (2.0, 3.0)):
        rows = {"type": "eq", "fun": lambda x, k: [1e-5 * (x[0] ** k + 1), x[1] - 1, x[1] + 1]}
        result = solve(lambda x: 0.0, [start, 0.5], constraints=rows | {"args": (power,)})
        assert result.status == Status.INFEASIBLE
        iterations += result.nit
    assert iterations <= 128


def test_an_estimate_that_proves_too_stiff_softens_in_every_direction():
    stiff, move = Estimate(100 * np.eye(3), Origin.UPDATES), np.array([1.0, 0, 0])
    softer = stiff.updated(move, 40 * move, np.ones(3))
    np.testing.assert_allclose(softer.matrix, 40 * np.eye(3))


def test_a_multiplier_on_a_slack_row_counts_in_the_kkt_residual():
    """Minimise p subject to p ≥ −0.005. At p = 0 the multiplier 1 makes ∇L vanish."""
    one, free = np.ones(1), np.full(1, np.inf)
    program = Program(
        np.zeros((1, 1)), one, -np.eye(1), -5e-3 * one, 0, -free, free, 0 * one, 0 * one
    )
    model = SimpleNamespace(program=program, constraint_scale=one, row_norms=one)
    assert kkt.residual(model, one, Tolerances(1e-8, 0.0)) == pytest.approx(5e-3)


def test_no_success_where_the_errors_of_rows_would_hide_any_fall(monkeypatch):
    decide = Gate.__call__

    def with_inexact_rows(gate, claim):
        errors = claim.model.errors
        errors = errors._replace(constraints=errors.constraints + 1e3)
        return decide(gate, replace(claim, model=claim.model._replace(errors=errors)))

    assert REGULAR["hs71"].solve("hessians").success
    monkeypatch.setattr(Gate, "__call__", with_inexact_rows)
    assert not REGULAR["hs71"].solve("hessians").success


def test_a_stall_by_the_bias_of_a_users_differences_goes_to_the_gate():
    """Forward differences vanish half a step from the minimiser, where f is about 1e-6."""
    successes = 0
    for seed in range(10):
        best = np.random.default_rng(seed).uniform(1, 2, 4)

        def fun(x, best=best):
            return 3e9 * np.sum(np.sinh(x - best) ** 2)

        result = solve(fun, best + 0.3, jac=lambda x, fun=fun: approx_fprime(x, fun))
        np.testing.assert_allclose(result.x, best, atol=1e-7)
        successes += result.success
    assert successes >= 7
