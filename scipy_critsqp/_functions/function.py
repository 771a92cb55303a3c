"""One of the user's functions: counted, checked, and never called twice at one point."""

from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._qp.arrays import EPS, Array, Matrix
from .._sqp.status import Status, Stop

# The bytes that the functions of one solve may spend on remembering their values, and what
# Python adds to each entry.
CACHE_LIMIT = 2**26
ENTRY_OVERHEAD = 250


class Scheme(NamedTuple):
    """How the user asked for a Jacobian to be differenced."""

    method: str = "2-point"
    relative_step: Array | None = None
    absolute_step: Array | None = None
    sparsity: Matrix | None = None


@dataclass
class Callbacks:
    """What the user gave for one function, with its extra arguments."""

    name: str
    fun: Callable[..., Any]
    args: tuple[Any, ...] = ()
    jac: Callable[..., Any] | None = None
    hess: Callable[..., Any] | None = None
    """``hess(x, v, *args)``, or ``hess(x, *args)`` for the objective."""
    hessp: Callable[..., Any] | None = None
    """``hessp(x, p, *args)`` for the objective, ``hessp(x, v, p, *args)`` for a constraint."""
    hessian_scheme: str | None = None
    """The differences that the user asked for in place of `hess`."""
    scheme: Scheme = Scheme()  # noqa: RUF009
    returns_gradient: bool = False
    matrix: Matrix | None = None
    """The Jacobian, if the function is declared linear."""


class Budget:
    """The limits on a solve's evaluations, and the context that its functions run in."""

    def __init__(self, maxfev: float = np.inf, maxtime: float | None = None) -> None:
        self.maxfev = maxfev
        self.deadline = None if maxtime is None else perf_counter() + maxtime
        self.is_enforced = False
        """False until there is a point to return."""
        self.cache_room = CACHE_LIMIT
        # The solver silences NumPy's warnings. The user's functions keep the user's settings.
        self.run = copy_context().run

    def check_time(self) -> None:
        """Stop the solve if its time is up."""
        if self.deadline is not None and self.is_enforced and perf_counter() > self.deadline:
            raise Stop(Status.TIME_LIMIT)


