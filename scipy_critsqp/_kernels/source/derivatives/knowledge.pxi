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
    cdef double coarseness = offset / <double>home.ROUNDING_UNITS
    norms, own, noise = vector(row_norms, m), vector(model.rounding, m), vector(model.noise, m)
    share, row_noise = vector(model.row_share, m), vector(model.row_noise, m)
    weights, excess = vector(iterate.multipliers, m), vector(iterate.excess, m)
    row_truncation = vector(model.row_truncation, m)
    constraints, rows = new_vector(m), new_vector(m)
    for i in range(m):
        if weights[i] != 0 or excess[i] > 0:
            truncation = max(truncation, row_truncation[i])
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
    typical = new_vector(n)
    for j in range(n):
        width = high[j] - low[j] if low[j] < high[j] else INFINITY
        data(typical)[j] = minimum(maximum(fabs(x[j]) / large, 1.0), width)
    return typical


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


def ErrorModel_of(home, kind, sources, at, layout, measured):
    """Each source's rounding, reciprocal step and truncation error, by the solver's rows."""
    cdef Index total = length(at.noise), m = length(layout.source)
    cdef Scratch scratch = new_scratch()
    cdef double precision, shortest, error, factorisation = home.FACTORISATION
    rounding, per_step = scratch.zeros(total), scratch.zeros(total)
    truncation = scratch.zeros(total)
    noise, of_slopes = vector(at.noise, total), vector(measured.slopes, total)
    source, limit = indices(layout.source, m, total - 1), vector(layout.limit, m)
    per_gradient_step = None
    for supplier in sources:
        steps, shortest, error = supplier.steps(at), 0.0, 0.0
        precision = <double>home.ROUNDING_UNITS * <double>supplier.functions[0].precision
        if steps is not None:
            n = length(steps.shares)
            shares = vector(steps.shares, n)
            for j in range(n):
                shortest = maximum(shortest, fabs(1 / shares[j]))
            error = steps.truncation
            if supplier is sources[0]:
                per_gradient_step = new_vector(n)
                for j in range(n):
                    data(per_gradient_step)[j] = 0.5 / shares[j]
        rows = indices(supplier.rows, length(supplier.rows), total)
        for k in range(length(supplier.rows)):
            rounding[rows[k]], per_step[rows[k]], truncation[rows[k]] = precision, shortest, error

    own, floor, steepness = new_vector(m), new_vector(m), new_vector(m)
    share, row_noise, row_truncation = new_vector(m), new_vector(m), new_vector(m)
    for k in range(m):
        i = source[k] + 1
        data(own)[k], data(floor)[k] = rounding[i], rounding[i] * fabs(limit[k]) + noise[i]
        data(share)[k] = maximum(rounding[i], factorisation) + truncation[i]
        data(row_truncation)[k] = truncation[i]
        data(steepness)[k], data(row_noise)[k] = per_step[i], of_slopes[i]
    objective = rounding[0], noise[0], per_gradient_step, of_slopes[0]
    by_row = own, floor, steepness if max_abs(per_step, total) else None, share, row_noise
    return record(kind, objective + by_row + (max(truncation[0], rounding[0]), row_truncation))


def Forces_at(home, kind, iterate, region, scale, last, stale):
    """A variable is held if the force into its bound exceeds what its slope may have drifted."""
    cdef Index n = length(scale)
    cdef Scratch scratch = new_scratch()
    cdef double step = 0.0, firmness = home.FIRMNESS, expected = home.EXPECTED
    drift, held = new_vector(n), new_vector(n, cnp.NPY_BOOL)
    is_held = <Flag*>data(held)
    clear(data(drift), n)
    memset(is_held, False, n)
    if last is None:
        return record(kind, (iterate, drift, held))
    x, s, force = vector(iterate.x, n), vector(scale, n), scratch.floats(n)
    lower, upper, before = vector(region.lower, n), vector(region.upper, n), vector(last.drift, n)
    add_lagrangian_gradient(iterate, iterate.multipliers, n, force)
    for j in range(n):
        force[j] *= s[j]
    cdef bint is_new = last.iterate is not iterate
    if is_new:
        g, earlier = vector(iterate.gradient, n), vector(last.iterate.gradient, n)
        for j in range(n):
            step = maximum(step, fabs((g[j] - earlier[j]) * s[j] * (before[j] == 0)))
    if stale is not None:
        is_stale = <Flag*>typed_vector(stale, cnp.NPY_BOOL, n)
        for j in range(n):
            data(drift)[j] = (before[j] + step) * is_stale[j]
    was_held = <Flag*>typed_vector(last.held, cnp.NPY_BOOL, n)
    for j in range(n):
        pressing = force[j] if x[j] == lower[j] else -force[j] if x[j] == upper[j] else 0.0
        if is_new:
            is_held[j] = pressing > firmness * (data(drift)[j] + expected * step)
        else:
            is_held[j] = was_held[j] and pressing > 0
    return record(kind, (iterate, drift, held))
