"""Chooses dense or sparse linear algebra, and refuses what would not fit in memory."""

import os
from contextlib import suppress

import numpy as np

from .._derivatives.problem import UserProblem
from .._qp.arrays import Array, Matrix, all_finite
from .._sqp.status import Stop

# Below this many variables dense algebra is the quicker, however sparse the problem.
SMALL = 200
# Up to this many, sparse algebra is worth its less certain ranks only if the matrices are given and
# have at most the share `SCANT_SHARE` of n² entries in all.
MODEST, SCANT_SHARE = 300, 0.05
# Up to this many, a function given by values alone is better served by a dense estimate of its
# Hessian than by limited memory.
MODERATE = 600
# Beyond this many, not even the first gradient by differences is worth waiting for.
SEARCHABLE = 30_000
# A matrix with more than this share of entries gains nothing from sparse algebra.
DENSE_SHARE = 0.25
# The dense solver holds about this many arrays the size of the Hessian, and of the Jacobian.
HESSIAN_COPIES, JACOBIAN_COPIES = 12, 6
# Assumed where the system does not say.
USUAL_MEMORY = 2**34


class TooLarge(ValueError, MemoryError):
    """The problem's dense matrices would not fit in memory."""


def choose_storage(problem: UserProblem, x: Array, can_be_sparse: bool) -> None:
    """Make the problem sparse if it is large and its matrices arrive or prove sparse."""
    size, count = x.size, problem.layout.source.size
    if size > SMALL and can_be_sparse:
        problem.is_sparse = _proves_sparse(problem, x) or _arrives_sparse(problem, x)
    dense_rows = count
    if problem.is_sparse:
        dense_rows = problem.knowledge.jacobians.dense_rows
    needed = (
        8 * size * (HESSIAN_COPIES * size * (not problem.is_sparse) + JACOBIAN_COPIES * dense_rows)
    )
    if size > SMALL and needed > _memory():
        remedy = (
            "Pass sparse matrices: return a scipy.sparse array from each constraint's `jac` or "
            "from `hess`, give LinearConstraint a sparse `A`, or give NonlinearConstraint a "
            "`finite_diff_jac_sparsity`."
        )
        raise TooLarge(
            f"With {size} variables and {count} constraints, dense matrices would need "
            f"{needed / 2**30:.0f} GiB, and this machine has {_memory() / 2**30:.0f} GiB of "
            f"memory. {remedy}"
            + ("" if can_be_sparse else ' Only variant="auto" keeps them sparse.')
        )


def _proves_sparse(problem: UserProblem, x: Array) -> bool:
    """Learn the structure of the differenced functions, and say whether it suits sparse algebra."""
    knowledge = problem.knowledge
    if (
        not knowledge.jacobians.unknown
        or not MODEST < x.size <= SEARCHABLE
        or not all_finite(knowledge.values(x))
    ):
        return False
    if 8 * JACOBIAN_COPIES * x.size * max(f.size for f in knowledge.jacobians.unknown) > _memory():
        return False  # If it proved dense, the search itself would not fit.
    with suppress(Stop):  # The solve itself will meet the limit, and report it.
        knowledge.learn_structure(x)
    sources = knowledge.jacobians.sources
    entries = [source.hessian_entries for source in sources]
    has_few_dense_rows = knowledge.jacobians.dense_rows <= DENSE_SHARE * x.size
    if None in entries:
        return (
            has_few_dense_rows
            and x.size > MODERATE
            and problem.layout.source.size > DENSE_SHARE * x.size
        )
    return has_few_dense_rows and sum(filter(None, entries)) <= DENSE_SHARE * x.size**2


def _arrives_sparse(problem: UserProblem, x: Array) -> bool:
    objective, *constraints = problem.functions
    is_estimated = not all(f.has_jacobian or f.has_hessian for f in problem.functions)
    if is_estimated and x.size <= MODERATE:
        return False
    jacobians = [f.jacobian(x) if f.has_jacobian else f.given.scheme.sparsity for f in constraints]
    hessian = objective.hessian(x, np.ones(1)) if objective.has_hessian else None
    if _entries(hessian) > DENSE_SHARE * x.size**2:
        return False
    given = [matrix for matrix in (hessian, *jacobians) if matrix is not None]
    if x.size <= MODEST and sum(map(_entries, given)) > SCANT_SHARE * x.size**2:
        return False
    return any(not isinstance(matrix, np.ndarray) for matrix in given)


def _entries(matrix: Matrix | None) -> int:
    return int(
        np.count_nonzero(matrix) if isinstance(matrix, np.ndarray) else getattr(matrix, "nnz", 0)
    )


def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return USUAL_MEMORY
