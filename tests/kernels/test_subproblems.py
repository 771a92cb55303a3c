"""The subproblem's kernels against their twins, on programs that are empty or rank-deficient."""

import numpy as np
import pytest

from scipy_critsqp._kernels.choice import COMPILED
from scipy_critsqp._qp.dense.convex import convex_step
from scipy_critsqp._qp.dense.face import factors_of
from scipy_critsqp._qp.program import Program, WorkingSet
from scipy_critsqp._qp.solve import newton_step, refine

pytestmark = pytest.mark.skipif(COMPILED is None, reason="no kernels")
SEEDS = range(150)


def random_program(seed):
    """A strictly convex program with a feasible point, and any working set."""
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 7) if seed % 10 else 40, rng.integers(0, 7)
    rank, equalities = rng.integers(0, min(size, 6) + 1), rng.integers(0, count + 1)
    rows = rng.normal(size=(count, rank)) @ rng.normal(size=(rank, size))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    inside, root = rng.uniform(-1, 1, size), rng.normal(size=(size, size))
    slack = rng.uniform(0.1, 1, count) * (np.arange(count) >= equalities)
    program = Program(
        root @ root.T + np.eye(size),
        3 * rng.normal(size=size),
        rows,
        -rows @ inside - slack,
        int(equalities),
        np.full(size, -1.0),
        np.full(size, 1.0),
        np.full(count, 1e-14),
        np.full(count, 1e-10),
    )
    held = (rng.random(count) < 0.3) | (np.arange(count) < equalities)
    return program, WorkingSet(held.nonzero()[0], rng.choice([-1.0, 0, 0, 0, 0, 1], size))


@pytest.mark.parametrize("factorise", ["kernel", "twin"])
def test_factors_are_the_pseudo_inverse_and_the_null_space(factorise):
    factorise = factors_of if factorise == "kernel" else factors_of.__wrapped__
    for program, working_set in map(random_program, SEEDS):
        free, rows, inverse, tangents = factorise(program, working_set)
        assert sorted(rows) == list(working_set.rows)
        matrix = program.rows[rows][:, free]
        truth = np.linalg.pinv(matrix, rcond=1e-10)
        np.testing.assert_allclose(inverse, truth, atol=1e-8 * abs(truth).max(initial=0))
        projector = np.eye(free.size) - truth @ matrix
        np.testing.assert_allclose(tangents.T @ tangents, projector, atol=1e-8)


def test_newton_steps_agree():
    found = 0
    for program, working_set in map(random_program, SEEDS):
        ours, theirs = (
            f(program, working_set, 5.0) for f in (newton_step, newton_step.__wrapped__)
        )
        assert (ours is None) == (theirs is None)
        if ours:
            found += 1
            np.testing.assert_allclose(ours.step, theirs.step, atol=1e-8)
            np.testing.assert_allclose(ours.multipliers, theirs.multipliers, rtol=1e-6, atol=1e-8)
    assert found > len(SEEDS) / 3


@pytest.mark.parametrize("shift", [0.0, 4.0], ids=["convex", "indefinite"])
def test_convexified_and_refined_steps_agree(shift):
    for program, guess in map(random_program, SEEDS):
        program = program._replace(hessian=program.hessian - shift * np.eye(guess.sides.size))
        ours, theirs = (f(program, guess) for f in (convex_step, convex_step.__wrapped__))
        np.testing.assert_allclose(ours.step, theirs.step, atol=1e-7)
        assert ours.shift == pytest.approx(theirs.shift)
        ours, theirs = (f(program, ours) for f in (refine, refine.__wrapped__))
        np.testing.assert_allclose(ours.step, theirs.step, atol=1e-7)
