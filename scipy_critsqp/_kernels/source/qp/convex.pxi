# Twins: _qp/dense/convex.py.


cdef double convexify(home, double* H, Index n, double stiffness, Scratch scratch) except? -1:
    """Replace each eigenvalue λ of H by max(|λ|, floor), and return the largest change."""
    cdef double floor = max(
        <double>home.CONDITION_FLOOR * max_abs(H, n * n), <double>home.DISTANCE_FLOOR * stiffness
    ) or 1.0
    axes, values, scaled = scratch.floats(n * n), scratch.floats(n), scratch.floats(n * n)
    copy(H, axes, n * n)
    if least_pivot(axes, n) > floor:
        return 0.0
    copy(H, axes, n * n)
    diagonalise(axes, n, values, scratch)
    for k in range(n):
        for j in range(n):
            scaled[k * n + j] = axes[k * n + j] * maximum(fabs(values[k]), floor)
    multiply(scaled, "T", axes, "N", H, n, n, n)
    return max(maximum(fabs(values[0]), floor) - values[0], sqrt(TINY))


@cython.final
cdef class ConvexProgram:
    """Minimise gᵀt + tᵀHt / 2 subject to bottom ≤ (t, A t) ≤ top, or to bottom ≤ A t ≤ top."""

    cdef object H, g, A, bottom, top, sense
    # The solution.
    cdef double shift
    cdef double* step
    cdef double* duals

    cdef bint solve(self, home, double reach, double slope, Scratch scratch) except -1:
        """Convexify and scale the arrays in place, and say whether DAQP finds a solution."""
        cdef Index n = length(self.g), count = length(self.top)
        cdef double violation = 0.0, unit = 0.0, feasibility = home.FEASIBILITY
        H, g, bottom, top = data(self.H), data(self.g), data(self.bottom), data(self.top)
        self.step, self.duals = scratch.zeros(n), scratch.zeros(count)
        for i in range(count):
            violation = maximum(violation, maximum(bottom[i], -top[i]))
        if not n:
            return violation <= feasibility**1.5
        cdef double pull = max_abs(g, n)
        self.shift = convexify(home, H, n, max(slope, pull) / (reach + TINY), scratch)
        for j in range(n):
            unit = maximum(unit, fabs(H[j * n + j]))
        cdef double span = min(reach, max(violation, pull / unit)) or 1.0
        divide(H, n * n, unit)
        divide(g, n, unit * span)
        divide(top, count, span)
        divide(bottom, count, span)
        found = home.call_daqp(self.H, self.g, self.A, self.top, self.bottom, self.sense)
        if found is None:
            return False
        step, duals = vector(found[0], n), vector(found[1], count)
        for j in range(n):
            self.step[j] = step[j] * span
        for i in range(count):
            self.duals[i] = duals[i] * (unit * span)
        return True

    cdef int set_limits(self, home, Program* q, WorkingSet guess, const double* origin) except -1:
        """Set the bounds and inequalities on a move from `origin`, and the guess of their state."""
        cdef Index n = q.n, count = q.n + q.m - q.equalities
        cdef int active = home.ACTIVE, active_lower = home.ACTIVE_LOWER
        self.bottom, self.top = new_vector(count), new_vector(count)
        self.sense = new_vector(count, cnp.NPY_INT)
        bottom, top, sense = data(self.bottom), data(self.top), <int*>data(self.sense)
        for j in range(n):
            bottom[j], top[j] = q.lower[j] - origin[j], q.upper[j] - origin[j]
            sense[j] = active_lower if guess.sides[j] < 0 else active if guess.sides[j] > 0 else 0
        for k in range(n, count):
            i = k - n + q.equalities
            bottom[k], top[k] = -INFINITY, q.value_error[i] - q.c[i]
            sense[k] = active if guess.holds[i] else 0
        if q.equalities:
            add_product(q.A + q.equalities * n, count - n, n, origin, top + n, -1.0)
        return 0

    cdef int restrict(self, Face face, const double* origin) except -1:
        """Set the objective and rows for p = origin + Z t."""
        cdef Program* q = &face.q
        cdef Index n = q.n, dimension = face.dimension, inequalities = q.m - q.equalities
        cdef double largest
        self.H, self.A = new_matrix(dimension, dimension), new_matrix(n + inequalities, dimension)
        self.g = vector_of(face.reduced_gradient(origin), dimension)
        copy(face.reduced_hessian(&largest), data(self.H), dimension * dimension)
        A = data(self.A)
        for j in range(n):
            for k in range(dimension):
                A[j * dimension + k] = face.tangents[k * n + j]
        multiply(
            q.A + q.equalities * n, "N", A, "N", A + n * dimension, inequalities, n, dimension
        )
        return 0


cdef bint meets_equalities(home, Program* q, const double* step, Scratch scratch) except -1:
    cdef double left = -INFINITY
    values = scratch.floats(q.m)
    linearised_rows(q, step, values)
    for i in range(q.equalities):
        left = maximum(left, fabs(values[i]) - q.value_error[i])
    return not left > <double>home.CONSISTENT * max_abs(q.c, q.equalities)


