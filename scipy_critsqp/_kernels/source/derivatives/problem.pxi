# Twins: in _derivatives/, problem.py, consistency.py and sources/given.py.


def UserProblem_constraints(home, problem, x):
    """h(x) and g(x), after the call of the objective."""
    if length(problem.satisfied):
        raise Declined
    key, calls = key_of(x), module_of(home.Function)
    values_at(calls, problem.objective_function, key)
    return problem.layout.constraints(end_to_end(calls, problem.constraint_functions, key))


def UserProblem_laid_out(home, problem, jacobian):
    """The first row, and the others as the Jacobian of h and g."""
    cdef Index rows = length(jacobian)
    cdef Index n = columns_of(jacobian)
    if not rows:
        raise Declined
    return vector_of(data(jacobian), n), laid_out(problem.layout, data(jacobian) + n, rows - 1, n)


def dense_stack(home, blocks):
    """The matrices one above the other."""
    cdef Index rows = 0, n = columns_of(blocks[0])
    for block in blocks:
        rows += length(block)
    result = new_matrix(rows, n)
    out = data(result)
    for block in blocks:
        copy(matrix(block, length(block), n), out, length(block) * n)
        out += length(block) * n
    return result


def leaves_tangent(home, values, ahead, jacobian, move, scale, double share):
    """Whether |c(x + d) − c(x) − J d| exceeds `share` of the norm of any row of J diag(scale)."""
    cdef Index n = length(move), m = length(values)
    cdef double largest = -INFINITY
    c, following, J = vector(values, m), vector(ahead, m), matrix(jacobian, m, n)
    d, s = vector(move, n), vector(scale, n)
    for i in range(m):
        missed = fabs(following[i] - c[i] - dot(J + i * n, d, n))
        largest = maximum(largest, missed - share * scaled_norm(J + i * n, s, n))
    return largest > 0


def is_on_tangent(home, origin, before, jacobian, point, after, double precision):
    """Whether |c(x) − c(x₀) − J (x − x₀)| is within rounding of the terms, in every row."""
    cdef Index n = length(point), m = length(before)
    cdef Scratch scratch = new_scratch()
    cdef double roundings = home.BEYOND_ROUNDING
    x0, x, J = vector(origin, n), vector(point, n), matrix(jacobian, m, n)
    c0, c, move, sizes = vector(before, m), vector(after, m), scratch.floats(n), scratch.floats(n)
    for j in range(n):
        move[j], sizes[j] = x[j] - x0[j], fabs(x[j]) + fabs(x0[j])
    for i in range(m):
        rounding = precision * term_size(c0[i], J + i * n, sizes, n)
        if not fabs(c[i] - c0[i] - dot(J + i * n, move, n)) - roundings * rounding <= 0:
            return False
    return True
