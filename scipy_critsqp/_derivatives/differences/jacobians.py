"""The Jacobian of each function: given, differenced, or kept once it has proved linear."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ..._functions.function import Function
from ..._functions.region import Region
from ..._functions.workers import Mapper
from ..._qp.arrays import Array, Matrix, highest, magnitude
from ..knowledge.units import Units
from .schemes import Differences

# A function is linear if it keeps to its tangent this closely over this share of each variable.
LINEARITY, LINEARITY_SPAN = 1e-6, 1e-2


class Jacobians:
    """Remembers the latest point, so that every part of the solver sees the same matrices."""

    def __init__(
        self, functions: Sequence[Function], region: Region, units: Units, mapper: Mapper | None
    ) -> None:
        self.functions, self.region, self.units, self.mapper = functions, region, units, mapper
        self.differences = _grouped(functions, region, mapper)
        self._no_rows = np.empty((0, region.lower.size))
        self._tangents: dict[Function, tuple[Array, Array, Matrix] | None] = {}
        self._latest: tuple[Array, dict[Function, Matrix]] | None = None

    def __call__(self, x: Array) -> dict[Function, Matrix]:
        """Return each function's Jacobian, in order."""
        if self._latest is not None and self._latest[0] is x:
            return self._latest[1]
        found = self._given(x)
        for group in self.differences:
            wanted = group.functions
            if not group.is_central and group.scheme.sparsity is None:
                for function in wanted:
                    found[function] = self._tangent(function, x)
                wanted = [function for function in wanted if found[function] is None]
            if wanted:
                found |= _split(group.jacobian(x, self.units.size(x), wanted), wanted)
                for function in wanted:
                    self.is_linear(function, x, found[function])
        self._latest = x, found
        return found

    def rough(self, x: Array, curved: Sequence[Function] = ()) -> dict[Function, Matrix]:
        """Return slopes that show the variables' scales, by steps too short to overshoot them.

        A `curved` function counts with the slope of its chord to where it has doubled.
        """
        found, size = self._given(x), self.units.size(x)
        for group in self.differences:
            found |= _split(group.jacobian(x, size, group.functions, rough=True), group.functions)
            for function in curved:
                if function in group.functions and group.scheme.sparsity is None:
                    squares = abs(function.values(x)[:, None] * group.curvatures(x, size, function))
                    found[function] = np.fmax(abs(found[function]), np.sqrt(squares))
        return found

    def of(self, function: Function, x: Array, size: Array) -> Matrix:
        """Return one function's Jacobian, with any differences taken for variables of this size."""
        if function.has_jacobian:
            return function.jacobian(x)
        return self.group_of(function).jacobian(x, size, [function])

    def group_of(self, function: Function) -> Differences:
        """Return the differences that serve a function without a Jacobian."""
        return next(group for group in self.differences if function in group.functions)

    def forget(self) -> None:
        """Drop the latest Jacobians, since the differences have changed."""
        self._latest = None

    def is_linear(self, function: Function, x: Array, jacobian: Matrix | None = None) -> bool:
        """Say whether a function has kept to its first tangent, there and at one probe."""
        if function not in self._tangents:
            jacobian = self(x)[function] if jacobian is None else jacobian
            # In one variable the probe would cost as much as it saves.
            self._tangents[function] = (x, function.values(x), jacobian) if x.size > 1 else None
            self._tangent(function, self.region.beside(x, LINEARITY_SPAN * self.units.size(x)))
        return self._tangent(function, x) is not None

    def _given(self, x: Array) -> dict[Function, Matrix]:
        return {f: f.jacobian(x) if f.has_jacobian else self._no_rows for f in self.functions}

    def _tangent(self, function: Function, x: Array) -> Matrix | None:
        tangent = self._tangents.get(function)
        if tangent is None:
            return None
        base, values, jacobian = tangent
        move, slopes = x - base, abs(jacobian)
        error = abs(function.values(x) - values - jacobian.dot(move))
        is_constant = not magnitude(slopes.dot(self.units.typical))
        if is_constant or not highest(error - LINEARITY * slopes.dot(abs(move))) <= 0:
            self._tangents[function] = jacobian = None
        return jacobian


def _split(stacked: Matrix, functions: Sequence[Function]) -> dict[Function, Matrix]:
    ends = accumulate(function.size for function in functions)
    return {f: stacked[end - f.size : end] for f, end in zip(functions, ends, strict=True)}


def _grouped(
    functions: Sequence[Function], region: Region, mapper: Mapper | None
) -> list[Differences]:
    """Return one `Differences` for each set of functions that can share their points."""
    groups: dict[object, list[Function]] = {}
    for function in functions:
        if not function.has_jacobian and function.size:
            method, relative_step, absolute_step, sparsity = function.given.scheme
            is_alone = sparsity is not None or method == "cs"
            key = method, id(relative_step), id(absolute_step), function.precision
            groups.setdefault(function if is_alone else key, []).append(function)
    return [Differences(group, group[0].given.scheme, region, mapper) for group in groups.values()]
