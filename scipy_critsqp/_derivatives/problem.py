"""The user's functions as one problem in h/g form."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._functions.function import Function, Objective
from .._functions.layout import Layout
from .._functions.order import release_independent
from .._functions.region import Region
from .._functions.workers import Mapper
from .._qp.arrays import Array, Matrix, highest, magnitude
from .._sqp.problem import Curvature, Errors, Iterate, Revision
from .differences.jacobians import LINEARITY_SPAN, Jacobians
from .hessians.dense import DenseCurvature
from .knowledge.accuracy import Accuracy
from .knowledge.offsets import Offsets
from .knowledge.singularities import Singularities
from .knowledge.survey import Survey, survey
from .knowledge.units import Units

# Curvature this many times the objective changes it visibly over the step of a central difference.
STIFF = 1e5


class UserProblem:
    """Implements `Problem`."""

    def __init__(
        self,
        objective: Objective,
        constraints: Sequence[Function],
        layout: Layout,
        region: Region,
        x0: Array,
        hessian: str = "auto",
        mapper: Mapper | None = None,
    ) -> None:
        self.functions: list[Function] = [objective, *constraints]
        self.objective_function = objective
        self.layout, self.region, self.mapper, self.hessian_source = layout, region, mapper, hessian
        self.lower, self.upper, self.is_bounded = region.lower, region.upper, region.is_bounded
        self.equalities, self.kept = layout.equalities, layout.kept
        self.units = Units(x0, self.lower, self.upper)
        self.jacobians = Jacobians(self.functions, region, self.units, mapper)
        self.accuracy = Accuracy(self.jacobians, layout)
        self._singularities = Singularities(self.accuracy)
        self._offsets = Offsets(self.jacobians)
        self.is_sparse = False
        self._constraints = constraints
        self._guards, self._held = bool(self.kept.size), self.kept[:0]

    def inside(self, x: Array) -> Array:
        """Return `x`, moved to where the functions may be called."""
        return self.region.inside(x)

    def objective(self, x: Array) -> float:
        """Return f(x)."""
        return self.functions[0].values(x).item()

    def constraints(self, x: Array) -> Array:
        """Return h(x) and g(x)."""
        if self._guards and self._breaks_kept(x):
            # The objective must not be called here, and the point will be rejected.
            return self._joined(
                [
                    f.values(x) if f.given.is_kept else f.values_out_of_order(x)
                    for f in self._constraints
                ]
            )
        self.functions[0].values(x)
        return self._joined([function.values(x) for function in self._constraints])

    def _breaks_kept(self, x: Array) -> bool:
        """Say whether `x` violates a kept row that an iterate has satisfied."""
        pieces = [f.values(x) if f.given.is_kept else np.zeros(f.size) for f in self._constraints]
        return not highest(self._joined(pieces)[self._held]) <= 0

    def _joined(self, values: list[Array]) -> Array:
        if len(values) == 1:
            return self.layout.constraints(values[0])
        return self.layout.constraints(np.concatenate(values)) if values else np.empty(0)

    def derivatives(self, x: Array) -> tuple[Array, Matrix]:
        """Return the gradient of f and the Jacobian of the constraints."""
        if self._guards:
            self._held = self.kept[self.constraints(x)[self.kept] <= 0]
        return self._stacked(self.jacobians(x))

    def calibrate(self, start: Iterate) -> None:
        """Fit the variables' sizes, and any differences, to the functions at the start."""
        x, seen = start.x, Survey()
        differenced = [f for group in self.jacobians.differences for f in group.functions]
        for function in self.functions:
            if function.has_jacobian:
                function.jacobian(x)  # While the functions' latest call is still here.
        if differenced:
            probe = self.region.beside(x, LINEARITY_SPAN * self.units.size(x))
            constraints = [f for f in differenced if f is not self.functions[0]]
            release_independent(self.functions[0], constraints, x, probe, self.region)
            seen = survey(differenced, x, self.units.size(x), self.region, self.mapper)
        if not seen.is_noisy:
            self._offsets.found_near(x, is_start=True)
        if self.units.is_in_doubt(x) and not seen.is_gross:
            self.units.calibrate(start, *self._stacked(self.jacobians.rough(x, seen.curved)))
        if seen.is_noisy:
            self.accuracy.sharpen(x, stalled=True)

    @property
    def knowledge(self) -> "UserProblem":
        """What is known of the functions."""
        return self

    def scale(self, x: Array) -> Array:
        """Return the scale of each variable at `x`."""
        return self.units.size(x)

    def errors(self, iterate: Iterate, scale: Array, slope: float, norms: Array) -> Errors:
        """Estimate errors, given the largest scaled gradient entry and the scaled row norms."""
        return self.accuracy.errors(iterate, scale, slope, norms)

    def confirms(self, x: Array) -> bool:
        """Say whether the derivatives at `x` can certify it as they are."""
        return self.accuracy.confirms(x)

    def observe(self, iterate: Iterate) -> None:
        """Learn from an iterate, before the step from it is found."""
        self.units.visit(iterate)

    def refine_derivatives(self, x: Array, is_stalled: bool) -> Revision:
        """Make the derivatives and their error estimates near `x` more accurate."""
        reports = self.accuracy.noise_reports
        if not self.accuracy.sharpen(x, is_stalled):
            return Revision.NONE
        return Revision.NOISE if self.accuracy.noise_reports > reports else Revision.DERIVATIVES

    def measure_noise(self, x: Array) -> Revision:
        """Measure the noise of differenced functions near `x`, and adapt to it if it is large."""
        if not self.accuracy.hears_noise(x):
            return Revision.NONE
        self.accuracy.sharpen(x, stalled=True)
        return Revision.NOISE

    def grow_scales(self, x: Array, factors: Array) -> Revision:
        """Multiply the scales by `factors`, unless that has been done too often."""
        return Revision.SCALES if self.units.grow(x, factors) else Revision.NONE

    def shrink_scales(self, x: Array, curvature: Array, is_hindered: bool) -> Revision:
        """Shrink sizes that prove too large near `x`, and say whether there were any."""
        is_stiff = highest(curvature) > STIFF
        is_stiff_estimate = is_stiff and any(f.lacks_hessian for f in self.functions)
        has_shrunk = (
            (is_stiff and self.units.stiffen(x, curvature))
            or self._offsets.found_near(x, is_stiff=is_stiff_estimate)
            or (is_hindered and self._singularities.found_near(x))
        )
        if has_shrunk:
            self.accuracy.restart()
        return Revision.SCALES if has_shrunk else Revision.NONE

    def _stacked(self, jacobians: dict[Function, Matrix]) -> tuple[Array, Matrix]:
        gradient, *blocks = jacobians.values()
        if self.is_sparse:
            blocks = [sparse.csr_array(block) for block in blocks or [gradient[:0]]]
            stacked = blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
        else:
            blocks = [b if isinstance(b, np.ndarray) else b.toarray() for b in blocks]
            stacked = blocks[0] if len(blocks) == 1 else np.concatenate(blocks or [gradient[:0]])
        return gradient[0], self.layout.jacobian(stacked)

    def weights(self, multipliers: Array, with_objective: bool) -> list[tuple[Function, Array]]:
        """Return the nonlinear functions that have weight in the Lagrangian, with their weights."""
        weighted = [(self.functions[0], _ONE)] if with_objective else []
        if magnitude(multipliers):
            pieces = self.layout.split(self.layout.weights(multipliers))
            pairs = zip(self._constraints, pieces, strict=True)
            weighted += [(f, w) for f, w in pairs if f.given.matrix is None and magnitude(w)]
        return weighted

    def curvature(self, with_objective: bool) -> Curvature:
        """Return a new source of Hessians, of the Lagrangian or of its constraint terms."""
        if self.is_sparse:
            from .hessians.sparse import SparseCurvature

            return SparseCurvature(self, with_objective)
        return DenseCurvature(self, with_objective)


_ONE = np.ones(1)
