"""Newton's step toward the nearest KKT point, which may be a saddle as well as a minimiser."""

from typing import NamedTuple

import numpy as np

from .._qp.arrays import Array, Indices
from .faces import Faces
from .samples import cleaned, is_zero, times

# The working set starts from a good guess, so it needs few changes if a solution is near.
CHANGES = 30


class Step(NamedTuple):
    """The solution of the subproblem (3.23)."""

    move: Array
    """The part of the step that is not noise."""
    samples: Array
    multipliers: Array
    faces: Faces
    is_exact: bool
    """Whether the conditions that were left out of its equations hold too."""


def newton_step(rows: Array, hessian: Array, equalities: int, working: Indices) -> Step:
    """Return the step for samples of the linearised rows and the Hessian, from a working set."""
    tried: set[frozenset[int]] = set()
    while len(tried) < CHANGES and frozenset(working) not in tried:
        tried.add(frozenset(working))
        step = step_on(rows, hessian, equalities, working)
        working = step.faces.held
        negative = working[(working >= equalities) & (step.multipliers[working] < 0)]
        after = rows[:, :-1, -1] + times(rows[:, :-1, :-1], step.samples)
        violated = np.setdiff1d((cleaned(after)[0] > 0).nonzero()[0], working)
        violated = violated[violated >= equalities]
        if negative.size:
            # Scaled by its gradient, a multiplier does not depend on its constraint's units.
            forces = step.multipliers[negative] * abs(rows[0, negative, :-1]).max(axis=1)
            working = working[working != negative[forces.argmin()]]
        elif violated.size:
            before = rows[0, violated, -1]
            first = violated[(-before / abs(after[0, violated] - before)).argmin()]
            working = _joined(rows, equalities, step, first)
        else:
            break
    return step


def step_on(rows: Array, hessian: Array, equalities: int, working: Indices) -> Step:
    """Return the step that takes the working rows as equalities."""
    working = np.union1d(np.arange(equalities), working)
    gradient, jacobian, values = rows[:, -1, :-1], rows[:, :-1, :-1], rows[:, :-1, -1]
    faces = Faces(jacobian, hessian, working)
    across = faces.correction(values)
    samples = faces.completed(gradient, across)
    move = faces.completed(gradient, cleaned(across), denoised=True)
    multipliers = cleaned(faces.multipliers(gradient + times(hessian, move)))[0]
    after = cleaned(values + times(jacobian, samples))[0]
    is_feasible = not after[working].any() and (after <= 0).all()
    is_exact = is_feasible and is_zero(faces.slopes(gradient, samples)).all()
    return Step(move[0], samples, multipliers, faces, bool(is_exact))


def _joined(rows: Array, equalities: int, step: Step, new: int) -> Indices:
    """Add a row. If it depends on the others it displaces one, as in the dual simplex method."""
    held, gradient = step.faces.held, rows[:, new, :-1]
    working = np.append(held, new)
    if not is_zero(step.faces.slopes(gradient, 0 * gradient)).all():
        return working
    shares = -cleaned(step.faces.multipliers(gradient))[0, held]
    can_leave = (shares > 0) & (held >= equalities)
    if not can_leave.any():
        return held
    return np.delete(working, np.where(can_leave, step.multipliers[held] / shares, np.inf).argmin())
