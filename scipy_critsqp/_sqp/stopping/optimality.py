"""The KKT test, in the scale of the subproblem."""

from math import sqrt

import numpy as np
from scipy.linalg.blas import dasum

from ..._qp.arrays import (
    EPS,
    TINY,
    Array,
    Mask,
    diagonal_like,
    highest,
    magnitude,
    rescaled,
)
from ..._qp.program import Program
from ..._qp.solve import newton_step, signed
from ..._qp.sparse.low_rank import LowRank
from ..problem import Iterate
from ..step.model import NEAR, Model, Tolerances
from ..step.step import Step

# Successive steps with a ratio below this are converging.
SHRINKING = 0.9
# A step below this, relative to the variables, is lost in their rounding.
STUCK = 10 * EPS
# The largest share of the objective's variation that errors in the constraints' derivatives may
# excuse; and that anything may, once no step makes progress.
EXCUSABLE = 1e-6
LOOSEST = 1e-3
# A force below this share of the variation is rounding, whatever its variable.
FAINTEST = 1e-14
# Errors above this share of the objective's variation are noise, and not mere rounding.
NOISY = 1e-12
# A predicted gain within this many times the noise cannot be measured.
MEASURABLE = 10.0
# Curvature below this share of the largest may be an error of differences.
SOFT = 1e-5
# Multipliers this many times the objective's variation may come from nearly dependent rows; are
# taken to be diverging; and leave more rounding in the balance of forces than the test tolerates.
SUSPECT, DIVERGING, UNVERIFIABLE = 1e3, 1e6, 1e10


def certificate(iterate: Iterate, step: Step, tolerances: Tolerances) -> Array | None:
    """Return scaled multipliers with which `iterate` passes the KKT test, if there are any."""
    model, is_near = step.model, step.length <= NEAR
    is_stuck = step.length <= max(model.errors.truncation, STUCK)
    # A short step may be from a solution whatever it predicts.
    if (
        not is_near
        and -step.slope > LOOSEST * max(model.gradient_norm, 1.0) + MEASURABLE * step.noise
    ):
        return None
    if not tolerances.is_feasible(iterate, model, forgiving=is_stuck):
        return None
    multipliers = step.solution.multipliers
    if balances(model, multipliers, tolerances):
        return multipliers
    if is_near:
        # The subproblem's multipliers belong to the next iterate, and may be far from these.
        multipliers = signed(model.program, step.face.multipliers(model.program.gradient))
        if balances(model, multipliers, tolerances):
            return multipliers
    return None


def balances(model: Model, multipliers: Array, tolerances: Tolerances) -> bool:
    """Say whether scaled multipliers meet stationarity and complementarity."""
    allowed = tolerances.residual(model)
    return _unexplained(model, multipliers, tolerances, enough=allowed) <= allowed


def is_within_noise(step: Step, tolerances: Tolerances) -> bool:
    """Say whether a point that no step improves is as optimal as its functions can show."""
    model = step.model
    is_flat = -step.slope <= MEASURABLE * step.noise < np.inf
    is_blurred = step.length <= max(sqrt(model.errors.truncation), tolerances.optimality)
    # A gradient this small lowers a parabola by less than its noise.
    hidden = sqrt(2 * MEASURABLE * step.noise * model.program.hessian_norm)
    allowed = max(
        LOOSEST * model.objective_scale, min(hidden, sqrt(LOOSEST) * model.objective_scale)
    )
    if multiplier_ratio(model, step.solution.multipliers) > DIVERGING:
        allowed = EXCUSABLE * model.objective_scale
    residual = _unexplained(model, step.solution.multipliers, tolerances)
    # With noisy values the subproblem's own prediction is noise too.
    is_hidden = residual <= hidden and model.errors.objective > NOISY * model.objective_scale
    return (is_flat or is_blurred or is_hidden) and residual <= allowed


def is_held_by_curvature(iterate: Iterate, step: Step) -> bool:
    """Say whether rows with vanishing gradients hold a feasible point by their curvature.

    Where a sum of squares must be zero, its Hessian has the normals that its gradient has lost.
    """
    model, program = step.model, step.model.program
    is_kept = ~shrunk_rows(model)
    stiffness = program.hessian_norm
    is_known = model.has_true_hessian and not isinstance(program.hessian, LowRank)
    if is_kept.all() or not is_known or stiffness < DIVERGING * model.objective_scale:
        return False
    give = np.full(model.scale.size, SOFT * stiffness)
    held = program.satisfied()._replace(
        hessian=program.hessian + diagonal_like(program.rows, give),
        rows=rescaled(program.rows, is_kept.astype(float)),
    )
    found = newton_step(held, step.solution.working_set, NEAR)
    if found is None or multiplier_ratio(model, found.multipliers) > SUSPECT:
        return False
    gap = magnitude(iterate.multipliers * iterate.constraints)
    return max(magnitude(give * found.step), gap) <= LOOSEST * model.objective_scale


