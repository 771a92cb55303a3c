"""Converts the arguments of `minimize`, once, to a problem in h/g form."""

from typing import Any, NamedTuple

from .._derivatives.problem import UserProblem
from .._functions.budget import Budget
from .._functions.callbacks import Scheme
from .._functions.function import Function, Objective
from .._functions.order import impose_order
from .._functions.workers import Mapper
from .._qp.arrays import Array
from .arguments import read_bounds, read_objective, read_start, read_step
from .constraints import lay_out, read_constraints, region_of
from .options import Options


class Arguments(NamedTuple):
    """The problem as it was given to `minimize`."""

    fun: Any
    x0: Any
    args: Any = ()
    jac: Any = None
    hess: Any = None
    hessp: Any = None
    bounds: Any = None
    constraints: Any = ()


def convert(
    arguments: Arguments, options: Options, budget: Budget, mapper: Mapper | None = None
) -> tuple[UserProblem, Array]:
    """Return the problem and a start inside its bounds, where every function has been called."""
    fun, x0, args, jac, hess, hessp, bounds, given_constraints = arguments
    x = read_start(x0)
    scheme = Scheme(
        relative_step=read_step(
            options.finite_diff_rel_step, x.size, "Option `finite_diff_rel_step`"
        ),
        absolute_step=read_step(options.eps, x.size, "Option `eps`"),
    )
    objective = read_objective(fun, args, jac, hess, hessp, scheme)
    constraints = read_constraints(given_constraints, x.size, scheme)
    region = region_of(constraints, *read_bounds(bounds, x.size))
    x = region.entered(x)
    callbacks = [constraint.given for constraint in constraints]
    if options.autodiff:
        from .._derivatives.autodiff import differentiated

        objective, callbacks = differentiated(options.autodiff, objective, callbacks, x)

    budget.start = x
    first = Objective(objective, x.size, budget)
    first.values(x)
    functions = [Function(given, x.size, budget) for given in callbacks]
    if not options.autodiff:
        impose_order(first, functions)
    layout = lay_out(constraints, [function.values(x).size for function in functions])
    problem = UserProblem(first, functions, layout, region, x, options.hessian, mapper)
    return problem, x
