# Twins: _sqp/extrapolation/.


def ratio_if_parallel(home, first, second):
    """aᵀb / aᵀa, if the sine of the angle between a and b is small."""
    cdef Index n = length(first)
    a, b = vector(first, n), vector(second, n)
    cdef double overlap = dot(a, b, n), square = dot(a, a, n) + TINY, sine = home.PARALLEL
    if overlap > sqrt((1 - sine**2) * square * dot(b, b, n)):
        return overlap / square
    return None


def doubled_multipliers(home, own, following, Index equalities):
    """2λ⁺ − λ, with those of inequalities kept from falling below zero."""
    cdef Index m = length(own)
    a, b = vector(own, m), vector(following, m)
    result = new_vector(m)
    for i in range(m):
        data(result)[i] = 2 * b[i] - a[i] if i < equalities else maximum(2 * b[i] - a[i], 0.0)
    return result
