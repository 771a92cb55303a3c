"""Finds the KKT point that a result approximates, and how well that point is known."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._qp.arrays import EPS, TINY, Array, magnitude
from .model import Model
from .newton import Step, newton_step, step_on
from .samples import ALGEBRA_ERROR, SAMPLES, draws, perturbed, signs, times

# A result is near a solution within this share of each variable's scale. A tolerance of 1e-6
# leaves an error of 0.03 where the objective is as flat as x⁴.
NEAR = 0.1
# Nothing can be said of a solution whose place is uncertain by this share of a variable's scale.
VAGUE = 1e-2
# At a ratio of 1/2 these steps gain nine digits, and at 3/4 nearly four.
ITERATIONS = 30
# Newton's method has found its limit if its step is below this share of the scale.
SETTLED = 1e-4
# A step this much shorter than the last is believed only if it solves all its equations.
COLLAPSE = 0.1
# Where noise hides the curvature, this share of the gradient may be left that no step removes.
FLAT = 1e-7
# Multipliers are followed down to steps of this share. Beyond, they are quotients of noise.
RESOLVED = 1e-6
# Near a root of multiplicity k, the distance is k Newton steps. Samples lie this many steps away.
MULTIPLES = np.array([0.0, 3.0, -3.0, 2.0, -2.0])
# A sample is too far if the step back from it is this many times the step that led to it.
OVERSHOOT = 10.0


class Limit(NamedTuple):
    """Samples of a point, and of the linearised rows there."""

    points: Array
    rows: Array
    multipliers: Array
    """Those of the Newton steps that led there, one row for each."""


class _Linearisation(NamedTuple):
    x: Array
    rows: Array
    hessian: Array
    step: Step


def refine(model: Model, start: Array, scale: Array, given: Array | None = None) -> Limit | None:
    """Run Newton's method from `start`. Return None unless it settles nearby."""
    x, shortest = start, SETTLED
    best: _Linearisation | None = None
    multipliers = _least_squares(model, x, given)
    working, trail = multipliers.nonzero()[0], []
    for _ in range(ITERATIONS):
        rows = perturbed(*model.linearised(x), 0)
        hessian = perturbed(*model.hessian(x, np.append(multipliers, 1.0)), 1)
        step = newton_step(rows, hessian, model.rows.equalities, working)
        if shortest > RESOLVED:
            trail.append(step.multipliers)
        length = magnitude(step.move / scale)
        # When a pivot sinks into the noise before its residual, the step collapses for no reason.
        has_collapsed = best is not None and not step.is_exact and length < COLLAPSE * shortest
        if length <= shortest and not has_collapsed:
            best, shortest = _Linearisation(x, rows, hessian, step), length
        moved = model.box.clipped(x + step.move)
        is_near = magnitude((moved - start) / scale) <= NEAR
        if not is_near or (abs(moved - x) <= ALGEBRA_ERROR * model.lengths).all():
            break
        x, multipliers, working = moved, step.multipliers, step.faces.held
    if best is None:
        return None
    rounding = ALGEBRA_ERROR * model.lengths * draws(x.shape, 2)
    points = model.box.clipped(best.x + _uncertainty(model, scale, best) + rounding)
    values, errors = zip(*map(model.linearised, points), strict=True)
    if not best.step.is_exact:
        slope = magnitude(model.linearised(model.probe).value[-1, :-1] * model.lengths)
        errors[0][-1, :-1] += FLAT * slope / model.lengths
    return Limit(points, perturbed(np.array(values), errors[0], 0), np.array(trail))


def _least_squares(model: Model, x: Array, given: Array | None) -> Array:
    """Return multipliers that nearly satisfy the KKT system, keeping any that are `given`."""
    rows = model.linearised(x).value
    gradients, values = rows[:, :-1] * model.lengths, rows[:-1, -1]
    multipliers = np.zeros(values.size)
    norms = np.linalg.norm(gradients[:-1], axis=1) + TINY
    is_equality = model.rows.is_equality
    distances = np.where(is_equality, 0.0, np.maximum(-values, 0.0) / norms)
    is_unknown = distances <= NEAR
    if given is not None:
        multipliers[model.rows.of_solver], is_unknown[model.rows.of_solver] = given, False
    force = gradients[-1] + multipliers @ gradients[:-1]
    unknown = is_unknown.nonzero()[0]
    if unknown.size and force.any():
        system = np.vstack((gradients[unknown].T / norms[unknown], np.diag(distances[unknown])))
        unit = max(magnitude(force), magnitude(gradients[-1]))
        target = np.append(-force, np.zeros(unknown.size)) / unit
        # In SciPy 1.13, nnls fails on dependent columns.
        lower = np.where(is_equality[unknown], -np.inf, 0.0)
        fit = lsq_linear(system, target, (lower, np.inf), method="bvls", tol=EPS).x
        # A row that is further away than its share of the force only fits the point's error.
        shares = np.where(abs(fit) >= distances[unknown], fit, 0.0)
        multipliers[unknown] = shares * unit / norms[unknown]
    return multipliers


def _uncertainty(model: Model, scale: Array, best: _Linearisation) -> Array:
    """Return moves from the point that are as long as the distance to the solution may be."""
    _, rows, hessian, step = best
    # A row without a multiplier is not needed for the step, but its noise moves the point too,
    # unless all that sets it apart from the others is rounding.
    after = signs(rows[:, :-1, -1] + times(rows[:, :-1, :-1], step.samples))
    touching = (~(after < 0)).nonzero()[0]
    wider = step_on(rows, hessian, model.rows.equalities, np.union1d(step.faces.held, touching))
    own, shared = (_offsets(model, scale, best._replace(step=s)) for s in (step, wider))
    return shared if abs(own / scale).max() < abs(shared / scale).max() < VAGUE else own


def _offsets(model: Model, scale: Array, at: _Linearisation) -> Array:
    """Return multiples of the samples of a step.

    Noise divided by a pivot that vanishes at the solution overstates the distance, so a move is
    shortened until the functions themselves say that the solution could lie there.
    """
    x, rows, hessian, step = at
    offsets: Array = step.samples * MULTIPLES[:, None]
    # Along a flat direction the step is arbitrary, so the solution may as well lie there.
    flat = step.faces.axes[0][:, step.faces.is_flat]
    sideways = draws(flat.shape[1:], 5) @ np.linalg.qr(flat / scale[:, None])[0].T
    offsets += sideways * scale * magnitude(step.samples[0] / scale)
    weights = np.append(step.multipliers, 1.0)
    for k in range(1, SAMPLES):
        allowed = OVERSHOOT * magnitude(offsets[k] / scale)
        offsets[k] *= min(1.0, OVERSHOOT * NEAR / (allowed + TINY))
        while magnitude(offsets[k] / scale) > ALGEBRA_ERROR:
            change = model.linearised(model.box.clipped(x + offsets[k])).value - rows[0]
            there = rows.copy()
            there[:, :, -1] += change[:, -1]
            there[:, -1, :-1] += weights @ change[:, :-1]
            back = step_on(there, hessian, model.rows.equalities, step.faces.held)
            if magnitude(back.samples[0] / scale) <= allowed:
                break
            offsets[k] /= 4
    return offsets