def meets_tolerance(
    iterate: Iterate, model: Model, multipliers: Array, tolerances: Tolerances, is_pinned: bool
) -> bool:
    """Say whether the test passes with no allowance for errors, which cannot move a pinned x."""
    scale = max(model.objective_scale, model.program.hessian_norm)
    force, room = _forces(model.program, multipliers)
    residual = max(highest(room * force), _complementarity(model, multipliers, tolerances))
    uncertainty = 0.0 if is_pinned else model.gradient_error
    is_stationary = max(residual, uncertainty) <= tolerances.optimality * scale
    return is_stationary and tolerances.is_feasible(iterate, model)


def shrunk_rows(model: Model) -> Mask:
    """Say which rows are far shorter than they are nearby, as at a degenerate solution."""
    return model.constraint_scale > SUSPECT * model.row_norms


def is_resolved(model: Model, tolerances: Tolerances) -> bool:
    """Say whether the gradient's errors are well within the tolerance.

    An entry that is exactly zero may be that of a function that is rounded.
    """
    error = model.gradient_error + model.errors.truncation * model.program.hessian_norm
    return MEASURABLE * error <= tolerances.residual(model) and bool(model.program.gradient.all())


def hidden_growth(model: Model, multipliers: Array) -> Array | None:
    """Return by how much each variable's size must grow for the test to see its force, if any.

    Such a force is small only beside other variables. It is not small beside its own terms, and
    its own curvature would not stop it within the variable's size.
    """
    program = model.program
    force, room = _forces(program, multipliers)
    curvature = abs(program.hessian.diagonal())
    if not highest(force - curvature - FAINTEST * model.objective_scale) > 0:
        return None
    force *= room
    terms = abs(program.gradient) + abs(program.rows).T.dot(abs(multipliers))
    error = model.errors.gradient + FAINTEST * model.objective_scale
    growth = np.minimum(force / (curvature + TINY), 1 / LOOSEST)
    is_hidden = (force > LOOSEST * terms + MEASURABLE * error) & (growth > 1)
    return np.where(is_hidden, MEASURABLE * growth, 1.0) if is_hidden.any() else None


def multiplier_ratio(model: Model, multipliers: Array) -> float:
    """Return how many times the multipliers exceed the force that they have to balance."""
    largest = magnitude(multipliers * (model.constraint_scale / model.row_norms))
    # Along a discretised trajectory one multiplier carries the forces of all later variables.
    force: float = max(model.objective_scale, dasum(model.program.gradient))
    return largest / force if force else 0.0


def _forces(program: Program, multipliers: Array) -> tuple[Array, Array]:
    """Return the size of the force on each variable, and the room before a bound that weighs it."""
    force = program.lagrangian_gradient(multipliers)
    return abs(force), np.minimum(np.where(force > 0, -program.lower, program.upper), 1.0)


def _complementarity(model: Model, multipliers: Array, tolerances: Tolerances) -> float:
    """Return the largest product of an inequality's multiplier and its slack."""
    program = model.program
    if program.equalities == program.values.size:
        return -np.inf
    slack = -program.values - program.value_error - tolerances.excess(model) / model.row_norms
    return highest((multipliers * np.minimum(slack, 1.0))[program.equalities :])


def _unexplained(
    model: Model, multipliers: Array, tolerances: Tolerances, enough: float = 0.0
) -> float:
    """Return the KKT residual, less what errors could explain unless it is small `enough`."""
    program, errors = model.program, model.errors
    force, room = _forces(program, multipliers)
    complementarity = _complementarity(model, multipliers, tolerances)
    residual = max(highest(room * force), complementarity)
    if residual <= enough:
        return residual
    blurred = errors.truncation * abs(program.hessian).sum(axis=1)
    excuse = blurred + abs(multipliers).dot(program.row_error)
    if multiplier_ratio(model, multipliers) > SUSPECT:
        excuse = np.minimum(excuse, EXCUSABLE * model.objective_scale)
    elif model.has_moved:
        # The Hessian may be a relic of wild multipliers, and would excuse anything.
        excuse = np.minimum(excuse, LOOSEST * model.objective_scale)
    return max(highest(room * (force - (excuse + errors.gradient))), complementarity)
