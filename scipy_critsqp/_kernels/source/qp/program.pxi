# Twins: _qp/program.py.

cdef struct Program:
    # Minimise gᵀp + pᵀHp / 2 subject to c + A p = 0 or ≤ 0, and lower ≤ p ≤ upper.
    Index n, m, equalities
    double* H
    double* g
    double* A
    double* c
    double* lower
    double* upper
    double* value_error
    double* row_error


cdef struct WorkingSet:
    Flag* holds  # For each row.
    double* sides  # For each variable.


cdef Program read_program(program) except *:
    cdef Program q
    H, g, A, c, q.equalities, lower, upper, value_error, row_error = program[:9]
    q.m, q.n = length(A), length(g)
    q.H, q.g, q.A, q.c = matrix(H, q.n, q.n), vector(g, q.n), matrix(A, q.m, q.n), vector(c, q.m)
    q.lower, q.upper = vector(lower, q.n), vector(upper, q.n)
    q.value_error, q.row_error = vector(value_error, q.m), vector(row_error, q.m)
    if not 0 <= q.equalities <= q.m:
        raise Declined
    return q


cdef Program read_finite_program(program) except *:
    """Decline NaN and infinity, with which the outcome would depend on the order of the tests."""
    cdef Program q = read_program(program)
    cdef double total = sum_abs(q.H, q.n * q.n) + sum_abs(q.g, q.n) + sum_abs(q.A, q.m * q.n)
    total += sum_abs(q.c, q.m) + sum_abs(q.value_error, q.m) + sum_abs(q.row_error, q.m)
    if not isfinite(total):
        raise Declined
    for j in range(q.n):
        if not q.upper[j] - q.lower[j] >= 0:
            raise Declined
    return q


cdef WorkingSet empty_working_set(Program* q, Scratch scratch) except *:
    cdef WorkingSet w = WorkingSet(<Flag*>scratch.take(q.m), scratch.floats(q.n))
    memset(w.holds, 0, q.m)
    clear(w.sides, q.n)
    return w


cdef WorkingSet read_working_set(Program* q, working_set, Scratch scratch) except *:
    """Return a copy that the kernel may change."""
    cdef WorkingSet w = empty_working_set(q, scratch)
    cdef Index count = length(working_set.rows)
    cdef Index* rows = indices(working_set.rows, count, q.m)
    for i in range(count):
        w.holds[rows[i]] = True
    copy(vector(working_set.sides, q.n), w.sides, q.n)
    if not max_abs(w.sides, q.n) <= 1:
        raise Declined
    return w


cdef object held_rows(Program* q, WorkingSet w):
    cdef Index count = 0
    for i in range(q.m):
        count += w.holds[i]
    rows, count = new_vector(count, cnp.NPY_INTP), 0
    for i in range(q.m):
        if w.holds[i]:
            index_data(rows)[count] = i
            count += 1
    return rows


cdef object new_working_set(home, Program* q, WorkingSet w):
    return record(home.WorkingSet, (held_rows(q, w), vector_of(w.sides, q.n)))


cdef void model_gradient(Program* q, const double* step, double* out) noexcept:
    """out = g + H p"""
    copy(q.g, out, q.n)
    add_product(q.H, q.n, q.n, step, out)


cdef void linearised_rows(Program* q, const double* step, double* out) noexcept:
    """out = c + A p"""
    copy(q.c, out, q.m)
    add_product(q.A, q.m, q.n, step, out)


cdef inline double violation_of(double value, bint is_equality) noexcept:
    return fabs(value) if is_equality else maximum(value, 0.0)


cdef double radius_of(Program* q) noexcept:
    return max(max_abs(q.lower, q.n), max_abs(q.upper, q.n))


def excess(home, values, Index equalities):
    """(|h|, max(g, 0))"""
    cdef Index size = length(values)
    cdef double* c = vector(values, size)
    result = new_vector(size)
    for i in range(size):
        data(result)[i] = violation_of(c[i], i < equalities)
    return result


def Program_within(home, program, double radius):
    """The program with the bounds max(lower, −radius) and min(upper, radius)."""
    cdef Index n = length(program.lower)
    low, high = vector(program.lower, n), vector(program.upper, n)
    lower, upper = new_vector(n), new_vector(n)
    for j in range(n):
        data(lower)[j], data(upper)[j] = maximum(low[j], -radius), minimum(high[j], radius)
    return record(type(program), program[:5] + (lower, upper) + program[7:])


def Program_hessian_norm(home, program):
    """max |Hᵢⱼ|"""
    hessian = checked(program.hessian, cnp.NPY_DOUBLE, 2)
    return max_abs(data(hessian), cnp.PyArray_SIZE(hessian))


def first_working_set(home, Index equalities, lower, upper):
    """The equalities and the fixed variables."""
    cdef Index n = length(lower)
    low, high = vector(lower, n), vector(upper, n)
    rows, sides = new_vector(equalities, cnp.NPY_INTP), new_vector(n)
    for i in range(equalities):
        index_data(rows)[i] = i
    for j in range(n):
        data(sides)[j] = -1.0 if low[j] == high[j] else 0.0
    return record(home.WorkingSet, (rows, sides))
