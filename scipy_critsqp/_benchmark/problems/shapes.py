"""Problems that grow in one direction, as keywords for `minimize` with gradients and dense rows."""

from typing import Any, TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import Bounds, LinearConstraint

from .problem import Vector, named_generator

Keywords: TypeAlias = dict[str, Any]

# The filter passes frequencies up to the first and stops those from the second, in units of π.
TAPS, PASS_EDGE, STOP_EDGE = 12, 0.3, 0.45
# The blur's width in channels, and the weight of the ridge that makes its inverse well posed.
BLUR, RIDGE = 3.0, 1e-2
QUESTIONS = 8


def filter_design(rows: int, ripple: float = 0.025) -> Keywords:
    """A low-pass filter of least energy, which is within `ripple` of the ideal one on a grid."""
    half = rows // 4
    grid = np.append(np.linspace(0, PASS_EDGE, half), np.linspace(STOP_EDGE, 1, half))
    response, ideal = np.cos(np.pi * np.outer(grid, range(TAPS))), np.repeat([1.0, 0.0], half)
    return {
        "fun": lambda taps: (taps @ taps, 2 * taps),
        "x0": np.zeros(TAPS),
        "jac": True,
        "constraints": LinearConstraint(response, ideal - ripple, ideal + ripple),
    }


def impossible_filter(rows: int) -> Keywords:
    """The same with less ripple than so few taps allow."""
    return filter_design(rows, ripple=0.002)


def spectrum(variables: int) -> Keywords:
    """Nonnegative lines from a blurred and noisy spectrum."""
    generator = named_generator("spectrum")
    lines = generator.exponential(size=variables) * (generator.random(variables) < 0.05)
    seen = gaussian_filter1d(lines, BLUR, mode="wrap") + generator.normal(0, 0.01, variables)

    def misfit(x: Vector) -> tuple[float, Vector]:
        residual = gaussian_filter1d(x, BLUR, mode="wrap") - seen
        gradient = gaussian_filter1d(residual, BLUR, mode="wrap") + RIDGE * x
        return float(residual @ residual + RIDGE * x.dot(x)) / 2, gradient

    return {"fun": misfit, "x0": np.zeros(variables), "jac": True, "bounds": Bounds(0, np.inf)}


def survey_weights(variables: int) -> Keywords:
    """Trimmed weights of the most entropy, with which the answers reach their known totals."""
    generator = named_generator("survey")
    answers = 1.0 * (generator.random((QUESTIONS, variables)) < 0.4)
    totals = answers @ np.clip(np.exp(generator.normal(0, 0.5, QUESTIONS) @ answers), 0.6, 1.9)
    return {
        "fun": lambda w: (w @ (np.log(w) - 1), np.log(w)),
        "x0": np.ones(variables),
        "jac": True,
        "bounds": Bounds(0.5, 2.0),
        "constraints": LinearConstraint(answers, totals, totals),
    }
