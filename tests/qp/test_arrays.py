"""The reductions, on the entries that BLAS treats as it likes."""

import numpy as np
import pytest

from scipy_critsqp._qp.arrays import all_finite, highest, lowest, magnitude


@pytest.mark.parametrize("reduction", [magnitude, highest, lowest])
@pytest.mark.parametrize("size", [1, 2, 7, 70])
def test_nan_is_never_passed_over(reduction, size):
    for position in range(size):
        vector = np.linspace(-3.0, 5.0, size)
        vector[position] = np.nan
        assert np.isnan(reduction(vector))
        assert not all_finite(vector)
