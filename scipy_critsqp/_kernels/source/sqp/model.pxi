# Twins: in _sqp/step/, model.py and penalty.py.


def scaled_derivatives(home, iterate, scale):
    """∇f S, J S and the norms of the rows of J S, for S = diag(scale)."""
    cdef Index n = length(scale), m = length(iterate.constraints)
    s, g, J = vector(scale, n), vector(iterate.gradient, n), matrix(iterate.jacobian, m, n)
    gradient, rows, lengths = new_vector(n), new_matrix(m, n), new_vector(m)
    for j in range(n):
        data(gradient)[j] = g[j] * s[j]
    for i in range(m):
        row = data(rows) + i * n
        for j in range(n):
            row[j] = J[i * n + j] * s[j]
        data(lengths)[i] = sqrt(dot(row, row, n))
    return record(home.Derivatives, (scale, gradient, max_abs(data(gradient), n), rows, lengths))


cdef object constraint_scale(home, lengths, previous, double decay):
    """max(‖∇cᵢ‖, decay · its previous scale), or 1 where that is zero."""
    cdef Index m = length(lengths)
    cdef double zero = home.ZERO_GRADIENT
    result = vector_of(vector(lengths, m), m)
    scale = data(result)
    if previous is not None:
        old, norms = vector(previous.constraint_scale, m), vector(previous.row_norms, m)
        for i in range(m):
            scale[i] = maximum(scale[i], (1.0 if norms[i] < zero * old[i] else decay) * old[i])
    for i in range(m):
        scale[i] = scale[i] or 1.0
    return result


cdef tuple scaled_program(home, problem, iterate, derivatives, hessian, errors, row_scale):
    """The program with Hessian S H S and rows of unit length, and what each row was divided by."""
    scale = derivatives.scale
    cdef Index n = length(scale), m = length(row_scale)
    cdef double rounding, inverse, error, most = home.MOST_ROW_ERROR
    cdef double farthest = home.FARTHEST_ZERO, row_rounding = home.ROW_ROUNDING
    s, c, sizes = vector(scale, n), vector(iterate.constraints, m), vector(row_scale, m)
    J, lengths = matrix(derivatives.rows, m, n), vector(derivatives.lengths, m)
    c_error, J_error = vector(errors.constraints, m), vector(errors.rows, m)
    scaled_hessian = new_matrix(n, n)
    H = data(scaled_hessian)
    if hessian is None:
        clear(H, n * n)
    else:
        given = matrix(hessian, n, n)
        for i in range(n):
            for j in range(n):
                H[i * n + j] = given[i * n + j] * s[j] * s[i]

    norms, rows, values = new_vector(m), new_matrix(m, n), new_vector(m)
    value_error, row_error = new_vector(m), new_vector(m)
    for i in range(m):
        rounding = row_rounding * sizes[i]
        data(norms)[i] = maximum(lengths[i], fabs(c[i]) / farthest + (c_error[i] + rounding))
        inverse, error = 1 / data(norms)[i], J_error[i] + rounding
        data(values)[i], data(value_error)[i] = c[i] * inverse, c_error[i] * inverse
        data(row_error)[i] = error * inverse
    cdef bint is_noisy = max_abs(data(row_error), m) > most
    for i in range(m):
        inverse = 1 / data(norms)[i]
        if is_noisy:
            error = J_error[i] + row_rounding * sizes[i]
            inverse *= lengths[i] > error
            data(row_error)[i] = minimum(data(row_error)[i], most) * (lengths[i] > error)
        for j in range(n):
            data(rows)[i * n + j] = J[i * n + j] * inverse

    lower, upper = problem.lower, problem.upper
    if problem.is_bounded:
        lower = relative_to(lower, iterate.x, s, n)
        upper = relative_to(upper, iterate.x, s, n)
    fields = scaled_hessian, derivatives.gradient, rows, values, problem.equalities, lower, upper
    return record(home.Program, fields + (value_error, row_error, None, None)), norms


def scaled_model(home, problem, iterate, previous, hessian, is_true, derivatives, errors):
    """The program, with the functions' scales decayed over the distance from the last model."""
    cdef Index n = length(derivatives.scale)
    cdef double decay = 1.0, nearby, slope = derivatives.gradient_norm
    if previous is not None:
        move = relative_to(iterate.x, previous.x, vector(derivatives.scale, n), n)
        decay = (1 + max_abs(data(move), n)) ** -<double>home.DECAY_DEGREE
    sizes = constraint_scale(home, derivatives.lengths, previous, decay)
    program, norms = scaled_program(home, problem, iterate, derivatives, hessian, errors, sizes)
    if previous is not None:
        nearby = decay * <double>previous.objective_scale
    else:
        nearby = <double>home.APPROACH * max_abs(data(program.hessian), n * n)
        nearby = min(nearby, max(fabs(iterate.fun), 1.0))
    fields = program, iterate.x, derivatives.scale, norms, slope, max(slope, nearby)
    return record(home.Model, fields + (sizes, errors, is_true))


def Model_multiplier_ratio(home, model, multipliers):
    """max |λᵢ · scaleᵢ / normᵢ| / max(objective scale, ‖∇f‖₁)"""
    gradient = model.program.gradient
    cdef Index n = length(gradient), m = length(multipliers)
    cdef double largest = 0.0
    cdef double force = max(<double>model.objective_scale, sum_abs(vector(gradient, n), n))
    weights, scales = vector(multipliers, m), vector(model.constraint_scale, m)
    norms = vector(model.row_norms, m)
    for i in range(m):
        largest = maximum(largest, fabs(weights[i] * (scales[i] / norms[i])))
    return largest / force if force else 0.0


def merit_for(home, iterate, model, solution, previous, least, bint insist):
    """The weights max(wᵢ, √(wᵢ · previousᵢ), leastᵢ), raised until the step descends, and Δ."""
    cdef Index m = length(model.row_norms), n = length(solution.step)
    cdef Scratch scratch = new_scratch()
    cdef double margin = home.WEIGHT_FACTOR, share = home.DESCENT_SHARE, weight
    cdef double floor = <double>home.LEAST_SHARE * <double>(model.objective_scale or 1.0)
    multipliers, norms = vector(solution.multipliers, m), vector(model.row_norms, m)
    scales, before = vector(model.constraint_scale, m), spread(previous, m, scratch)
    lowest, weights = spread(0.0 if least is None else least, m, scratch), new_vector(m)
    for i in range(m):
        weight = margin * fabs(multipliers[i]) / norms[i] + floor / scales[i]
        data(weights)[i] = maximum(maximum(weight, sqrt(weight) * sqrt(before[i])), lowest[i])
    cdef double rise = dot(vector(model.program.gradient, n), vector(solution.step, n), n)
    cdef double penalty = dot(data(weights), vector(iterate.excess, m), m)
    cdef double noise = model.errors.objective
    if rise > <double>home.MOST_RAISE * penalty + noise and not insist:
        return None
    if penalty and rise > share * penalty + noise:
        for i in range(m):
            data(weights)[i] *= rise / (share * penalty)
        penalty = rise / share
    return record(home.Merit, (weights, False)), rise - penalty
