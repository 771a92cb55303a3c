"""A slope that noise or the units hide from the derivatives is no reason for success."""

import numpy as np
import pytest

from tests.properties import problems as p
from tests.properties.problems import Form, Known
from tests.support import LEVELS


def from_a_corner_of_a_box(rng):
    cost = rng.normal(size=rng.integers(1, 4))
    lower, upper = np.zeros(cost.size), np.ones(cost.size)
    return Known(lambda x: cost @ x, lower, np.minimum(cost, 0).sum(), (), (), lower, upper)


def from_a_corner_of_a_simplex(rng):
    cost = rng.normal(size=rng.integers(2, 5))
    start, lower, upper = np.eye(cost.size)[0], np.zeros(cost.size), np.ones(cost.size)
    total = (lambda x: x.sum() - 1,)
    return Known(lambda x: np.exp(cost @ x), start, np.exp(cost.min()), total, (), lower, upper)


NOISY_CORNERS = {
    "slopes of noise": (from_a_corner_of_a_box, 1e-9, [4, 80, 152]),
    "a Hessian of noise": (from_a_corner_of_a_box, 1e-6, [10, 95]),
    "scales that shrink to the noise": (from_a_corner_of_a_box, 1e-6, [7, 50, 86, 152]),
    "no room for a line": (from_a_corner_of_a_simplex, 1e-6, [112, 164]),
    "the tip of a cone": (p.from_the_tip_of_a_cone, 1e-9, [28, 52, 174]),
    "a tip that a short ray cannot show": (p.from_the_tip_of_a_cone, 1e-6, [19, 131, 194]),
}


@pytest.mark.parametrize("name", NOISY_CORNERS)
def test_a_corner_does_not_pass_by_noise(name):
    family, noise, seeds = NOISY_CORNERS[name]
    for seed in seeds:
        form = Form(
            seed, "values", [0, 1, 3][seed // 4 % 3], [0, 1, 100][seed // 12 % 3], noise=noise
        )
        known = family(np.random.default_rng(seed))
        form.judge(known, *form.solve(known, maxiter=100), must_conclude=False)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("far", [1e9, 1e11])
def test_a_flat_variable_does_not_hide_one_that_must_go_far(far, level):
    def fun(x):
        return (x[0] / far - 1) ** 2 + (x[1] - 1) ** 2 + (x[2] - 1) ** 4

    Form(level=level).check(Known(fun, np.array([0.0, 1.0, 1.0]), 0.0))
