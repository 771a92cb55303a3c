"""One of the user's functions: counted, checked, remembered, and called in SLSQP's order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._kernels import kernel
from .._qp.arrays import Array, Matrix
from .._sqp.status import Status, Stop
from .budget import Budget, is_caught
from .callbacks import Callbacks
from .reader import FAILED, Reader

# The bytes that Python adds to each remembered value.
ENTRY_OVERHEAD = 250


class Call(NamedTuple):
    """A call of a function, or of its Jacobian."""

    function: "Function"
    is_jacobian: bool


class Function(Reader):
    """A vector function, with whichever of its derivatives were given."""

    def __init__(
        self, given: Callbacks, variables: int, budget: Budget, is_limited: bool = False
    ) -> None:
        super().__init__(given.name, variables)
        self.given, self.budget = given, budget
        self.most_calls = budget.maxfev if is_limited else np.inf
        self.calls = self.jacobian_calls = self.hessian_calls = 0
        self.repeats = 1
        """The calls whose mean is taken for each value."""
        self.has_jacobian = (
            given.jac is not None or given.returns_gradient or given.matrix is not None
        )
        self.has_hessian = given.hess is not None or given.hessp is not None
        self.lacks_hessian = not self.has_hessian and given.matrix is None
        """Whether it may be curved, with no Hessian given."""
        self.before_values: tuple[Call, ...] = ()
        self.before_jacobian: tuple[Call, ...] = ()
        """The calls that must have been made last at a point before its own is made there."""
        self.latest = [b"", b""]
        """The points at which this process last called the function and its Jacobian."""
        self.failed_at = b""
        self.known_values: dict[bytes, Array] = {}
        self.known_jacobians: dict[bytes, Matrix] = {}
        self.latest_hessian: tuple[bytes, Matrix] = b"", None

    def follow(
        self,
        before_values: tuple[Call, ...] | None = None,
        before_jacobian: tuple[Call, ...] | None = None,
    ) -> None:
        """Set the calls that must come before its own."""
        if before_values is not None:
            self.before_values = before_values
        if before_jacobian is not None:
            self.before_jacobian = before_jacobian

    @kernel
    def values(self, x: Array) -> Array:
        """Return the values at `x`, as a flat array that must not be changed."""
        key = x.tobytes()
        values = self.known_values.get(key)
        return self._fresh_values(x, key) if values is None else values

    def values_aside(self, x: Array) -> Array:
        """Return the values at a point of a difference, where no other function's call follows."""
        key = x.tobytes()
        values = self.known_values.get(key)
        if values is None:
            self.charge(1)
            self.latest = [b"", b""]
            values = self.store_values(key, self._called(self.given.fun, x))
        return values

    def values_out_of_order(self, x: Array) -> Array:
        """Return the values at `x` without the calls that come before, and do not remember them."""
        self.charge(1)
        self.lose_place()
        return self._flat(self._called(self.given.fun, x))

    def average(self, x: Array, repeats: int) -> bool:
        """From now on take the mean of several calls, if two at `x` differ. Say whether they do."""
        if self.repeats > 1 or self.has_jacobian:
            return False
        self.revisit(x)
        if np.array_equal(self.values(x), self._again(x)):
            return False
        self.repeats = repeats
        self.known_values.clear()
        return True

    def revisit(self, x: Array) -> None:
        """Make `x` the point of the latest call."""
        key = x.tobytes()
        if self.latest[0] != key:
            self._fresh_values(x, key)

    def call_anew(self, x: Array, key: bytes, is_jacobian: bool) -> None:
        """Call the function or its Jacobian at `x`, whose bytes are `key`, even if it has been."""
        (self._fresh_jacobian if is_jacobian else self._fresh_values)(x, key)

    def lose_place(self) -> None:
        """Forget where the latest calls were, since others may have been made elsewhere."""
        self.latest = [b"", b""]

    @kernel
    def jacobian(self, x: Array) -> Matrix:
        """Return the given Jacobian at `x`, with one row for each value."""
        if self.given.matrix is not None:
            return self.given.matrix
        key = x.tobytes()
        jacobian = self.known_jacobians.get(key)
        return self._fresh_jacobian(x, key) if jacobian is None else jacobian

    def remembers(self, key: bytes, is_jacobian: bool) -> bool:
        """Say whether the values, or the Jacobian, at the point with these bytes are at hand."""
        return key in (self.known_jacobians if is_jacobian else self.known_values)

    def charge(self, calls: int, is_jacobian: bool = False) -> None:
        """Count calls that are about to be made, or stop the solve if they are over a limit."""
        if not is_jacobian and self.calls + calls > self.most_calls:
            raise Stop(Status.EVALUATION_LIMIT)
        self.budget.check_time()
        if is_jacobian:
            self.jacobian_calls += calls
        else:
            self.calls += calls

    def receive(self, key: bytes, returned: Any, is_jacobian: bool) -> None:
        """Remember what a worker found at the point with these bytes, as if it were found here."""
        before = self.before_jacobian if is_jacobian else self.before_values
        if any(call.function.failed_at == key for call in before):
            self.charge(-1, is_jacobian)
            returned = FAILED
        (self.store_jacobian if is_jacobian else self.store_values)(key, returned)

    def imaginary_part(self, x: Array, is_jacobian: bool) -> Matrix:
        """Return the imaginary part of the values, or of the Jacobian, at a complex point."""
        given, own = self.given, Call(self, is_jacobian and self.given.jac is not None)
        for function, is_jac in (*(self.before_jacobian if own[1] else self.before_values), own):
            function.charge(1, is_jac)
            function.lose_place()
            returned = function._called(function.given.jac if is_jac else function.given.fun, x)
        if returned is FAILED:
            return np.full((self.size, x.size) if is_jacobian else self.size, np.nan)
        if is_jacobian and given.returns_gradient:
            self.jacobian_calls += 1
            returned = returned[1]
        imaginary = returned.imag if hasattr(returned, "imag") else np.imag(returned)
        return imaginary.reshape((self.size, x.size) if is_jacobian else self.size)

    def hessian(self, x: Array, weights: Array) -> Matrix:
        """Return the given Hessian of ``weights @ values``: dense, sparse or an operator."""
        return self._hessian(x, weights)

    def _fresh_values(self, x: Array, key: bytes) -> Array:
        returned: Any = FAILED
        if self._is_led(self.before_values, x, key):
            self.charge(1)
            self.latest[0] = key
            returned = self._called(self.given.fun, x)
        return self.store_values(key, returned)

    def _again(self, x: Array) -> Array:
        self.charge(1)
        return self._flat(self._called(self.given.fun, x))

    def _fresh_jacobian(self, x: Array, key: bytes) -> Matrix:
        if self.given.returns_gradient:
            self._fresh_values(x, key)
            return self.known_jacobians[key]
        returned: Any = FAILED
        if self._is_led(self.before_jacobian, x, key):
            self.charge(1, is_jacobian=True)
            self.latest[1] = key
            returned = self._called(self.given.jac, x, part="`jac` of ")
        return self.store_jacobian(key, returned)

    def _is_led(self, calls: tuple[Call, ...], x: Array, key: bytes) -> bool:
        """Make those of `calls` that were not last made at `x`; say whether its own may follow."""
        for function, is_jacobian in calls:
            if function.failed_at != key and function.latest[is_jacobian] != key:
                function.call_anew(x, key, is_jacobian)
            if function.failed_at == key:
                return False
        return not self.budget.is_closed

    def _called(self, callback: Any, x: Array, *vectors: Array, part: str = "") -> Any:
        try:
            return self.budget.run(callback, x.copy(), *vectors, *self.given.args)
        except BaseException as error:
            if not is_caught(error, part + self.name, x, self.budget.start, self.budget.catch):
                raise
        return FAILED

    def store_values(self, key: bytes, returned: Any) -> Array:
        if returned is FAILED:
            self.failed_at = key
        gradient = returned
        if self.given.returns_gradient and returned is not FAILED:
            if not isinstance(returned, tuple | list) or len(returned) != 2:
                raise ValueError("With jac=True, `fun` must return the pair (value, gradient).")
            returned, gradient = returned
        values = self._flat(returned)
        if self.repeats > 1 and returned is not FAILED:
            x = np.frombuffer(key)
            values = (values + sum(self._again(x) for _ in range(1, self.repeats))) / self.repeats
        self.remember(self.known_values, key, values, values.nbytes)
        if self.given.returns_gradient:
            self.jacobian_calls += 1
            self.store_jacobian(key, gradient)
        return values

    def store_jacobian(self, key: bytes, returned: Any) -> Matrix:
        jacobian = self.read_matrix(returned, self.size, "the Jacobian (`jac`) of ")
        if isinstance(jacobian, LinearOperator):
            jacobian = jacobian @ np.eye(self.variables)
        nbytes = jacobian.nbytes if isinstance(jacobian, np.ndarray) else 2 * jacobian.data.nbytes
        self.remember(self.known_jacobians, key, jacobian, nbytes)
        return jacobian

    @kernel
    def _hessian(self, x: Array, *weights: Array) -> Matrix:
        given, size = self.given, self.variables

        def call(callback: Any, *vectors: Array) -> Any:
            if not self._is_led(self.before_jacobian[:1], x, x.tobytes()):
                return FAILED
            self.hessian_calls += 1
            return self._called(callback, x, *[v.copy() for v in vectors], part="the Hessian of ")

        def product(vector: Array) -> Matrix:
            returned = call(given.hessp, *weights, np.ravel(vector).astype(float))
            if returned is FAILED:
                return np.full(size, np.nan)
            return self.read_matrix(returned, 1, "the Hessian product (`hessp`) of ")[0]

        if given.hess is None:
            return LinearOperator((size, size), matvec=product, dtype=float)
        key = b"".join([vector.tobytes() for vector in (x, *weights)])
        if self.latest_hessian[0] != key:
            returned = call(given.hess, *weights)
            self.latest_hessian = key, self.read_matrix(returned, size, "the Hessian (`hess`) of ")
        return self.latest_hessian[1]

    def remember(self, cache: dict[bytes, Any], key: bytes, value: Any, nbytes: int) -> None:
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
        # One call is kept for the point that is returned.
        self.most_calls = max(budget.maxfev - 1, 1)

    def finish_at(self, x: Array) -> None:
        """Make the solve's last call, at the point that is returned, unless it was the latest."""
        self.most_calls = self.budget.maxfev
        self.revisit(x)

    def hessian(self, x: Array, weights: Array) -> Matrix:
        """Return the given Hessian. The objective's weight is always one."""
        return self._hessian(x)

    def store_jacobian(self, key: bytes, returned: Any) -> Matrix:
        gradient = super().store_jacobian(key, returned)
        if not isinstance(gradient, np.ndarray):
            gradient = self.known_jacobians[key] = gradient.toarray()
        return gradient

    def _learn_size(self, size: int) -> None:
        if size != 1:
            raise ValueError(
                f"{self.name} must return one number, but returned {size}. To minimise residuals, "
                "return the sum of their squares; to return a gradient too, pass jac=True."
            )
        self.size = 1


@kernel
def joined_values(functions: Sequence[Function], x: Array) -> Array:
    """Return the functions' values at `x` end to end, in an array that must not be changed."""
    pieces = [function.values(x) for function in functions]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
