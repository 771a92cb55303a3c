"""The paper's algorithms in plain NumPy. Nothing here comes from the package."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
from numpy.linalg import norm


def algorithm_2_1(phi, jacobian, u, doubles, sigma=0.01, theta=0.5, tol=1e-8, maxiter=200):
    """Return the iterates. The last is û if that passed the test."""
    iterates = [np.array(u, float)]
    while norm(phi(u := iterates[-1])) > tol and len(iterates) <= maxiter:
        v, alpha = np.linalg.solve(jacobian(u), -phi(u)), 1.0
        if doubles and norm(phi(u + 2 * v)) <= tol:
            return [*iterates, u + 2 * v]
        while norm(phi(u + alpha * v)) > (1 - sigma * alpha) * norm(phi(u)):
            alpha *= theta
        iterates.append(u + alpha * v)
    return iterates


def kkt_point(hessian, gradient, rows, values, equalities):
    """Return the step and multipliers of (3.23), or None, by trying every active set."""
    n, m, found = gradient.size, values.size, []
    for size in range(min(m, n) - equalities + 1):
        for chosen in combinations(range(equalities, m), size):
            active = [*range(equalities), *chosen]
            a = rows[active]
            matrix = np.block([[hessian, a.T], [a, np.zeros((len(a), len(a)))]])
            if np.linalg.matrix_rank(matrix) < len(matrix):
                continue
            solution = np.linalg.solve(matrix, -np.append(gradient, values[active]))
            xi, y = solution[:n], np.zeros(m)
            y[active] = solution[n:]
            if all(np.delete(values + rows @ xi, active) <= 0) and all(y[equalities:] >= 0):
                found.append((xi, y))
    assert len(found) <= 1, "The paper does not say which stationary point to take."
    return found[0] if found else None


def sqp(p, x, y, variant, doubles, maxiter=200, tol=1e-6, **parameters):
    """Run Algorithm 3.1 or 2.2 on `p`, whose `c` holds h and then g, and y their multipliers."""
    defaults = {"c_bar": 1.0, "c_tilde": 1.0, "rho": 1e-9, "sigma": 0.01, "theta": 0.5}
    c_bar, c_tilde, rho, sigma, theta = (defaults | parameters).values()
    e, identity = p.equalities, np.eye(len(x))

    def dl(x, y):
        return p.gradient(x) + y @ p.jacobian(x)

    def residual(x, y):
        return norm([*dl(x, y), *p.c(x)[:e], *np.minimum(y[e:], -p.c(x)[e:])])

    def violation(x):
        return abs(p.c(x)[:e]).sum() + np.maximum(p.c(x)[e:], 0).sum()

    run = SimpleNamespace(x=[x], y=[y], alpha=[], c=[], shift=[], trials=0, subproblems=0)

    def end(outcome):
        run.outcome = outcome
        return run

    previous_c, bfgs = 0.0, identity
    while residual(x, y) > tol:
        if len(run.x) > maxiter:
            return end("limit")
        hessian, tau, shift = bfgs if variant == "sqp-bfgs" else p.hessian(x, y), 1.0, 0.0
        while True:
            run.subproblems += 1
            data = p.gradient(x), p.jacobian(x), p.c(x), e
            if kkt_point(identity, *data) is None:
                return end("infeasible")
            if found := kkt_point(hessian + shift * identity, *data):
                xi, new = found
                if doubles and not shift and residual(x + 2 * xi, 2 * new - y) <= tol:
                    run.x.append(x + 2 * xi)
                    run.y.append(2 * new - y)
                    return end("extrapolated")
                largest = abs(new).max(initial=0), abs(y).max(initial=0)
                bound = (4 * (1 - sigma) * largest[0] + largest[1]) / (3 - 4 * sigma) + c_bar
                c = bound + c_tilde if bound >= previous_c else previous_c
                delta = p.gradient(x) @ xi - c * violation(x)
                if variant == "sqp-bfgs" or delta <= -rho * xi @ xi:
                    break
            if variant == "sqp-newton":
                return end("no descent" if found else "unsolved")
            shift, tau = shift + tau, 2 * tau

        alpha, merit = 1.0, p.f(x) + c * violation(x)
        run.trials += 1
        while p.f(x + alpha * xi) + c * violation(x + alpha * xi) > merit + sigma * alpha * delta:
            alpha *= theta
            if alpha * norm([*xi, *(new - y)]) <= 1e-10:
                return end("short step")
            run.trials += 1

        s = alpha * xi
        y = new if variant == "sqp-bfgs" else y + alpha * (new - y)
        r, bs = dl(x + s, y) - dl(x, y), bfgs @ s
        if variant == "sqp-bfgs":
            t = 1.0 if r @ s >= 0.2 * s @ bs else 0.8 * (s @ bs) / (s @ bs - r @ s)
            r = t * r + (1 - t) * bs
            bfgs = bfgs + np.outer(r, r) / (r @ s) - np.outer(bs, bs) / (s @ bs)
        x, previous_c = x + s, c
        for name, value in {"x": x, "y": y, "alpha": alpha, "c": c, "shift": shift}.items():
            getattr(run, name).append(value)
    return end("converged")