class Function:
    """A vector function, with whichever of its derivatives were given."""

    def __init__(
        self, given: Callbacks, variables: int, budget: Budget, is_limited: bool = False
    ) -> None:
        self.given, self.variables, self.budget = given, variables, budget
        self._most_calls = budget.maxfev if is_limited else np.inf
        self.name = given.name
        self.size = -1
        """The number of values, known after the first call."""
        self.precision = EPS
        """The rounding unit of the least precise type that it has returned."""
        self.calls = self.jacobian_calls = self.hessian_calls = 0
        self.has_jacobian = (
            given.jac is not None or given.returns_gradient or given.matrix is not None
        )
        self.has_hessian = given.hess is not None or given.hessp is not None
        self.lacks_hessian = not self.has_hessian and given.matrix is None
        """Whether it may be curved, with no Hessian given."""
        self._values: dict[bytes, Array] = {}
        self._jacobians: dict[bytes, Matrix] = {}
        self._latest_hessian: tuple[bytes, Matrix] = b"", None

    def values(self, x: Array) -> Array:
        """Return the values at `x`, as a flat array that must not be changed."""
        key = x.tobytes()
        values = self._values.get(key)
        if values is None:
            self.charge(1)
            values = self.store(key, self.budget.run(self.given.fun, x.copy(), *self.given.args))
        return values

    def has_values(self, x: Array) -> bool:
        """Say whether the values at `x` are remembered."""
        return x.tobytes() in self._values

    def charge(self, calls: int) -> None:
        """Count calls that are about to be made, or stop the solve if they are over a limit."""
        if self.calls + calls > self._most_calls:
            raise Stop(Status.EVALUATION_LIMIT)
        self.budget.check_time()
        self.calls += calls

    def store(self, key: bytes, returned: Any) -> Array:
        """Check and remember what the function returned at the point with these bytes."""
        pair = returned if self.given.returns_gradient else None
        if self.given.returns_gradient:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError("With jac=True, `fun` must return the pair (value, gradient).")
            returned = pair[0]
        values = (
            np.array((returned,)) if isinstance(returned, float) else self._floats(returned, "")
        )
        if values.ndim != 1:
            values = values.ravel()
        if values.size != self.size:
            self._learn_size(values.size)
        self._remember(self._values, key, values, values.nbytes)
        if pair:
            self.jacobian_calls += 1
            self.store_jacobian(key, pair[1])
        return values

    def jacobian(self, x: Array) -> Matrix:
        """Return the given Jacobian at `x`, with one row for each value."""
        if self.given.matrix is not None:
            return self.given.matrix
        key = x.tobytes()
        jacobian = self._jacobians.get(key)
        if jacobian is None and self.given.returns_gradient:
            self._values.pop(key, None)
            self.values(x)
            jacobian = self._jacobians[key]
        elif jacobian is None:
            self.budget.check_time()
            self.jacobian_calls += 1
            returned = self.budget.run(self.given.jac, x.copy(), *self.given.args)  # type: ignore[arg-type]
            jacobian = self.store_jacobian(key, returned)
        return jacobian

    def has_jacobian_at(self, x: Array) -> bool:
        """Say whether the Jacobian at `x` is remembered."""
        return x.tobytes() in self._jacobians

    def store_jacobian(self, key: bytes, returned: Any) -> Matrix:
        """Check and remember what the Jacobian returned at the point with these bytes."""
        jacobian = self._matrix(returned, self.size, "the Jacobian (`jac`) of ")
        if isinstance(jacobian, LinearOperator):
            jacobian = jacobian @ np.eye(self.variables)
        nbytes = jacobian.nbytes if isinstance(jacobian, np.ndarray) else 2 * jacobian.data.nbytes
        self._remember(self._jacobians, key, jacobian, nbytes)
        return jacobian

    def hessian(self, x: Array, weights: Array) -> Matrix:
        """Return the given Hessian of ``weights @ values``: dense, sparse or an operator."""
        return self._hessian(x, weights)

    def _hessian(self, x: Array, *weights: Array) -> Matrix:
        given, size = self.given, self.variables

        def call(callback: Any, *vectors: Array) -> Any:
            self.hessian_calls += 1
            return self.budget.run(callback, *[v.copy() for v in vectors], *given.args)

        def product(vector: Array) -> Matrix:
            returned = call(given.hessp, x, *weights, np.ravel(vector).astype(float))
            return self._matrix(returned, 1, "the Hessian product (`hessp`) of ")[0]

        if given.hess is None:
            return LinearOperator((size, size), matvec=product, dtype=float)
        key = b"".join([vector.tobytes() for vector in (x, *weights)])
        if self._latest_hessian[0] != key:
            returned = call(given.hess, x, *weights)
            self._latest_hessian = key, self._matrix(returned, size, "the Hessian (`hess`) of ")
        return self._latest_hessian[1]

    def _matrix(self, returned: Any, rows: int, part: str) -> Matrix:
        shape = rows, self.variables
        matrix: Matrix = returned
        if type(returned) is np.ndarray or not (
            sparse.issparse(returned) or isinstance(returned, LinearOperator)
        ):
            matrix = self._floats(returned, part)
            if matrix.shape != shape and matrix.squeeze().shape == tuple(
                n for n in shape if n != 1
            ):
                matrix = matrix.reshape(shape)
        elif sparse.issparse(returned):
            flat = matrix.reshape(1, -1) if rows == 1 else matrix
            matrix = sparse.csr_array(flat, dtype=float, copy=True)
            matrix.sum_duplicates()
        if matrix.shape != shape:
            wanted = shape[1:] if rows == 1 else shape
            raise ValueError(
                f"{part}{self.name} must have shape {wanted}, but has shape {np.shape(returned)}."
            )
        return matrix

    def _floats(self, returned: Any, part: str) -> Array:
        """Return a copy in double precision, since the function may reuse its buffer."""
        if type(returned) is np.ndarray and returned.dtype == np.float64:
            return returned.copy()
        try:
            array = np.asarray(returned)
        except ValueError:
            array = np.asarray(returned, dtype=object)
        if array.dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(array.dtype).eps))
        elif array.dtype.kind == "c":
            # Python's ** turns complex where NumPy's gives NaN: both mean outside the domain.
            return np.where(array.imag == 0, array.real, np.nan).astype(float)
        elif array.dtype.kind not in "iub":
            return _ragged_floats(array, f"{part}{self.name}", returned)
        return array.astype(float, order="C")

    def _learn_size(self, size: int) -> None:
        if self.size >= 0:
            raise ValueError(
                f"{self.name} returned {self.size} values at first and {size} later; "
                "the number must not change."
            )
        self.size = size

    def _remember(self, cache: dict[bytes, Any], key: bytes, value: Any, nbytes: int) -> None:
        budget = self.budget
        budget.cache_room -= len(key) + nbytes + ENTRY_OVERHEAD
        if budget.cache_room < 0 and len(cache) > 2:
            # The oldest point is the one least likely to come again.
            del cache[next(iter(cache))]
        cache[key] = value


class Objective(Function):
    """The function to minimise: one value, and perhaps its gradient with it."""

    def __init__(self, given: Callbacks, variables: int, budget: Budget) -> None:
        super().__init__(given, variables, budget, is_limited=True)

    def jacobian(self, x: Array) -> Matrix:
        """Return the given gradient at `x`, as a row."""
        gradient = super().jacobian(x)
        return gradient if isinstance(gradient, np.ndarray) else gradient.toarray()

    def hessian(self, x: Array, weights: Array) -> Matrix:
        """Return the given Hessian. The objective's weight is always one."""
        return self._hessian(x)

    def _learn_size(self, size: int) -> None:
        if size != 1:
            raise ValueError(
                f"{self.name} must return one number, but returned {size}. To minimise residuals, "
                "return the sum of their squares; to return a gradient too, pass jac=True."
            )
        self.size = 1


def _ragged_floats(array: Any, name: str, returned: Any) -> Array:
    """Convert objects such as ``[1.0, array([2.0])]``, which NumPy refuses."""
    try:
        pieces = [np.ravel(piece) for piece in array.flat]
        if array.dtype.kind != "O" or any(piece is None for piece in array.flat):
            raise TypeError
        flat: Array = np.concatenate(pieces).astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return numbers, but returned {returned!r:.80}.") from None
    return flat.reshape(array.shape) if flat.size == array.size else flat
