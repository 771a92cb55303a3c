"""The functions as the tests of the scales see them."""

from collections.abc import Sequence
from typing import Protocol

from ..._functions.function import Function
from ..._functions.layout import Layout
from ..._functions.region import Region
from ..._qp.arrays import Array, Matrix


class Probe(Protocol):
    """All values at any point, with the objective's first, and their rough Jacobian."""

    functions: Sequence[Function]
    layout: Layout
    region: Region

    def values(self, x: Array) -> Array:
        """Return the values."""

    def value_noise(self, x: Array) -> Array:
        """Return how far noise and rounding may move each value near the iterate `x`."""

    def jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian at an iterate."""

    def rough_jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian anywhere, by steps too short to overshoot a small scale."""
