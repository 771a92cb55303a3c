"""Runs the solver on the NumPy twins, and records each call for the kernel to repeat."""

import copy
import importlib.util
import sys
from collections import Counter, defaultdict
from enum import Enum
from functools import cache
from itertools import count
from types import ModuleType

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import issparse

import scipy_critsqp
from scipy_critsqp._benchmark.problems import optimal_control
from scipy_critsqp._kernels.choice import COMPILED
from tests.support import LEVELS, Case

SHADOW = "shadow_critsqp"
SPARSE_SIZE = 400


def planted(seed):
    """A smooth problem with bounds and, by turns, no rows, dependent rows or negative curvature."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 7)
    centre, tilt = rng.normal(size=(2, size))
    normals = rng.normal(size=(3, size))
    equalities = [lambda x: normals[0] @ x + 0.1 * x @ x - 0.3] * (seed % 3)
    inequalities = [lambda x: 4 - x @ x, lambda x: normals[1:] @ x + 0.5][: seed % 4]
    return Case(
        lambda x: np.sum((x - centre) ** 4) + tilt @ x - seed % 2 * x @ x,
        rng.uniform(-3, 3, size),
        eq=equalities,
        ineq=inequalities,
        bounds=[(-0.7, None), (None, 0.9)] + [(-2, 2)] * (size - 2) if seed % 5 < 3 else None,
    )


CASES = [planted(seed) for seed in range(12)] + [
    Case(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [-1.2, 1.0], ineq=[sum]),
    Case(lambda x: x[0] + x[1], [3.0, 1.0], eq=[lambda x: x @ x]),
    Case(lambda x: x @ x, [3.0, 1.0], ineq=[lambda x: x[0] - 2, lambda x: 1 - x[0]]),
    Case(lambda x: -x[0] * x[1] + x[2], [0.0, 0.0, 1.0], bounds=[(0, 1), (0, 1), (1, 1)]),
    Case(lambda x: np.sum(np.cosh(x) - 3 * np.cos(x * x[::-1])), [2.0, -1.0, 1.5]),
    Case(lambda x: sum(x), [1.0, 2.0, 0.5], eq=[lambda x: x[0] * np.exp(x[1]) * x[2] ** 3 - 1]),
    Case(lambda x: 1e6 * (x[0] - 1e-3) ** 2 + 1e-6 * (x[1] - 1e4) ** 2, [0.0, 3e3]),
]


@cache
def recorded_calls():
    """Return for each kernel's name a list of (kernel, twin, arguments) from real solves."""
    calls, counts, is_recording = defaultdict(list), Counter(), True

    def recording(compiled, twin):
        def call(*args, **kwargs):
            number = counts[compiled] = counts[compiled] + 1
            # Frequent calls are thinned out.
            if is_recording and not kwargs and number % (1 + number // 30) == 0:
                calls[compiled.__name__].append((compiled, twin, mapped(args, np.copy)))
            return twin(*args, **kwargs)

        return call

    stand_in = sys.modules[f"{SHADOW}._kernels.compiled"] = ModuleType("compiled")
    vars(stand_in).update(vars(COMPILED), Kernel=recording)
    spec = importlib.util.spec_from_file_location(SHADOW, scipy_critsqp.__file__)
    shadow = sys.modules[SHADOW] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(shadow)
    for case in CASES:
        for level in LEVELS:
            minimize(**case.arguments(level), method=shadow.critsqp)
    minimize(**optimal_control(SPARSE_SIZE).arguments(), method=shadow.critsqp)
    is_recording = False
    return dict(calls)


def attributes(value):
    """Return the attributes of one of the solver's objects; None for any other value."""
    if not type(value).__module__.startswith(SHADOW) or isinstance(value, Enum | tuple):
        return None
    names = getattr(value, "__slots__", None) or vars(value)
    return {name: getattr(value, name) for name in names if hasattr(value, name)}


def mapped(value, change, depth=2):
    """Return a copy of `value`, with `change` applied to the arrays of floats in it."""
    if isinstance(value, np.ndarray):
        return change(value) if value.dtype == float else value.copy()
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [mapped(part, change, depth) for part in value])
    if isinstance(value, list):
        return [mapped(part, change, depth) for part in value]
    if isinstance(value, dict):
        return value.copy()
    if depth and (fields := attributes(value)):
        value = copy.copy(value)
        for name, field in fields.items():
            object.__setattr__(value, name, mapped(field, change, depth - 1))
    return value


def agree(ours, theirs, depth=2):
    """Say whether two results are equal but for rounding, with NaN and infinity in like places."""
    if ours is theirs:
        return True
    if issparse(ours) and issparse(theirs):
        return agree(ours.toarray(), theirs.toarray())
    if isinstance(ours, np.ndarray | float) and isinstance(theirs, np.ndarray | float):
        size = np.abs(np.nan_to_num(theirs, posinf=0, neginf=0)).max(initial=0)
        return np.shape(ours) == np.shape(theirs) and np.allclose(
            ours, theirs, rtol=0, atol=1e-9 * size, equal_nan=True
        )
    if isinstance(ours, tuple | list) and type(ours) is type(theirs) and len(ours) == len(theirs):
        return all(agree(a, b, depth) for a, b in zip(ours, theirs, strict=True))
    if isinstance(ours, dict):
        return ours.keys() == theirs.keys()
    if (fields := attributes(ours)) and (others := attributes(theirs)):
        return not depth or (
            fields.keys() == others.keys()
            and all(agree(fields[name], others[name], depth - 1) for name in fields)
        )
    return bool(np.all(ours == theirs))


def outcome(function, arguments, change=np.copy):
    """Return what a function returns, and the state in which it leaves its arguments."""
    arguments = mapped(arguments, change)
    with np.errstate(all="ignore"):
        return function(*arguments), arguments


def is_ill_conditioned(twin, arguments):
    """Say whether changes of the input by rounding errors change the twin's own result."""
    rng = np.random.default_rng(0)

    def rounded(array):
        if np.isin(array, (-1, 0, 1)).all():
            return array.copy()
        size = abs(array[np.isfinite(array)]).max(initial=0)
        return array + 1e-14 * size * rng.normal(size=array.shape)

    exact = outcome(twin, arguments)[0]
    return not all(agree(outcome(twin, arguments, rounded)[0], exact) for _ in range(30))


def arrays_in(value):
    """Return the arrays of floats in `value`."""
    arrays = []
    mapped(value, lambda array: arrays.append(array) or array)
    return arrays


def with_changed(value, number, change):
    """Return `value` with `change` applied to one of its arrays."""
    numbers = count()
    return mapped(value, lambda array: change(array) if next(numbers) == number else array)


def with_entry(value, entry, rng):
    """Return `value` with `entry` at a random place of a random array, symmetrically."""

    def spoilt(array):
        array = array.copy()
        if array.size:
            place = tuple(rng.integers(array.shape))
            array[place] = entry
            if array.shape == array.shape[::-1]:
                array[place[::-1]] = entry
        return array

    return with_changed(value, rng.integers(len(arrays_in(value)) or 1), spoilt)


def has_failed(result):
    """Say whether a result is None or holds something that is not finite."""
    parts = result if isinstance(result, tuple) else (result,)
    numbers = [part for part in parts if isinstance(part, float | np.ndarray)]
    return result is None or not all(np.isfinite(part).all() for part in numbers)
