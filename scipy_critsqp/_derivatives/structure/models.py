"""Builds the models of functions that prove linear or quadratic."""

from collections.abc import Sequence

from ..._functions.function import Function, Objective
from ..._qp.arrays import EPS, Array
from ..differences.pairs import Pairs, all_pairs
from ..differences.request import Request
from ..differences.steps import LONG_STEP, power_of_two, uneven
from ..sources.polynomial import Linear, Polynomial, Quadratic
from .degree import degrees, line
from .interactions import pairs_to_measure
from .site import Site, grouped
from .sparsity import calls_for, joined, patterns_by_bisection, patterns_one_by_one

# A constant Hessian is measured if that costs at most this many dense gradients. Updates need about
# as many iterations to reach the tolerance.
CONSTANT_HESSIAN_COST = 20.0
# Up to this many colours, measuring all pairs once costs no more than finding those that interact.
ALL_PAIRS_ONCE = 7


def may_be_modelled(function: Function, degree: int) -> bool:
    """Say whether a model may replace differences. A step that the user has chosen is honoured."""
    method, relative_step, absolute_step, _ = function.given.scheme
    is_default = method == "2-point" and relative_step is None and absolute_step is None
    is_linear_row = degree == 1 and method != "cs" and not isinstance(function, Objective)
    return function.precision == EPS and not function.has_hessian and (is_default or is_linear_row)


def models_of(functions: Sequence[Function], at: Request, site: Site) -> list[Polynomial]:
    """Return models of those functions that prove linear, or quadratic and cheap to measure."""
    points = line(site.region, at.x, at.scale)
    found = degrees([f for f in functions if may_be_modelled(f, 1)], at.x, points, site.mapper)
    linear = [f for f in found if found[f] == 1]
    quadratic = [f for f in found if found[f] == 2 and may_be_modelled(f, 2)]
    # The origin is off the start, so that no product vanishes there by coincidence.
    origin, steps = points[0], power_of_two(LONG_STEP * at.scale)
    models = _linear(linear, origin, steps, site) + _quadratic(quadratic, origin, steps, site)
    return [model for model in models if model.fits(at.x) and model.fits(points[1])]


def _linear(
    functions: Sequence[Function], origin: Array, steps: Array, site: Site
) -> list[Polynomial]:
    patterns = patterns_by_bisection(functions, origin, steps, site)
    models: list[Polynomial] = []
    for part in grouped(functions, patterns.__contains__):
        entries = joined([patterns[f] for f in part], part) if part[0] in patterns else None
        differences = site.differences(part, entries)
        chords = differences.chords(origin, steps)
        jacobian = differences.pattern.matrix(chords.slopes, is_sparse=entries is not None)
        models.append(
            Linear(part, site.rows_of(part), site.region, origin, chords.offsets, jacobian)
        )
    return models


def _quadratic(
    functions: Sequence[Function], origin: Array, steps: Array, site: Site
) -> list[Polynomial]:
    patterns = patterns_by_bisection(functions, origin, steps, site)
    rest = [f for f in functions if f not in patterns]
    patterns |= patterns_one_by_one(rest, origin, steps, site, multiple=2)
    # Single rows in few variables share their points, and have all their pairs measured.
    small = [f for f in functions if f.size == 1 and calls_for(f, patterns[f]) <= ALL_PAIRS_ONCE]
    parts: list[tuple[list[Function], Pairs | None]] = [(small, None)] if small else []
    for function in (f for f in functions if f not in set(small)):
        differences = site.differences([function], patterns[function])
        end = site.region.clipped(
            origin + differences.offsets(origin, steps, 2) * uneven(origin.size)
        )
        most = CONSTANT_HESSIAN_COST * origin.size
        if pairs := pairs_to_measure(differences, origin, end, most, ALL_PAIRS_ONCE):
            parts.append(([function], pairs))
    models: list[Polynomial] = []
    for part, own in parts:
        differences = site.differences(part, joined([patterns[f] for f in part], part))
        pairs = own or all_pairs(differences)
        models.append(Quadratic(differences, site.rows_of(part), origin, steps, pairs))
    return models
