"""Each compiled kernel against its NumPy twin."""

import inspect

import pytest

from scipy_critsqp._kernels.choice import COMPILED, WHY_NOT_COMPILED
from tests.kernels.lockstep import agree, is_ill_conditioned, outcome, recorded_calls

if COMPILED is None:
    pytest.skip(f"no kernels, since {WHY_NOT_COMPILED}", allow_module_level=True)

UNUSED = ["Iterate_residual", "Iterate_lagrangian_gradient"]
KERNELS = [
    name
    for name, function in vars(COMPILED).items()
    if name not in UNUSED
    and inspect.isroutine(function)
    and "home" in inspect.signature(function).parameters
]


def sample(name, count):
    calls = recorded_calls()[name]
    return calls[:: 1 + len(calls) // count]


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
