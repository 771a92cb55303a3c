"""Problems as people write them for SLSQP: plain NumPy, dictionaries, and no derivatives.

Each function draws its data from a generator, and returns the keywords for `minimize`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from .problem import Vector

Script = dict[str, Any]


def _script(fun: Callable[[Vector], Any], x0: Any, bounds: Any, *constraints: Script) -> Script:
    return {"fun": fun, "x0": np.array(x0, float), "bounds": bounds, "constraints": constraints}


def _eq(fun: Callable[..., Any], *args: Any) -> Script:
    return {"type": "eq", "fun": fun, "args": args}


def _ineq(fun: Callable[..., Any], *args: Any) -> Script:
    return {"type": "ineq", "fun": fun, "args": args}


def dose_response(rng: Generator) -> Script:
    """Fit a Hill curve, whose top lies above its bottom."""
    dose = np.geomspace(0.01, 100, 24)

    def curve(p: Any) -> Any:
        return p[0] + (p[1] - p[0]) / (1 + (p[2] / dose) ** p[3])

    data = curve([1, 9, rng.uniform(0.5, 4), rng.uniform(0.8, 2)]) + rng.normal(0, 0.3, dose.size)
    return _script(
        lambda p: np.sum((curve(p) - data) ** 2),
        [0, 5, 1, 1],
        [(0, None), (0, None), (0.01, 100), (0.2, 5)],
        _ineq(lambda p: p[1] - p[0]),
    )


def enclosing_ball(rng: Generator) -> Script:
    """Find the centre and radius of the smallest ball around 40 points."""
    points = rng.normal(size=(40, 4)) * [3, 2, 1, 1]
    inside = _ineq(lambda x: x[-1] - np.linalg.norm(points - x[:-1], axis=1))
    return _script(lambda x: x[-1], [0, 0, 0, 0, 15], None, inside)


def survival(rng: Generator) -> Script:
    """Maximise the likelihood of a Weibull regression with censored lifetimes."""
    features = np.c_[np.ones(200), rng.normal(size=(200, 6))]
    lifetimes = np.exp(features @ rng.normal(0, 0.4, 7)) * rng.weibull(1.5, 200)
    is_seen, log_time = lifetimes < 2, np.log(np.minimum(lifetimes, 2))

    def loss(p: Vector) -> Any:
        z = p[0] * (log_time - features @ p[1:])
        return np.mean(np.exp(z) - is_seen * (np.log(p[0]) + z))

    return _script(loss, [1] + [0] * 7, [(0.1, 10)] + [(-5, 5)] * 7)


def equilibrium(rng: Generator) -> Script:
    """Minimise the Gibbs energy of 12 species, conserving 4 elements."""
    atoms = np.c_[np.eye(4), rng.integers(0, 3, (4, 8))]
    atoms[0, 4:] += 1
    energies, totals = rng.normal(0, 1, 12) - atoms.sum(axis=0), atoms @ rng.uniform(0.1, 1, 12)
    return _script(
        lambda n: n @ (energies + np.log(n / n.sum())),
        np.full(12, 0.5),
        [(1e-8, None)] * 12,
        _eq(lambda n: atoms @ n - totals),
    )


def feed_blend(rng: Generator) -> Script:
    """Find the cheapest blend that meets each nutrient's need with 95% probability."""
    prices, contents = rng.uniform(1, 3, 15), rng.uniform(0, 2, (5, 15))

    def surplus(x: Vector, row: Vector) -> Any:
        return row @ x - 1.645 * np.linalg.norm(0.1 * row * x) - 0.9 * row.mean()

    needs = [_ineq(surplus, row) for row in contents]
    whole = _eq(lambda x: x.sum() - 1)
    return _script(lambda x: prices @ x, np.full(15, 1 / 15), [(0, 1)] * 15, whole, *needs)


def cantilever(rng: Generator) -> Script:
    """Choose the width and height of 8 segments for least volume, under stress and deflection."""
    load, arms = rng.uniform(3, 8), np.arange(8.0, 0, -1)
    flexibility = 4 * load * (arms**3 - (arms - 1) ** 3) / 1000
    return _script(
        lambda x: x[:8] @ x[8:],
        np.repeat([2, 4], 8),
        [(0.3, 10)] * 16,
        *(
            _ineq(lambda x, k: 1 - 0.2 * load * arms[k] / (x[k] * x[8 + k] ** 2), k)
            for k in range(8)
        ),
        _ineq(lambda x: 5 * x[:8] - x[8:]),
        _ineq(lambda x: 0.5 - np.sum(flexibility / (x[:8] * x[8:] ** 3))),
    )


