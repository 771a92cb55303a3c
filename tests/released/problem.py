"""The problem behind the stored results, which must never be written again by a later version.

All come from ``minimize(**PROBLEM, method=critsqp)``. Version 0.1.0 (commit 3fc95f3) pickled
success.pickle, and interrupted.pickle with ``maxiter=6``. Version 0.2.0 (commit 0e52b5b) pickled
the two that end in 0.2, the second with ``maxiter=3``. lessons.pickle and, with no `jac`,
lessons_from_values.pickle are the first whose `solver_state` has the key "lessons".
"""

import numpy as np

SOLUTION = np.array([1.0, 0.5, 0.0, 2.0, 1.0, 1.5])
STIFFNESS = np.array([1.0, 30.0, 5.0, 0.2, 100.0, 3.0])
# The multipliers are planted: 2 on the sum, 0.5 on the ball, and 1 on the bound of x[2].
MULTIPLIERS = np.array([2.0, 0.5, 0.0])
SLOPE = 2.0 - SOLUTION + np.eye(6)[2]

PROBLEM = {
    "fun": lambda x: SLOPE @ x + STIFFNESS @ np.cosh(x - SOLUTION),
    "jac": lambda x: SLOPE + STIFFNESS * np.sinh(x - SOLUTION),
    "x0": [3.0, 2.0, 2.0, 0.0, 3.0, 0.0],
    "bounds": [(0, 5)] * 6,
    "constraints": [
        {"type": "eq", "fun": lambda x: x.sum() - 6},
        {"type": "ineq", "fun": lambda x: SOLUTION @ SOLUTION - x @ x},
        {"type": "ineq", "fun": lambda x: 9 - x[0] - x[1]},
    ],
}
