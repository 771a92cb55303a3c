# Checked access to NumPy's memory. Typed memoryviews would cost more than most kernels do.
# A pointer is valid only while something else holds its array.

ctypedef cnp.npy_intp Index
ctypedef cnp.npy_bool Flag


cdef inline cnp.ndarray checked(array, int kind, int ndim):
    """Return `array` if it is a plain C-ordered array of this type; any `ndim` if that is 0."""
    if not (
        cnp.PyArray_CheckExact(array)
        and cnp.PyArray_TYPE(<cnp.ndarray>array) == kind
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
        and (not ndim or cnp.PyArray_NDIM(<cnp.ndarray>array) == ndim)
    ):
        raise Declined
    return <cnp.ndarray>array


cdef Index length(array) except -1:
    """Return the length of an array's first axis."""
    if not (cnp.PyArray_CheckExact(array) and cnp.PyArray_NDIM(<cnp.ndarray>array)):
        raise Declined
    return cnp.PyArray_DIM(<cnp.ndarray>array, 0)


cdef Index columns_of(array) except -1:
    return cnp.PyArray_DIM(checked(array, cnp.NPY_DOUBLE, 2), 1)


cdef void* typed_vector(array, int kind, Index size) except NULL:
    if cnp.PyArray_DIM(checked(array, kind, 1), 0) != size:
        raise Declined
    return cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline double* vector(array, Index size) except NULL:
    """Return the entries of a vector of floats of this size."""
    return <double*>typed_vector(array, cnp.NPY_DOUBLE, size)


cdef Index* indices(array, Index size, Index limit) except NULL:
    """Return the entries of a vector of this many indices, each in [0, limit)."""
    cdef Index* entries = <Index*>typed_vector(array, cnp.NPY_INTP, size)
    for i in range(size):
        if not 0 <= entries[i] < limit:
            raise Declined
    return entries


cdef double* matrix(array, Index rows, Index columns) except NULL:
    """Return the entries of a matrix of this shape, row by row."""
    cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(checked(array, cnp.NPY_DOUBLE, 2))
    if shape[0] != rows or shape[1] != columns:
        raise Declined
    return data(array)


cdef inline double* data(array) noexcept:
    """Return the entries of an array that a kernel has made or checked."""
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline Index* index_data(array) noexcept:
    return <Index*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef object new_vector(Index size, int kind=cnp.NPY_DOUBLE):
    return cnp.PyArray_SimpleNew(1, &size, kind)


cdef object new_matrix(Index rows, Index columns, int kind=cnp.NPY_DOUBLE):
    cdef Index[2] shape = [rows, columns]
    return cnp.PyArray_SimpleNew(2, shape, kind)


cdef object vector_of(const double* entries, Index size):
    """Return a new vector with a copy of `entries`."""
    result = new_vector(size)
    copy(entries, data(result), size)
    return result


cdef object matrix_of(const double* entries, Index rows, Index columns):
    result = new_matrix(rows, columns)
    copy(entries, data(result), rows * columns)
    return result


cdef object index_vector_of(const Index* entries, Index size):
    result = new_vector(size, cnp.NPY_INTP)
    memcpy(index_data(result), entries, size * sizeof(Index))
    return result


cdef object concatenated(list vectors):
    cdef Index size = 0
    for piece in vectors:
        size += length(piece)
    result = new_vector(size)
    out = data(result)
    for piece in vectors:
        copy(vector(piece, length(piece)), out, length(piece))
        out += length(piece)
    return result


cdef inline void copy(const double* source, double* target, Index size) noexcept:
    memcpy(target, source, size * sizeof(double))


cdef inline void clear(double* target, Index size) noexcept:
    memset(target, 0, size * sizeof(double))


cdef extern from *:
    object tuple_new "PyTuple_Type.tp_new"(PyTypeObject* kind, tuple arguments, PyObject* keywords)


cdef object record(type named_tuple, tuple fields):
    """Return ``named_tuple(*fields)``, without its Python constructor if all fields are given."""
    if len(named_tuple._fields) != len(fields):
        return named_tuple(*fields)
    return tuple_new(<PyTypeObject*>named_tuple, (fields,), NULL)


@cython.final
@cython.freelist(8)
cdef class Scratch:
    """Working memory, which is freed with this object however the kernel ends."""

    # Each block starts with the address of the one before, padded to keep malloc's alignment.
    cdef void** last

    cdef void* take(self, size_t size) except NULL:
        cdef void** block = <void**>PyMem_Malloc(2 * sizeof(void*) + size)
        if not block:
            raise MemoryError
        block[0], self.last = self.last, block
        return block + 2

    cdef inline double* floats(self, Index size) except NULL:
        return <double*>self.take(size * sizeof(double))

    cdef double* zeros(self, Index size) except NULL:
        cdef double* block = self.floats(size)
        clear(block, size)
        return block

    def __dealloc__(self):
        cdef void** block
        while self.last:
            block, self.last = self.last, <void**>self.last[0]
            PyMem_Free(block)


cdef inline Scratch new_scratch():
    return Scratch.__new__(Scratch)


cdef double* spread(value, Index size, Scratch scratch) except NULL:
    """Return the entries of a vector, or a float repeated."""
    if not isinstance(value, float):
        return vector(value, size)
    cdef double number = value
    entries = scratch.floats(size)
    for i in range(size):
        entries[i] = number
    return entries


cdef Flag* flags(array, Index rows, Index columns) except NULL:
    """Return the entries of a boolean matrix of this shape, row by row."""
    cdef cnp.npy_intp* shape = cnp.PyArray_DIMS(checked(array, cnp.NPY_BOOL, 2))
    if shape[0] != rows or shape[1] != columns:
        raise Declined
    return <Flag*>data(array)
