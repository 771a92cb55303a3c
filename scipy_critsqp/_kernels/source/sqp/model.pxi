# Twins: in _sqp/step/, model.py, penalty.py and direction.py.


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
    return record(home.Derivatives, (gradient, rows, lengths))


def constraint_scale(home, lengths, previous, double decay):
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


def scaled_program(home, problem, iterate, scale, derivatives, hessian, errors, row_scale):
    """The program with Hessian S H S and rows of unit length, and what each row was divided by."""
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


def next_weights(home, model, solution, previous):
    """max(wᵢ, √(wᵢ · previousᵢ)) for wᵢ = margin · |λᵢ| + share · objective scale / scaleᵢ"""
    cdef Index m = length(model.row_norms)
    cdef Scratch scratch = new_scratch()
    cdef double margin = home.WEIGHT_FACTOR, weight
    cdef double floor = <double>home.LEAST_SHARE * <double>(model.objective_scale or 1.0)
    multipliers, norms = vector(solution.multipliers, m), vector(model.row_norms, m)
    scales, before = vector(model.constraint_scale, m), spread(previous, m, scratch)
    weights = new_vector(m)
    for i in range(m):
        weight = margin * fabs(multipliers[i]) / norms[i] + floor / scales[i]
        data(weights)[i] = maximum(weight, sqrt(weight) * sqrt(before[i]))
    return weights


def without_region(home, working_set, program, double radius):
    """The working set, less the sides whose true bound is beyond the radius."""
    cdef Index n = length(working_set.sides)
    lower, upper = vector(program.lower, n), vector(program.upper, n)
    sides = vector_of(vector(working_set.sides, n), n)
    for j in range(n):
        data(sides)[j] *= (-lower[j] if data(sides)[j] < 0 else upper[j]) <= radius
    return record(home.WorkingSet, (working_set.rows, sides))
