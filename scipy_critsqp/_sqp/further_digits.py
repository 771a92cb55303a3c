"""When to go on from a point that has passed its test.

At a singular solution the residual is of the order of the error squared, so the test passes while
x has half its digits. A few more extrapolated steps give the rest.
"""

from collections.abc import Sequence
from itertools import pairwise

# Iterations spent on further digits.
MOST_ITERATIONS = 12
# A step is a setback if ‖d_k‖ > SHRINKING · ‖d_{k-1}‖. One is usual just after an extrapolation;
# a second shows that the steps only follow the derivatives' errors.
SHRINKING, MOST_SETBACKS = 0.9, 1


def more_digits_expected(lengths: Sequence[float], resolution: float) -> bool:
    """Say whether to take the last of these steps.

    `lengths` are those of the steps found since the test first passed, relative to the variables'
    scales. A step no longer than `resolution` changes no digit that was asked for.
    """
    setbacks = sum(later > SHRINKING * earlier for earlier, later in pairwise(lengths))
    is_converging = setbacks <= MOST_SETBACKS and len(lengths) <= MOST_ITERATIONS
    return lengths[-1] > resolution and is_converging
