"""What docs/reference.md says that success means, measured with exact derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.properties.problems import Form, from_a_corner
from tests.support import LEVELS, jacobian_of


def relative_residual(known, x, multipliers):
    """The scaled KKT residual, over the objective's scaled slope or 1."""
    scale, rows = np.maximum(abs(x), 1), known.eq + known.ineq
    gradient = jacobian_of(known.fun)(x) * scale
    force = gradient - multipliers @ [jacobian_of(row)(x) for row in rows] * scale
    room = np.where(force > 0, x - known.lower, known.upper - x) / scale
    return (np.minimum(room, 1) * abs(force)).max() / max(abs(gradient).max(), 1)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
@given(st.integers(0, 2**32), st.sampled_from(LEVELS[1:]))
def test_a_success_meets_the_tolerance_however_early_the_solve_is_cut_short(tol, seed, level):
    known, form = from_a_corner(np.random.default_rng(seed)), Form(level=level)
    whole, _ = form.solve(known, tol=tol)
    assert whole.success, whole.message
    for maxiter in range(max(whole.nit - 3, 1), whole.nit + 2):
        result, x = form.solve(known, tol=tol, maxiter=maxiter)
        if result.success:
            assert known.violation(x) <= tol
            assert relative_residual(known, x, result.multipliers) <= tol
            assert result.multipliers[len(known.eq) :].min() >= 0
