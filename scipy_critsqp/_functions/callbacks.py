"""What the user gave for one function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._qp.arrays import Array, Matrix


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
    is_kept: bool = False
    """Whether some row has `keep_feasible`, and so is tested before the objective is called."""
