# Twins: _derivatives/differences/chords.py.


cdef inline double reciprocal(double value) noexcept:
    return 1 / value if value else 0.0


@cython.final
cdef class Changes:
    """Finds c(y) − c(x) for functions that are called in this process, each on its own."""

    cdef object calls, base
    cdef list functions
    cdef Index n, width

    cdef int at(self, const double* point, const Flag* is_wanted, double* out) except -1:
        """Call the wanted functions, or all, at `point`. The others do not change."""
        cdef Index first = 0, size
        key = PyBytes_FromStringAndSize(<char*>point, self.n * sizeof(double))
        for k in range(len(self.functions)):
            size = self.functions[k].size
            if is_wanted and not is_wanted[k]:
                clear(out + first, size)
            else:
                found = values_aside(self.calls, self.functions[k], key)
                values = vector(found, size)
                for i in range(size):
                    out[first + i] = values[i] - data(self.base)[first + i]
            first += size
        return 0


cdef Changes changes_from(differences, origin):
    cdef Changes changes = Changes.__new__(Changes)
    changes.functions = list(differences.functions)
    changes.calls = module_of(type(changes.functions[0]))
    if differences.mapper is not None or any([f.before_values for f in changes.functions]):
        raise Declined
    changes.base = end_to_end(changes.calls, changes.functions, key_of(origin))
    changes.n, changes.width = length(origin), length(changes.base)
    return changes


def Differences_changes(home, differences, origin, end, moving, wanted=None):
    """c(y) − c(x) for each row of `moving`, where y is `end` in that row's variables."""
    cdef Index n = length(origin), count = length(moving), number = len(differences.functions)
    cdef Scratch scratch = new_scratch()
    x, far, moves = vector(origin, n), vector(end, n), flags(moving, count, n)
    point = scratch.floats(n)
    cdef Flag* is_wanted = NULL if wanted is None else flags(wanted, count, number)
    cdef Changes changes = changes_from(differences, origin)
    result = new_matrix(count, changes.width)
    for k in range(count):
        for j in range(n):
            point[j] = far[j] if moves[k * n + j] else x[j]
        out = data(result) + k * changes.width
        changes.at(point, is_wanted + k * number if is_wanted else NULL, out)
    return result


def Differences_chords_along(home, differences, origin, offsets, wanted):
    """(c(y) − c(x)) / (yⱼ − xⱼ) for each colour, where y has moved by `offsets` in that colour."""
    cdef Pattern p = read_pattern(differences.pattern)
    cdef Index n = p.n, number = len(differences.functions)
    cdef Scratch scratch = new_scratch()
    if wanted is None or wanted is differences.depends:
        wanted = None if differences.all_depend else differences.depends
    cdef Flag* is_wanted = NULL if wanted is None else flags(wanted, p.count, number)
    x, step = vector(origin, n), vector(offsets, n)
    end, taken, slopes = new_vector(n), new_vector(n), new_matrix(p.count, p.width)
    point, per_step = scratch.floats(n), scratch.floats(n)
    for j in range(n):
        data(end)[j] = x[j] + step[j]
    clip(differences.region, data(end), n)
    for j in range(n):
        data(taken)[j] = data(end)[j] - x[j]
        per_step[j] = reciprocal(data(taken)[j])
    cdef Changes changes = changes_from(differences, origin)
    for k in range(p.count):
        for j in range(n):
            point[j] = data(end)[j] if p.colours[j] == k else x[j]
        out = data(slopes) + k * p.width
        changes.at(point, is_wanted + k * number if is_wanted else NULL, out)
        for i in range(p.width):
            out[i] = out[i] * by_entry(&p, per_step, k, i) if variable_of(&p, k, i) < n else 0.0
    return record(home.Chords, (origin, end, taken, slopes))


def Differences_offsets(home, differences, point, steps, double multiple=1):
    """Each step forwards if `multiple` of them fit, else to the roomier side and as far as fits."""
    region = differences.region
    if region.has_rows:
        raise Declined
    cdef Index n = length(point)
    x, step = vector(point, n), vector(steps, n)
    lower, upper = vector(region.lower, n), vector(region.upper, n)
    for j in range(n):
        if not upper[j] - x[j] - multiple * step[j] >= 0:
            break
    else:
        return steps
    offsets = new_vector(n)
    for j in range(n):
        below, above = x[j] - lower[j], upper[j] - x[j]
        if above >= minimum(below, multiple * step[j]):
            data(offsets)[j] = minimum(step[j], above / multiple)
        else:
            data(offsets)[j] = -minimum(step[j], below / multiple)
    return offsets


def Differences_far_offsets(home, differences, near):
    """−h where there is room on the other side, and else 2h."""
    region = differences.region
    if region.has_rows:
        raise Declined
    cdef Index n = length(near.x)
    x, h = vector(near.x, n), vector(near.offsets, n)
    lower, upper, offsets = vector(region.lower, n), vector(region.upper, n), new_vector(n)
    for j in range(n):
        room = x[j] - lower[j] if h[j] > 0 else upper[j] - x[j]
        data(offsets)[j] = -h[j] if fabs(h[j]) <= room else 2 * h[j]
    return offsets


def Differences_curvature(home, differences, near, far):
    """The difference of the two slopes, over half the difference of their offsets."""
    cdef Pattern p = read_pattern(differences.pattern)
    a, b = compressed(&p, near.slopes), compressed(&p, far.slopes)
    h, other = vector(near.offsets, p.n), vector(far.offsets, p.n)
    curvature = new_matrix(p.count, p.width)
    for k in range(p.count):
        for i in range(p.width):
            gap, e = (by_entry(&p, h, k, i) - by_entry(&p, other, k, i)) / 2, k * p.width + i
            data(curvature)[e] = (a[e] - b[e]) * reciprocal(gap)
    return curvature


def Differences_tangent(home, differences, near, curvature):
    """slope − curvature · h / 2"""
    cdef Pattern p = read_pattern(differences.pattern)
    slopes, second = compressed(&p, near.slopes), compressed(&p, curvature)
    h, tangent = vector(near.offsets, p.n), new_matrix(p.count, p.width)
    for k in range(p.count):
        for i in range(p.width):
            e = k * p.width + i
            data(tangent)[e] = slopes[e] - second[e] * (by_entry(&p, h, k, i) / 2)
    return tangent


def Differences_rounding(home, differences, chords):
    """ε (|c| + |J| |x|)"""
    cdef Pattern p = read_pattern(differences.pattern)
    cdef double precision = differences.precision
    slopes, x = compressed(&p, chords.slopes), vector(chords.x, p.n)
    values = end_to_end(module_of(home.Function), differences.functions, key_of(chords.x))
    terms = compressed_terms(&p, vector(values, p.width), slopes, x)
    for i in range(p.width):
        data(terms)[i] *= precision
    return terms


def dependence(home, pattern, list starts):
    """Whether each function, whose values begin at `starts`, has an entry of each colour."""
    cdef Pattern p = read_pattern(pattern)
    cdef Index number = len(starts) - 1
    depends = new_matrix(p.count, number, cnp.NPY_BOOL)
    memset(data(depends), False, p.count * number)
    for f in range(number):
        for i in range(<Index>starts[f], min(<Index>starts[f + 1], p.width)):
            for k in range(p.count):
                (<Flag*>data(depends))[k * number + f] |= variable_of(&p, k, i) < p.n
    return depends
