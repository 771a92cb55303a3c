"""How the user's rows ``lb <= c <= ub`` become h = 0 and g <= 0."""

from typing import NamedTuple

import numpy as np

from .._kernels import kernel
from .._qp.arrays import Array, Indices, Matrix, rescaled


class Layout(NamedTuple):
    """Constraint k of the solver is ``sign[k] * (values[source[k]] - limit[k])``.

    `values` are those of all the user's constraints, end to end. Order and signs are chosen so
    that the solver's multipliers are SLSQP's.
    """

    source: Indices
    sign: Array
    limit: Array
    equalities: int
    kept: Indices
    """The constraints that are to be kept feasible."""
    starts: list[int]
    """Where each of the user's constraints begins in `values`, and where the last ends."""

    @kernel
    def constraints(self, values: Array) -> Array:
        """Return h and g."""
        return (values.take(self.source) - self.limit) * self.sign

    def jacobian(self, jacobian: Matrix) -> Matrix:
        """Return the Jacobian of h and g."""
        if isinstance(jacobian, np.ndarray):
            return rescaled(jacobian.take(self.source, 0), self.sign)
        is_in_order = np.array_equal(self.source, np.arange(jacobian.shape[0]))
        return rescaled(jacobian if is_in_order else jacobian[self.source], self.sign)

    @kernel
    def weights(self, multipliers: Array) -> Array:
        """Return the weight that the Lagrangian gives to each of the user's values."""
        return np.bincount(self.source, multipliers * self.sign, self.starts[-1]).astype(
            float, copy=False
        )

    def split(self, values: Array) -> list[Array]:
        """Return one piece for each of the user's constraints."""
        if len(self.starts) == 2:
            return [values]
        return [values[a:b] for a, b in zip(self.starts, self.starts[1:], strict=False)]

    def origin(self, constraint: int) -> tuple[int, int | None]:
        """Return the user's constraint behind one of the solver's, and its row if it has many."""
        position = int(self.source[constraint])
        number = int(np.searchsorted(self.starts, position, side="right")) - 1
        first, end = self.starts[number : number + 2]
        return number, position - first if end - first > 1 else None
