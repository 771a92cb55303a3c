"""The KKT test, in the scale of the subproblem.

With ∇L the gradient of the Lagrangian, bⱼ the distance to the bound that −∇Lⱼ points at, and sᵢ the
slack of an inequality, the residual is

    r = max( min(bⱼ, 1) · |∇Lⱼ|,  min(sᵢ, 1) · μᵢ ).

A feasible point passes if r ≤ `Tolerances.residual`, once each |∇Lⱼ| is reduced by its error.
"""

import numpy as np

from ..._kernels import kernel
from ..._qp.accuracy import SIGNAL_TO_NOISE
from ..._qp.arrays import EPS, Array, highest
from ..._qp.program import Program
from ..._qp.solve import signed
from ..problem import Iterate
from ..step.model import LARGE_MULTIPLIER_RATIO, NEAR, Model
from ..step.step import Step
from ..step.tolerances import Tolerances

# A step below this, relative to the variables, is lost in their rounding.
ROUNDING_STEP = SIGNAL_TO_NOISE * EPS
# The largest residual, as a share of the objective's scale, that errors may explain; and that they
# may explain when the multipliers, which magnify the errors of the rows, are large.
MOST_ERROR, MOST_ERROR_OF_ROWS = 1e-3, 1e-6


def certificate(iterate: Iterate, step: Step, tolerances: Tolerances) -> Array | None:
    """Return scaled multipliers with which `iterate` passes the KKT test, if there are any."""
    model, is_near = step.model, step.length <= NEAR
    # A short step may be from a solution whatever decrease it predicts.
    if not is_near and -step.slope > (
        MOST_ERROR * max(model.gradient_norm, 1.0) + SIGNAL_TO_NOISE * step.noise
    ):
        return None
    is_stuck = step.length <= max(model.errors.truncation, ROUNDING_STEP)
    is_feasible = tolerances.is_feasible_within_noise if is_stuck else tolerances.is_feasible
    if not is_feasible(iterate, model):
        return None
    multipliers = step.solution.multipliers
    if is_stationary(model, multipliers, tolerances):
        return multipliers
    if is_near:
        # The subproblem's multipliers belong to the next iterate, and may be far from these.
        # Fitting the change to them, and not the whole, keeps rounding at dependent rows small.
        change = step.face.multipliers(model.program.lagrangian_gradient(multipliers))
        multipliers = signed(model.program, multipliers + change)
        if is_stationary(model, multipliers, tolerances):
            return multipliers
    return None


def is_stationary(model: Model, multipliers: Array, tolerances: Tolerances) -> bool:
    """Say whether r is within the tolerance, allowing for the errors of the derivatives."""
    allowed = tolerances.residual(model)
    return (
        residual(model, multipliers, tolerances) <= allowed
        or unexplained_residual(model, multipliers, tolerances) <= allowed
    )


@kernel
def residual(
    model: Model, multipliers: Array, tolerances: Tolerances, errors: Array | float = 0.0
) -> float:
    """Return r, with each |∇Lⱼ| reduced by `errors`."""
    program = model.program
    gradient = program.lagrangian_gradient(multipliers)
    stationarity = highest(room_downhill(program, gradient) * (abs(gradient) - errors))
    if program.equalities == program.values.size:
        return stationarity
    slack = -program.values - program.value_error - tolerances.excess(model) / model.row_norms
    return max(stationarity, highest((multipliers * np.minimum(slack, 1.0))[program.equalities :]))


def unexplained_residual(model: Model, multipliers: Array, tolerances: Tolerances) -> float:
    """Return r, less the error of ∇f, the truncation error |H|·h and |λ| · row errors."""
    if model.multiplier_ratio(multipliers) > LARGE_MULTIPLIER_RATIO:
        most = MOST_ERROR_OF_ROWS * model.objective_scale
    else:
        # The Hessian may be left over from huge multipliers, and would explain anything.
        most = MOST_ERROR * model.objective_scale
    return residual(model, multipliers, tolerances, _gradient_errors(model, multipliers, most))


@kernel
def _gradient_errors(model: Model, multipliers: Array, most: float) -> Array:
    program, errors = model.program, model.errors
    error = errors.truncation * abs(program.hessian).sum(axis=1)
    error += abs(multipliers).dot(program.row_error)
    total: Array = np.minimum(error, most) + errors.gradient
    return total


def is_resolved(model: Model, tolerances: Tolerances) -> bool:
    """Say whether the gradient's errors are well within the tolerance.

    An entry that is exactly zero may be that of a function that is rounded.
    """
    error = model.gradient_error + model.errors.truncation * model.program.hessian_norm
    is_small = SIGNAL_TO_NOISE * error <= tolerances.residual(model)
    return is_small and np.count_nonzero(model.program.gradient) == model.scale.size


def room_downhill(program: Program, gradient: Array) -> Array:
    """Return min(bⱼ, 1), where bⱼ is the distance to the bound that −`gradient` points at."""
    return np.minimum(np.where(gradient > 0, -program.lower, program.upper), 1.0)
