"""The user's functions as one problem in h/g form."""

from collections.abc import Sequence

import numpy as np

from .._functions.function import Function, Objective
from .._functions.layout import Layout
from .._functions.region import Region
from .._functions.workers import Mapper
from .._kernels import kernel
from .._qp.arrays import Array, Matrix, highest, magnitude
from .._qp.sparse.csr import first_row_and_rest
from .._sqp.problem import Curvature
from .differences.steps import steps_for
from .hessians.dense import DenseCurvature
from .knowledge.record import Record
from .sources.given import probe_point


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
        self.objective_function, self.constraint_functions = objective, constraints
        self.functions: list[Function] = [objective, *constraints]
        self.layout, self.region = layout, region
        self.lower, self.upper, self.is_bounded = region.lower, region.upper, region.is_bounded
        self.stated_bounds = region.lower, region.upper
        self.equalities, self.kept = layout.equalities, layout.kept
        if hessian == "auto" and any(
            f.given.hessian_scheme for f in self.functions if f.lacks_hessian
        ):
            hessian = "finite-difference"
        self._hessian = hessian
        self.knowledge = Record(self.functions, layout, region, x0, mapper, hessian)
        self.satisfied = self.kept[:0]
        """The kept rows that the latest iterate satisfies."""

    @property
    def is_sparse(self) -> bool:
        """Whether matrices are sparse."""
        return self.knowledge.is_sparse

    @is_sparse.setter
    def is_sparse(self, is_sparse: bool) -> None:
        self.knowledge.is_sparse = is_sparse

    def confine(self, lower: Array, upper: Array) -> None:
        """Take these bounds, which lie within the stated ones."""
        self.region.bound(lower, upper)
        self.lower, self.upper, self.is_bounded = lower, upper, self.region.is_bounded

    def inside(self, x: Array) -> Array:
        """Return `x`, moved to where the functions may be called."""
        return self.region.inside(x)

    def beside(self, x: Array) -> Array:
        """Return the point, a short way off in every variable, at which slopes are tested."""
        precision = max(function.precision for function in self.functions)
        return probe_point(self.region, x, self.knowledge.scale(x), precision)

    def check_time(self) -> None:
        """Stop the solve if its time is up."""
        self.objective_function.budget.check_time()

    def objective(self, x: Array) -> float:
        """Return f(x)."""
        return self.objective_function.values(x).item()

    @kernel
    def constraints(self, x: Array) -> Array:
        """Return h(x) and g(x), after calling the objective unless a kept row forbids that."""
        if self.satisfied.size and self._breaks_kept(x):
            return self._joined(
                [
                    f.values(x) if f.given.is_kept else f.values_out_of_order(x)
                    for f in self.constraint_functions
                ]
            )
        self.objective_function.values(x)
        return self._joined([function.values(x) for function in self.constraint_functions])

    def derivatives(self, x: Array) -> tuple[Array, Matrix]:
        """Return the gradient of f and the Jacobian of the constraints."""
        if self.kept.size:
            self.satisfied = self.kept[self.constraints(x)[self.kept] <= 0]
        return self._laid_out(self.knowledge.jacobian(x))

    def plain_derivatives(self, x: Array, share: float = 1.0) -> tuple[Array, Matrix]:
        """Return given derivatives and forward differences, which rest on nothing learnt."""
        return self._laid_out(self.knowledge.plain_jacobian(x, share))

    def plain_step(self, x: Array) -> float:
        """Return the longest step of those differences, relative to the scales."""
        scale = self.knowledge.scale(x)
        steps = (
            steps_for(f.given.scheme, f.precision, x, scale, is_central=False)
            for f in self.knowledge.jacobians.unknown
            if f.given.scheme.method != "cs"
        )
        return max((magnitude(step / scale) for step in steps), default=0.0)

    def curvature(self, with_objective: bool) -> Curvature:
        """Return a new source of Hessians, of the Lagrangian or of its constraint terms."""
        if self.is_sparse:
            from .hessians.sparse import SparseCurvature

            return SparseCurvature(self.knowledge, self._hessian, with_objective)
        return DenseCurvature(self.knowledge, self._hessian, with_objective)

    def _breaks_kept(self, x: Array) -> bool:
        pieces = [
            f.values(x) if f.given.is_kept else np.zeros(f.size) for f in self.constraint_functions
        ]
        return not highest(self._joined(pieces)[self.satisfied]) <= 0

    def _joined(self, values: list[Array]) -> Array:
        if len(values) == 1:
            return self.layout.constraints(values[0])
        return self.layout.constraints(np.concatenate(values)) if values else np.empty(0)

    @kernel
    def _laid_out(self, jacobian: Matrix) -> tuple[Array, Matrix]:
        is_dense = isinstance(jacobian, np.ndarray)
        gradient, rows = (jacobian[0], jacobian[1:]) if is_dense else first_row_and_rest(jacobian)
        return gradient, self.layout.jacobian(rows)
