# Twins: _sqp/stopping/ and _sqp/step/tolerances.py.


cdef double* lagrangian_gradient(Program* q, multipliers, Scratch scratch) except NULL:
    """Return g + Aᵀλ."""
    gradient = scratch.floats(q.n)
    copy(q.g, gradient, q.n)
    add_transposed_product(q.A, q.m, q.n, vector(multipliers, q.m), gradient)
    return gradient


cdef inline double room_of(Program* q, Index j, double gradient) noexcept:
    return minimum(-q.lower[j] if gradient > 0 else q.upper[j], 1.0)


def residual(home, model, multipliers, tolerances, errors=0.0):
    """max( min(bⱼ, 1) · (|∇Lⱼ| − errorⱼ),  min(sᵢ, 1) · μᵢ )"""
    cdef Program q = read_program(model.program)
    cdef Scratch scratch = new_scratch()
    cdef double stationarity = -INFINITY, complementarity = -INFINITY, slack
    cdef double allowed = tolerances.violation
    gradient, error = lagrangian_gradient(&q, multipliers, scratch), spread(errors, q.n, scratch)
    scales, norms = vector(model.constraint_scale, q.m), vector(model.row_norms, q.m)
    for j in range(q.n):
        stationarity = maximum(
            stationarity, room_of(&q, j, gradient[j]) * (fabs(gradient[j]) - error[j])
        )
    for i in range(q.equalities, q.m):
        slack = -q.c[i] - q.value_error[i] - allowed * minimum(scales[i], 1.0) / norms[i]
        complementarity = maximum(complementarity, data(multipliers)[i] * minimum(slack, 1.0))
    return max(stationarity, complementarity)


def gradient_errors(home, model, multipliers, double most):
    """min(h · Σₖ|Hⱼₖ| + Σᵢ|λᵢ| · row errorᵢ, most) + the error of ∇fⱼ"""
    cdef Program q = read_program(model.program)
    cdef Scratch scratch = new_scratch()
    cdef double truncation = model.errors.truncation, of_rows = 0.0
    own, weights = spread(model.errors.gradient, q.n, scratch), vector(multipliers, q.m)
    for i in range(q.m):
        of_rows += fabs(weights[i]) * q.row_error[i]
    errors = new_vector(q.n)
    for j in range(q.n):
        data(errors)[j] = minimum(truncation * sum_abs(q.H + j * q.n, q.n) + of_rows, most) + own[j]
    return errors


def is_within(home, excess, scales, double tolerance, errors):
    """Whether each vᵢ ≤ max(tolerance · min(scaleᵢ, 1), errorᵢ)."""
    cdef Index m = length(excess)
    cdef Scratch scratch = new_scratch()
    v, scale, error = vector(excess, m), vector(scales, m), spread(errors, m, scratch)
    for i in range(m):
        if not v[i] - maximum(tolerance * minimum(scale[i], 1.0), error[i]) <= 0:
            return False
    return True


def strongly_active(home, program, multipliers, double threshold):
    """The equalities, and the active rows and bounds whose multipliers exceed the threshold."""
    cdef Program q = read_program(program)
    cdef Scratch scratch = new_scratch()
    cdef WorkingSet w = empty_working_set(&q, scratch)
    cdef double near = home.NEGLIGIBLE
    gradient = lagrangian_gradient(&q, multipliers, scratch)
    for i in range(q.m):
        w.holds[i] = i < q.equalities or (data(multipliers)[i] > threshold and q.c[i] >= -near)
    for j in range(q.n):
        if q.lower[j] == q.upper[j] or (q.lower[j] >= -near and gradient[j] > threshold):
            w.sides[j] = -1.0
        elif q.upper[j] <= near and gradient[j] < -threshold:
            w.sides[j] = 1.0
    return new_working_set(home, &q, w)


def relative_step(home, primal, point, scale):
    """max |dⱼ| / max(|xⱼ|, min(scaleⱼ, 1))"""
    cdef Index n = length(point)
    cdef double largest = 0.0
    d, x, s = vector(primal, n), vector(point, n), vector(scale, n)
    for j in range(n):
        largest = maximum(largest, fabs(d[j] / maximum(fabs(x[j]), minimum(s[j], 1.0))))
    return largest


def allows_fall(home, program, residual, allowed, double least):
    """Whether s · min(s / |Hⱼⱼ|, bⱼ) > least, for s = max(|∇Lⱼ| − allowedⱼ, 0)."""
    cdef Program q = read_program(program)
    force, error, result = vector(residual, q.n), vector(allowed, q.n), new_vector(q.n, cnp.NPY_BOOL)
    for j in range(q.n):
        slope = maximum(fabs(force[j]) - error[j], 0.0)
        room = -q.lower[j] if force[j] > 0 else q.upper[j]
        move = minimum(slope / (fabs(q.H[j * q.n + j]) + TINY), room)
        (<Flag*>data(result))[j] = slope * move > least
    return result


def inward(home, program, move):
    """The move, turned round in the variables that a bound blocks."""
    cdef Index n = length(move)
    cdef double near = home.NEGLIGIBLE
    lower, upper, result = vector(program.lower, n), vector(program.upper, n), new_vector(n)
    d = vector(move, n)
    for j in range(n):
        data(result)[j] = -d[j] if (upper[j] if d[j] > 0 else -lower[j]) <= near else d[j]
    return result
