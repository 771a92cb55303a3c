"""Reads constraint dictionaries and objects, and lays them out as SLSQP does."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .._functions.callbacks import Callbacks, Scheme
from .._functions.layout import Layout
from .._functions.region import Region
from .._kernels import kernel
from .._qp.arrays import Array, Mask, Matrix, all_finite
from .arguments import read_limits, read_step, real_array, with_derivatives


class Constraint(NamedTuple):
    """One of the user's constraints, as ``lower <= fun(x) <= upper``."""

    given: Callbacks
    lower: Any
    upper: Any
    keep_feasible: Any = False


def read_constraints(constraints: Any, size: int, scheme: Scheme) -> list[Constraint]:
    """Return the user's constraints in order, without calling any."""
    if constraints is None:
        return []
    if not isinstance(constraints, Iterable) or isinstance(constraints, (Mapping, str)):
        constraints = [constraints]
    return [_read(item, f"constraint {k}", size, scheme) for k, item in enumerate(constraints)]


@kernel
def lay_out(constraints: Sequence[Constraint], sizes: Sequence[int]) -> Layout:
    """Order the rows as SLSQP orders its multipliers.

    Equalities come first. Each constraint then gives its lower rows and its upper rows, except
    that one with equalities as well gives them after all the others.
    """
    starts = [0, *accumulate(sizes)]
    equalities: list[tuple[int, float, float, bool]] = []
    inequalities, last = equalities.copy(), equalities.copy()
    for constraint, first, size in zip(constraints, starts, sizes, strict=False):
        lower, upper, keep = (side.tolist() for side in _sides(constraint, size))
        rows = list(zip(range(first, first + size), lower, upper, keep, strict=True))
        equal = [(row, -1.0, low, False) for row, low, high, _ in rows if low == high]
        equalities += equal
        sides = last if equal else inequalities
        sides += [(row, -1.0, low, kept) for row, low, high, kept in rows if -np.inf < low < high]
        sides += [(row, 1.0, high, kept) for row, low, high, kept in rows if low < high < np.inf]
    source, sign, limit, kept = np.array(equalities + inequalities + last).reshape(-1, 4).T.copy()
    return Layout(source.astype(np.intp), sign, limit, len(equalities), kept.nonzero()[0], starts)


def region_of(constraints: Sequence[Constraint], lower: Array, upper: Array) -> Region:
    """Return the bounds, with the linear inequalities that are to be kept feasible."""
    linear = [c for c in constraints if c.given.matrix is not None and c.given.is_kept]
    if not linear:
        return Region(lower, upper)
    matrices: list[Matrix] = [constraint.given.matrix for constraint in linear]
    layout = lay_out(linear, [matrix.shape[0] for matrix in matrices])
    if not layout.kept.size:
        return Region(lower, upper)
    rows = layout.jacobian(sparse.vstack([sparse.csr_array(m) for m in matrices], format="csr"))
    return Region(lower, upper, rows[layout.kept], (layout.sign * layout.limit)[layout.kept])


def _sides(constraint: Constraint, size: int) -> tuple[Array, Array, Mask]:
    given, lower, upper, keep = constraint
    pattern = given.scheme.sparsity
    if pattern is not None and pattern.shape[0] != size:
        raise ValueError(
            f"`finite_diff_jac_sparsity` of {given.name} has {pattern.shape[0]} rows, "
            f"but the constraint has {size}."
        )
    keep = np.asarray(keep, bool).ravel()
    if keep.size not in (1, size):
        raise ValueError(
            f"`keep_feasible` of {given.name} has {keep.size} entries, for {size} rows."
        )
    return *read_limits(
        lower, upper, size, given.name, "row"
    ), keep if keep.size == size else keep.repeat(size)


def _read(item: Any, name: str, size: int, scheme: Scheme) -> Constraint:
    if isinstance(item, Mapping):
        return _read_dictionary(item, name, scheme)
    if isinstance(item, LinearConstraint):
        matrix = _read_matrix(item.A, size, f"`A` of {name}")
        given = Callbacks(name, matrix.dot, matrix=matrix, is_kept=_is_any(item.keep_feasible))
        return Constraint(given, item.lb, item.ub, item.keep_feasible)
    if not isinstance(item, NonlinearConstraint):
        raise TypeError(
            f"In `constraints`, {name} must be a dictionary, a LinearConstraint or a "
            f"NonlinearConstraint, not {item!r:.80}."
        )
    if item.finite_diff_rel_step is not None:
        step = read_step(item.finite_diff_rel_step, size, f"`finite_diff_rel_step` of {name}")
        scheme = Scheme(relative_step=step)
    if item.finite_diff_jac_sparsity is not None:
        pattern = _read_matrix(
            item.finite_diff_jac_sparsity, size, f"`finite_diff_jac_sparsity` of {name}"
        )
        scheme = scheme._replace(sparsity=sparse.csr_array(pattern != 0))
    given = with_derivatives(
        Callbacks(name, _callable(item.fun, name)), item.jac, item.hess, scheme
    )
    given.is_kept = _is_any(item.keep_feasible)
    return Constraint(given, item.lb, item.ub, item.keep_feasible)


def _read_dictionary(item: Mapping[str, Any], name: str, scheme: Scheme) -> Constraint:
    for key in ("type", "fun"):
        if key not in item:
            raise ValueError(f"In `constraints`, {name} has no {key!r} entry.")
    kind = item["type"].lower() if isinstance(item["type"], str) else None
    if kind not in ("eq", "ineq"):
        raise ValueError(f"The 'type' of {name} must be 'eq' or 'ineq', not {item['type']!r}.")
    args = item.get("args", ())
    args = () if args is None else tuple(args) if np.iterable(args) else (args,)
    given = Callbacks(name, _callable(item["fun"], name), args)
    given = with_derivatives(given, item.get("jac"), item.get("hess"), scheme)
    return Constraint(given, 0.0, 0.0 if kind == "eq" else np.inf)


def _is_any(flags: Any) -> bool:
    return flags is not False and bool(np.count_nonzero(flags))


def _callable(fun: Any, name: str) -> Any:
    if not callable(fun):
        raise TypeError(f"The 'fun' of {name} must be callable, not {fun!r:.80}.")
    return fun


def _read_matrix(given: Any, size: int, name: str) -> Matrix:
    matrix: Matrix = given
    if sparse.issparse(given):
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
    else:
        matrix = np.atleast_2d(real_array(given, name))
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(
            f"{name} must have one column for each of the {size} variables, "
            f"but has shape {matrix.shape}."
        )
    if not all_finite(matrix):
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    return matrix
