"""Random problems whose least value is known, and ways to write each that must not change it.

A problem is stated in natural units, by functions that complex steps can differentiate. Every local
minimiser of it has the least value, so any other success is a false one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import Bounds, linprog

from scipy_critsqp import Status
from tests.support import constraint, hessian_of, jacobian_of, solve

# In natural units, how far a success may be above the least value, and outside the constraints.
GAP, VIOLATION = 1e-5, 1e-6
# At a kink, docs/kinks.md promises this share of |f|, which includes any offset.
KINK_SHARE = 1e-6


@dataclass(frozen=True)
class Known:
    """Minimise `fun` subject to `eq` = 0, `ineq` >= 0 and the bounds."""

    fun: object
    x0: np.ndarray
    least: float = 0.0
    eq: tuple = ()
    ineq: tuple = ()
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    status: Status = Status.CONVERGED

    def violation(self, x):
        parts = [abs(row(x)) for row in self.eq] + [-row(x) for row in self.ineq]
        return np.hstack([0.0, *parts]).max()


@dataclass(frozen=True)
class Form:
    """How a user writes a problem."""

    seed: int = 0
    level: str = "values"
    decades: float = 0.0
    """The units of the variables, the objective and the rows vary by this many, either way."""
    offset: float = 0.0
    """Each variable is shifted by up to this many of its units, and the objective likewise."""
    is_shuffled: bool = False
    repeats_rows: bool = False
    noise: float = 0.0
    """The size of a ripple on every value, in natural units. It needs the level "values"."""

    def solve(self, known, **options):
        """Return the result, and its x in natural units."""
        rng, size = np.random.default_rng(self.seed), known.x0.size
        unit, factor = (10 ** (self.decades * rng.uniform(-1, 1, n)) for n in (size, None))
        shift, height = (self.offset * rng.uniform(-1, 1, n) for n in (size, None))
        order = rng.permutation(size) if self.is_shuffled else np.arange(size)

        def natural(y):
            return y[order.argsort()] / unit - shift

        def written(x):
            return ((x + shift) * unit)[order]

        def rough(values, y):
            if not self.noise:
                return values
            phase = 1e9 * (natural(y) @ np.sqrt(2.0 + np.arange(size)))
            return values + self.noise * np.sin(phase + np.arange(np.size(values))).squeeze()

        def fun(y):
            return factor * (rough(known.fun(natural(y)), y) + height)

        def rescaled(kind, row):
            weights = 10 ** (self.decades * rng.uniform(-1, 1, np.size(row(known.x0))))
            return constraint(kind, lambda y: weights * rough(row(natural(y)), y), self.level)

        rows = [rescaled("eq", row) for row in known.eq * (1 + self.repeats_rows)]
        rows += [rescaled("ineq", row) for row in known.ineq * (1 + self.repeats_rows)]
        given = {} if self.level == "values" else {"jac": jacobian_of(fun)}
        if self.level == "hessians":
            per_unit = unit[order]

            def exact(gradient, y):
                """Difference a gradient by steps that suit the units."""
                found = hessian_of(lambda p: gradient(y + p * per_unit) * per_unit, np.zeros(size))
                return found / per_unit / per_unit[:, None]

            given["hess"] = lambda y: exact(given["jac"], y)
            for row in rows:
                row["hess"] = lambda y, v, jac=row["jac"]: exact(lambda z: v @ jac(z), y)
        with np.errstate(all="ignore"):
            result = solve(
                fun,
                written(known.x0),
                options,
                bounds=Bounds(written(known.lower), written(known.upper)),
                constraints=rows[:: -1 if self.is_shuffled else 1],
                **given,
            )
        return result, natural(result.x)

    def check(self, known, must_conclude=True):
        """Assert that the verdict is right or, unless it `must_conclude`, at least not wrong."""
        result, x = self.solve(known)
        self.judge(known, result, x, must_conclude)
        return known.fun(x).real

    def judge(self, known, result, x, must_conclude=True):
        if must_conclude or result.status in (0, 4, 12):
            assert result.status == known.status, result.message
        if result.success:
            assert known.violation(x) <= VIOLATION * 10**self.decades + 100 * self.noise
            gap = GAP * max(abs(known.least), 1.0) + 300 * self.noise
            gap += KINK_SHARE * self.offset * result.kink
            assert known.fun(x).real - known.least <= gap


def absolute(t):
    """|t|, with the slope of one side under a complex step."""
    return np.where(t.real < 0, -t, t)


def lowest(t):
    return t[t.real.argmin()]


def convex(rng):
    """A convex problem with a planted KKT point, and curved, linear and bound constraints."""
    size = rng.integers(2, 9)
    best, mixing = rng.normal(size=size), rng.normal(size=(size + 2, size)) / size**0.5
    normal, centre = rng.normal(size=size), best + rng.normal(size=size)
    is_held, has_plane, has_ball = (
        rng.random(size) < 0.3,
        size > 2 and rng.integers(2),
        rng.integers(2),
    )
    force = is_held * rng.uniform(0.2, 1, size) + has_plane * normal + has_ball * (centre - best)
    radius = np.sum((best - centre) ** 2) + (1 - has_ball)
    return Known(
        lambda x: np.sum(np.cosh(mixing @ (x - best)) - 1) + force @ (x - best),
        np.zeros(size),
        eq=(lambda x: normal @ (x - best),) * int(has_plane),
        ineq=(lambda x: radius - np.sum((x - centre) ** 2),),
        lower=np.where(is_held, best, -5.0),
        upper=np.full(size, 5.0),
    ), best


def from_zero(rng):
    known, _ = convex(rng)
    return replace(known, x0=np.clip(known.x0, known.lower, known.upper))


def from_the_answer(rng):
    known, best = convex(rng)
    return replace(known, x0=best)


def from_a_corner(rng):
    known, _ = convex(rng)
    return replace(known, x0=np.where(rng.random(known.x0.size) < 0.5, known.lower, known.upper))


def from_a_symmetric_point(rng):
    """Neighbours interact, but not while they are equal."""
    size = rng.integers(3, 14)
    best = rng.normal(size=size)

    def energy(x):
        return np.sum(np.diff(x) ** 4) + np.sum(x**2) / 4

    force = jacobian_of(energy)(best)
    return Known(lambda x: energy(x) - force @ (x - best), np.full(size, 0.5), energy(best))


def from_the_top_of_wells(rng):
    """Each variable, or each axis of a rotation, has two equal wells."""
    size = rng.integers(1, 10)
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0] if rng.integers(2) else np.eye(size)
    start = axes.T @ (rng.random(size) < rng.choice([0, 0.5]))
    return Known(lambda x: np.sum(((axes @ x) ** 2 - 1) ** 2), start)


def from_a_vanishing_product(rng):
    """Products of two or three variables must reach targets of either sign."""
    count, degree = rng.integers(1, 4), rng.integers(2, 4)
    targets = rng.choice([-1, 1], count) * rng.uniform(0.5, 2, count)
    return Known(
        lambda x: np.sum((x.reshape(count, degree).prod(axis=1) - targets) ** 2),
        np.zeros(count * degree),
    )


def from_a_saddle_on_a_sphere(rng):
    """The start is an eigenvector, but not that of the least eigenvalue."""
    size = rng.integers(2, 8)
    values = np.cumsum(rng.uniform(0.2, 1, size))
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0] if rng.integers(2) else np.eye(size)
    start = axes[rng.integers(1, size)]
    return Known(lambda x: values @ (axes @ x) ** 2, start, values[0], eq=(lambda x: x @ x - 1,))


def from_the_centre_of_a_hole(rng):
    """The violated row has no gradient at the start."""
    size, radius = rng.integers(1, 7), 10 ** rng.uniform(-1, 0.5)
    return Known(lambda x: x @ x, np.zeros(size), radius**2, ineq=(lambda x: x @ x - radius**2,))


def with_a_line_of_solutions(rng):
    size = rng.integers(3, 8)
    rows = rng.normal(size=(rng.integers(1, size - 1), size))
    power = rng.choice([2, 4])
    return Known(lambda x: np.sum((rows @ x - 1) ** power), rng.normal(size=size))


def infeasible(rng):
    """A tilted objective over half-spaces that miss each other, and leave directions open."""
    size = rng.integers(2, 8)
    normal, others = rng.normal(size=size), rng.normal(size=(size // 2, size))
    tilt, gap = rng.normal(size=size), 10 ** rng.uniform(-3, 0)
    rows = (lambda x: normal @ x - gap, lambda x: -normal @ x, lambda x: 1 + others @ x)
    return Known(lambda x: tilt @ x, np.zeros(size), ineq=rows, status=Status.INFEASIBLE)


def unbounded(rng):
    size = rng.integers(2, 8)
    ray, rows = rng.normal(size=size), rng.normal(size=(size, size))
    rows *= np.sign(rows @ ray)[:, None]
    limits = rng.normal(size=size)
    ineq = (lambda x: rows @ x - limits,)
    return Known(lambda x: -ray @ x, np.zeros(size), ineq=ineq, status=Status.UNBOUNDED)


def with_complementary_pairs(rng):
    """Of each pair only one may be positive, and only the first wants to be."""
    count = rng.integers(1, 6)
    wanted = np.append(rng.uniform(0.5, 2, count), -rng.uniform(0.5, 2, count))
    least = np.sum(np.cosh(np.minimum(wanted, 0)))
    ineq = (lambda x: x, lambda x: -x[:count] * x[count:])
    return Known(lambda x: np.sum(np.cosh(x - wanted)), rng.normal(size=2 * count), least, (), ineq)


def between_touching_balls(rng):
    """The only feasible point is where they touch, and the objective has multipliers there."""
    size = rng.integers(2, 6)
    best, axis = rng.normal(size=(2, size))
    ineq = tuple(
        lambda x, centre=best + side * axis: axis @ axis - np.sum((x - centre) ** 2)
        for side in (1, -1)
    )
    return Known(lambda x: np.expm1(axis @ (x - best)), 2 * rng.normal(size=size), ineq=ineq)


def of_least_surface(rng):
    """A box of given volume, from a corner where that has neither value nor slope."""
    size = rng.integers(2, 5)
    prices = rng.uniform(0.5, 2, size)
    least, ineq = size * prices.prod() ** (1 / size), (lambda x: np.prod(x) - 1,)
    return Known(lambda x: prices @ x, np.zeros(size), least, (), ineq, np.zeros(size))


def with_terms_that_switch_on(rng):
    """Cubic terms couple the variables, but only on the solution's side of the start."""
    size = rng.integers(3, 10)
    best, mixing = rng.uniform(1, 2, size), rng.uniform(0, 1, (size, size))

    def energy(x):
        excess = mixing @ (x - 0.7 * best)
        return x @ x + 10 * np.sum(np.where(excess.real > 0, excess, 0) ** 3)

    force = jacobian_of(energy)(best)
    return Known(lambda x: energy(x) - force @ (x - best), np.zeros(size), energy(best))


