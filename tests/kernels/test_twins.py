"""Each compiled kernel against its NumPy twin."""

import inspect
from contextlib import suppress

import numpy as np
import pytest

from scipy_critsqp._kernels.choice import COMPILED, WHY_NOT_COMPILED
from tests.kernels.lockstep import (
    agree,
    arrays_in,
    has_failed,
    is_ill_conditioned,
    outcome,
    recorded_calls,
    with_changed,
    with_entry,
)

if COMPILED is None:
    pytest.skip(f"no kernels, since {WHY_NOT_COMPILED}", allow_module_level=True)

KERNELS = [
    name
    for name, function in vars(COMPILED).items()
    if inspect.isroutine(function) and "home" in inspect.signature(function).parameters
]


def sample(name, count):
    calls = recorded_calls()[name]
    return calls[:: 1 + len(calls) // count]


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_takes_as_many_arguments_as_its_twin(name):
    def are_optional(function):
        return [p.default is not p.empty for p in inspect.signature(function).parameters.values()]

    kernel, twin, _ = recorded_calls()[name][0]
    assert are_optional(kernel) == are_optional(twin)


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_repeats_its_twin_in_real_solves(name):
    compared = 0
    for kernel, twin, arguments in sample(name, 60):
        try:
            ours, theirs = outcome(kernel, arguments), outcome(twin, arguments)
        except COMPILED.Declined:
            continue
        compared += agree(ours, theirs)
        assert agree(ours, theirs) or is_ill_conditioned(twin, arguments), (ours[0], theirs[0])
    assert compared > len(sample(name, 60)) / 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning:tests")  # The problems' own functions warn.
@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_treats_nan_and_infinity_as_its_twin_does(name):
    rng = np.random.default_rng(0)
    for kernel, twin, arguments in sample(name, 8):
        for value in (np.nan, np.inf, -np.inf) * 2:
            spoilt = with_entry(arguments, value, rng)
            try:
                ours = outcome(kernel, spoilt)[0]
            except COMPILED.Declined:
                continue
            theirs = outcome(twin, spoilt)[0]
            # BLAS may spread NaN to other entries, or turn an infinity into one.
            assert (
                agree(ours, theirs)
                or (has_failed(ours) and has_failed(theirs))
                or is_ill_conditioned(twin, arguments)
            ), (value, ours, theirs)


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_reads_no_array_of_the_wrong_shape_or_layout(name):
    def strided(array):
        return np.repeat(array[..., None], 2, axis=-1)[..., 0]

    for kernel, twin, arguments in sample(name, 4):
        with suppress(COMPILED.Declined):
            ours, theirs = (outcome(f, arguments, strided)[0] for f in (kernel, twin))
            assert agree(ours, theirs) or is_ill_conditioned(twin, arguments)
        # With AddressSanitizer, this shows any read beyond an array that is too short.
        for number in range(len(arrays_in(arguments))):
            with suppress(COMPILED.Declined, ValueError, IndexError):
                outcome(kernel, with_changed(arguments, number, lambda array: array[1:].copy()))
