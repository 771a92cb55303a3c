# Twins: _derivatives/knowledge/.


def Scales_call(home, scales, point):
    """min(max(|x|, typical), max(|x − centre|, span)) · √(distance from a singularity)"""
    cdef Index n = length(point)
    x, typical = vector(point, n), vector(scales.typical, n)
    result = new_vector(n)
    scale = data(result)
    for j in range(n):
        scale[j] = maximum(fabs(x[j]), typical[j])
    if scales.span is not None and scales.centre is not None:
        centre, span = vector(scales.centre, n), vector(scales.span, n)
        for j in range(n):
            scale[j] = minimum(scale[j], maximum(fabs(x[j] - centre[j]), span[j]))
    if scales.singular_at is not None:
        edge, least = vector(scales.singular_at, n), <double>home.LEAST_SHARE
        for j in range(n):
            scale[j] *= minimum(maximum(sqrt(fabs(x[j] - edge[j]) / scale[j]), least), 1.0)
    return result


def ErrorModel_at(home, model, iterate, double slope, row_norms, double offset):
    """Rounding in proportion to the terms, plus noise; for differences, over their steps."""
    cdef Index m = length(row_norms), n
    cdef double rounding = model.objective_rounding, truncation = model.truncation
    cdef double objective = rounding * (fabs(iterate.fun) + slope) + <double>model.objective_noise
    cdef double coarseness = offset / <double>home.ROUNDING
    norms, own, noise = vector(row_norms, m), vector(model.rounding, m), vector(model.noise, m)
    share, row_noise = vector(model.row_share, m), vector(model.row_noise, m)
    constraints, rows = new_vector(m), new_vector(m)
    for i in range(m):
        data(constraints)[i] = own[i] * norms[i] + noise[i]
        data(rows)[i] = share[i] * norms[i] + row_noise[i]
    if model.per_step is not None:
        per_step, c = vector(model.per_step, m), vector(iterate.constraints, m)
        for i in range(m):
            data(rows)[i] += per_step[i] * (data(constraints)[i] + own[i] * fabs(c[i]))
    cdef object gradient = rounding * slope + <double>model.gradient_noise
    if model.per_gradient_step is not None:
        n = length(model.per_gradient_step)
        gradient = vector_of(vector(model.per_gradient_step, n), n)
        for j in range(n):
            data(gradient)[j] *= objective
    if coarseness > 1:
        objective += coarseness * rounding * slope
        for i in range(m):
            data(constraints)[i] += coarseness * own[i] * norms[i]
        truncation = max(truncation, coarseness * rounding)
    return record(home.Errors, (objective, constraints, gradient, rows, truncation))


def typical_sizes(home, start, lower, upper):
    """min(max(|x| / large start, 1), width), where the width of a fixed variable is infinite."""
    cdef Index n = length(start)
    cdef double large = home.LARGE_START
    x, low, high = vector(start, n), vector(lower, n), vector(upper, n)
    typical, width = new_vector(n), new_vector(n)
    for j in range(n):
        data(width)[j] = (high[j] - low[j]) or INFINITY
        data(typical)[j] = minimum(maximum(fabs(x[j]) / large, 1.0), data(width)[j])
    return typical, width


def Scales_following(home, scales, point, least=0.0):
    """min(max(typical · growth, least), ceiling), for the largest growth |x| / typical."""
    cdef Index n = length(point)
    cdef Scratch scratch = new_scratch()
    cdef double growth = -INFINITY
    x, before, ceiling = vector(point, n), vector(scales.typical, n), vector(scales.ceiling, n)
    floor, typical = spread(least, n, scratch), new_vector(n)
    for j in range(n):
        growth = maximum(growth, fabs(x[j]) / before[j] * (before[j] < ceiling[j]))
    for j in range(n):
        data(typical)[j] = minimum(fmax(before[j] * max(growth, 1.0), floor[j]), ceiling[j])
    return record(type(scales), (typical,) + scales[1:])


cdef double term_size(double value, const double* row, const double* x, Index n) noexcept:
    cdef double total = 0.0
    for j in range(n):
        total += fabs(row[j] * x[j])
    return fabs(value) + total


def term_sizes(home, values, jacobian, point):
    """|c| + |J| |x|"""
    cdef Index n = length(point), m = length(values)
    c, J, x = vector(values, m), matrix(jacobian, m, n), vector(point, n)
    terms = new_vector(m)
    for i in range(m):
        data(terms)[i] = term_size(c[i], J + i * n, x, n)
    return terms


def telling_moves(home, point, values, jacobian):
    """The geometric mean of (|cᵢ| + |Jᵢ| |x|) / |Jᵢⱼ| over the entries of each column."""
    cdef Index n = length(point), m = length(values)
    cdef Scratch scratch = new_scratch()
    c, J, x = vector(values, m), matrix(jacobian, m, n), vector(point, n)
    count, total, moves = scratch.zeros(n), scratch.zeros(n), new_vector(n)
    for i in range(m):
        terms = term_size(c[i], J + i * n, x, n)
        for j in range(n):
            rate = fabs(J[i * n + j]) * (1 / terms if terms > 0 else 0.0)
            if rate != 0:
                count[j], total[j] = count[j] + (rate > 0), total[j] + log(rate)
    for j in range(n):
        if count[j]:
            data(moves)[j] = exp(-total[j] / count[j])
        else:
            data(moves)[j] = fabs(x[j]) if fabs(x[j]) > 0 else INFINITY
    return moves


def inactive_values(home, layout, values, before, jacobian, move, scale):
    """The values whose every row is an inequality, with more slack than a few such moves use."""
    cdef Index n = length(move), total = length(values), m = length(layout.source)
    cdef Index equalities = layout.equalities
    cdef Scratch scratch = new_scratch()
    cdef double steps = home.STEPS_AWAY, least = home.LEAST_DISTANCE
    c, earlier, J = vector(values, total), vector(before, total), matrix(jacobian, total, n)
    d, s, reach = vector(move, n), vector(scale, n), scratch.floats(n)
    source, sign = indices(layout.source, m, total - 1), vector(layout.sign, m)
    limit, result = vector(layout.limit, m), new_vector(total, cnp.NPY_BOOL)
    is_inactive = <Flag*>data(result)
    for j in range(n):
        reach[j] = steps * fabs(d[j]) + least * s[j]
    for i in range(total):
        is_inactive[i] = i > 0
    for k in range(m):
        i = source[k] + 1
        change = 0.0
        for j in range(n):
            change += fabs(J[i * n + j]) * reach[j]
        change = maximum(change, steps * fabs(c[i] - earlier[i]))
        if k < equalities or not (limit[k] - c[i]) * sign[k] > change:
            is_inactive[i] = False
    return result
