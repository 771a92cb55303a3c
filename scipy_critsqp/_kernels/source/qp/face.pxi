# Twins: _qp/dense/face.py. W is the working rows on the free variables, and Wᵀ P = [Y Z] R.

# With this many free variables to a row, applying the reflections is quicker than multiplying by Z.
cdef Index FEW_REFLECTORS = 16


@cython.final
@cython.freelist(8)
cdef class Face:
    """A program with the factors of a working set. Vectors have the program's full sizes."""

    cdef Program q
    cdef Scratch scratch
    cdef object factors  # Holds the arrays below.
    cdef Index size, count, dimension  # Of free variables, working rows and tangents.
    cdef Index* free
    cdef Index* rows
    cdef double* inverse  # W⁺
    cdef double* tangents  # Zᵀ
    # [Y Z] as a product of reflections, if it was factorised in this call.
    cdef double* reflectors
    cdef double* scalars

    cdef int read(self, factors) except -1:
        free, rows, inverse, tangents = self.factors = factors
        self.size, self.count, self.dimension = length(free), length(rows), length(tangents)
        self.free = indices(free, self.size, self.q.n)
        self.rows = indices(rows, self.count, self.q.m)
        self.inverse = matrix(inverse, self.size, self.count)
        self.tangents = matrix(tangents, self.dimension, self.size)
        return 0

    cdef double* on_free(self, const double* full) except NULL:
        cdef double* part = self.scratch.floats(self.size)
        for j in range(self.size):
            part[j] = full[self.free[j]]
        return part

    cdef int add_correction(self, const double* values, double* step) except -1:
        """step −= W⁺ values"""
        cdef double* working = self.scratch.floats(self.count)
        cdef double* move = self.on_free(step)
        for i in range(self.count):
            working[i] = values[self.rows[i]]
        add_product(self.inverse, self.size, self.count, working, move, -1.0)
        for j in range(self.size):
            step[self.free[j]] = move[j]
        return 0

    cdef int fit_multipliers(self, const double* gradient, double* multipliers) except -1:
        """multipliers = −W⁺ᵀ gradient"""
        cdef double* fit = self.scratch.zeros(self.count)
        add_transposed_product(
            self.inverse, self.size, self.count, self.on_free(gradient), fit, -1.0
        )
        clear(multipliers, self.q.m)
        for i in range(self.count):
            multipliers[self.rows[i]] = fit[i]
        return 0

    cdef int multipliers_at(self, const double* step, double* multipliers) except -1:
        cdef double* gradient = self.scratch.floats(self.q.n)
        model_gradient(&self.q, step, gradient)
        return self.fit_multipliers(gradient, multipliers)

    cdef double* reduced_gradient(self, const double* step) except NULL:
        """Return Zᵀ(g + H step)."""
        cdef double* gradient = self.scratch.floats(self.q.n)
        cdef double* reduced = self.scratch.zeros(self.dimension)
        model_gradient(&self.q, step, gradient)
        add_product(self.tangents, self.dimension, self.size, self.on_free(gradient), reduced)
        return reduced

    cdef double* reduced_hessian(self, double* largest) except NULL:
        """Return ZᵀHZ, and give the `largest` entry of H on the free variables."""
        cdef Index size = self.size, dimension = self.dimension
        cdef double* H = self.scratch.floats(size * size)
        for i in range(size):
            for j in range(size):
                H[i * size + j] = self.q.H[self.free[i] * self.q.n + self.free[j]]
        largest[0] = max_abs(H, size * size)
        if self.reflectors and 0 < FEW_REFLECTORS * (size - dimension) <= size:
            self.reflect(H)
        elif dimension < size:  # Otherwise Z = I.
            half = self.scratch.floats(dimension * size)
            multiply(self.tangents, "N", H, "N", half, dimension, size, size)
            multiply(half, "N", self.tangents, "T", H, dimension, size, dimension)
        return H

    cdef int reflect(self, double* H) except -1:
        """Overwrite H by ZᵀHZ, in O(n² · rank) operations."""
        cdef int size = self.size, rank = self.size - self.dimension, failed
        work = self.scratch.floats(size)
        lapack.dorm2r(
            "L", "T", &size, &size, &rank, self.reflectors, &size, self.scalars, H, &size, work,
            &failed,
        )
        lapack.dorm2r(
            "R", "N", &size, &size, &rank, self.reflectors, &size, self.scalars, H, &size, work,
            &failed,
        )
        for i in range(self.dimension):
            copy(H + (rank + i) * size + rank, H + i * self.dimension, self.dimension)
        return 0

    cdef int add_tangent(self, const double* reduced, double factor, double* step) except -1:
        """step += factor · Z reduced"""
        cdef double* move = self.scratch.zeros(self.size)
        add_transposed_product(self.tangents, self.dimension, self.size, reduced, move)
        for j in range(self.size):
            step[self.free[j]] += factor * move[j]
        return 0

    cdef bint minimise(self, home, const double* sides, double* step) except -1:
        """step = p − Z (ZᵀHZ)⁻¹ Zᵀ(g + H p), with p nearest on the face. Say if ZᵀHZ ≻ 0."""
        cdef Program* q = &self.q
        cdef double* values = self.scratch.floats(q.m)
        for j in range(q.n):
            step[j] = 0.0 if sides[j] == 0 else q.lower[j] if sides[j] < 0 else q.upper[j]
        if self.size < q.n:
            linearised_rows(q, step, values)
        self.add_correction(values if self.size < q.n else q.c, step)
        return not self.dimension or self.respond(home, self.reduced_gradient(step), step)

    cdef bint respond(self, home, double* reduced, double* step) except -1:
        """step −= Z (ZᵀHZ)⁻¹ reduced, if ZᵀHZ ≻ 0. Say whether it is."""
        cdef int dimension = self.dimension, one = 1
        cdef double largest
        if dimension:
            factor = self.reduced_hessian(&largest)
            if not least_pivot(factor, dimension) > <double>home.ZERO_CURVATURE * largest:
                return False
            blas.dtrsv("L", "N", "N", &dimension, factor, &dimension, reduced, &one)
            blas.dtrsv("L", "T", "N", &dimension, factor, &dimension, reduced, &one)
            self.add_tangent(reduced, -1.0, step)
        return True

    cdef int descend(self, home, double reach, double* step) except -1:
        """Move `step` by −slope / max(curvature, |slope| / reach) along each principal axis."""
        cdef Index dimension = self.dimension
        cdef double largest, slope, curvature
        axes, gradient = self.reduced_hessian(&largest), self.reduced_gradient(step)
        curvatures, move = self.scratch.floats(dimension), self.scratch.zeros(dimension)
        diagonalise(axes, dimension, curvatures, self.scratch)
        cdef double rounding = <double>home.ZERO_CURVATURE * largest
        cdef double level = rounding * max_abs(step, self.q.n)
        level += <double>home.ZERO_SLOPE * max_abs(self.q.g, self.q.n)
        for k in range(dimension):
            slope = dot(axes + k * dimension, gradient, dimension)
            if fabs(slope) <= level and curvatures[k] <= rounding:
                continue
            curvature = 0.0 if fabs(curvatures[k]) <= rounding else curvatures[k]
            slope /= maximum(curvature, fabs(slope) / reach + TINY)
            for j in range(dimension):
                move[j] += slope * axes[k * dimension + j]
        return self.add_tangent(move, -1.0, step)


