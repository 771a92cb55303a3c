"""Finds a given Jacobian that disagrees with its function, in a few calls."""

from .._functions.function import Function
from .._kernels import kernel
from .._qp.accuracy import SIGNAL_TO_NOISE
from .._qp.arrays import Array, Matrix, highest, rescaled, row_norms
from .problem import UserProblem

# A Jacobian that errs by less than this share of its row does no harm, like a user's differences.
HARMLESS = 1e-3


def suspects(problem: UserProblem, functions: list[Function], x: Array) -> list[Function]:
    """Return the functions that one call each does not show to follow their Jacobians."""
    size, region = problem.knowledge.scale(x), problem.region
    length = max(function.precision for function in functions) ** (1 / 3)
    ahead = region.beside(x, length * size)
    move, share = ahead - x, HARMLESS * length

    def is_suspect(function: Function) -> bool:
        source = problem.knowledge.jacobians.given[function]
        values, following, jacobian = (
            function.values(x),
            function.values(ahead),
            source.latest_at(x),
        )
        if not _leaves_tangent(values, following, jacobian, move, size, share):
            return False
        # Where a gradient vanishes, the curvature that the last step has shown may be the cause.
        curved = source.curvature(size) * length**2 * min(x.size, SIGNAL_TO_NOISE)
        return not highest(abs(following - values - jacobian.dot(move)) - curved) <= 0

    return [function for function in functions if is_suspect(function)]


@kernel
def _leaves_tangent(
    values: Array, ahead: Array, jacobian: Matrix, move: Array, scale: Array, share: float
) -> bool:
    missed = abs(ahead - values - jacobian.dot(move))
    return highest(missed - share * row_norms(rescaled(jacobian, None, scale))) > 0


def disagrees(problem: UserProblem, function: Function, x: Array) -> bool:
    """Say whether the Jacobian at `x` is wrong along an arbitrary direction.

    Two lengths must both contradict it, and agree with each other, which noise does not.
    """
    given, short, allowed = _slopes(problem, function, x, seed=0)
    is_wrong = abs(short - given) > allowed
    if not is_wrong.any():
        return False
    long = _slopes(problem, function, x, seed=0, stretch=SIGNAL_TO_NOISE)[1]
    return bool((is_wrong & (abs(long - short) < abs(short - given) / 2)).any())


def is_only_rescaled(problem: UserProblem, function: Function, x: Array) -> bool:
    """Say whether each row is a positive multiple of the truth, which moves no KKT point."""
    given, found, allowed = _slopes(problem, function, x, seed=0)
    other_given, other_found, other_allowed = _slopes(problem, function, x, seed=1)
    skew = abs(given * other_found - other_given * found)
    is_parallel = skew <= abs(given) * other_allowed + abs(other_given) * allowed
    return bool(
        ((abs(found - given) <= allowed) | (is_parallel & (given * found > allowed**2))).all()
    )


def _slopes(
    problem: UserProblem, function: Function, x: Array, seed: int, stretch: float = 1.0
) -> tuple[Array, Array, Array]:
    """Return the given and differenced slopes along a direction, and how far they may differ.

    A right slope lies between those of the chords to either side, even at a kink.
    """
    size, region = problem.knowledge.scale(x), problem.region
    length = stretch * function.precision ** (1 / 3)
    centre = region.inset(x, length * size)
    ahead_point = region.beside(centre, length * size, seed)
    move = ahead_point - centre
    values, jacobian = function.values(centre), function.jacobian(centre)
    ahead, behind = function.values(ahead_point), function.values(region.clipped(centre - move))
    noise = problem.knowledge.noise_of(function, centre)
    return _compared((behind, values, ahead), jacobian, move, size, noise, length)


def _compared(
    values: tuple[Array, Array, Array],
    jacobian: Matrix,
    move: Array,
    scale: Array,
    noise: Array,
    length: float,
) -> tuple[Array, Array, Array]:
    """Return what `_slopes` does, given the values at x − move, x and x + move."""
    behind, ahead = values[1] - values[0], values[2] - values[1]
    allowed = abs(ahead - behind) + SIGNAL_TO_NOISE * noise
    harmless = HARMLESS * row_norms(rescaled(jacobian, None, scale))
    return jacobian.dot(move) / length, (ahead + behind) / (2 * length), allowed / length + harmless
