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
