"""Puts (3.23) in the form that the QP solver takes. Scaling changes none of its solutions."""

import numpy as np

from ..._qp.arrays import TINY, Array, magnitude, row_norms
from ..._qp.program import Program
from ..problem import Iterate, Problem

# Unit rows further apart than this are independent, however inaccurate their entries.
MOST_ROW_ERROR = 1e-3


def scaled_subproblem(problem: Problem, u: Iterate, hessian: Array) -> tuple[Program, Array, Array]:
    """Return (3.23) in p = ξ / s with row i divided by r[i], and the scales s and r."""
    scale = problem.knowledge.scale(u.x)
    gradient, rows = u.gradient * scale, u.jacobian * scale
    norms = row_norms(rows)
    errors = problem.knowledge.errors(u, scale, magnitude(gradient), norms)
    # A gradient that is smaller than its own error has no direction, and counts as zero.
    is_nonzero = norms > errors.rows
    norms = np.where(is_nonzero, norms, abs(u.constraints) + errors.constraints + TINY)
    program = Program(
        hessian * scale * scale[:, None],
        gradient,
        rows * (is_nonzero / norms)[:, None],
        u.constraints / norms,
        problem.equalities,
        (problem.lower - u.x) / scale,
        (problem.upper - u.x) / scale,
        errors.constraints / norms,
        np.minimum(errors.rows / norms, MOST_ROW_ERROR) * is_nonzero,
    )
    return program, scale, norms
