"""The one place that chooses between the compiled kernels and their NumPy twins."""

import sys
import warnings
from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from types import MethodType, ModuleType
from typing import Any, TypeVar, cast

from .settings import SWITCH, requested, source_checksum

Function = TypeVar("Function", bound=Callable[..., Any])


def _load() -> tuple[ModuleType | None, str]:
    """Return the compiled module, or None and the reason."""
    if requested() == "numpy":
        return None, f"{SWITCH} is 'numpy'"
    try:
        module = import_module(".compiled", __package__)
    except ModuleNotFoundError:
        return None, "they were not built; install again with a C compiler"
    except (ImportError, TypeError, ValueError) as error:  # Cython's checks of NumPy and SciPy
        reason = f"they do not load ({error}); install again"
    else:
        if source_checksum() in (0, module.SOURCE_CHECKSUM):
            return module, ""
        reason = (
            "their source has changed since they were built, or a module with their twins has. "
            "Make any change to a twin in its kernel too, and install again"
        )
    warnings.warn(f"scipy_critsqp runs without its compiled kernels: {reason}.", stacklevel=1)
    return None, reason


COMPILED, WHY_NOT_COMPILED = _load()
if COMPILED is None and requested() == "compiled":
    raise ImportError(f"{SWITCH} asks for the compiled kernels, but {WHY_NOT_COMPILED}.")


def kernel(twin: Function) -> Function:
    """Replace a function by the kernel of the same name, if the kernels are in use.

    The kernel gets the function's module as a first argument, and takes its constants and result
    types from there. A change to the function's arithmetic must be made in both.
    """
    if COMPILED is None:
        return twin
    compiled = getattr(COMPILED, "_".join(part.strip("_") for part in twin.__qualname__.split(".")))
    chosen = COMPILED.Kernel(MethodType(compiled, sys.modules[twin.__module__]), twin)
    return cast(Function, update_wrapper(chosen, twin))
