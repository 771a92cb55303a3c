"""The first look at the differenced functions: their order of calls, structure and noise."""

from collections.abc import Sequence

import numpy as np

from ..._functions.function import Function, Objective
from ..._functions.order import release_independent
from ..._functions.region import Region
from ..._functions.workers import Mapper, values_at
from ..._qp.arrays import Array
from ..differences.request import Request
from ..structure.degree import line
from ..structure.lessons import Lesson
from .jacobians import Jacobians

# Beside rows that must be kept, this relative move shows whether a constraint reads the objective.
SHORT_PROBE = 1e-5
# A second difference this many times the rounding is not rounding.
VISIBLE = 1e4
# A shorter step, as a share of the first. A second difference that falls by more is curvature.
SHORTER = 1e-2


def survey(
    jacobians: Jacobians, at: Request, lessons: Sequence[Lesson], has_kept_rows: bool
) -> bool:
    """Have `jacobians` learn what it can at the start, and say whether some function is noisy.

    Long steps, and steps in several variables at once, could break a row that must be kept.
    """
    x, objective, (_, region, mapper) = at.x, jacobians.functions[0], jacobians.site
    for function in jacobians.given:
        function.jacobian(x)  # While the functions' latest call is still here.
    if not (jacobians.unknown or lessons):
        return False
    probe = (
        region.beside(x, SHORT_PROBE * at.scale) if has_kept_rows else line(region, x, at.scale)[0]
    )
    constraints = [function for function in jacobians.unknown if function is not objective]
    release_independent(objective, constraints, x, probe, region)
    general = jacobians.unknown
    if not has_kept_rows:
        general = jacobians.recall(lessons, at) if lessons else general
        general = jacobians.learn_polynomials(general, at) if general and x.size > 1 else general
    if not general:
        return False
    looks_smooth = not has_kept_rows and jacobians.look_smooth(general, at)
    is_noisy = not looks_smooth and _is_noisy(general, at._replace(x=probe), region, mapper)
    if not (is_noisy or has_kept_rows):
        jacobians.learn_patterns(general, at)
    return is_noisy


def _is_noisy(
    functions: Sequence[Function], at: Request, region: Region, mapper: Mapper | None
) -> bool:
    """Say whether some function is noisy or rounded, in two calls unless something shows.

    A smooth function in sensible units has no second difference over a forward step. If it has one,
    a shorter step tells the two causes apart: curvature shrinks with the step, and noise does not.

    The point must be off the start. That is often special: on a kink, or where all terms cancel.
    """
    x, precision = at.x, max(function.precision for function in functions)
    move = region.inward(x, 2 * precision**0.5 * at.scale)

    def along(share: float) -> tuple[Array, Array, Array]:
        points = [x, *region.clipped(x + np.outer((share / 2, share), move))]
        first, middle, last = values_at(functions, points, mapper)
        return abs(first), abs(last - first), abs(first - 2 * middle + last)

    values, change, bend = along(1.0)
    if isinstance(functions[0], Objective) and values[0] and not change[0]:
        return True  # It may be rounded, like a number read from a file.
    visible = VISIBLE * (precision * values + precision**0.5 * change)
    if not (bend > visible).any():
        return False
    _, short_change, short_bend = along(SHORTER)
    is_rounded = (short_change == 0) & (bend * SHORTER**2 > visible)
    return bool(((bend > visible) & ((short_bend > SHORTER * bend) | is_rounded)).any())
