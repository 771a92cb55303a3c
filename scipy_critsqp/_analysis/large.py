"""The minimiser of a problem that is too large for samples of dense matrices.

The solver refines the point and supplies the derivatives. Ranks and signs are then judged by
tolerances in its scales, and whatever is near to singular is refused.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._derivatives.problem import UserProblem
from .._qp.arrays import (
    EPS,
    TINY,
    Array,
    Indices,
    Matrix,
    magnitude,
    rescaled,
    scattered,
)
from .._scipy.method import critsqp
from .._scipy.storage import Storage
from .._sqp.problem import Iterate
from .._sqp.status import Status
from .minimiser import ACCURACY, Minimiser, on_bounds
from .model import NotFinite
from .refinement import NEAR, SETTLED
from .request import Request
from .rows import Rows, list_rows, row_values
from .samples import SAMPLES, cleaned, is_zero, perturbed, times
from .sparse_face import SparseFace
from .survey import DEVIATIONS
from .wording import FLAT, ON_KINK, refusal

# A slack or a multiplier below this share of its scale is zero: the solver's default tolerance.
NEGLIGIBLE = 1e-8
# A start that is near a solution needs few iterations, even where barrier steps come first.
ITERATIONS = 100
# Up to this many variables, a Hessian that proves dense is measured whole, in under a minute.
MOST_DENSE = 2000
# Central differences step by this share of the scales.
CENTRAL_STEP = EPS ** (1 / 3)
# At a regular solution, Newton's model leaves far less than this share of a short move unexplained.
CONTRACTION = 0.1

FAR = "`result` is not near a minimiser that is smooth and regular. Solve again from it."
DENSE_HESSIAN = (
    f"with over {MOST_DENSE} variables, a Hessian that proves dense is not measured. Give `hess` "
    "as a matrix, or `jac` where it is missing."
)


def is_sparse(request: Request) -> bool:
    """Say whether the solver would use sparse algebra."""
    problem, x = request.converted()
    Storage(x.size, can_be_sparse=True).choose(problem, x)
    return problem.is_sparse


def large_minimiser(request: Request) -> Minimiser:
    """Return the minimiser near the result."""
    problem, iterate, hessian = _evaluated(request)
    x, scale = iterate.x, problem.knowledge.scale(iterate.x)
    rows = list_rows(problem.layout, problem.region)
    jacobian = _with_bounds(iterate.jacobian, rows)
    values, norms = row_values(problem.functions, rows[:3], x), abs(jacobian) @ scale
    multipliers = -(jacobian @ iterate.lagrangian_gradient(iterate.multipliers))
    multipliers[rows.of_solver] = iterate.multipliers
    terms = abs(iterate.gradient) + abs(hessian) @ scale
    terms += abs(iterate.multipliers) @ abs(iterate.jacobian)

    is_active = rows.is_equality | (values[:-1] >= -NEGLIGIBLE * norms)
    # A multiplier counts if its force λᵢ|Aᵢⱼ| is not negligible beside the terms of ∇Lⱼ.
    is_pressed = multipliers * (abs(jacobian) @ (1 / (terms + TINY))) > NEGLIGIBLE
    is_held = rows.is_equality | (is_active & is_pressed)
    face = SparseFace(jacobian, hessian, scale, is_held.nonzero()[0])
    # A row that depends on the held ones can take a share of their multipliers.
    tangent = face.tangent()
    is_blocked = abs(jacobian @ tangent) <= NEGLIGIBLE * norms * magnitude(tangent / scale)
    strong = (is_held | (is_active & is_blocked)).nonzero()[0]

    sizes = abs(values) + np.append(norms, abs(iterate.gradient) @ scale)
    value_noise = max(function.precision for function in problem.functions) * sizes
    force_noise, hessian_error = EPS * terms, 0.0
    if not all(function.has_jacobian for function in problem.functions):
        force_noise += np.append(abs(multipliers), 1.0) @ value_noise / (CENTRAL_STEP * scale)
        hessian_error = magnitude(force_noise * scale) / CENTRAL_STEP / magnitude(terms * scale)
    point = Minimiser(
        problem=problem,
        rows=rows,
        x=on_bounds(x, rows, is_active.nonzero()[0]),
        lengths=scale,
        multipliers=multipliers * is_held,
        gradient=iterate.gradient,
        jacobian=jacobian,
        hessian=hessian,
        value_noise=DEVIATIONS * value_noise,
        force_noise=DEVIATIONS * force_noise,
        active=is_active.nonzero()[0],
        strong=strong,
        relation=_relation(face, jacobian, strong, norms),
        is_sufficient=True,
        face=face,
        face_of=partial(SparseFace, jacobian, hessian, scale),
        derivatives=_derivatives,
        hessian_error=hessian_error,
    )
    return _regular(point, request)


def measured(request: Request) -> Request:
    """Return the request with central differences, and with Hessians that are never updated."""
    return request._replace(options=request.options._replace(hessian="finite-difference"))


def _evaluated(request: Request) -> tuple[UserProblem, Iterate, Matrix]:
    """Return the refined point with its derivatives, and the Hessian of its Lagrangian."""
    x, multipliers = _refined(request)
    for can_be_sparse in (True, False)[: 1 + (x.size <= MOST_DENSE)]:
        problem, _ = measured(request).converted()
        Storage(x.size, can_be_sparse).choose(problem, x)
        iterate = Iterate(problem, x, multipliers)
        if not (iterate.evaluate(problem) and iterate.differentiate(problem)):
            raise NotFinite
        problem.knowledge.calibrate(iterate)
        iterate.differentiate(problem)
        if magnitude((x - request.x) / problem.knowledge.scale(x)) > NEAR:
            raise refusal(FAR)
        curvature = problem.curvature(with_objective=True)
        hessian = curvature.hessian(iterate)
        if curvature.is_known(iterate):
            return problem, iterate, sparse.csr_array(hessian)
    raise refusal(DENSE_HESSIAN)


def _with_bounds(jacobian: Matrix, rows: Rows) -> Matrix:
    """Return the Jacobian of all rows, given that of the solver's."""
    bounds = (rows.variable >= 0).nonzero()[0]
    identity = sparse.eye_array(jacobian.shape[1], format="csr")
    blocks = (
        sparse.csr_array(jacobian),
        rescaled(identity[rows.variable[bounds]], rows.sign[bounds]),
    )
    return sparse.vstack(blocks, format="csr")[np.argsort(np.append(rows.of_solver, bounds))]


