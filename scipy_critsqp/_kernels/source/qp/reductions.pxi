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


def inner(home, a, b):
    """aᵀb"""
    cdef Index size = length(a)
    return dot(vector(a, size), vector(b, size), size)


def absolute_inner(home, a, b):
    """|a|ᵀb"""
    cdef Index size = length(a)
    cdef double total = 0.0
    u, v = vector(a, size), vector(b, size)
    for i in range(size):
        total += fabs(u[i]) * v[i]
    return total


def relative_magnitude(home, v, scale):
    """max |vᵢ / scaleᵢ|"""
    cdef Index size = length(v)
    cdef double largest = 0.0
    entries, s = vector(v, size), vector(scale, size)
    for i in range(size):
        largest = maximum(largest, fabs(entries[i] / s[i]))
    return largest


cdef object relative_to(new, old, const double* scale, Index size):
    a, b = vector(new, size), vector(old, size)
    change = new_vector(size)
    for i in range(size):
        data(change)[i] = (a[i] - b[i]) / scale[i]
    return change


def relative_change(home, new, old, scale):
    """(new − old) / scale"""
    return relative_to(new, old, vector(scale, length(scale)), length(scale))


def stacked(home, rows):
    """The matrix with these rows, which are vectors or tuples of numbers."""
    if type(rows) is not list or not rows:
        raise Declined
    cdef Index count = len(rows), size = len(rows[0])
    result = new_matrix(count, size)
    for i in range(count):
        row, out = (<list>rows)[i], data(result) + i * size
        if not isinstance(row, tuple):
            copy(vector(row, size), out, size)
        elif len(row) == size:
            for j in range(size):
                out[j] = (<tuple>row)[j]
        else:
            raise Declined
    return result


def scattered(home, Index size, Index seed=0):
    """2 · frac(k² · golden ratio) − 1, for k counting on from seed · size."""
    result = new_vector(size)
    for j in range(size):
        data(result)[j] = scattered_entry(seed * size + j + 1)
    return result
