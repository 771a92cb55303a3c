# Twins: _qp/solve.py.


@cython.final
@cython.freelist(8)
cdef class ActiveSet:
    """A working set, with a step on it and the step's multipliers."""

    cdef Program q
    cdef WorkingSet w
    cdef Scratch scratch
    cdef object home, face_home
    cdef Face face
    cdef double solve_error
    cdef double* step
    cdef double* multipliers
    cdef double* values  # c + A step
    cdef double* force  # g + H step + Aᵀ multipliers, if any bound is held.

    cdef bint minimise(self) except -1:
        """Factorise the working set, and say whether it has a minimiser, which becomes `step`."""
        PyErr_CheckSignals()
        self.face = factorised(self.face_home, &self.q, self.w)
        return self.face.minimise(self.face_home, self.w.sides, self.step)

    cdef int evaluate(self) except -1:
        """Bring the multipliers, values and force up to date with the step."""
        linearised_rows(&self.q, self.step, self.values)
        model_gradient(&self.q, self.step, self.force)
        self.face.fit_multipliers(self.force, self.multipliers)
        if self.face.size < self.q.n:
            add_transposed_product(self.q.A, self.q.m, self.q.n, self.multipliers, self.force)
        return 0

    cdef bint is_feasible(self) except -1:
        cdef Program* q = &self.q
        cdef double reach = max_abs(self.step, q.n), tolerance = self.solve_error * reach
        cdef double violation = 0.0, excess
        for j in range(q.n):
            if self.step[j] - q.lower[j] < -tolerance or self.step[j] - q.upper[j] > tolerance:
                return False
        for i in range(q.m):
            if self.w.holds[i]:
                violation = maximum(violation, fabs(q.c[i]))
        cdef double inconsistency = <double>self.home.CONSISTENT * violation
        for i in range(q.m):
            excess = violation_of(self.values[i], i < q.equalities) - q.value_error[i]
            if self.w.holds[i]:
                excess -= inconsistency
            if not excess - q.row_error[i] * reach <= tolerance:
                return False
        return not isnan(tolerance)

    cdef Index wrong_sign(self) noexcept:
        """Return the bound j or the row n + i that most wants releasing, or −1."""
        cdef Program* q = &self.q
        cdef double strongest = self.solve_error * max_abs(q.g, q.n)
        cdef Index found = -1
        for i in range(q.equalities, q.m):
            if not -self.multipliers[i] <= strongest:
                found, strongest = q.n + i, -self.multipliers[i]
        for j in range(q.n):
            if q.lower[j] < q.upper[j] and self.force[j] * self.w.sides[j] > strongest:
                found, strongest = j, self.force[j] * self.w.sides[j]
        return found

    cdef Index exchange(self) noexcept:
        """Hold what the step violates, release what has the wrong sign, and count the changes."""
        cdef Program* q = &self.q
        cdef Index changes = 0
        cdef bint holds
        cdef double side
        for i in range(q.m):
            if self.w.holds[i]:
                holds = self.multipliers[i] >= 0 or i < q.equalities
            else:
                holds = self.values[i] > q.value_error[i]
            changes += holds != self.w.holds[i]
            self.w.holds[i] = holds
        for j in range(q.n):
            side = self.w.sides[j]
            if q.lower[j] == q.upper[j] and self.face.size < q.n:
                continue
            if side == 0 or not self.force[j] * side <= 0:
                self.w.sides[j] = <double>(self.step[j] > q.upper[j]) - (self.step[j] < q.lower[j])
                changes += self.w.sides[j] != side
        return changes

    cdef bint advance(self, double* start) except -1:
        """Move `start` towards the step and hold what blocks it; say whether anything does."""
        cdef Program* q = &self.q
        cdef double least = 1.0, share, room
        cdef Index blocker = -1
        move, speeds = self.face.scratch.floats(q.n), self.face.scratch.zeros(q.m)
        values = self.face.scratch.floats(q.m)
        for j in range(q.n):
            move[j] = self.step[j] - start[j]
        add_product(q.A, q.m, q.n, move, speeds)
        linearised_rows(q, start, values)
        cdef double still = self.solve_error * max_abs(move, q.n)
        for j in range(q.n):
            if self.w.sides[j] == 0 and fabs(move[j]) > still:
                room = q.upper[j] - start[j] if move[j] > 0 else start[j] - q.lower[j]
                share = room / (fabs(move[j]) + TINY)
                if share < least:
                    least, blocker = share, j
        for i in range(q.m):
            if not self.w.holds[i] and speeds[i] > still:
                share = (q.value_error[i] - values[i]) / (speeds[i] + TINY)
                if share < least:
                    least, blocker = share, q.n + i
        if blocker < 0:
            return False
        for j in range(q.n):
            start[j] += max(least, 0.0) * move[j]
        self.change(blocker, -1.0 if blocker < q.n and move[blocker] < 0 else 1.0)
        return True

    cdef void change(self, Index constraint, double side) noexcept:
        if constraint < self.q.n:
            self.w.sides[constraint] = side
        else:
            self.w.holds[constraint - self.q.n] = side != 0

    cdef object solution(self, program, working_set, shift):
        """Return the step as a solution. `working_set` is None if it has changed."""
        cdef Program* q = &self.q
        for i in range(q.equalities, q.m):
            if self.multipliers[i] < 0:
                self.multipliers[i] = 0.0
        if working_set is None:
            working_set = new_working_set(self.home, q, self.w)
        face = self.face_home.DenseFace(program, working_set, self.face.factors)
        step, multipliers = vector_of(self.step, q.n), vector_of(self.multipliers, q.m)
        return record(self.home.Solution, (step, multipliers, working_set, shift, face))


