# Twins: _functions/region.py.


cdef int clip(region, double* x, Index n) except -1:
    if region.is_bounded:
        lower, upper = vector(region.lower, n), vector(region.upper, n)
        for j in range(n):
            x[j] = minimum(maximum(x[j], lower[j]), upper[j])
    return 0


def Region_clipped(home, region, points):
    """min(max(x, lower), upper)"""
    if not region.is_bounded:
        return points
    cdef Index n = length(region.lower)
    if not (length(points) and cnp.PyArray_DIM(points, cnp.PyArray_NDIM(points) - 1) == n):
        raise Declined
    result = checked(cnp.PyArray_NewCopy(points, cnp.NPY_CORDER), cnp.NPY_DOUBLE, 0)
    for k in range(cnp.PyArray_SIZE(result) // n):
        clip(region, data(result) + k * n, n)
    return result


cdef inline double inset(double x, double lower, double upper, double margin) noexcept:
    margin = minimum(margin, (upper - lower) / 2)
    return minimum(maximum(x, lower + margin), upper - margin)


def Region_outward(home, region, point, lengths):
    """About `lengths`, away from zero unless the bounds leave twice the room on the other side."""
    cdef Index n = length(point)
    cdef Scratch scratch = new_scratch()
    cdef bint is_bounded = region.is_bounded
    x, sizes, result = vector(point, n), vector(lengths, n), new_vector(n)
    move, ahead, behind = data(result), scratch.floats(n), scratch.floats(n)
    for j in range(n):
        move[j] = -sizes[j] if x[j] < 0 else sizes[j]
        ahead[j], behind[j] = x[j] + move[j], x[j] - move[j]
    clip(region, ahead, n)
    clip(region, behind, n)
    for j in range(n):
        if is_bounded:
            is_roomy = fabs(ahead[j] - x[j]) >= fabs(behind[j] - x[j]) / 2
            move[j] = (ahead[j] if is_roomy else behind[j]) - x[j]
        move[j] *= 0.7 + scattered_entry(j + 1) / 4
    return result


def Region_inward(home, region, point, lengths, Index seed=0):
    """±(½ to 1) · lengths, turned round at a bound, and kept a little way inside the bounds."""
    if region.has_rows:
        raise Declined
    cdef Index n = length(point)
    cdef double share = sqrt(home.SAFE_MARGIN)
    x, sizes = vector(point, n), vector(lengths, n)
    lower, upper = vector(region.lower, n), vector(region.upper, n)
    result = new_vector(n)
    move = data(result)
    for j in range(n):
        number = scattered_entry(seed * n + j + 1)
        move[j] = sizes[j] * (number + sign_of(number)) / 2
    for j in range(n if region.is_bounded else 0):
        if x[j] + move[j] < lower[j] or x[j] + move[j] > upper[j]:
            move[j] = -move[j]
        move[j] = inset(x[j] + move[j], lower[j], upper[j], sizes[j] * share) - x[j]
    return result
