"""Compiled versions of the array functions that every iteration calls.

On a small problem NumPy's cost is per call, not per entry, so one compiled function that does the
work of thirty calls is many times faster. Each kernel translates a NumPy function elsewhere in the
package, its *twin*, which is marked ``@kernel`` and defines what it computes. The twin runs where
the kernels were not built, and on input that a kernel declines, such as a sparse matrix.
"""

from .choice import kernel

__all__ = ["kernel"]
