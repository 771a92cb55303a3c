"""However a problem is written and wherever it starts, no verdict is wrong."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scipy_critsqp._derivatives.knowledge.jacobians import Jacobians
from tests.properties.problems import CONVEX, KINKED, SMOOTH, Form
from tests.support import LEVELS

seeds = st.integers(0, 2**32)


def forms(levels=LEVELS, decades=(0, 1, 3), offsets=(0, 1, 100)):
    choices = map(st.sampled_from, (levels, decades, offsets))
    return st.builds(Form, seeds, *choices, st.booleans(), st.booleans())


@pytest.mark.parametrize("family", SMOOTH)
@given(seeds, forms())
def test_no_verdict_on_a_smooth_problem_is_wrong(family, seed, form):
    form.check(family(np.random.default_rng(seed)), must_conclude=family in CONVEX)


@pytest.mark.parametrize("family", KINKED)
@given(seeds, forms(levels=LEVELS[:2]))
def test_no_verdict_at_a_kink_is_wrong(family, seed, form):
    form.check(family(np.random.default_rng(seed)), must_conclude=False)


@pytest.mark.parametrize("family", SMOOTH + KINKED)
@given(seeds, st.sampled_from(LEVELS[:2]))
def test_a_problem_in_natural_units_gets_its_verdict(family, seed, level):
    Form(level=level).check(family(np.random.default_rng(seed)))


@given(st.sampled_from(CONVEX), seeds, forms(offsets=(0, 1)))
def test_the_value_does_not_depend_on_how_a_problem_is_written(family, seed, form):
    known = family(np.random.default_rng(seed))
    assert form.check(known) == pytest.approx(Form().check(known), abs=1e-5)


@given(st.sampled_from(CONVEX), seeds, forms(offsets=(0, 1)))
def test_the_value_does_not_depend_on_what_is_learnt(family, seed, form):
    known, form = family(np.random.default_rng(seed)), replace(form, level="values")
    with (
        patch.object(Jacobians, "learn_polynomials", lambda self, functions, at: functions),
        patch.object(Jacobians, "learn_patterns", lambda self, functions, at: None),
    ):
        unlearnt = form.check(known)
    assert form.check(known) == pytest.approx(unlearnt, abs=1e-5)
