# Twins: _qp/arrays.py.


def magnitude(home, v):
    """‖v‖∞"""
    cdef Index size = length(v)
    return max_abs(vector(v, size), size)


def highest(home, v):
    """max vᵢ"""
    cdef Index size = length(v)
    cdef double* entries = vector(v, size)
    cdef double found = -INFINITY
    for i in range(size):
        found = maximum(found, entries[i])
    return found


def lowest(home, v):
    """min vᵢ"""
    cdef Index size = length(v)
    cdef double* entries = vector(v, size)
    cdef double found = INFINITY
    for i in range(size):
        found = minimum(found, entries[i])
    return found


def all_finite(home, array):
    """Whether Σ|aᵢ| is finite."""
    cdef Index size = cnp.PyArray_SIZE(checked(array, cnp.NPY_DOUBLE, 0))
    return <bint>isfinite(sum_abs(data(array), size))
