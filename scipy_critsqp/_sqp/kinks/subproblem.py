"""The subproblem (3.23) with a row for each cut, and its counterpart in restoration."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._qp.arrays import (
    TINY,
    Array,
    Indices,
    Mask,
    Matrix,
    all_finite,
    magnitude,
    rescaled,
    row_norms,
)
from ..._qp.program import Program, first_working_set
from ..._qp.solve import SOLVE_ERROR, convex_step, refine
from ..._qp.sparse.ldl import Ldl
from ..step.model import FARTHEST_ZERO
from .pieces import GRADIENT_ERROR

# The QP solver needs curvature in the epigraph variable. This is so little that the objective's
# multipliers, which are then scaled to sum to 1, fall short of that by at most this share.
EPIGRAPH_CURVATURE = 0.1
# Bounds on the added variables are this many times their largest useful value.
WIDE = 10.0
# Changes of working set that may follow the QP solver's, which is too coarse for steep cuts.
PIVOTS = 2
# Restoration has a slack for each constraint. Dense algebra, whose cost is cubic in those, is the
# quicker for up to this many beyond 2 n.
DENSE_SLACKS = 400
# A lean leaves alone the variables that are this near to a bound, and is regularised by this much
# against cuts that are dependent.
AT_BOUND, DEPENDENT = 1e-6, 1e-6


class Planes(NamedTuple):
    """The cuts as seen from the iterate: aⱼ + gⱼᵀp, for scaled steps p within bounds."""

    functions: Indices
    levels: Array
    """aⱼ, which for the objective is measured from its value at the iterate."""
    slopes: Array
    is_equality: Mask
    """The rows that must be zero. All others stand for a maximum."""
    lower: Array
    upper: Array

    def heights(self, step: Array) -> Array:
        """Return the model of each function after a step: the highest of its cuts."""
        model = np.full(self.functions.max() + 1, -np.inf)
        np.maximum.at(model, self.functions, self.levels + self.slopes.dot(step))
        return model

    def excess(self, step: Array) -> Array:
        """Return the violation of each constraint that the model expects after a step."""
        heights, equalities = self.heights(step), self.functions[self.is_equality]
        heights[equalities] = abs(heights[equalities])
        return np.maximum(heights[1:], 0.0)

    def shifted(self, shifts: Array) -> "Planes":
        """Return the planes with `shifts` added to their levels."""
        return self._replace(levels=self.levels + shifts)

    def satisfied(self) -> "Planes":
        """Return the planes with each moved as little as makes p = 0 feasible."""
        return self._replace(levels=np.minimum(self.levels, 0.0) * ~self.is_equality)


class Combination(NamedTuple):
    """A step, with the multiplier of each cut that gives it."""

    planes: Planes
    step: Array
    multipliers: Array
    sides: Array

    @property
    def totals(self) -> Array:
        """The multiplier of each function."""
        return np.bincount(self.planes.functions, self.multipliers).astype(float, copy=False)

    @property
    def forces(self) -> Array:
        """|λⱼ| ‖gⱼ‖ for each cut."""
        return abs(self.multipliers) * row_norms(self.planes.slopes)

    @property
    def objective_force(self) -> float:
        """Their sum over the objective's cuts."""
        return float(self.forces[self.planes.functions == 0].sum())

    @property
    def active_cuts(self) -> int:
        """The number of cuts with a multiplier, without the smooth equalities."""
        return int(np.count_nonzero(self.multipliers * ~self.planes.is_equality))

    @property
    def gradients(self) -> Array:
        """Σ λⱼgⱼ for each function."""
        planes, active = self.planes, self.multipliers != 0
        sums = np.zeros((planes.functions.max() + 1, self.step.size))
        weighted = self.multipliers[active, None] * planes.slopes[active]
        np.add.at(sums, planes.functions[active], weighted)
        return sums

    @property
    def residual(self) -> float:
        """‖Σ λⱼgⱼ‖∞, with each entry times its room to the bound that it points at, up to 1."""
        planes = self.planes
        force = self.multipliers.dot(planes.slopes)
        return magnitude(force * np.minimum(np.where(force > 0, -planes.lower, planes.upper), 1.0))

    def lean_to(self, cut: int) -> Array | None:
        """Return a direction in which an active cut rises above the others of its function."""
        planes = self.planes
        is_rival = (self.multipliers != 0) & (planes.functions == planes.functions[cut])
        is_rival[cut] = False
        normals = planes.slopes[cut] - planes.slopes[is_rival]
        if planes.functions[cut]:
            # A constraint may be flat where it holds.
            normals = np.vstack((normals, planes.slopes[cut]))
        is_free = np.minimum(-planes.lower, planes.upper) > AT_BOUND
        normals *= is_free / (row_norms(normals)[:, None] + TINY)
        gram = normals.dot(normals.T) + DEPENDENT * np.eye(len(normals))
        direction: Array = np.linalg.solve(gram, np.ones(len(normals))).dot(normals)
        return direction / magnitude(direction) if direction.any() else None


