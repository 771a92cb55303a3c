# Twins: _derivatives/sources/polynomial.py.


cdef double scaled_magnitude(const double* v, const double* scale, Index size) noexcept:
    cdef double largest = 0.0
    for j in range(size):
        largest = maximum(largest, fabs(v[j] * scale[j]))
    return largest


cdef double* move_from_origin(model, point, Index n, Scratch scratch) except NULL:
    x, origin, move = vector(point, n), vector(model.origin, n), scratch.floats(n)
    for j in range(n):
        move[j] = x[j] - origin[j]
    return move


def misfits(home, values, predicted, errors, noise):
    """Where |c − predicted| exceeds margin · (error + noise)."""
    cdef Index m = length(values)
    cdef Scratch scratch = new_scratch()
    cdef double margin = home.MISFIT
    c, model, error = vector(values, m), vector(predicted, m), vector(errors, m)
    more, refuted = spread(noise, m, scratch), new_vector(m, cnp.NPY_BOOL)
    for i in range(m):
        (<Flag*>data(refuted))[i] = not fabs(c[i] - model[i]) <= margin * (error[i] + more[i])
    return refuted


def Linear_predicted(home, model, point):
    """c₀ + J d, and rounding · (1 + the length of d in steps)."""
    cdef Index n = length(point), m = length(model.origin_values)
    cdef Scratch scratch = new_scratch()
    move, rounding = move_from_origin(model, point, n, scratch), vector(model.rounding, m)
    values, errors = vector_of(vector(model.origin_values, m), m), new_vector(m)
    add_product(matrix(model.matrix, m, n), m, n, move, data(values))
    steps = scaled_norm(move, vector(model.per_length, n), n)
    for i in range(m):
        data(errors)[i] = rounding[i] * (1 + steps)
    return values, errors


def Linear_is_accurate(home, model, values, scale):
    """Whether the rounding of the slopes is within that of central differences at this scale."""
    cdef Index n = length(scale), m = length(values)
    cdef double allowed = DBL_EPSILON / <double>home.CENTRAL_SHARE
    c, s, sizes = vector(values, m), vector(scale, n), matrix(model.sizes, m, n)
    rounding = vector(model.rounding, m)
    steps = scaled_magnitude(s, vector(model.per_length, n), n)
    for i in range(m):
        if not rounding[i] * steps - allowed * (fabs(c[i]) + dot(sizes + i * n, s, n)) <= 0:
            return False
    return True


cdef object slopes_after(model, Pattern* p, const double* move):
    """Return the compressed slopes of a quadratic model, `move` away from its origin."""
    cdef SecondDerivatives s = read_second(model.second, p.count, p.width, p.n)
    at_origin, slopes = compressed(p, model.origin_slopes), new_matrix(p.count, p.width)
    clear(data(slopes), p.count * p.width)
    for e in range(s.size):
        data(slopes)[s.colour[e] * p.width + s.row[e]] += s.value[e] * move[s.second[e]]
    for e in range(p.count * p.width):
        data(slopes)[e] += at_origin[e]
    return slopes


def Quadratic_slopes_at(home, model, point):
    """J₀ + H d"""
    cdef Pattern p = read_pattern(model.differences.pattern)
    cdef Scratch scratch = new_scratch()
    return slopes_after(model, &p, move_from_origin(model, point, p.n, scratch))


def Quadratic_predicted(home, model, point):
    """c₀ + (J₀ + J) d / 2, and the errors of its constant, linear and quadratic terms."""
    cdef Pattern p = read_pattern(model.differences.pattern)
    cdef Index m = p.width
    cdef Scratch scratch = new_scratch()
    move, before = move_from_origin(model, point, p.n, scratch), compressed(&p, model.origin_slopes)
    after, change = slopes_after(model, &p, move), scratch.zeros(m)
    for k in range(p.count):
        for i in range(m):
            change[i] += (before[k * m + i] + data(after)[k * m + i]) / 2 * by_entry(&p, move, k, i)
    constant, linear = vector(model.value_error, m), vector(model.slope_error[0], m)
    quadratic = vector(model.rounding, m)
    steps = scaled_norm(move, vector(model.per_length, p.n), p.n)
    distance = scaled_norm(move, vector(model.slope_error[1], p.n), p.n)
    values, errors = vector_of(vector(model.origin_values, m), m), new_vector(m)
    for i in range(m):
        data(values)[i] += change[i]
        data(errors)[i] = constant[i] + linear[i] * distance + quadratic[i] * steps * (1 + steps)
    return values, errors


def Quadratic_resolved_slopes(home, model, at):
    """The slopes, with zero for a row that is within 4 times its error; and those errors."""
    cdef Pattern p = read_pattern(model.differences.pattern)
    cdef Index n = p.n, m = p.width
    cdef Scratch scratch = new_scratch()
    cdef bint is_resolved
    move, scale = move_from_origin(model, at.x, n, scratch), vector(at.scale, n)
    linear, quadratic = vector(model.slope_error[0], m), vector(model.rounding, m)
    per_length = vector(model.per_length, n)
    slopes, errors = slopes_after(model, &p, move), new_vector(m)
    reach, steps = scaled_magnitude(scale, per_length, n), scaled_norm(move, per_length, n)
    own_reach = scaled_magnitude(scale, vector(model.slope_error[1], n), n)
    for i in range(m):
        error = data(errors)[i] = linear[i] * own_reach + quadratic[i] * reach * steps
        is_resolved = False
        for k in range(p.count):
            is_resolved |= fabs(data(slopes)[k * m + i]) * by_entry(&p, scale, k, i) > 4 * error
        for k in range(p.count):
            data(slopes)[k * m + i] *= is_resolved
    return slopes, errors


def Quadratic_terms(home, model, values, slopes, point):
    """|c| + |J| |x|"""
    cdef Pattern p = read_pattern(model.differences.pattern)
    return compressed_terms(&p, vector(values, p.width), compressed(&p, slopes), vector(point, p.n))


def has_drifted(home, errors, terms, noise):
    """Whether a row that has terms has more error than central differences would."""
    cdef Index m = length(terms)
    cdef double share = home.CENTRAL_SHARE, largest = -INFINITY
    error, size, more = vector(errors, m), vector(terms, m), vector(noise, m)
    for i in range(m):
        surplus = error[i] - (DBL_EPSILON * size[i] + more[i]) / share
        largest = maximum(largest, surplus * (size[i] > 0))
    return largest > 0
