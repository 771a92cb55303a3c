"""How a minimiser moves with the parameters, from the derivative of its KKT system (Fiacco).

With e the move of x beyond that of its active bounds, and ′ the derivative along their path:

    H e + Aᵀ λ′ = −(∇L)′,    A e = −c′ on the strong rows,    f′ = L′.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._qp.arrays import Array, Mask, magnitude, rescaled, row_norms
from .._qp.program import Program
from .._scipy.conversion import Arguments
from .confirmation import bends, cancels, touches
from .large import measured
from .location import locate
from .minimiser import ACCURACY, Minimiser
from .model import Estimate
from .parameters import ROUGH, Dependence, Effect
from .prediction import Linearised
from .report import Sensitivity
from .request import Request
from .samples import cleaned, is_zero, perturbed, scatter, times
from .wording import inaccuracy, listed


class Kind(Enum):
    """How the solution depends on one parameter."""

    SMOOTH = auto()
    ONE_SIDED = auto()
    """The active set changes, and the linearised problem says how."""
    AMBIGUOUS = auto()
    """The answer differs between the multipliers."""
    ROUGH = auto()
    """The problem itself has no derivative in it."""


# Differenced rows that agree this closely are dependent.
ROW_ERROR = 1e-8

SENTENCES = {
    Kind.ONE_SIDED: "Any change of {} changes the active set or makes constraints contradict each "
    "other, so dx is NaN there. `predict` gives the answer on each side.",
    Kind.AMBIGUOUS: "A change of {} pulls dependent constraints apart, and the move of x depends "
    "on the choice of multiplier, so dx is NaN there. Solve again to see it.",
    Kind.ROUGH: "The problem has a kink, a jump or an infinite slope in {}, so the derivatives are "
    "NaN there.",
}
TOUCHING = (
    "Active constraints touch: their gradients are dependent here but not nearby, so there are "
    "critical multipliers. A change of p by ε can move x by √ε or leave no feasible point, and no "
    "derivative is given. `diagnose` names the constraints."
)
SINGULAR = (
    "The multiplier is critical: the Lagrangian has no curvature in some feasible direction. A "
    "change of p by ε can move x by √ε or more, and no derivative is given."
)


class Column(NamedTuple):
    """The derivatives in one parameter."""

    kind: Kind
    dx: Array
    dfun: float
    dmultipliers: Array
    errors: tuple[float, float] = 0.0, 0.0
    """Those of `dx` and `dfun`, as shares of them."""


def respond(request: Request, arguments_at: Callable[[Array], Arguments], p: Array) -> Sensitivity:
    """Return the sensitivities of the minimiser near the result."""
    with np.errstate(all="ignore"):
        point = locate(request, prefers_sparse=True)
        obstacle = TOUCHING if touches(point) else None if point.is_sufficient else SINGULAR
        dependence = Dependence(point, measured(request), arguments_at)
        effects = [None if obstacle else dependence.effect(p, j) for j in range(p.size)]
        arguments_at(p)  # A `problem` that writes p into a shared model puts it back.
        columns = [_column(point, effect) for effect in effects]
        is_unreliable = np.array([c.kind in (Kind.AMBIGUOUS, Kind.ROUGH) for c in columns])
        linearised = _linearised(point, p, effects, is_unreliable)
        fun = point.values(point.x).item(-1)
    is_smooth = all(column.kind is Kind.SMOOTH for column in columns)
    dmultipliers = np.transpose([c.dmultipliers[point.rows.of_solver] for c in columns])
    return Sensitivity(
        np.transpose([column.dx for column in columns]),
        np.array([column.dfun for column in columns]),
        None if point.relation.any() else dmultipliers,
        is_smooth and not point.weak.size,
        linearised,
        fun,
        (obstacle,) if obstacle else tuple(_notes(point, columns)),
    )


def _column(point: Minimiser, effect: Effect | None) -> Column:
    unknown = Column(Kind.ROUGH, point.x * np.nan, np.nan, point.multipliers * np.nan)
    if effect is None:
        return unknown
    values, force = _samples(effect.values, 8), _samples(effect.force, 9)
    move, multipliers = point.face.solve(force, values[:, :-1])
    dfun, dfun_error = _dfun(point, values, abs(move[0]), effect.length)
    if point.relation.any():
        if not cancels(point, effect.values):
            dfun = np.nan
        # With w the relation and d a tangent: Σ wᵢ (dᵀ∇²cᵢ e + (∇cᵢᵀd)′) = 0.
        bend = bends(point, point.face.tangent(), cleaned(move)[0])
        if not cancels(point, Estimate(*np.add(bend, effect.slopes))):
            return unknown._replace(kind=Kind.AMBIGUOUS, dfun=dfun)
    keeps_active = is_zero(values[:, :-1] + times(point.jacobian, move))[point.active].all()
    if not keeps_active or point.face.flat_directions().size:
        return unknown._replace(kind=Kind.ONE_SIDED, dfun=dfun)
    dx = move + _samples(effect.velocity, 10)
    best = cleaned(dx)[0]
    error = magnitude(scatter(dx) / point.lengths) / (magnitude(best / point.lengths) or np.inf)
    # What is lost in slight noise is a zero. In more, the best estimate says more than a zero.
    dx, multipliers = (dx, multipliers) if error > ACCURACY else (cleaned(dx), cleaned(multipliers))
    return Column(Kind.SMOOTH, dx[0], dfun, multipliers[0], (error, dfun_error))


def _dfun(point: Minimiser, values: Array, move: Array, length: float) -> tuple[float, float]:
    """Return L′ and its relative error. Lost in noise, it is zero if the noise is small, or NaN."""
    samples = values @ np.append(point.multipliers, 1.0)
    if not is_zero(samples):
        return samples.item(0), float(scatter(samples) / abs(samples[0]))
    # The lengths alone would not do, since an offset in the objective stretches them.
    reach = np.minimum(point.lengths, np.maximum(abs(point.x), length * move))
    usual = move @ (abs(point.gradient) + abs(point.best_matrices[1]) @ reach)
    return (np.nan if scatter(samples) > ROUGH * usual > 0 else 0.0), 0.0


def _samples(estimate: Estimate, seed: int) -> Array:
    return perturbed(estimate.value, estimate.error, seed)


def _linearised(
    point: Minimiser, p: Array, effects: list[Effect | None], is_unreliable: Mask
) -> Linearised:
    """Return the linearised problem, scaled as `_qp` expects."""
    (jacobian, hessian), scale = point.best_matrices, point.lengths
    norms = row_norms(rescaled(jacobian, None, scale))
    norms[norms == 0] = 1.0
    values, free = point.values(point.x)[:-1], np.full(scale.size, np.inf)
    values[point.active] = 0.0
    program = Program(
        hessian=rescaled(hessian, scale, scale),
        gradient=-(point.multipliers @ jacobian) * scale,
        rows=rescaled(jacobian, 1 / norms, scale),
        values=values / norms,
        equalities=point.rows.equalities,
        lower=-free,
        upper=free,
        value_error=0 * values,
        row_error=np.full(values.size, ROW_ERROR),
    )

    def slopes(name: str, size: int) -> Array:
        """Return a row for each parameter, with zeros for what is lost in noise."""
        parts = [getattr(effect, name) for effect in effects if effect]
        matrix = np.zeros((p.size, size))
        matrix[[effect is not None for effect in effects]] = np.reshape(
            [part.value * (abs(part.value) > part.error) for part in parts], (-1, size)
        )
        return matrix

    limits = np.vstack(
        (np.append(point.box.lower, point.box.upper), slopes("limits", 2 * free.size))
    )
    return Linearised(
        p=p,
        x=point.x,
        scale=scale,
        program=program,
        strong=point.strong,
        velocity=slopes("velocity", scale.size),
        forces=slopes("force", scale.size) * scale,
        shifts=slopes("values", norms.size + 1)[:, :-1] / norms,
        limits=limits.reshape(-1, 2, scale.size),
        is_unreliable=is_unreliable,
    )


def _notes(point: Minimiser, columns: list[Column]) -> Iterator[str]:
    if point.active.size:
        yield f"Active: {listed(point.names(point.active))}."
    if point.weak.size:
        yield (
            f"Active with a zero multiplier: {listed(point.names(point.weak))}. So the solution "
            "need not be differentiable."
        )
    if point.relation.any():
        yield "The active constraints are dependent, so their multipliers are not unique."
    for kind, sentence in SENTENCES.items():
        if names := [f"p[{j}]" for j, column in enumerate(columns) if column.kind is kind]:
            yield sentence.format(listed(names))
    dx_error, dfun_error = np.max([column.errors for column in columns], axis=0)
    yield from inaccuracy("dx", dx_error + point.hessian_error)
    yield from inaccuracy("dfun", dfun_error)
    if any(column.kind is Kind.SMOOTH and np.isnan(column.dfun) for column in columns):
        yield "Noise or rounding in the objective hides dfun where it is NaN."