class Added(NamedTuple):
    """Further variables s of a subproblem, each of which costs ``cost·s + curvature·s² / 2``."""

    columns: Matrix
    """How they enter the rows. If this is sparse, so is the subproblem."""
    curvature: float
    cost: float
    limit: float


def optimality_step(
    planes: Planes, hessian: Array, radius: float, unit: float
) -> Combination | None:
    """Minimise t + ½ pᵀHp, with the objective's cuts at most t and the constraints' at most 0.

    `unit` is the size of the objective's gradients. Returns None if the cuts are inconsistent.
    """
    size, is_objective = planes.lower.size, planes.functions == 0
    curvature = EPIGRAPH_CURVATURE * unit / (radius * size**0.5)
    added = Added(-unit * is_objective[:, None], curvature, unit, WIDE * radius * size)
    found = _solve(planes, np.ones(is_objective.size, bool), hessian, radius, added)
    total = found.multipliers[is_objective].sum() if found else 0.0
    return found._replace(multipliers=found.multipliers / total) if found and total > 0 else None


def restoration_step(
    planes: Planes, hessian: Array, radius: float, weights: Array, ldl: Ldl
) -> Combination | None:
    """Minimise ½ Σ wᵢvᵢ² + ½ pᵀHp, with the cuts of constraint i at most vᵢ."""
    units = np.sqrt(magnitude(hessian.diagonal()) / weights)
    columns: Matrix = sparse.diags_array(np.append(0.0, -units), format="csr")[planes.functions, 1:]
    if weights.size <= 2 * planes.lower.size + DENSE_SLACKS:
        columns = columns.toarray()
    limit = WIDE * max(
        float(np.linalg.norm(planes.excess(np.zeros(planes.lower.size)) / units)), radius
    )
    added = Added(columns, magnitude(hessian.diagonal()), 0.0, limit)
    return _solve(planes, planes.functions > 0, hessian, radius, added, ldl)


def _solve(
    planes: Planes,
    is_used: Mask,
    hessian: Array,
    radius: float,
    added: Added,
    ldl: Ldl | None = None,
) -> Combination | None:
    size, ones = planes.lower.size, np.ones(added.columns.shape[1])
    rows: Matrix
    widened: Matrix
    if isinstance(added.columns, np.ndarray):
        rows = np.hstack((planes.slopes, added.columns))
        widened = np.diag(np.append(np.zeros(size), added.curvature * ones))
        widened[:size, :size] = hessian
    else:
        rows = sparse.hstack((sparse.csr_array(planes.slopes), added.columns), format="csr")
        blocks = sparse.csr_array(hessian), sparse.diags_array(added.curvature * ones)
        widened = sparse.block_diag(blocks, format="csr")
    # A row that is zero and holds says nothing.
    is_used = is_used & ((row_norms(rows) > 0) | (planes.levels > 0) | planes.is_equality)
    order = np.argsort(~planes.is_equality, kind="stable")
    order = order[is_used[order]]
    rows, levels, is_equality = rows[order], planes.levels[order], planes.is_equality[order]
    norms = np.maximum(row_norms(rows), abs(levels) / FARTHEST_ZERO + TINY)
    program = Program(
        widened,
        np.append(np.zeros(size), added.cost * ones),
        rescaled(rows, 1 / norms),
        levels / norms,
        int(is_equality.sum()),
        np.append(np.maximum(planes.lower, -radius), -added.limit * ones),
        np.append(np.minimum(planes.upper, radius), added.limit * ones),
        np.zeros(order.size),
        np.where(is_equality, GRADIENT_ERROR, SOLVE_ERROR),
        ldl=None if isinstance(rows, np.ndarray) else ldl,
    )
    guess = first_working_set(program.equalities, program.lower, program.upper)
    found = convex_step(program, guess)
    if found is None or not all_finite(found.step):
        return None
    found, multipliers = refine(program, found, PIVOTS), np.zeros(is_used.size)
    multipliers[order] = found.multipliers / norms
    return Combination(planes, found.step[:size], multipliers, found.working_set.sides[:size])
