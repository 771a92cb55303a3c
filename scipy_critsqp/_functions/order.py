"""SLSQP's order of calls, on which programs rely that run their model only inside `fun`.

At one point SLSQP calls the objective, the constraints, the gradient and the Jacobians, in that
order. Each function is told here which calls must come before its own. It then makes them itself,
so no part of the solver can break the order.
"""

from collections.abc import Sequence

import numpy as np

from .._qp.arrays import Array, highest
from .function import Call, Function
from .region import Region

# A constraint reads the objective's state if moving the objective alone changes it by this share
# of what moving both does. Rounding of x changes it by less.
STATE_SHARE = 1e-9


def impose_order(objective: Function, constraints: Sequence[Function]) -> None:
    """Have every function follow the calls that SLSQP would have made before it."""
    model, gradient = Call(objective, False), Call(objective, True)
    if objective.given.jac is not None:
        objective.follow(before_jacobian=(model,))
    before_jacobians = (gradient,) if objective.given.jac is not None else ()
    for function in constraints:
        if function.given.matrix is None:
            function.follow(
                before_values=() if function.given.is_kept else (model,),
                before_jacobian=(model, Call(function, False), *before_jacobians),
            )


def lift_order(functions: Sequence[Function]) -> None:
    """Undo `impose_order`, whose cycles of references would keep the remembered values alive."""
    for function in functions:
        function.follow((), ())


def release_independent(
    objective: Function, constraints: Sequence[Function], x: Array, probe: Array, region: Region
) -> None:
    """Let the constraints that do not read the objective's state be differenced without it.

    With the objective last called at `probe`, each is called one rounding unit from `x`. It is
    independent if it still returns its values at `x`.
    """
    tied = [function for function in constraints if function.before_values]
    if not tied:
        return
    nudged = region.inside(np.nextafter(x, probe))
    seen = [(function.values(x), function.values(probe)) for function in tied]
    objective.revisit(probe)
    for function, (here, there) in zip(tied, seen, strict=True):
        change = abs(function.values_out_of_order(nudged) - here)
        allowed = STATE_SHARE * abs(there - here) + 4 * function.precision * abs(here)
        if highest(change - allowed) <= 0:
            function.follow(before_values=())
