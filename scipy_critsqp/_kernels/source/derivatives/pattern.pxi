# Twins: _derivatives/differences/pattern.py.


cdef struct Pattern:
    # A compressed array has a row for each of `count` colours, and `width` values in a row.
    Index count, width, n
    Index* colours
    Index* variable  # Of each compressed entry; NULL if that is the entry's colour.


cdef Pattern read_pattern(pattern) except *:
    cdef Pattern p
    p.count, (p.width, p.n), p.variable = pattern.count, pattern.shape, NULL
    p.colours = <Index*>typed_vector(pattern.colours, cnp.NPY_INTP, p.n)
    if pattern.entries is not None:
        variable = checked(pattern.variable, cnp.NPY_INTP, 2)
        if cnp.PyArray_SIZE(variable) != p.count * p.width:
            raise Declined
        p.variable = index_data(variable)
    elif p.count != p.n:
        raise Declined
    return p


cdef inline Index variable_of(Pattern* p, Index colour, Index row) noexcept:
    return p.variable[colour * p.width + row] if p.variable else colour


cdef inline double by_entry(Pattern* p, const double* v, Index colour, Index row) noexcept:
    """Return what `v` holds for the variable of a compressed entry, or 0 if it has none."""
    cdef Index j = variable_of(p, colour, row)
    return v[j] if 0 <= j < p.n else 0.0


cdef inline double* compressed(Pattern* p, array) except NULL:
    return matrix(array, p.count, p.width)


cdef object compressed_terms(Pattern* p, const double* c, const double* slopes, const double* x):
    """Return |c| + |J| |x| for compressed slopes."""
    terms = new_vector(p.width)
    clear(data(terms), p.width)
    for k in range(p.count):
        for i in range(p.width):
            data(terms)[i] += fabs(slopes[k * p.width + i] * by_entry(p, x, k, i))
    for i in range(p.width):
        data(terms)[i] += fabs(c[i])
    return terms


def coloured(home, entries, Index width, Index n):
    """The colours, each entry's place in a compressed array, and the variable at each place."""
    cdef Index size = length(entries.rows), count = 0
    cdef Scratch scratch = new_scratch()
    rows, columns = indices(entries.rows, size, width), indices(entries.columns, size, n)
    is_used, in_row = scratch.zeros(n), scratch.zeros(width)
    for e in range(size):
        is_used[columns[e]], in_row[rows[e]] = True, in_row[rows[e]] + 1
    colours, places = new_vector(n, cnp.NPY_INTP), new_vector(size, cnp.NPY_INTP)
    colour = index_data(colours)
    for j in range(n):
        colour[j] = count if is_used[j] else -1
        count += is_used[j] != 0
    if max_abs(in_row, width) != count:
        greedy = cnp.PyArray_Cast(home.colour_columns(*entries, (width, n)), cnp.NPY_INTP)
        found, count = <Index*>typed_vector(greedy, cnp.NPY_INTP, n), 0
        for j in range(n):
            colour[j] = found[j] if is_used[j] else -1
            count = max(count, colour[j] + 1)
    variable = new_matrix(count, width, cnp.NPY_INTP)
    for e in range(count * width):
        index_data(variable)[e] = n
    for e in range(size):
        index_data(places)[e] = colour[columns[e]] * width + rows[e]
        index_data(variable)[index_data(places)[e]] = columns[e]
    return colours, places, variable


def Pattern_matrix(home, pattern, slopes, bint is_sparse):
    """The dense Jacobian that compressed slopes stand for."""
    cdef Pattern p = read_pattern(pattern)
    if is_sparse and p.variable:
        raise Declined
    entries, jacobian = compressed(&p, slopes), new_matrix(p.width, p.n)
    clear(data(jacobian), p.width * p.n)
    for k in range(p.count):
        for i in range(p.width):
            if 0 <= variable_of(&p, k, i) < p.n:
                data(jacobian)[i * p.n + variable_of(&p, k, i)] = entries[k * p.width + i]
    return jacobian