def mixture(rng: Generator) -> Script:
    """Maximise the likelihood of the weights of 20 fixed Gaussians."""
    sample = rng.choice([-3, 0.5, 2], 300) + rng.normal(size=300)
    densities = np.exp(-((sample[:, None] - np.linspace(-5, 5, 20)) ** 2) / 2)
    return _script(
        lambda w: -np.mean(np.log(densities @ w)),
        np.full(20, 0.05),
        [(0, 1)] * 20,
        _eq(lambda w: w.sum() - 1),
    )


def savings(rng: Generator) -> Script:
    """Spread consumption over 20 years without ever borrowing."""
    income = np.exp(rng.normal(0, 0.3, 20)) * np.repeat([1.0, 1.6, 1.6, 0.4], 5)
    discount, value = 0.96 ** np.arange(20), 1.03 ** -np.arange(20.0)
    solvent = [_ineq(lambda c, t: value[:t] @ (income - c)[:t], t) for t in range(1, 21)]
    return _script(lambda c: discount @ (1 / c), np.full(20, 0.5), [(0.01, None)] * 20, *solvent)


def heating(rng: Generator) -> Script:
    """Heat a simulated house for 24 hours at least cost, keeping it above 19 degrees."""
    hours = np.arange(24)
    outside = rng.uniform(2, 8) - 4 * np.cos(np.pi * hours / 12)
    prices = 1 + 0.5 * np.sin(np.pi * hours / 6) + rng.uniform(0, 0.2, 24)

    def temperatures(power: Vector) -> Vector:
        room = [20.0]
        for heat, air in zip(power, outside, strict=True):
            room.append(room[-1] + 0.1 * (air - room[-1]) + 2 * np.log1p(heat))
        return np.array(room[1:])

    warm = _ineq(lambda power: temperatures(power) - 19)
    return _script(lambda power: prices @ power, np.ones(24), [(0, 4)] * 24, warm)


def fastest_slide(rng: Generator) -> Script:
    """Choose 30 depths of a slide so that a bead arrives soonest."""
    length, drop = rng.uniform(2, 4), rng.uniform(0.5, 1.5)

    def duration(inner: Vector) -> Any:
        depth = np.concatenate(([0], inner, [drop]))
        speed = np.sqrt(2 * depth)
        return np.sum(2 * np.hypot(length / 31, np.diff(depth)) / (speed[:-1] + speed[1:]))

    return _script(duration, np.linspace(0, drop, 32)[1:-1], [(1e-3, None)] * 30)


def sector_portfolio(rng: Generator) -> Script:
    """Maximise the return of 40 assets, with limits on volatility and on each sector."""
    loadings = rng.normal(0, 4, (40, 3)) + np.array([12, 0, 0])
    covariance = loadings @ loadings.T + np.diag(rng.uniform(10, 30, 40) ** 2)
    returns, equal = rng.normal(7, 2, 40), np.full(40, 1 / 40)
    limit = 0.9 * np.sqrt(equal @ covariance @ equal)
    return _script(
        lambda w: -returns @ w,
        equal,
        [(0, 0.15)] * 40,
        _eq(lambda w: w.sum() - 1),
        _ineq(lambda w: limit - np.sqrt(w @ covariance @ w)),
        _ineq(lambda w: 0.3 - w.reshape(5, 8).sum(axis=1)),
    )


def water_filling(rng: Generator) -> Script:
    """Share a power budget among 50 channels for the greatest capacity."""
    gains = rng.exponential(1, 50)
    budget = _ineq(lambda p: 20 - p.sum())
    return _script(lambda p: -np.log2(1 + gains * p).sum(), np.zeros(50), [(0, None)] * 50, budget)


def train_run(rng: Generator) -> Script:
    """Drive a train with drag from stop to stop with least effort, in 25 Euler steps."""
    drag, distance, dt = rng.uniform(0.1, 0.4), rng.uniform(3, 4.5), 0.2

    def defects(x: Vector) -> Vector:
        position, speed, force = np.append(0, x[:25]), np.append(0, x[25:50]), x[50:]
        acceleration = force - drag * speed[:-1] ** 2
        return np.concatenate(
            (np.diff(position) - dt * speed[1:], np.diff(speed) - dt * acceleration)
        )

    return _script(
        lambda x: dt * x[50:] @ x[50:],
        np.concatenate((np.linspace(0, distance, 25), np.ones(25), np.zeros(25))),
        [(None, None)] * 25 + [(0, 1.2)] * 25 + [(-1.5, 1.5)] * 25,
        _eq(defects),
        _eq(lambda x: [x[24] - distance, x[49]]),
    )


SCRIPTS = (
    dose_response,
    enclosing_ball,
    survival,
    equilibrium,
    feed_blend,
    cantilever,
    mixture,
    savings,
    heating,
    fastest_slide,
    sector_portfolio,
    water_filling,
    train_run,
)