cdef ActiveSet new_active_set(home, program, working_set):
    cdef ActiveSet it = ActiveSet.__new__(ActiveSet)
    it.q, it.scratch = read_finite_program(program), new_scratch()
    it.w = read_working_set(&it.q, working_set, it.scratch)
    it.home, it.face_home, it.solve_error = home, home.dense_face, home.SOLVE_ERROR
    it.step, it.force = it.scratch.floats(it.q.n), it.scratch.floats(it.q.n)
    it.multipliers, it.values = it.scratch.floats(it.q.m), it.scratch.floats(it.q.m)
    return it


def newton_step(home, program, working_set, double radius):
    """The primal-dual active-set method, for as long as its exchanges become fewer."""
    cdef ActiveSet it = new_active_set(home, program, working_set)
    cdef double changes = INFINITY, previous
    while it.minimise() and max_abs(it.step, it.q.n) <= radius:
        it.evaluate()
        if it.is_feasible() and it.wrong_sign() < 0:
            return it.solution(program, working_set, 0.0)
        previous, changes, working_set = changes, it.exchange(), None
        if not 0 < changes < <double>home.EXCHANGE_SHARE * previous:
            break
    return None


def refine(home, program, start, pivots=None):
    """The primal active-set method from a feasible step, for a few changes of working set."""
    working_set = start.working_set
    cdef ActiveSet it = new_active_set(home, program, working_set)
    cdef Index n = it.q.n, wrong
    cdef double* step = it.scratch.floats(n)
    cdef bint has_minimiser
    copy(vector(start.step, n), step, n)
    if not isfinite(max_abs(step, n)):
        raise Declined
    for _ in range(<Index>(home.PIVOTS if pivots is None else pivots)):
        has_minimiser = it.minimise()
        if not has_minimiser:
            copy(step, it.step, n)
            it.face.descend(it.face_home, radius_of(&it.q), it.step)
        it.evaluate()
        if it.is_feasible():
            wrong = it.wrong_sign()
            if wrong < 0:
                return it.solution(program, working_set, 0.0 if has_minimiser else start.shift)
            copy(it.step, step, n)
            it.change(wrong, 0.0)
        elif not it.advance(step):
            break
        working_set = None
    if working_set is not None:
        return start
    working_set = new_working_set(home, &it.q, it.w)
    return record(
        home.Solution, (vector_of(step, n), start.multipliers, working_set, start.shift, None)
    )