cdef Face new_face(Program* q):
    cdef Face face = Face.__new__(Face)
    face.q, face.scratch = q[0], new_scratch()
    return face


cdef Face read_face(dense_face):
    cdef Program q = read_program(dense_face.program)
    cdef Face face = new_face(&q)
    face.read(dense_face.factors)
    return face


cdef Face factorised(home, Program* q, WorkingSet w):
    """Factorise a working set. Rows count as dependent once |Rᵢᵢ| ≤ their error."""
    cdef Face face = new_face(q)
    cdef int size = 0, count, rank, failed, room
    cdef double tolerance = 0.0
    rows = held_rows(q, w)
    count = length(rows)
    for j in range(q.n):
        size += w.sides[j] == 0
    free, size = new_vector(size, cnp.NPY_INTP), 0
    for j in range(q.n):
        if w.sides[j] == 0:
            index_data(free)[size] = j
            size += 1

    rank, room = min(size, count), <int>home.BLOCK * (size + count + 1)
    R, Q = face.scratch.floats(<Index>count * size), face.scratch.zeros(<Index>size * size)
    scalars, work = face.scratch.floats(rank), face.scratch.floats(room)
    if rank:
        order = <int*>face.scratch.take(count * sizeof(int))
        for i in range(<Index>count):
            order[i], row = 0, index_data(rows)[i]
            tolerance = maximum(tolerance, fabs(q.row_error[row]))
            for j in range(<Index>size):
                R[i * size + j] = q.A[row * q.n + index_data(free)[j]]
        lapack.dgeqp3(&size, &count, R, &size, order, scalars, work, &room, &failed)
        for i in range(<Index>count):
            order[i] = index_data(rows)[order[i] - 1]
        for i in range(<Index>count):
            index_data(rows)[i] = order[i]
        while rank and fabs(R[<Index>(rank - 1) * (size + 1)]) <= tolerance:
            rank -= 1
    if size:
        copy(R, Q, <Index>rank * size)
        lapack.dorgqr(&size, &size, &rank, Q, &size, scalars, work, &room, &failed)

    inverse, tangents = new_matrix(size, count), new_matrix(size - rank, size)
    copy(Q + <Index>rank * size, data(tangents), <Index>(size - rank) * size)
    face.reflectors, face.scalars = face.scratch.floats(<Index>rank * size), scalars
    copy(R, face.reflectors, <Index>rank * size)
    pseudo_invert(R, Q, size, count, rank, data(inverse), work, room)
    face.read(record(home.Factors, (free, rows, inverse, tangents)))
    return face


