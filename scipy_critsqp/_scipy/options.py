"""Checks the options, and gives each its one spelling."""

import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

from .._functions.budget import Catch
from .._functions.workers import Mapper
from .._qp.arrays import EPS
from .._sqp.parameters import Parameters

VARIANTS = ("auto", "sqp-mh", "sqp-mh-ep", "sqp-bfgs", "sqp-newton")
EXTRAPOLATIONS = ("auto", "off", "double")
HESSIANS = ("auto", "finite-difference", "numdifftools", "bfgs")
AUTODIFF = (None, "jax", "torch", "autograd")
# Options of trust-constr that belong to its own algorithm.
WITHOUT_EFFECT = (
    "xtol",
    "barrier_tol",
    "sparse_jacobian",
    "initial_constr_penalty",
    "initial_tr_radius",
    "initial_barrier_parameter",
    "initial_barrier_tolerance",
    "factorization_method",
)
SPELLINGS = ("ftol", "gtol", "disp", "iprint")
# The tolerance and iteration limit of the production method, and of section 4 of the paper.
DEFAULT_LIMITS, PAPER_LIMITS = (1e-8, 1000), (1e-6, 200)
# The penalty rule (3.24) divides by 3 - 4 sigma.
MOST_SIGMA = 0.75


class Options(NamedTuple):
    """The options of `critsqp`."""

    tol: float
    ctol: float
    maxiter: int
    maxfev: float
    maxtime: float | None
    variant: str
    parameters: Parameters
    extrapolation: str
    hessian: str
    autodiff: str | None
    multipliers0: Any
    warm_start: Mapping[str, Any] | None
    workers: int | Mapper | None
    eps: Any
    finite_diff_rel_step: Any
    verbose: int
    catch: Catch


KNOWN = (*Options._fields, *SPELLINGS, *WITHOUT_EFFECT)
PLAIN_TYPES = frozenset((bool, int, float, str, type(None)))


def read_options(given: Mapping[str, Any]) -> Options:
    """Return the checked options. A value of None means the default."""
    warn_of_unknown(given, KNOWN, stacklevel=5)
    is_plain = PLAIN_TYPES.issuperset(map(type, given.values()))
    return (_checked_once if is_plain else _checked)(**given)


def _checked(**given: Any) -> Options:
    given = {name: value for name, value in given.items() if value is not None}
    variant = choice(given, "variant", VARIANTS)
    tol, maxiter = DEFAULT_LIMITS if variant == "auto" else PAPER_LIMITS
    # As in SciPy, a method's own spelling wins over the `tol` argument of minimize.
    tol = number(given, "tol", tol)
    tol = min((number(given, name, tol) for name in ("ftol", "gtol") if name in given), default=tol)
    hessian = choice(given, "hessian", HESSIANS)
    if hessian == "auto" and variant != "auto":
        # The paper's other algorithms need the true Hessian.
        hessian = "bfgs" if variant == "sqp-bfgs" else "finite-difference"
    verbose = count(given, "verbose", 0)
    if given.get("disp"):
        iprint = given.get("iprint", 1)
        if not isinstance(iprint, Real):
            raise TypeError(f"Option `iprint` must be an integer, not {iprint!r}.")
        verbose = 2 if float(iprint) > 0 else verbose
    return Options(
        tol,
        number(given, "ctol", tol),
        count(given, "maxiter", maxiter),
        count(given, "maxfev", least=1) if "maxfev" in given else np.inf,
        number(given, "maxtime", 0.0, may_be_infinite=True) if "maxtime" in given else None,
        variant,
        read_parameters(given.get("parameters", {}), MOST_SIGMA if variant != "auto" else 1.0),
        choice(given, "extrapolation", EXTRAPOLATIONS),
        hessian,
        choice(given, "autodiff", AUTODIFF),
        given.get("multipliers0"),
        _warm_start(given.get("warm_start")),
        _workers(given.get("workers")),
        _own_step(given.get("eps")),
        given.get("finite_diff_rel_step"),
        verbose,
        _catch(given.get("catch", ())),
    )


