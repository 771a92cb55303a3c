"""The symmetric eigenproblem, without the overhead of `scipy.linalg.eigh`."""

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dsyevd

from ..arrays import Array


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Return the ascending eigenvalues and the eigenvectors, which are NaN if an entry is."""
    values, vectors, failed = dsyevd(matrix)
    if not failed:
        return values, vectors
    if not np.isfinite(matrix).all():
        return values * np.nan, vectors * np.nan
    # Divide and conquer can fail to converge, and then leaves numbers that mean nothing.
    return eigh(matrix, lower=False, driver="ev")