cdef int pseudo_invert(
    double* R, const double* Y, int size, int count, int rank, double* inverse,
    double* work, int room,
) except -1:
    """inverse = (R⁺ Yᵀ)ᵀ, for the first `rank` rows of R, which is overwritten."""
    cdef double one = 1.0
    cdef int failed
    for j in range(<Index>size):
        for i in range(<Index>count):
            inverse[j * count + i] = Y[i * size + j] if i < rank else 0.0
    if rank and rank == count:
        blas.dtrsm("L", "U", "N", "N", &rank, &size, &one, R, &size, inverse, &count)
    elif rank:
        for i in range(<Index>rank):
            clear(R + i * size + i + 1, rank - i - 1)
        lapack.dgels("N", &rank, &count, &size, R, &size, inverse, &count, work, &room, &failed)
        if failed:
            raise Declined
    return 0


def factors_of(home, program, working_set):
    """W⁺ and Zᵀ"""
    cdef Program q = read_program(program)
    cdef Scratch scratch = new_scratch()
    return factorised(home, &q, read_working_set(&q, working_set, scratch)).factors


def DenseFace_correction(home, dense_face, values):
    """−W⁺ values"""
    cdef Face face = read_face(dense_face)
    step = face.scratch.zeros(face.q.n)
    face.add_correction(vector(values, face.q.m), step)
    return vector_of(step, face.q.n)


def DenseFace_multipliers(home, dense_face, gradient):
    """−W⁺ᵀ gradient"""
    cdef Face face = read_face(dense_face)
    multipliers = new_vector(face.q.m)
    face.fit_multipliers(vector(gradient, face.q.n), data(multipliers))
    return multipliers


def DenseFace_response(home, dense_face, hessian, gradient):
    """−Z (ZᵀHZ)⁻¹ Zᵀg"""
    cdef Face face = read_face(dense_face)
    face.q.H = matrix(hessian, face.q.n, face.q.n)
    reduced, step = face.scratch.zeros(face.dimension), face.scratch.zeros(face.q.n)
    force = face.on_free(vector(gradient, face.q.n))
    add_product(face.tangents, face.dimension, face.size, force, reduced)
    return vector_of(step, face.q.n) if face.respond(home, reduced, step) else None
