"""Reaches the verdicts at a KKT point, in terms of row numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from .._qp.arrays import Array, Indices
from .first_order import Relations, cone_of, relations_among
from .model import Model
from .rate import multiplier_error
from .redundancy import Dependence, explain
from .refinement import Limit
from .samples import cleaned, draws, is_zero, signs
from .second_order import criticality, hessian_samples, least_curvature

# A quantity that is lost in noise counts as zero only if the noise of the gradients is below these
# shares of their size. Differencing a Hessian magnifies it a thousandfold.
SHARP_GRADIENTS, SHARP_HESSIANS = 1e-4, 1e-6
# Each active row without a multiplier doubles the index sets of (2.20). The smallest are tried.
MOST_INDEX_SETS = 64


class Candidate(NamedTuple):
    """A rough multiplier for each row, and how far it may be from its limit."""

    multipliers: Array
    error: Array


@dataclass
class Findings:
    """The verdicts. None means undetermined."""

    active: Indices
    dependent: list[Dependence] = field(default_factory=list)
    licq: bool | None = None
    mfcq: bool | None = None
    stationary: bool | None = None
    unique_multipliers: bool | None = None
    weakly_active: Indices | None = None
    multipliers: Array | None = None
    hessian: Array | None = None
    """Samples of the Lagrangian's Hessian, for those multipliers."""
    is_estimated: bool = True
    curvature: float = np.nan
    """The sign of the least curvature of the Lagrangian on the critical cone."""
    critical_set: list[int] = field(default_factory=list)
    critical_order: int | None = None
    theorem: bool | None = None
    other_critical_set: list[int] | None = None
    """If the multiplier is not critical for `critical_set`, an index set for which it is."""

    @property
    def is_sufficient(self) -> bool | None:
        """Whether the second-order sufficient condition holds."""
        return None if np.isnan(self.curvature) else bool(self.curvature > 0)


def examine(model: Model, limit: Limit, active: Indices, given: Candidate | None) -> Findings:
    """Return all that can be decided, stopping where the next verdict would rest on a guess."""
    found, rows, equalities = Findings(active), limit.rows, model.rows.equalities
    relations = relations_among(rows, active, equalities)
    relative_noise = model.relative_noise[np.append(active, -1)]
    if not relations.is_certain or (
        relations.own.size and relative_noise[:-1].max() > SHARP_GRADIENTS
    ):
        found.licq = False if active.size > limit.points.shape[1] else None
        return found
    found.licq, found.dependent = not relations.own.size, explain(model, active, relations)
    found.mfcq = _mfcq(relations, equalities)
    if relations.multiplier is None:
        found.stationary = False
        return found

    weights = np.concatenate((relations.weights, relations.multiplier[:, None]), axis=1)
    cone = cone_of(weights, np.append(relations.own, active.size), equalities)
    if cone.ray is None:
        found.stationary = False if cone.is_certain else None
        return found
    found.stationary, found.unique_multipliers = True, found.licq or None
    is_strong = cone.support[:-1] | (active < equalities)
    strong = active[is_strong]
    if cone.is_certain and (is_strong.all() or relative_noise.max() <= SHARP_GRADIENTS):
        found.weakly_active = active[~is_strong]
        found.unique_multipliers = found.licq or not relations_among(rows, strong, 0).own.size

    # The solver's multiplier is the one in question. Else the one that attracts Newton's method
    # says most, and a vertex of the set of multipliers is the one that is known best.
    solvers = given and _nearest(rows, active, equalities, given)
    found.is_estimated, trail = not solvers, limit.multipliers
    attractor = Candidate(trail[-1], multiplier_error(trail[-1], trail))
    newtons = _nearest(rows, active, equalities, attractor)
    estimates = filter(None, (newtons, _supported(active, equalities, cone.ray)))
    for multiplier in [solvers] if solvers else estimates:
        _examine_curvature(found, model, limit, strong, *multiplier)
        if found.critical_order is not None and found.is_sufficient is not None:
            break
    return found