def _regular(point: Minimiser, request: Request) -> Minimiser:
    """Return the point after a Newton step, unless the KKT matrix only seems to be regular.

    Near a singular solution a second step with the same matrix is a quarter as long as the first,
    or more. And where H has no curvature but its error, gradients do not change as H says.
    """
    weights, box, scale = point.multipliers, point.box, point.lengths

    def force(x: Array, multipliers: Array) -> Array:
        gradient, jacobian = _derivatives(measured(request).converted()[0], x)
        on_bounds = (multipliers * (point.rows.variable >= 0)) @ point.jacobian
        total: Array = gradient + multipliers[point.rows.of_solver] @ jacobian + on_bounds
        return total

    def newton_step(x: Array, multipliers: Array) -> tuple[Array, Array]:
        values = perturbed(point.values(x), point.value_noise, 0)[:, :-1]
        return point.face.solve(perturbed(force(x, multipliers), point.force_noise, 1), values)

    first, change = newton_step(point.x, weights)
    if magnitude(first[0] / scale) > SETTLED:
        raise refusal(FAR)
    x = on_bounds(box.clipped(point.x + first[0]), point.rows, point.active)
    second = cleaned(newton_step(x, weights + change[0])[0])[0]
    if magnitude(second / scale) > CONTRACTION * magnitude(first[0] / scale):
        raise refusal(FLAT)
    tangent = point.face.tangent()
    move = box.clipped(x + CENTRAL_STEP * tangent / (magnitude(tangent / scale) or 1.0)) - x
    curvature = move @ (point.hessian @ move)
    seen = move @ (force(x + move, weights) - force(x, weights))
    if abs(seen - curvature) > CONTRACTION * abs(curvature):
        raise refusal(FLAT)
    return point._replace(x=x, multipliers=weights + change[0])


def _refined(request: Request) -> tuple[Array, Array]:
    """Return the solution and its multipliers."""
    request.converted()  # Says so if the result belongs to another problem.
    options: dict[str, Any] = {"autodiff": request.options.autodiff, "catch": request.options.catch}
    options |= {"warm_start": request.result if request.is_ours else None, "maxiter": ITERATIONS}
    result = request.budget.run(critsqp, *request.arguments, **options)
    # A solve that starts at the answer may find no progress. `_regular` tells if it is the answer.
    if result.status not in (Status.CONVERGED, Status.NO_PROGRESS):
        raise refusal(f"`result` is not near a solution. From it `critsqp` said: {result.message}")
    if result.kink:
        raise refusal(ON_KINK)
    return result.x, result.multipliers


def _relation(face: SparseFace, jacobian: Matrix, strong: Indices, norms: Array) -> Array:
    """Return u + λ(Aᵀu), for arbitrary weights u on the strong rows."""
    weights = np.zeros((SAMPLES, norms.size))
    weights[:, strong] = (1 + scattered(strong.size) / 2) / np.where(norms > 0, norms, 1.0)[strong]
    relation = weights + face.solve(times(jacobian.T, weights), 0 * weights)[1]
    is_lost = is_zero(relation) | (abs(relation[0]) * norms < ACCURACY) & (norms > 0)
    return np.where(is_lost, 0.0, relation[0])


def _derivatives(problem: UserProblem, x: Array) -> tuple[Array, Matrix]:
    """Differentiate a new problem. One that has seen other points may assume what it has learnt."""
    if all(function.has_jacobian for function in problem.functions):
        problem.is_sparse = True
    else:
        Storage(x.size, can_be_sparse=True).choose(problem, x)
    return problem.derivatives(x)
