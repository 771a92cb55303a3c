"""Random problems with three parameters and a planted solution, in any units."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, NonlinearConstraint

LEVELS = ["values", "gradients", "hessians"]
SIZE = 5


class Planted:
    """In natural variables u and parameters q, the solution is u = 0 at q = 0.

    Row 0 is an equality, row 1 an active inequality and row 2 an idle one. The lower bound of
    u[0] is active. The parameters enter the objective, the rows, their limits and that bound.
    """

    def __init__(self, seed, level="values", decades=0, offset=0.0, shift=0.0, repeats=False):
        random = np.random.default_rng(seed)
        self.level, self.offset, self.repeats = level, offset, repeats
        root = random.normal(size=(SIZE, SIZE))
        self.quadratic = root @ root.T / SIZE + np.eye(SIZE)
        self.rows, self.bends = random.normal(size=(3, SIZE)), random.uniform(-0.2, 0.2, 3)
        self.pulls, self.moves = random.normal(size=(3, SIZE)), random.normal(size=(3, 3))
        self.lift = random.normal(size=3)
        self.multipliers = np.append(random.uniform(0.5, 2, 2), 0)
        self.gradient = self.multipliers @ self.rows + np.eye(SIZE)[0]
        self.units, self.p_units, self.weights, (self.weight,) = (
            10 ** random.uniform(-decades, decades, count) for count in (SIZE, 3, 3, 1)
        )
        self.x = (shift + random.normal(size=SIZE)) * self.units
        self.p = np.array([0.0, 1.0 + shift, -3.0]) * self.p_units

    def __call__(self, p):
        """Return the keywords of `minimize`."""
        q, units, weight, weights = (
            (p - self.p) / self.p_units,
            self.units,
            self.weight,
            self.weights,
        )
        lower = np.full(SIZE, -np.inf)
        lower[0] = self.x[0] + units[0] * np.sin(self.lift @ q)
        slope = self.gradient + np.sin(q) @ self.pulls

        def natural(x):
            assert (x >= lower).all()
            return (x - self.x) / units

        def fun(x):
            u = natural(x)
            rise = slope @ u + u @ self.quadratic @ u / 2 + np.sum(np.exp(u) - u)
            return weight * (self.offset + rise + q[0])

        def jac(x):
            u = natural(x)
            return weight * (slope + self.quadratic @ u + np.expm1(u)) / units

        def hess(x):
            return weight * (self.quadratic + np.diag(np.exp(natural(x)))) / np.outer(units, units)

        def rows(x):
            u = natural(x)
            return weights * (self.rows @ u + self.bends * (u @ u) / 2 + q[1] * u[1])

        def rows_jac(x):
            u = natural(x)
            jacobian = self.rows + np.outer(self.bends, u) + q[1] * np.eye(SIZE)[1]
            return weights[:, None] * jacobian / units

        def rows_hess(x, v):
            return (v * weights) @ self.bends * np.diag(units**-2.0)

        count = 2 * LEVELS.index(self.level)
        given = {"jac": (jac, rows_jac), "hess": (hess, rows_hess)}
        given = dict(list(given.items())[: count // 2])
        limits = weights * (self.moves @ q - [0, 0, 1])
        constraint = NonlinearConstraint(
            rows, limits, [limits[0], np.inf, np.inf], **{k: v[1] for k, v in given.items()}
        )
        return {
            "fun": fun,
            "x0": self.x + 0.1 * units,
            "bounds": Bounds(lower, np.inf),
            "constraints": [constraint] * (1 + self.repeats),
        } | {name: pair[0] for name, pair in given.items()}

    @property
    def hessian(self):
        """That of the Lagrangian, in u."""
        return self.quadratic + (1 - self.multipliers @ self.bends) * np.eye(SIZE)

    @property
    def active(self):
        return np.vstack((self.rows[:2], np.eye(SIZE)[0]))

    def covariance(self):
        """Return that of u, for an objective of unit weight."""
        basis = null_space(self.active)
        return basis @ np.linalg.solve(basis.T @ self.hessian @ basis, basis.T)

    def derivatives(self):
        """Return those of u, of the objective and of two multipliers, with respect to q."""
        force = self.pulls.T.copy()
        force[1, 1] -= self.multipliers.sum()
        shifts = np.vstack((self.moves[:2], self.lift))
        kkt = np.block([[self.hessian, -self.active.T], [self.active, np.zeros((3, 3))]])
        solution = np.linalg.solve(kkt, np.vstack((-force, shifts)))
        du = solution[:SIZE]
        return du, self.gradient @ du + [1, 0, 0], solution[SIZE : SIZE + 2]