def _mfcq(relations: Relations, equalities: int) -> bool | None:
    """MFCQ holds unless gradients cancel with no negative weight on an inequality."""
    if (relations.own < equalities).any():
        return False
    cone = cone_of(relations.weights[:, :, :-1], relations.own, equalities)
    return not cone.support.any() if cone.is_certain else None


def _examine_curvature(
    found: Findings, model: Model, limit: Limit, strong: Indices, chosen: Indices, weights: Array
) -> None:
    """Fill in the verdicts on the multiplier that has these `weights` on the `chosen` rows."""
    best = cleaned(weights)[0, :-1] if found.licq else weights[0, :-1]
    found.multipliers = np.zeros(len(model.rows.names))
    found.multipliers[chosen] = np.where(chosen < model.rows.equalities, best, np.maximum(best, 0))
    found.hessian = hessian = hessian_samples(model, limit, chosen, weights)

    # The index set takes no row whose multiplier is zero but for its error.
    chosen = chosen[~is_zero(weights)[:-1] | (chosen < model.rows.equalities)]
    # A row that other multipliers weigh blocks a direction too, so it is in the index set. It is
    # left out if it only repeats the others, as it would be from a solver's working set.
    held = np.union1d(chosen, strong)
    order, theorem = criticality(model, limit, hessian, held)
    if order and held.size > chosen.size:
        narrower = criticality(model, limit, hessian, chosen)
        if narrower.order == order and narrower.theorem:
            held, theorem = chosen, True

    weak = np.setdiff1d(found.active, strong)
    curvature = least_curvature(hessian, limit.rows[:, strong, :-1], limit.rows[:, weak, :-1])
    is_noisy = model.relative_noise[np.append(held, -1)].max() > SHARP_HESSIANS
    # Taking an unclear row as weak widens the cone, so that positive curvature still counts.
    is_unsure = (found.weakly_active is None and curvature <= 0) or (is_noisy and curvature == 0)
    found.curvature, found.critical_set = np.nan if is_unsure else curvature, held.tolist()
    found.critical_order, found.theorem = (None, None) if order and is_noisy else (order, theorem)
    found.other_critical_set = None
    if order == 0 and model.relative_noise[np.append(found.active, -1)].max() <= SHARP_HESSIANS:
        others = _index_sets(chosen, found.active)
        critical = (rows for rows in others if criticality(model, limit, hessian, rows).order)
        found.other_critical_set = next((rows.tolist() for rows in critical), None)


def _index_sets(required: Indices, active: Indices) -> Iterator[Indices]:
    """Yield the sets A of (2.20): the `required` rows, and any of the other active ones."""
    optional = np.setdiff1d(active, required)
    choices = chain.from_iterable(combinations(optional, k) for k in range(optional.size + 1))
    for choice in islice(choices, MOST_INDEX_SETS if optional.size else 0):
        yield np.union1d(required, np.array(choice, np.intp))


def _supported(active: Indices, equalities: int, weights: Array) -> tuple[Indices, Array]:
    """Return the equalities and the rows that have a weight, with those weights."""
    is_kept = (weights[0, :-1] != 0) | (active < equalities)
    return active[is_kept], weights[:, np.append(is_kept, True)]


def _nearest(
    rows: Array, active: Indices, equalities: int, given: Candidate
) -> tuple[Indices, Array] | None:
    """Return the multiplier that agrees with `given` wherever there is a choice, if valid."""
    chosen = active[(given.multipliers[active] > 0) | (active < equalities)]
    relations = relations_among(rows, chosen, equalities)
    if relations.multiplier is None:
        return None
    own = chosen[relations.own]
    shares = given.multipliers[own] + given.error[own] * draws(own.shape, 4)
    weights = relations.multiplier + (shares[:, None] @ cleaned(relations.weights))[:, 0]
    return None if (signs(weights)[equalities:] < 0).any() else (chosen, weights)
