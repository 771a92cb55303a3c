"""The functions as the tests of the scales see them."""

from typing import Protocol

from ..._functions.region import Region
from ..._qp.arrays import Array, Matrix


class Probe(Protocol):
    """All values at any point, with the objective's first, and their rough Jacobian."""

    region: Region

    def values(self, x: Array) -> Array:
        """Return the values."""

    def rough_jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian, by steps too short to overshoot a small scale."""
