"""Where Newton's steps are heading when they converge linearly: arrays in, arrays out.

At a solution of order k, such as x**k = 0, each step covers 1/k of the way that is left. So the
steps become parallel with ratio 1 - 1/k, and k steps at once arrive with an error of second order.
The paper's rule (2.6) is the case k = 2.
"""

from math import sqrt

from ..._kernels import kernel
from ..._qp.arrays import TINY, Array, magnitude

# Steps count as parallel when the sine of their angle is below this.
PARALLEL = 0.2
# The ratios that round to an order from 2 to 12. Regular problems pass through the lower ones.
SLOWEST, FASTEST = 0.92, 0.36
# A second-order error moves the ratio by at most this many times ‖step‖. A larger deviation has
# another cause, such as multipliers that have not settled, and is not corrected for.
SECOND_ORDER = 5.0
# At a double root the correction after a step is a quarter of the step, give or take this.
QUARTER_RANGE = 0.15, 0.28


def doubled(point: Array, following: Array) -> Array:
    """Return û = u + 2v, equation (2.6), given u and u + v."""
    return 2 * following - point


def leap_from_steps(previous: Array, step: Array) -> Array | None:
    """Return the move that reaches the solution, if two steps show the pattern.

    The ratio gives the order. Its distance from 1 - 1/k measures the second-order error, which one
    column of a Richardson table on the last two extrapolated points then removes.
    """
    ratio = _ratio_if_parallel(previous, step)
    if ratio is None or not FASTEST < ratio < SLOWEST:
        return None
    order = max(round(1 / (1 - ratio)), 2)
    if abs(ratio - (1 - 1 / order)) > SECOND_ORDER * magnitude(step):
        return order * step
    shrink = (1 - 1 / order) ** 2
    return (order + shrink * (order - (order - 1) / ratio) / (1 - shrink)) * step


def leap_from_correction(step: Array, correction: Array) -> Array | None:
    """Return the move that reaches a double root, if a single step shows the pattern.

    `correction` is the next Newton step with the old Jacobian, which costs only values and points
    along the singular direction. For x**2 (1 + a x) it is 1/4 + a x / 8 times the step, and the
    root is 2 + a x steps away. The step's other components are right as they are.
    """
    inverse = _ratio_if_parallel(correction, step)
    if inverse is None or not QUARTER_RANGE[0] < 1 / inverse < QUARTER_RANGE[1]:
        return None
    return step + (1 + 8 * (1 / inverse - 0.25)) * inverse * correction


@kernel
def _ratio_if_parallel(first: Array, second: Array) -> float | None:
    overlap, square = float(first.dot(second)), float(first.dot(first)) + TINY
    is_parallel = overlap > sqrt((1 - PARALLEL**2) * square * float(second.dot(second)))
    return overlap / square if is_parallel else None
