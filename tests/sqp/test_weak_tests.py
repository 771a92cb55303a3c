"""The search for another branch beside a point where a row's gradient has vanished."""

from types import SimpleNamespace

import numpy as np
import pytest

from scipy_critsqp._sqp.stopping.weak_tests import sees_other_branch


@pytest.mark.parametrize("multiplier", [-1e12, 0.0, 1e12])
@pytest.mark.parametrize(("ring", "is_seen"), [(0.0, False), (1.0, True)])
def test_a_ring_about_an_isolated_point_is_seen_whatever_its_multiplier(ring, is_seen, multiplier):
    """The ring's radius grows with x[2], faster than a move in all variables could follow."""

    def rows(x):
        t = x[0] ** 2 + x[1] ** 2
        return np.array([t * (t - ring * (2 + 100 * x[2] ** 2) ** 2)])

    model = SimpleNamespace(
        vanishing_rows=np.array([True]),
        scale=np.ones(3),
        program=SimpleNamespace(hessian=np.diag([1e12, 1e12, 1.0])),
        errors=SimpleNamespace(constraints=np.array([1e-14])),
    )
    step = SimpleNamespace(model=model, solution=SimpleNamespace(multipliers=np.array([1e12])))
    origin = np.zeros(3)
    iterate = SimpleNamespace(
        x=origin, constraints=rows(origin), multipliers=np.array([multiplier])
    )
    problem = SimpleNamespace(constraints=rows, inside=lambda x: x)
    assert sees_other_branch(problem, iterate, step) is is_seen
