"""What the solver needs of the derivatives at a point, and what it has got."""

from typing import NamedTuple

from ..._kernels import kernel
from ..._qp.arrays import Array, Indices, Mask, Matrix


class Request(NamedTuple):
    """A point at which derivatives are wanted. Values are numbered with the objective's first."""

    x: Array
    scale: Array
    noise: Array
    """The noise that has been measured in each value, beyond its rounding."""
    is_central: bool = False
    """Whether forward differences are too coarse."""
    is_stalled: bool = False
    """Whether a step has failed here, so that no earlier measurement is trusted."""
    is_sparse: bool = False
    held: Mask | None = None
    """The variables that are firmly on a bound, for which forward differences always do."""
    skips_held: bool = False
    """Whether the objective keeps its earlier slopes in those."""
    inactive: Mask | None = None
    """The values that are so far from their limits that their earlier slopes will do."""

    def of(self, rows: Indices) -> "Request":
        """Return the request as the functions with these values see it."""
        inactive = None if self.inactive is None else self.inactive.take(rows)
        return self._replace(noise=self.noise.take(rows), inactive=inactive)

    def in_full(self) -> "Request":
        """Return the request for central differences that leave nothing out."""
        return self._replace(is_central=True, held=None, skips_held=False, inactive=None)


class Slopes(NamedTuple):
    """The Jacobian at an iterate, with the request that says what in it is out of date."""

    request: Request
    jacobian: Matrix

    def change_since(self, earlier: "Slopes", weights: Array) -> tuple[Array, Mask | None]:
        """Return the change of the gradient of ``weights @ c``, and where that is not known."""
        unknown: Mask | None = None
        for request in (self.request, earlier.request):
            if request.inactive is not None:
                weights = weights * ~request.inactive
            if request.skips_held and request.held is not None:
                unknown = request.held if unknown is None else unknown | request.held
        return _weighted_change(weights, self.jacobian, earlier.jacobian), unknown


@kernel
def _weighted_change(weights: Array, new: Matrix, old: Matrix) -> Array:
    change: Array = weights @ (new - old)
    return change