# Programs that solve thousands of small problems pass the same options to each.
_checked_once = lru_cache(maxsize=16, typed=True)(_checked)


def warn_of_unknown(given: Mapping[str, Any], known: tuple[str, ...], stacklevel: int) -> None:
    """Warn of each option that is not in `known`, naming the nearest that is."""
    for name in given:
        if name not in known:
            (nearest,) = get_close_matches(str(name).lower(), known, n=1, cutoff=0)
            message = f"Unknown solver options: {name}. It is ignored; did you mean {nearest!r}?"
            warnings.warn(message, OptimizeWarning, stacklevel=stacklevel)


def choice(given: Mapping[str, Any], name: str, choices: tuple[Any, ...]) -> Any:
    """Return the option if it is one of `choices`, of which the first is the default."""
    value = given.get(name, choices[0])
    if value is not None and (not isinstance(value, str) or value.lower() not in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"Option `{name}` must be one of {listed}, not {value!r}.")
    return value and value.lower()


def number(
    given: Mapping[str, Any], name: str, default: float, may_be_infinite: bool = False
) -> float:
    """Return the option if it is a number that is not negative."""
    if name not in given:
        return default
    value = given[name]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"Option `{name}` must be a number, not {value!r}.")
    if not 0 <= float(value) <= np.inf or (value == np.inf and not may_be_infinite):
        raise ValueError(f"Option `{name}` must be finite and not negative, not {value!r}.")
    return float(value)


def count(given: Mapping[str, Any], name: str, default: int = 0, least: int = 0) -> int:
    """Return the option if it is a whole number, which may be written like 1e4 or be infinite."""
    value = given.get(name, default)
    if type(value) is not int and isinstance(value, Real):
        value = 2**62 if value == np.inf else value
        value = int(float(value)) if float(value).is_integer() else value
    if not isinstance(value, int) or value < least:
        raise ValueError(f"Option `{name}` must be an integer of at least {least}, not {value!r}.")
    return value


def read_parameters(given: Any, most_sigma: float) -> Parameters:
    """Return the paper's parameters with those in `given` replaced."""
    if not isinstance(given, Mapping):
        raise ValueError(f"Option `parameters` must be a mapping, not {given!r}.")
    for name, value in given.items():
        if name not in Parameters._fields:
            listed = ", ".join(Parameters._fields)
            raise ValueError(f"Option `parameters` has no entry {name!r}; it takes {listed}.")
        limit = {"sigma": most_sigma, "theta": 1.0}.get(name, np.inf)
        if not isinstance(value, Real) or not 0 < float(value) < limit:
            raise ValueError(
                f"Option `parameters`: {name} must lie strictly between 0 and {limit}, "
                f"not {value!r}."
            )
    return Parameters(**{name: float(value) for name, value in given.items()})


def _warm_start(value: Any) -> Mapping[str, Any] | None:
    if value is None or (isinstance(value, Mapping) and "x" in value):
        return value
    raise ValueError(
        f"Option `warm_start` must be the result of an earlier solve, not {value!r:.80}."
    )


def _own_step(value: Any) -> Any:
    """Return `eps`, unless it is near SLSQP's default, which libraries pass on unmeant."""
    return None if isinstance(value, float) and 0.5 < value / EPS**0.5 < 2 else value


def _catch(value: Any) -> Catch:
    kinds = tuple(value) if isinstance(value, tuple | list) else (value,)
    if all(isinstance(kind, type) and issubclass(kind, Exception) for kind in kinds):
        return kinds
    raise ValueError(
        "Option `catch` must be a subclass of Exception, such as ZeroDivisionError, or a tuple of "
        f"them, not {value!r:.80}."
    )


def _workers(value: Any) -> int | Mapper | None:
    if value is None or callable(value):
        return value  # type: ignore[no-any-return]
    if (
        isinstance(value, Integral)
        and not isinstance(value, bool)
        and (int(value) > 0 or value == -1)
    ):
        return int(value)
    raise ValueError(
        f"Option `workers` must be a positive integer, -1 or a map-like callable, not {value!r}."
    )
