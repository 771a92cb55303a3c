# Twins: _sqp/extrapolation/.


def ratio_if_parallel(home, first, second):
    """aᵀb / aᵀa, if the sine of the angle between a and b is small."""
    cdef Index n = length(first)
    a, b = vector(first, n), vector(second, n)
    cdef double overlap = dot(a, b, n), square = dot(a, a, n) + TINY, sine = home.PARALLEL
    if overlap > sqrt((1 - sine**2) * square * dot(b, b, n)):
        return overlap / square
    return None