def outside_two_balls(rng):
    """Infeasible: a point must lie in two balls that miss each other."""
    size = rng.integers(2, 7)
    centre, tilt = rng.normal(size=(2, size))
    radius = centre @ centre * rng.uniform(0.3, 0.95)
    ineq = tuple(lambda x, c=c: radius - np.sum((x - c) ** 2) for c in (centre, -centre))
    return Known(lambda x: tilt @ x, rng.normal(size=size), ineq=ineq, status=Status.INFEASIBLE)


def on_a_thin_cap(rng):
    """An l1 ball barely reaches over a plane, so the start's violation has kinks."""
    size = rng.integers(2, 6)
    normal = rng.uniform(0.3, 0.8, size) * rng.choice([-1, 1], size)
    normal[0], cost = 1.0, rng.normal(size=size)
    rows = np.array([np.ones(2 * size), np.append(-normal, normal)])
    least = linprog(np.append(cost, -cost), rows, [1, -0.9]).fun
    ineq = (lambda x: 1 - absolute(x).sum(), lambda x: normal @ x - 0.9)
    return Known(lambda x: cost @ x, 2 * rng.normal(size=size), least, ineq=ineq)


def least_absolute_values(rng):
    size = rng.integers(2, 6)
    rows, data = rng.normal(size=(3 * size, size)), rng.normal(size=3 * size)
    dual = linprog(data, A_eq=rows.T, b_eq=np.zeros(size), bounds=(-1, 1))
    return Known(lambda x: absolute(rows @ x - data).sum(), np.zeros(size), -dual.fun)


