# Twins: in _derivatives/, structure/ and differences/steps.py.


def fits(home, values):
    """Whether the last of each column is on the line or parabola through the others."""
    cdef Index count = length(values)
    cdef Index width = columns_of(values)
    cdef double[4] t = [0.0, home.SHARES[0], home.SHARES[1], home.SHARES[2]]
    cdef double[4] change
    cdef double of_value = home.VALUE_ROUNDING, of_terms = home.TERM_ROUNDING
    cdef double unresolved = home.UNRESOLVED
    if count not in (3, 4):
        raise Declined
    c, result = data(values), new_vector(width, cnp.NPY_BOOL)
    for i in range(width):
        for k in range(count):
            change[k] = c[k * width + i] - c[i]
        slope = change[1] / t[1]
        curvature = 0.0 if count == 3 else (change[2] / t[2] - slope) / (t[2] - t[1])
        remainder = change[count - 1] - t[count - 1] * (slope + curvature * (t[3] - t[1]))
        rounding, largest = of_value * fabs(c[i]), max_abs(change, count)
        (<Flag*>data(result))[i] = (rounding <= unresolved * largest or largest == 0) and (
            fabs(remainder) <= rounding + of_terms * (fabs(slope) + fabs(curvature))
        )
    return result


cdef inline double power_below(double value) noexcept:
    cdef int exponent = 0
    if isfinite(value):
        frexp(value, &exponent)
    return ldexp(0.5, exponent)


def power_of_two(home, lengths):
    """2^⌊log₂ length⌋"""
    cdef Index n = length(lengths)
    powers = vector_of(vector(lengths, n), n)
    for j in range(n):
        data(powers)[j] = power_below(data(powers)[j])
    return powers


def line(home, region, point, scale):
    """Points at `SHARES` of the scales along a line, of which the first is on a coarse grid."""
    cdef Index n = length(point)
    cdef double fineness = home.GRID, nearest = home.SHARES[0], farthest = home.SHARES[2], share
    x, s, lengths = vector(point, n), vector(scale, n), new_vector(n)
    for j in range(n):
        data(lengths)[j] = farthest * s[j]
    outward = region.outward(point, lengths)
    first = vector_of(vector(outward, n), n)
    for j in range(n):
        move, grid = nearest / farthest * data(first)[j], power_below(fineness * s[j])
        data(first)[j] = x[j] if move == 0 else rint((x[j] + move) / grid) * grid
    clip(region, data(first), n)
    points = [first]
    for share in home.SHARES[1:]:
        points.append(following := new_vector(n))
        for j in range(n):
            data(following)[j] = x[j] + share / nearest * (data(first)[j] - x[j])
        clip(region, data(following), n)
    return points


def interact(home, differences, origin, end, first, second):
    """Whether c(x + A + B) − c(x + A) − c(x + B) + c(x) exceeds rounding, for each pair of sets."""
    cdef Pattern p = read_pattern(differences.pattern)
    cdef Index count = length(first), width = p.width
    cdef Scratch scratch = new_scratch()
    cdef double of_value = home.VALUE_ROUNDING, of_change = home.CHANGE_ROUNDING
    x, far, point = vector(origin, p.n), vector(end, p.n), scratch.floats(p.n)
    A, B = flags(first, count, p.count), flags(second, count, p.count)
    cdef Changes changes = changes_from(differences, origin)
    found, result = scratch.floats(3 * count * width), new_vector(count, cnp.NPY_BOOL)
    for row in range(3 * count):
        part, k = row // count, row % count
        for j in range(p.n):
            e = k * p.count + p.colours[j]
            moves = p.colours[j] >= 0 and (part != 1 and A[e] or part != 0 and B[e])
            point[j] = far[j] if moves else x[j]
        changes.at(point, NULL, found + row * width)
    memset(data(result), False, count)
    for e in range(count * width):
        a, b, both = found[e], found[count * width + e], found[2 * count * width + e]
        allowed = of_value * fabs(data(changes.base)[e % width]) + of_change * (fabs(a) + fabs(b))
        (<Flag*>data(result))[e // width] |= not fabs(both - a - b) <= allowed
    return result
