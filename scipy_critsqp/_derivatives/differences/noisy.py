"""The steps of central differences for functions with noise ε.

A slope over the step h errs by about ε / h + c‴h² / 6, and c‴ is not known. So steps shrink from
long ones until two successive slopes agree to within the noise, where the two errors are alike.
Hessians share the steps, so they also shrink until a parabola fits along a move in all variables.
"""

import numpy as np

from ..._qp.arrays import Array, Mask
from .chords import Differences, Stencil
from .request import Request

# The first step as a share of its variable's scale, the factor from one to the next, and the most
# that are tried.
LONGEST, SHORTER, RUNGS = 0.15, 1 / 3, 10
# The step that is kept, as a share of the longer of the two that agree.
KEPT = 0.6
# Slopes also agree if they differ by less than this share of their function's largest.
# Noise often grows with the value, and so along a steep function.
CLOSE = 4e-4
# A stencil on one side of its point magnifies noise this many times.
ONE_SIDED = 4.0
# A parabola fits if |Δ³| ≤ BEND · |Δ²| + SLOPE · |Δ| + 8 · noise, over thirds of the move.
BEND, SLOPE = 0.2, 1e-2


def fitted_steps(differences: Differences, at: Request, wanted: Mask) -> Array:
    """Return the step of each variable, with only the calls that are `wanted`."""
    pattern, steps = differences.pattern, LONGEST * at.scale

    def slopes_over(steps: Array, wanted: Mask) -> tuple[Array, Stencil]:
        stencil = differences.stencil(differences.chords(at.x, steps, wanted, multiple=2), wanted)
        return differences.tangent(stencil.near, stencil.curvature), stencil

    is_open = is_wanted = pattern.any_by_variable(differences.by_value(wanted))
    longer, stencil = slopes_over(steps, wanted)
    noise, scale = at.noise + differences.rounding(stencil.near), pattern.by_entry(at.scale, 0.0)
    for _ in range(RUNGS):
        is_called = np.append(is_open, False).take(pattern.variable).any(axis=1, keepdims=True)
        shorter, (near, far, _) = slopes_over(SHORTER * steps, wanted & is_called)
        lengths = abs(near.offsets) / np.where(near.offsets * far.offsets > 0, ONE_SIDED, 1.0)
        largest = (abs(shorter) * scale).max(axis=0, initial=0.0)
        close = CLOSE * largest * pattern.by_entry(1 / at.scale, 0.0)
        gaps = (abs(longer - shorter) - close) * pattern.by_entry(lengths, 0.0)
        is_open = is_open & pattern.any_by_variable(~(gaps <= noise))
        if not is_open.any():
            break
        steps, longer = np.where(is_open, SHORTER * steps, steps), shorter
    for _ in range(RUNGS):
        misfits = _misfits(differences, at.x, KEPT * steps * is_wanted, noise)
        if not misfits.any():
            break
        shares = pattern.any_by_variable(differences.by_value(wanted) & misfits) * steps / at.scale
        steps = np.where(shares > SHORTER * shares.max(), SHORTER * steps, steps)
    return KEPT * steps


def _misfits(differences: Differences, x: Array, steps: Array, noise: Array) -> Mask:
    """Say which values follow no parabola. At a point of symmetry all slopes agree even so."""
    move = differences.region.inward(x, steps)
    values = [differences.values(differences.region.clipped(x + k / 3 * move)) for k in range(4)]
    first, second, third = (abs(np.diff(values, k, axis=0)).max(axis=0) for k in (1, 2, 3))
    return np.asarray(third > BEND * second + SLOPE * first + 8 * noise)
