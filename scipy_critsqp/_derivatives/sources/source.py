"""What all sources of derivatives have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from ..._functions.function import Function, joined_values
from ..._kernels import kernel
from ..._qp.arrays import Array, Indices, Matrix
from ..differences.request import Request


class Hessian(Enum):
    """What a source knows of its second derivatives."""

    ZERO = auto()
    KNOWN = auto()
    UNKNOWN = auto()


class Steps(NamedTuple):
    """The differences behind a Jacobian, which set its errors."""

    shares: Array
    """Each variable's step over its scale."""
    is_central: bool
    truncation: float
    """The derivatives may be those of a point this far away, relative to the scales."""


class Source(ABC):
    """Supplies the Jacobians of some functions, one above the other.

    What a source assumes of its functions is a hypothesis. It returns None for a Jacobian once that
    is refuted, and is then replaced.
    """

    second_order = Hessian.UNKNOWN
    dense_rows = 0
    """The rows of its Jacobian that are stored in full."""
    hessian_entries: int | None = None
    """About how many entries its Hessians have, if they are measured or zero."""

    def __init__(self, functions: Sequence[Function], rows: Indices) -> None:
        self.functions, self.rows = functions, rows

    @abstractmethod
    def jacobian(self, at: Request) -> Matrix | None:
        """Return the Jacobian."""

    @abstractmethod
    def rough(self, at: Request) -> Matrix:
        """Return the Jacobian at a point that is no iterate, cheaply, and learn nothing from it."""

    def hessian(self, at: Request, weights: Array) -> Matrix:
        """Return the Hessian of a weighted sum of its values, if that is `Hessian.KNOWN`."""
        raise NotImplementedError

    def steps(self, at: Request) -> Steps | None:
        """Return the steps that the latest Jacobian is as good as, or None if it is exact."""
        return None

    def holds(self, at: Request) -> bool:
        """Test all that the latest Jacobian assumed, in a call or two of each function."""
        return True

    def values(self, x: Array) -> Array:
        """Return the functions' values, end to end."""
        return joined_values(self.functions, x)


@kernel
def term_sizes(values: Array, jacobian: Matrix, x: Array) -> Array:
    """Return |c| + |∇c|ᵀ|x|. Rounding moves each value by about ε times this."""
    terms: Array = abs(values) + abs(jacobian).dot(abs(x))
    return terms