def separate_absolute_values(rng):
    """Some variables start on their kinks."""
    size = rng.integers(2, 7)
    best = rng.normal(size=size) * (rng.random(size) < 0.5)
    return Known(lambda x: absolute(x - best).sum(), np.zeros(size))


def from_the_tip_of_a_cone(rng):
    """The bounds and all pieces of a min() meet at the start."""
    size = rng.integers(2, 7)
    cost, pieces = rng.normal(size=size), rng.normal(size=(rng.integers(2, 4), size))
    pieces[:, 0] = abs(pieces[:, 0])  # The cone has an inside.
    least = linprog(cost, -pieces, np.zeros(len(pieces)), bounds=(0, 1)).fun
    ineq = (lambda x: lowest(pieces @ x),)
    return Known(lambda x: cost @ x, np.zeros(size), least, (), ineq, np.zeros(size), np.ones(size))


CONVEX = [from_zero, from_the_answer, from_a_corner, from_a_symmetric_point]
SMOOTH = [
    *CONVEX,
    from_the_top_of_wells,
    from_a_vanishing_product,
    from_a_saddle_on_a_sphere,
    from_the_centre_of_a_hole,
    with_a_line_of_solutions,
    with_complementary_pairs,
    between_touching_balls,
    of_least_surface,
    with_terms_that_switch_on,
    infeasible,
    outside_two_balls,
    unbounded,
]
KINKED = [least_absolute_values, separate_absolute_values, from_the_tip_of_a_cone, on_a_thin_cap]
