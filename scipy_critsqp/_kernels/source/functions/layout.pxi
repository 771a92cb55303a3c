# Twins: _functions/layout.py.


def Layout_constraints(home, layout, values):
    """sign · (values[source] − limit)"""
    cdef Index m = length(layout.source), total = length(values)
    source, c = indices(layout.source, m, total), vector(values, total)
    sign, limit = vector(layout.sign, m), vector(layout.limit, m)
    result = new_vector(m)
    for i in range(m):
        data(result)[i] = (c[source[i]] - limit[i]) * sign[i]
    return result


cdef object laid_out(layout, const double* J, Index total, Index n):
    cdef Index m = length(layout.source)
    source, sign = indices(layout.source, m, total), vector(layout.sign, m)
    result = new_matrix(m, n)
    out = data(result)
    for i in range(m):
        for j in range(n):
            out[i * n + j] = J[source[i] * n + j] * sign[i]
    return result


cdef int sum_weights(layout, multipliers, Index total, double* out) except -1:
    cdef Index m = length(layout.source)
    source, sign = indices(layout.source, m, total), vector(layout.sign, m)
    given = vector(multipliers, m)
    clear(out, total)
    for i in range(m):
        out[source[i]] += given[i] * sign[i]
    return 0


def Layout_weights(home, layout, multipliers):
    """The sum of sign · λ over the rows of each of the user's values."""
    weights = new_vector(layout.starts[len(layout.starts) - 1])
    sum_weights(layout, multipliers, length(weights), data(weights))
    return weights
