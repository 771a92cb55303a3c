# Twins: _sqp/stopping/kkt.py, _sqp/step/tolerances.py and _sqp/stopping/gate/cone.py.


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


def blocking(home, program, direction):
    """The active rows and bounds that a direction crosses, or None if there are none."""
    cdef Program q = read_program(program)
    cdef Scratch scratch = new_scratch()
    cdef WorkingSet w = empty_working_set(&q, scratch)
    cdef double near = home.NEGLIGIBLE
    cdef bint is_blocked = False
    d = vector(direction, q.n)
    for i in range(q.m):
        w.holds[i] = q.c[i] >= -near and dot(q.A + i * q.n, d, q.n) > near
        is_blocked |= w.holds[i]
    for j in range(q.n):
        if q.upper[j] <= near < d[j] or q.lower[j] >= -near > d[j]:
            w.sides[j], is_blocked = copysign(1.0, d[j]), True
    return new_working_set(home, &q, w) if is_blocked else None


def relative_step(home, primal, point, scale):
    """max |dⱼ| / max(|xⱼ|, min(scaleⱼ, 1))"""
    cdef Index n = length(point)
    cdef double largest = 0.0
    d, x, s = vector(primal, n), vector(point, n), vector(scale, n)
    for j in range(n):
        largest = maximum(largest, fabs(d[j] / maximum(fabs(x[j]), minimum(s[j], 1.0))))
    return largest
