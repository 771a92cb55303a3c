# Twins: in _scipy/, arguments.py, constraints.py and result.py.
# Input that is unusual or wrong is declined, so the twins give every error message.


cdef double limit_of(value, double missing) except? -1:
    if value is None:
        return missing
    if not (isinstance(value, float) or type(value) is int and -(2**53) < value < 2**53):
        raise Declined
    return value


cdef int read_limit(given, double missing, Index size, double* out) except -1:
    """Fill `out` from a number, None, or a vector of floats with one entry or `size`."""
    cdef double value
    if not cnp.PyArray_CheckExact(given):
        value = limit_of(given, missing)
    elif length(given) == 1:
        value = vector(given, 1)[0]
    else:
        copy(vector(given, size), out, size)
        return 0
    for i in range(size):
        out[i] = value
    return 0


cdef int check_order(const double* lower, const double* upper, Index size) except -1:
    for i in range(size):
        if not upper[i] - lower[i] >= 0:
            raise Declined
    return 0


def read_bounds(home, bounds, Index size):
    """The vectors of lower and upper bounds."""
    lower, upper = new_vector(size), new_vector(size)
    if bounds is None or type(bounds) is home.Bounds:
        read_limit(bounds and bounds.lb, -INFINITY, size, data(lower))
        read_limit(bounds and bounds.ub, INFINITY, size, data(upper))
    elif type(bounds) in (list, tuple) and len(bounds) == size:
        for j in range(size):
            pair = bounds[j]
            if type(pair) not in (list, tuple) or len(pair) != 2:
                raise Declined
            data(lower)[j] = limit_of(pair[0], -INFINITY)
            data(upper)[j] = limit_of(pair[1], INFINITY)
    else:
        raise Declined
    check_order(data(lower), data(upper), size)
    return lower, upper


def lay_out(home, constraints, sizes):
    """The equalities; each constraint's lower and upper rows; those of the mixed constraints."""
    cdef Scratch scratch = new_scratch()
    cdef Index total = 0, count = 0, equalities = 0, first, end, k = 0
    cdef list starts = [0]
    for size in sizes:
        total += <Index>size
        starts.append(total)
    lower, upper = scratch.floats(total), scratch.floats(total)
    is_mixed = scratch.zeros(len(sizes))
    for number in range(len(sizes)):
        constraint, first, end = constraints[number], starts[number], starts[number + 1]
        if constraint.given.is_kept or constraint.given.scheme.sparsity is not None:
            raise Declined
        keep = constraint.keep_feasible
        if keep is not False and length(keep) != end - first:
            raise Declined
        read_limit(constraint.lower, -INFINITY, end - first, lower + first)
        read_limit(constraint.upper, INFINITY, end - first, upper + first)
        for i in range(first, end):
            if lower[i] == upper[i]:
                equalities, is_mixed[number] = equalities + 1, True
            else:
                count += isfinite(lower[i]) + isfinite(upper[i])
    check_order(lower, upper, total)

    count += equalities
    source, sign, limit = new_vector(count, cnp.NPY_INTP), new_vector(count), new_vector(count)
    for i in range(total):
        if lower[i] == upper[i]:
            index_data(source)[k], data(sign)[k], data(limit)[k], k = i, -1.0, lower[i], k + 1
    for mixed in range(2):
        for number in range(len(starts) - 1):
            for side in range(2 if is_mixed[number] == mixed else 0):
                limits, direction = upper if side else lower, 1.0 if side else -1.0
                for i in range(<Index>starts[number], <Index>starts[number + 1]):
                    if lower[i] < upper[i] and isfinite(limits[i]):
                        index_data(source)[k], data(sign)[k] = i, direction
                        data(limit)[k], k = limits[i], k + 1
    kept = new_vector(0, cnp.NPY_INTP)
    return record(home.Layout, (source, sign, limit, equalities, kept, starts))


def with_bounds(home, gradient, point, scale, problem):
    """The multipliers of the bounds that ∇L presses on, and ∇L with them."""
    cdef Index n = length(point)
    cdef double near = home.AT_BOUND
    g, x, size = vector(gradient, n), vector(point, n), vector(scale, n)
    lower, upper = vector(problem.lower, n), vector(problem.upper, n)
    on_bounds, left = new_vector(n), new_vector(n)
    for j in range(n):
        room = x[j] - lower[j] if g[j] > 0 else upper[j] - x[j]
        data(on_bounds)[j] = -g[j] if room <= near * size[j] else 0.0
        data(left)[j] = g[j] + data(on_bounds)[j]
    return on_bounds, left
