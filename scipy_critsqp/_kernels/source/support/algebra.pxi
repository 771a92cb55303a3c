# NumPy's operations on pointers. Matrices are stored row by row, so BLAS sees their transposes.
# As in NumPy, `maximum`, `minimum` and the reductions return NaN if they meet it. Cython's own
# `max` and `min` behave as Python's.

# Keeps a quotient finite without changing any that was.
cdef double TINY = 1e-300


cdef inline double maximum(double a, double b) noexcept:
    return a if a > b or isnan(a) else b


cdef inline double minimum(double a, double b) noexcept:
    return a if a < b or isnan(a) else b


cdef inline double sign_of(double value) noexcept:
    return 1.0 if value > 0 else -1.0 if value < 0 else fabs(value)


cdef double max_abs(const double* v, Index size) noexcept:
    """Return ‖v‖∞."""
    cdef double largest = 0.0
    for i in range(size):
        if not fabs(v[i]) <= largest:
            largest = fabs(v[i])
            if isnan(largest):
                break
    return largest


cdef double sum_abs(const double* v, Index size) noexcept:
    """Return ‖v‖₁."""
    cdef double total = 0.0
    for i in range(size):
        total += fabs(v[i])
    return total


cdef inline double dot(const double* a, const double* b, Index size) noexcept:
    cdef double total = 0.0
    for i in range(size):
        total += a[i] * b[i]
    return total


cdef double scaled_norm(const double* v, const double* scale, Index size) noexcept:
    """Return ‖v · scale‖₂."""
    cdef double squares = 0.0
    for i in range(size):
        squares += (v[i] * scale[i]) ** 2
    return sqrt(squares)


cdef inline double scattered_entry(long long number) noexcept:
    """Return an entry of `scattered`, counting from 1."""
    return 2 * fmod(number * number * ((sqrt(5) - 1) / 2), 1.0) - 1


cdef void divide(double* v, Index size, double divisor) noexcept:
    for i in range(size):
        v[i] /= divisor


cdef void add_product(
    const double* A, int rows, int columns, const double* v, double* out, double factor=1.0
) noexcept:
    """out += factor · A v"""
    cdef int one = 1
    cdef double keep = 1.0
    if rows and columns:
        blas.dgemv(
            "T", &columns, &rows, &factor, <double*>A, &columns, <double*>v, &one, &keep, out, &one
        )


cdef void add_transposed_product(
    const double* A, int rows, int columns, const double* v, double* out, double factor=1.0
) noexcept:
    """out += factor · Aᵀ v"""
    cdef int one = 1
    cdef double keep = 1.0
    if rows and columns:
        blas.dgemv(
            "N", &columns, &rows, &factor, <double*>A, &columns, <double*>v, &one, &keep, out, &one
        )


cdef void multiply(
    const double* A, char* a_form, const double* B, char* b_form, double* out,
    int rows, int inner, int columns,
) noexcept:
    """out = A B, where a factor whose form is "T" is stored transposed."""
    cdef double one = 1.0, zero = 0.0
    cdef int a_stride = rows if a_form[0] == b"T" else inner
    cdef int b_stride = inner if b_form[0] == b"T" else columns
    if rows and inner and columns:
        blas.dgemm(
            b_form, a_form, &columns, &rows, &inner, &one, <double*>B, &b_stride,
            <double*>A, &a_stride, &zero, out, &columns,
        )
    else:
        clear(out, <Index>rows * columns)


cdef double least_pivot(double* A, int size) noexcept:
    """Overwrite A by its Cholesky factor. Return the least pivot, or 0 if there is no factor."""
    cdef int failed = 0
    cdef double least = INFINITY
    if size:
        lapack.dpotrf("L", &size, A, &size, &failed)
    for i in range(<Index>size):
        least = minimum(least, A[i * size + i])
    return 0.0 if failed or isnan(least) else least * least


cdef int diagonalise(double* A, int size, double* values, Scratch scratch) except -1:
    """Overwrite a symmetric A by its eigenvectors, as rows, and give their ascending `values`."""
    cdef int failed, room = 1 + 6 * size + 2 * size * size, integer_room = 3 + 5 * size
    cdef double* work = scratch.floats(room)
    cdef int* integers = <int*>scratch.take(integer_room * sizeof(int))
    if not isfinite(max_abs(A, <Index>size * size)):
        raise Declined
    if size:
        lapack.dsyevd(
            "V", "L", &size, A, &size, values, work, &room, integers, &integer_room, &failed
        )
        if failed:
            raise Declined
    return 0
