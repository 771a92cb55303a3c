"""Completes the user's callbacks with the derivatives that a library can supply."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._functions.callbacks import Callbacks
from ..._functions.workers import Local
from ..._qp.arrays import Array, Indices, Matrix
from ..differences.colouring import colour_columns
from .library import DetachedError, Library, load, pieces

# Above this many variables, Hessians come as products and Jacobians may be sparse.
LARGE = 1000
# A large Jacobian with at most this share of nonzero entries is sparse.
SPARSE_SHARE = 0.1
# Rows of a Jacobian found at once. Each takes the memory of one evaluation.
BATCH = 256
# What the libraries raise at an operation that they cannot follow.
REFUSALS = (TypeError, ValueError, RuntimeError, LookupError, AttributeError, DetachedError)


class UntraceableError(TypeError):
    """A function works, but the library cannot differentiate it."""


def differentiated(
    library: str, objective: Callbacks, constraints: list[Callbacks], x: Array
) -> tuple[Callbacks, list[Callbacks]]:
    """Return the callbacks with every derivative that was not given. Only `x` is evaluated."""
    adapter = load(library)
    completed = [
        _completed(Derivatives(library, adapter, given), x, given is objective)
        if given.matrix is None
        else given
        for given in (objective, *constraints)
    ]
    return completed[0], completed[1:]


class Derivatives:
    """The values and derivatives of one of the user's functions."""

    def __init__(self, name: str, library: Library, given: Callbacks) -> None:
        self.name, self.library, self.given = name, library, given
        self._traced = library.trace(self._pieces)
        self._rows = -1

    def values(self, x: Array) -> Array:
        """Return the values, flat."""
        values = self._guarded(self._traced.values, x)
        self._rows = values.size
        return values

    def jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian, which is sparse if it is large and mostly zero."""
        rows = self._rows if self._rows >= 0 else self.values(x).size
        if not rows:
            return np.empty((0, x.size))
        if x.size <= LARGE:
            return np.concatenate(list(self._sums(x, np.arange(rows))))
        if self.given.scheme.sparsity is not None:
            pattern, colours = self._colouring
            sums = np.concatenate(list(self._sums(x, colours)))
            entries = sums[colours[pattern.row], pattern.col]
            return sparse.csr_array((entries, pattern.coords), shape=pattern.shape)
        blocks = [sparse.csr_array(block) for block in self._sums(x, np.arange(rows))]
        jacobian = sparse.vstack(blocks, format="csr")
        return jacobian if jacobian.nnz <= SPARSE_SHARE * rows * x.size else jacobian.toarray()

    def hessian(self, x: Array, weights: Array) -> Array:
        """Return the Hessian of ``weights @ values``."""
        return self._guarded(self._traced.products, x, weights, np.eye(x.size))

    def product(self, x: Array, weights: Array, vector: Array) -> Array:
        """Return the Hessian of ``weights @ values`` times a vector."""
        product: Array = self._guarded(self._traced.products, x, weights, vector[None])[0]
        return product

    def has_curvature(self, x: Array) -> bool:
        """Say whether the library can differentiate the function twice."""
        try:
            weights = np.ones(self.values(x.copy()).size)
            self.hessian(x, weights) if x.size <= LARGE else self.product(x, weights, x)
        except UntraceableError:
            return False
        return True

    @cached_property
    def _colouring(self) -> tuple[Matrix, Indices]:
        """The Jacobian's pattern, and colours such that rows of one colour share no column."""
        pattern: Matrix = self.given.scheme.sparsity
        entries: Matrix = sparse.coo_array(pattern)
        return entries, colour_columns(entries.col, entries.row, pattern.shape[::-1])

    def _sums(self, x: Array, colours: Indices) -> Iterator[Array]:
        """Yield the sum of the Jacobian's rows of each colour, a batch at a time."""
        count = int(colours.max()) + 1
        # The last batch is padded, since a new shape would be compiled anew.
        size = -(-count // -(-count // BATCH))
        for first in range(0, count, size):
            weights = (np.arange(first, first + size)[:, None] == colours).astype(float)
            yield self._guarded(self._traced.gradients, x, weights)[: count - first]

    def _pieces(self, x: Any) -> list[Any]:
        given = self.given
        returned = given.fun(x, *given.args)
        if given.returns_gradient and isinstance(returned, tuple | list):
            returned = returned[:1]
        return pieces(returned, given.name)

    def _guarded(self, method: Callable[..., Array], x: Array, *others: Array) -> Array:
        """Call a method of the traced function. If it fails, find out whose fault that is."""
        with self.library.double_precision():
            try:
                return method(x.copy(), *others)
            except REFUSALS as error:
                refusal = error
            failures = []
            for plain in self.library.untraced(x):
                try:
                    self._pieces(plain)
                    break
                except REFUSALS as error:
                    failures.append(error)
            else:
                raise failures[0]
        cause = str(refusal).strip().partition("\n")[0].rstrip(".")
        raise UntraceableError(
            f"Option autodiff={self.name!r} cannot differentiate {self.given.name}: {cause}. "
            f"{self.library.REMEDY}. Or give its `jac`, or drop the option to use finite "
            "differences."
        ) from refusal


class AsGiven:
    """A callback that is not traced. It gets NumPy's arrays, or the library's if it needs them."""

    def __init__(self, library: Library, callback: Any, args: tuple[Any, ...]) -> None:
        self.library, self.callback, self.args = library, callback, args
        self._takes_numpy: bool | None = None

    def __call__(self, *vectors: Array) -> Any:
        """Call the callback in double precision."""
        with self.library.double_precision():
            if self._takes_numpy is None:
                with suppress(TypeError, AttributeError, AssertionError):
                    return self._call(vectors, takes_numpy=True)
            return self._call(vectors, bool(self._takes_numpy))

    def _call(self, vectors: tuple[Array, ...], takes_numpy: bool) -> Any:
        arrays = [v.copy() if takes_numpy else self.library.untraced(v)[0] for v in vectors]
        returned = self.callback(*arrays, *self.args)
        self._takes_numpy = takes_numpy
        return self.library.exported(returned)


def _completed(derivatives: Derivatives, x: Array, is_objective: bool) -> Callbacks:
    given = derivatives.given
    fun, jac, hess, hessp = (
        None if callback is None else AsGiven(derivatives.library, callback, given.args)
        for callback in (given.fun, given.jac, given.hess, given.hessp)
    )
    new = replace(given, fun=Local(fun), args=(), jac=jac, hess=hess, hessp=hessp)  # type: ignore[arg-type]
    has_hessian = hess is not None or hessp is not None
    if jac is None and not given.returns_gradient:
        new.jac = derivatives.jacobian
    elif has_hessian or not derivatives.has_curvature(x):
        # With its Jacobian, a function that cannot be traced is as usable as without the option.
        return new
    if not given.returns_gradient:
        new.fun = Local(derivatives.values)
    if not has_hessian:
        second: Any = derivatives.hessian if x.size <= LARGE else derivatives.product
        callback = (lambda x, *vector: second(x, np.ones(1), *vector)) if is_objective else second
        new.hess, new.hessp = (callback, None) if x.size <= LARGE else (None, callback)
        new.hessian_scheme = None
    return new
