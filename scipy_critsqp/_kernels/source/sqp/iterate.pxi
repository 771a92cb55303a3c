# Twins: _sqp/problem.py, and in _sqp/step/, step.py and line_search.py.


cdef int add_lagrangian_gradient(iterate, multipliers, Index n, double* out) except -1:
    """out = ∇f + Jᵀλ"""
    cdef Index m = length(multipliers)
    copy(vector(iterate.gradient, n), out, n)
    add_transposed_product(matrix(iterate.jacobian, m, n), m, n, vector(multipliers, m), out)
    return 0


def Iterate_lagrangian_gradient(home, iterate, multipliers):
    """∇f + Jᵀλ"""
    cdef Index n = length(iterate.x)
    gradient = new_vector(n)
    add_lagrangian_gradient(iterate, multipliers, n, data(gradient))
    return gradient


def Iterate_residual(home, iterate, problem):
    """‖(∇L projected on the bounds, h, max(g, −μ))‖₂"""
    cdef Index n = length(iterate.x), m = length(iterate.constraints)
    cdef Index equalities = problem.equalities
    cdef Scratch scratch = new_scratch()
    cdef double squares = 0.0
    c, multipliers = vector(iterate.constraints, m), vector(iterate.multipliers, m)
    gradient = scratch.floats(n)
    add_lagrangian_gradient(iterate, iterate.multipliers, n, gradient)
    if problem.is_bounded:
        x, lower, upper = vector(iterate.x, n), vector(problem.lower, n), vector(problem.upper, n)
        for j in range(n):
            gradient[j] = minimum(maximum(gradient[j], x[j] - upper[j]), x[j] - lower[j])
    for i in range(m):
        squares += (c[i] if i < equalities else maximum(c[i], -multipliers[i])) ** 2
    return sqrt(dot(gradient, gradient, n) + squares)


cdef double merit_of(merit, double fun, const double* excess, Index m) except? -1:
    cdef double total = 0.0
    weights = vector(merit.weights, m)
    if not merit.squared:
        return fun + dot(weights, excess, m)
    for i in range(m):
        total += weights[i] * excess[i] ** 2
    return total / 2


def Merit_call(home, merit, iterate):
    """f + Σ wᵢvᵢ, or ½ Σ wᵢvᵢ²"""
    cdef Index m = length(iterate.excess)
    return merit_of(merit, iterate.fun, vector(iterate.excess, m), m)


def in_user_units(home, model, solution):
    """(p · scale, λ / row norms)"""
    cdef Index n = length(model.scale), m = length(model.row_norms)
    p, scale = vector(solution.step, n), vector(model.scale, n)
    scaled, norms = vector(solution.multipliers, m), vector(model.row_norms, m)
    primal, multipliers = new_vector(n), new_vector(m)
    for j in range(n):
        data(primal)[j] = p[j] * scale[j]
    for i in range(m):
        data(multipliers)[i] = scaled[i] / norms[i]
    return primal, multipliers


def Step_correction(home, step, constraints):
    """−W⁺(c / row norms) · scale"""
    model = step.model
    read_program(model.program)  # Only a dense program has a dense face.
    cdef Face face = read_face(step.face)
    cdef Index n = face.q.n, m = face.q.m
    c, norms, scale = vector(constraints, m), vector(model.row_norms, m), vector(model.scale, n)
    values, move = face.scratch.floats(m), face.scratch.zeros(n)
    for i in range(m):
        values[i] = c[i] / norms[i]
    face.add_correction(values, move)
    for j in range(n):
        move[j] *= scale[j]
    return vector_of(move, n)


def moved(home, problem, origin, move, sides):
    """x + move, with what ends within rounding of zero or of its held bound put there."""
    cdef Index n = length(origin)
    cdef double bound
    start, d = vector(origin, n), vector(move, n)
    point = new_vector(n)
    x = data(point)
    rounding = <double>home.BOUND_ROUNDING * DBL_EPSILON
    for j in range(n):
        x[j] = start[j] + d[j]
        if fabs(x[j]) <= rounding * fabs(d[j]):
            x[j] = 0.0
    if sides is not None and max_abs(vector(sides, n), n) != 0:
        lower, upper = vector(problem.lower, n), vector(problem.upper, n)
        for j in range(n):
            bound = lower[j] if data(sides)[j] < 0 else upper[j]
            if fabs(x[j] - bound) <= rounding * fabs(d[j]):
                x[j] = bound
    return point


def linearisation_error(home, iterate, trial, direction, double step_length):
    """c(trial) − c − α J d"""
    cdef Index n = length(direction), m = length(iterate.constraints)
    before, after = vector(iterate.constraints, m), vector(trial.constraints, m)
    error = new_vector(m)
    for i in range(m):
        data(error)[i] = after[i] - before[i]
    J = matrix(iterate.jacobian, m, n)
    add_product(J, m, n, vector(direction, n), data(error), -step_length)
    return error


def corrected_merit(home, iterate, step, trial, correction):
    """The merit of f(trial) + ∇fᵀd̂ and c(trial) + J d̂."""
    cdef Index n = length(correction), m = length(trial.constraints)
    cdef Index equalities = step.model.program.equalities
    cdef Scratch scratch = new_scratch()
    d, left = vector(correction, n), scratch.floats(m)
    copy(vector(trial.constraints, m), left, m)
    add_product(matrix(iterate.jacobian, m, n), m, n, d, left)
    for i in range(m):
        left[i] = violation_of(left[i], i < equalities)
    return merit_of(step.merit, <double>trial.fun + dot(vector(iterate.gradient, n), d, n), left, m)
