# Twins: _derivatives/differences/chords.py.


cdef inline double reciprocal(double value) noexcept:
    return 1 / value if value else 0.0


cdef Index* entry_variables(pattern, Index count, Index width, Index n) except? NULL:
    """Return the variable of each compressed entry, or NULL if that is its colour."""
    if pattern.entries is None:
        if count != n:
            raise Declined
        return NULL
    variable = checked(pattern.variable, cnp.NPY_INTP, 2)
    if cnp.PyArray_SIZE(variable) != count * width:
        raise Declined
    for k in range(count * width):
        if not 0 <= index_data(variable)[k] <= n:
            raise Declined
    return index_data(variable)


def Differences_chords_along(home, differences, origin, offsets, wanted):
    """(c(y) − c(x)) / (yⱼ − xⱼ) for each colour, where y has moved by `offsets` in that colour."""
    functions, pattern, region = differences.functions, differences.pattern, differences.region
    cdef Index n = length(origin), count = pattern.count, number = len(functions), size, first
    cdef Index width = differences.starts[number]
    cdef Scratch scratch = new_scratch()
    cdef Flag* is_wanted = NULL
    cdef bint is_bounded = region.is_bounded
    if differences.mapper is not None or any([function.before_values for function in functions]):
        raise Declined
    if wanted is None or wanted is differences.depends:
        wanted = None if differences._all_depend else differences.depends
    if wanted is not None:
        is_wanted = flags(wanted, count, number)
    x, step = vector(origin, n), vector(offsets, n)
    lower, upper = vector(region.lower, n), vector(region.upper, n)
    colours = <Index*>typed_vector(pattern.colours, cnp.NPY_INTP, n)
    variable = entry_variables(pattern, count, width, n)
    end, taken, slopes = new_vector(n), new_vector(n), new_matrix(count, width)
    point, per_step = scratch.floats(n), scratch.floats(n)
    for j in range(n):
        data(end)[j] = x[j] + step[j]
        if is_bounded:
            data(end)[j] = minimum(maximum(data(end)[j], lower[j]), upper[j])
        data(taken)[j] = data(end)[j] - x[j]
        per_step[j] = reciprocal(data(taken)[j])

    at_x = differences.values(origin)
    base, out, calls = vector(at_x, width), data(slopes), module_of(home.Function)
    for colour in range(count):
        for j in range(n):
            point[j] = data(end)[j] if colours[j] == colour else x[j]
        key, first = PyBytes_FromStringAndSize(<char*>point, n * sizeof(double)), 0
        for k in range(number):
            function = functions[k]
            size = function.size
            if is_wanted and not is_wanted[colour * number + k]:
                clear(out + first, size)
            else:
                found = values_aside(calls, function, key)
                values = vector(found, size)
                for i in range(size):
                    out[first + i] = values[i] - base[first + i]
            first += size
        for i in range(width):
            j = variable[colour * width + i] if variable else colour
            out[i] = out[i] * per_step[j] if j < n else 0.0
        out += width
    return record(home.Chords, (origin, end, taken, slopes))


def Differences_offsets(home, differences, point, steps, double reach=1):
    """Each step forwards if `reach` of them fit, else to the roomier side and as far as fits."""
    region = differences.region
    if region.has_rows:
        raise Declined
    cdef Index n = length(point)
    x, step = vector(point, n), vector(steps, n)
    lower, upper = vector(region.lower, n), vector(region.upper, n)
    for j in range(n):
        if not upper[j] - x[j] - reach * step[j] >= 0:
            break
    else:
        return steps
    offsets = new_vector(n)
    for j in range(n):
        below, above = x[j] - lower[j], upper[j] - x[j]
        if above >= minimum(below, reach * step[j]):
            data(offsets)[j] = minimum(step[j], above / reach)
        else:
            data(offsets)[j] = -minimum(step[j], below / reach)
    return offsets
