# Twins: the functions of CSR arrays in _qp/arrays.py, and in _qp/sparse/, ldl.py.


@cython.final
cdef class Csr:
    """A CSR array whose row starts have been checked. `column` checks each index as it is read."""

    cdef tuple owners
    cdef Index rows, columns, count
    cdef bint is_wide
    cdef void* starts
    cdef void* places
    cdef double* entries

    cdef inline Index start(self, Index row) noexcept:
        return (<cnp.int64_t*>self.starts)[row] if self.is_wide else (<int*>self.starts)[row]

    cdef inline Index column(self, Index k) except -1:
        cdef Index j = (<cnp.int64_t*>self.places)[k] if self.is_wide else (<int*>self.places)[k]
        if not 0 <= j < self.columns:
            raise Declined
        return j


cdef Csr read_csr(array):
    if getattr(array, "format", None) != "csr":
        raise Declined
    cdef Csr a = Csr.__new__(Csr)
    starts, places, entries = a.owners = array.indptr, array.indices, array.data
    a.rows, a.columns = array.shape
    a.count = length(places)
    a.is_wide = cnp.PyArray_ITEMSIZE(<cnp.ndarray>places) == 8
    cdef int kind = cnp.NPY_INT64 if a.is_wide else cnp.NPY_INT
    a.starts, a.places = typed_vector(starts, kind, a.rows + 1), typed_vector(places, kind, a.count)
    a.entries = vector(entries, a.count)
    if a.start(0) != 0 or a.start(a.rows) != a.count:
        raise Declined
    for i in range(a.rows):
        if a.start(i) > a.start(i + 1):
            raise Declined
    return a


def scaled_entries(home, array, rows, columns):
    """rᵢ aᵢⱼ cⱼ for each stored entry"""
    cdef Csr a = read_csr(array)
    cdef double* r = NULL if rows is None else vector(rows, a.rows)
    cdef double* c = NULL if columns is None else vector(columns, a.columns)
    result = new_vector(a.count)
    out = data(result)
    for i in range(a.rows):
        for k in range(a.start(i), a.start(i + 1)):
            out[k] = a.entries[k] * (c[a.column(k)] if c else 1.0) * (r[i] if r else 1.0)
    return result


def sparse_row_norms(home, array):
    """‖aᵢ‖₂ for each row"""
    cdef Csr a = read_csr(array)
    cdef double squares
    result = new_vector(a.rows)
    for i in range(a.rows):
        squares = 0.0
        for k in range(a.start(i), a.start(i + 1)):
            squares += a.entries[k] * a.entries[k]
        data(result)[i] = sqrt(squares)
    return result


def sparse_transposed_product(home, array, weights):
    """Aᵀw"""
    cdef Csr a = read_csr(array)
    w, result = vector(weights, a.rows), new_vector(a.columns)
    out = data(result)
    clear(out, a.columns)
    for i in range(a.rows):
        for k in range(a.start(i), a.start(i + 1)):
            out[a.column(k)] += a.entries[k] * w[i]
    return result


def symmetric_product(home, lower, diagonal, v):
    """(L + Lᵀ + diag(d)) v, for the part L of a lower triangle that is below its diagonal"""
    cdef Csr a = read_csr(lower)
    cdef double total
    if a.rows != a.columns:
        raise Declined
    d, x, result = vector(diagonal, a.rows), vector(v, a.rows), new_vector(a.rows)
    out = data(result)
    for i in range(a.rows):
        total = d[i] * x[i]
        for k in range(a.start(i), a.start(i + 1)):
            j = a.column(k)
            if j < i:
                total += a.entries[k] * x[j]
                out[j] += a.entries[k] * x[i]
        out[i] = total
    return result
