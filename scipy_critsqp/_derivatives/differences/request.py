"""What the solver needs of the derivatives at a point."""

from typing import NamedTuple

from ..._qp.arrays import Array, Indices, Mask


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
