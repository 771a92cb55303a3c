"""Chooses dense or sparse linear algebra by what a step costs, and refuses what would not fit."""

from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from .._derivatives.problem import UserProblem
from .._functions.budget import is_users
from .._qp.arrays import Array, Matrix, all_finite
from .._qp.program import most_slacks
from .._sqp.status import Stop
from .memory import available_memory

# Sparse algebra spends as much on each variable and row as dense algebra does with this many
# variables. With a guessed Hessian it takes the second number, since limited memory needs more
# steps than a dense estimate.
BREAK_EVEN, GUESSED_BREAK_EVEN = 200, 600
# An operation takes this many times longer in a sparse factorisation than in a dense one.
SLOWDOWN = 16
# Beyond this many variables, a search for sparsity could take hours to end in a refusal.
SEARCHABLE = 30_000
# The numbers that a solve holds at once: for each entry of a dense Hessian, of a dense Jacobian and
# of a sparse matrix, and for each variable or row.
PER_HESSIAN, PER_JACOBIAN, PER_ENTRY, PER_LINE = 12, 8, 24, 60
# With few such entries, it is limited memory that takes the room: so many numbers for a variable.
PER_GUESS = 200
# DAQP counts the entries of its matrices in a C `int`, and crashes if that overflows.
MOST_DENSE_ENTRIES = 2 * 10**9
# Any process has room for this many bytes, and asking would slow small solves down.
TRIFLE = 2**24
# Advice calls a matrix dense if it has more entries than this for each variable or row.
DENSE_LINE = 40


class TooLarge(ValueError, MemoryError):
    """The problem would not fit in memory."""


class Shape(NamedTuple):
    """n, m, and the entries that the Jacobian and the Hessians would have as sparse matrices."""

    variables: int
    rows: int
    jacobian: int
    hessian: int = 0
    is_guessed: bool = False
    """Whether sparse algebra is likely to need limited memory."""

    @property
    def is_cheaper_sparse(self) -> bool:
        """Whether a step takes less time so. E entries take E² / max(n, m) steps to factorise."""
        size, rows = self.variables, self.rows
        break_even = GUESSED_BREAK_EVEN if self.is_guessed else BREAK_EVEN
        factorisation = SLOWDOWN * (self.jacobian + self.hessian) ** 2 / max(size, rows)
        return break_even**2 * (size + rows) + factorisation < size**2 * (size + rows)

    @property
    def is_countable(self) -> bool:
        """Whether DAQP can take the largest dense subproblem, which has slacks."""
        size, rows = self.variables, self.rows
        return max(size * rows, (size + min(rows, most_slacks(size))) ** 2) <= MOST_DENSE_ENTRIES

    def memory(self, is_sparse: bool) -> int:
        """Return about how many bytes a solve needs."""
        size, rows = self.variables, self.rows
        dense = size * (PER_HESSIAN * size + PER_JACOBIAN * rows)
        sparse = max(PER_ENTRY * (self.jacobian + self.hessian), PER_GUESS * size * self.is_guessed)
        return 8 * ((sparse if is_sparse else dense) + PER_LINE * (size + rows))


class Storage:
    """The context of a solve, which explains it if the solver runs out of memory."""

    def __init__(self, variables: int, can_be_sparse: bool) -> None:
        self._shape, self._can_be_sparse = Shape(variables, 0, 0), can_be_sparse

    def choose(self, problem: UserProblem, x: Array) -> None:
        """Make the problem sparse if that is cheaper or all that fits. Refuse it if none does."""
        size, rows = x.size, problem.layout.source.size
        self._shape = shape = Shape(size, rows, size * rows)
        needed = shape.memory(is_sparse=False)
        can_be_dense = shape.is_countable and _fits(needed)
        if self._can_be_sparse and (size > BREAK_EVEN or not can_be_dense):
            self._shape = shape = _shape(problem, x)
            problem.is_sparse = shape.is_cheaper_sparse or not can_be_dense
            needed = min(needed, shape.memory(is_sparse=True))
        if not _fits(needed):
            amounts = f"{needed / 2**30:.3g} GiB of memory and has {available_memory() / 2**30:.3g}"
            raise self._refusal(f"would need {amounts}")
        if not (can_be_dense or problem.is_sparse):
            raise self._refusal("would need larger dense matrices than its QP solver can index")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # The estimate cannot foresee fill-in, nor what else the process allocates.
        if isinstance(error, MemoryError) and not (isinstance(error, TooLarge) or is_users(error)):
            raise self._refusal("has run out of memory") from error

    def _refusal(self, trouble: str) -> TooLarge:
        """Return the error, with advice on what takes the most room."""
        size, rows, jacobian, hessian, _ = self._shape
        if not self._can_be_sparse and size > BREAK_EVEN:
            advice = 'Only variant="auto" does without dense matrices.'
        elif hessian > max(jacobian, DENSE_LINE * size):
            advice = "Return a scipy.sparse array from `hess`, or pass `hessp` or no Hessian."
        elif size <= BREAK_EVEN < rows:
            advice = "Solve with some of the constraints, add those that are violated, and repeat."
        elif jacobian > DENSE_LINE * (size + rows):
            advice = (
                "Pass sparse matrices: return a scipy.sparse array from each constraint's `jac`, "
                "give LinearConstraint a sparse `A`, or give NonlinearConstraint a "
                "`finite_diff_jac_sparsity`."
            )
        else:
            advice = "No matrix is dense, so it needs more memory or fewer variables."
        problem = f"With {size} variables and {rows} constraints"
        return TooLarge(f"{problem}, the solve {trouble}. {advice}")


def _shape(problem: UserProblem, x: Array) -> Shape:
    """Count the entries that are given, and those that differences show."""
    knowledge, size, rows = problem.knowledge, x.size, problem.layout.source.size
    differenced = knowledge.jacobians
    # If a function proved dense, the search itself would have to fit.
    search = 8 * PER_JACOBIAN * size * max((f.size for f in differenced.unknown), default=0)
    if search and size <= SEARCHABLE and _fits(search) and all_finite(knowledge.values(x)):
        with suppress(Stop):  # The solve itself will meet the limit, and report it.
            knowledge.learn_structure(x)
    objective, *constraints = problem.functions
    jacobians = [f.jacobian(x) for f in constraints if f.has_jacobian]
    hessian = objective.hessian(x, np.ones(1)) if objective.has_hessian else None
    learnt = [s.hessian_entries for s in differenced.sources if not s.functions[0].has_jacobian]
    # Where the Jacobians are sparse, a Hessian that is not given usually proves so too.
    seems_sparse = hessian is not None or not objective.has_jacobian
    seems_sparse |= any(not isinstance(jacobian, np.ndarray) for jacobian in jacobians)
    return Shape(
        size,
        rows,
        size * differenced.dense_rows + sum(map(_jacobian_entries, jacobians)),
        _entries(hessian) + sum(filter(None, learnt)),
        is_guessed=None in learnt or not seems_sparse,
    )


def _entries(matrix: Matrix | None) -> int:
    if isinstance(matrix, np.ndarray):
        return int(np.count_nonzero(matrix))
    return int(getattr(matrix, "nnz", 0))


def _jacobian_entries(jacobian: Matrix) -> int:
    """A dense row that is all zero, like that of xᵀx at the origin, will not stay so."""
    hidden = np.count_nonzero(~jacobian.any(axis=1)) if isinstance(jacobian, np.ndarray) else 0
    return _entries(jacobian) + int(hidden * jacobian.shape[1])


def _fits(needed: int) -> bool:
    return needed <= TRIFLE or needed <= available_memory()
