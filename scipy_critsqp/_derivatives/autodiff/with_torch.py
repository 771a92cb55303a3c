"""Derivatives by PyTorch. Implements `Library`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from ..._qp.arrays import Array
from .library import DetachedError

REMEDY = (
    "Write it with torch in place of numpy and math, with float64 tensors for its data, "
    "torch.stack in place of torch.tensor on results, and without float(), .item() or .detach()"
)
# The operations that copy numbers out of the graph.
EXITS = ("__float__", "item", "tolist", "numpy", "detach", "data", "tensor", "new_tensor")
# Numbers that leave the graph are changed by this share. If the function's value then moves by
# more than rounding, it depends on them.
NUDGE, UNCHANGED = 1e-3, 1e-12
# The default dtype belongs to the process, so threads must not restore it out of turn.
_DTYPE_LOCK = RLock()


class Graph:
    """Implements `Traced`. Values and derivatives at one point share one call of the function."""

    def __init__(self, fun: Callable[[Any], list[Any]]) -> None:
        self._fun = fun
        self._latest: tuple[bytes, Any, Any] | None = None
        self._gradient: tuple[bytes | None, Any] = None, None

    def values(self, x: Array) -> Array:
        """Return the values, flat."""
        values: Array = exported(self._recorded(x)[1])
        return values

    def gradients(self, x: Array, weights: Array) -> Array:
        """Return ``weights @ jacobian``, for a matrix of weights."""
        leaf, values = self._recorded(x)
        return np.array([_pulled_back(values, leaf, row).numpy() for row in weights])

    def products(self, x: Array, weights: Array, vectors: Array) -> Array:
        """Return ``vectors @ hessian``, for the Hessian of ``weights @ values``."""
        leaf, values = self._recorded(x)
        if weights.tobytes() != self._gradient[0]:
            self._gradient = weights.tobytes(), _pulled_back(values, leaf, weights, True)
        return np.array([_pulled_back(self._gradient[1], leaf, row).numpy() for row in vectors])

    def _recorded(self, x: Array) -> tuple[Any, Any]:
        if self._latest is None or self._latest[0] != x.tobytes():
            leaf = torch.tensor(x, requires_grad=True)
            values = self._flat(leaf) if self._latest else self._attached(leaf)
            self._latest, self._gradient = (x.tobytes(), leaf, values), (None, None)
        return self._latest[1:]

    def _flat(self, leaf: Any) -> Any:
        # The function may alter its argument, which a leaf does not allow.
        parts = [torch.as_tensor(piece).reshape(-1) for piece in self._fun(leaf.clone())]
        return torch.cat(parts or [leaf[:0]])

    def _attached(self, leaf: Any) -> Any:
        """Return the values, having made sure that the graph holds all that they depend on.

        Numbers may leave the graph harmlessly, to be logged or compared. A comparison with finite
        differences would tell too, but not where the lost term happens to be stationary.
        """
        with _Exits(leaf, 0.0) as exits:
            values = self._flat(leaf)
        if exits.taken:
            with _Exits(leaf, NUDGE):
                nudged = self._flat(leaf)
            if not np.allclose(exported(nudged), exported(values), UNCHANGED, 0, equal_nan=True):
                taken = ", ".join(sorted(exits.taken))
                raise DetachedError(f"its value uses numbers that left the graph through {taken}")
        return values


class _Exits(TorchFunctionMode):  # type: ignore[misc]
    """Notes where numbers that depend on `leaf` leave the graph, and nudges them as they go."""

    def __init__(self, leaf: Any, nudge: float) -> None:
        super().__init__()
        self.leaf, self.nudge = leaf, nudge
        self.taken: set[str] = set()

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        name = getattr(func.__self__, "__name__", "") if name == "__get__" else name
        # Gradients are off inside a custom autograd.Function, which brings its own derivative.
        if name in EXITS and torch.is_grad_enabled():
            args = self._leaving(args, name)
        return func(*args, **(kwargs or {}))

    def _leaving(self, item: Any, name: str) -> Any:
        if type(item) in (list, tuple):
            return type(item)(self._leaving(part, name) for part in item)
        if not (torch.is_tensor(item) and item.requires_grad):
            return item
        if (
            torch.autograd.grad(item.sum(), self.leaf, retain_graph=True, allow_unused=True)[0]
            is None
        ):
            return item
        self.taken.add(name)
        # To NumPy it stays attached, so that the refusal comes now and not at the next point.
        item = item if name == "numpy" else item.detach()
        return item + self.nudge * (item + (item == 0)) if self.nudge else item


def _pulled_back(values: Any, leaf: Any, weights: Array, keep_graph: bool = False) -> Any:
    """Return the gradient of ``weights @ values``, which is zero if they are constant."""
    if not values.requires_grad:
        return torch.zeros_like(leaf)
    seed = torch.tensor(weights, dtype=values.dtype, device=values.device)
    (gradient,) = torch.autograd.grad(values, leaf, seed, True, keep_graph, allow_unused=True)
    return torch.zeros_like(leaf) if gradient is None else gradient


trace = Graph


@contextmanager
def double_precision() -> Iterator[None]:
    """Provide a context in which new tensors have double precision and gradients are on."""
    with _DTYPE_LOCK, torch.inference_mode(False), torch.enable_grad():
        before = torch.get_default_dtype()
        torch.set_default_dtype(torch.float64)
        try:
            yield
        finally:
            torch.set_default_dtype(before)


def untraced(x: Array) -> list[Any]:
    """Return `x` in each form that a function may expect."""
    return [torch.tensor(x), torch.tensor(x, dtype=torch.float32), x.copy()]


def exported(returned: Any) -> Any:
    """Return the result of a callback with arrays in place of tensors."""
    if isinstance(returned, list | tuple):
        return [exported(item) for item in returned]
    return returned.numpy(force=True) if torch.is_tensor(returned) else returned