def convex_step(home, program, guess):
    """p = −W⁺h + Z t, where t solves the convexified program along the equalities' tangents Z."""
    cdef Program q = read_finite_program(program)
    cdef Index n = q.n, inequalities = q.m - q.equalities
    cdef Scratch scratch = new_scratch()
    cdef WorkingSet start = read_working_set(&q, guess, scratch), w = empty_working_set(&q, scratch)
    cdef ConvexProgram convex = ConvexProgram.__new__(ConvexProgram)
    cdef Face face = None
    step, multipliers = scratch.zeros(n), scratch.zeros(q.m)
    if q.equalities:
        memset(w.holds, True, q.equalities)
        face = factorised(home.dense_face, &q, w)
        face.add_correction(q.c, step)
        if not meets_equalities(home, &q, step, scratch):
            return None
        convex.restrict(face, step)
    else:
        convex.H, convex.g, convex.A = matrix_of(q.H, n, n), vector_of(q.g, n), program.rows
    convex.set_limits(home, &q, start, step)
    if not convex.solve(home, radius_of(&q), max_abs(q.g, n), scratch):
        return None

    if q.equalities:
        face.add_tangent(convex.step, 1.0, step)
        force = scratch.floats(n)
        model_gradient(&q, step, force)
        for j in range(n):
            force[j] += convex.duals[j]
        add_transposed_product(q.A + q.equalities * n, inequalities, n, convex.duals + n, force)
        face.fit_multipliers(force, multipliers)
    else:
        step = convex.step
    copy(convex.duals + n, multipliers + q.equalities, inequalities)
    return solution_with(home, &q, vector_of(step, n), convex.duals, multipliers, convex.shift)


def softened(home, program, weights):
    """The convexified program of unit size, with the cost of missing each row."""
    cdef Program q = read_finite_program(program)
    cdef Index n = q.n, count = q.n + q.m
    cdef Scratch scratch = new_scratch()
    cdef double rounding = home.OVERSHOOT, reach = radius_of(&q) + TINY, unit = 0.0, violation = 0.0
    cdef int soft = home.SOFT
    w, factor = vector(weights, q.m), scratch.floats(n * n)
    for i in range(q.m):
        violation = maximum(violation, violation_of(q.c[i], i < q.equalities))
    cdef double span = min(reach, violation) or reach
    hessian, gradient = matrix_of(q.H, n, n), vector_of(q.g, n)
    cdef double stiffness = max(max_abs(q.g, n), rounding * max_abs(w, q.m)) / reach
    cdef double shift = convexify(home, data(hessian), n, stiffness, scratch)
    for j in range(n):
        unit = maximum(unit, fabs(data(hessian)[j * n + j]))
    copy(data(hessian), factor, n * n)
    cdef double least = <double>home.CONDITION_FLOOR * unit / (least_pivot(factor, n) + TINY)
    divide(data(hessian), n * n, unit)
    divide(data(gradient), n, unit)

    top, bottom, sense = new_vector(count), new_vector(count), new_vector(count, cnp.NPY_INT)
    linear, softness = new_vector(count), new_vector(count)
    for j in range(n):
        data(top)[j], data(bottom)[j], (<int*>data(sense))[j] = q.upper[j], q.lower[j], 0
        data(linear)[j] = data(softness)[j] = 1.0
    for i in range(q.m):
        data(top)[n + i], (<int*>data(sense))[n + i] = -q.c[i], soft
        data(bottom)[n + i] = -q.c[i] if i < q.equalities else -INFINITY
        data(linear)[n + i], violation = w[i] / unit, violation_of(q.c[i], i < q.equalities)
        data(softness)[n + i] = maximum(unit * (violation + span) / (rounding * w[i] + TINY), least)
    arrays = hessian, gradient, program.rows, top, bottom, sense, linear, softness
    return record(home.SoftProgram, arrays + (unit, span, shift))


cdef object solution_with(
    home, Program* q, step, const double* on_bounds, const double* multipliers, double shift
):
    """Return the solution whose working set is the constraints that have multipliers."""
    cdef Scratch scratch = new_scratch()
    cdef WorkingSet w = empty_working_set(q, scratch)
    for i in range(q.m):
        w.holds[i] = i < q.equalities or multipliers[i] > 0
    for j in range(q.n):
        w.sides[j] = sign_of(on_bounds[j])
    fields = step, vector_of(multipliers, q.m), new_working_set(home, q, w), shift, None
    return record(home.Solution, fields)


def solution(home, program, step, duals, double shift):
    """The same, given the duals of the bounds and then of the rows."""
    cdef Program q = read_program(program)
    on_bounds = vector(duals, q.n + q.m)
    return solution_with(home, &q, step, on_bounds, on_bounds + q.n, shift)
