# Twins: in _derivatives/differences/, chords.py and pairs.py; and structure/degree.py.

# Room is made for every second derivative that could be found, so larger sets go to the twin.
cdef Index MOST_ENTRIES = 2**18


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


cdef inline double reciprocal(double value) noexcept:
    return 1 / value if value else 0.0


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
    changes.functions, changes.calls = list(differences.functions), module_of(type(differences.functions[0]))
    if differences.mapper is not None or any([f.before_values for f in changes.functions]):
        raise Declined
    changes.base = end_to_end(changes.calls, changes.functions, key_of(origin))
    changes.n, changes.width = length(origin), length(changes.base)
    return changes


def Differences_changes(home, differences, origin, end, moving, wanted=None):
    """c(y) − c(x) for each row of `moving`, where y is `end` in that row's variables."""
    cdef Index n = length(origin), count = length(moving), number = len(differences.functions)
    cdef Scratch scratch = new_scratch()
    x, far, moves, point = vector(origin, n), vector(end, n), flags(moving, count, n), scratch.floats(n)
    cdef Flag* is_wanted = NULL if wanted is None else flags(wanted, count, number)
    cdef Changes changes = changes_from(differences, origin)
    result = new_matrix(count, changes.width)
    for k in range(count):
        for j in range(n):
            point[j] = far[j] if moves[k * n + j] else x[j]
        changes.at(point, is_wanted + k * number if is_wanted else NULL, data(result) + k * changes.width)
    return result


def Differences_chords_along(home, differences, origin, offsets, wanted):
    """(c(y) − c(x)) / (yⱼ − xⱼ) for each colour, where y has moved by `offsets` in that colour."""
    cdef Pattern p = read_pattern(differences.pattern)
    cdef Index n = p.n, number = len(differences.functions)
    cdef Scratch scratch = new_scratch()
    if wanted is None or wanted is differences.depends:
        wanted = None if differences._all_depend else differences.depends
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
    slopes, second, h = compressed(&p, near.slopes), compressed(&p, curvature), vector(near.offsets, p.n)
    tangent = new_matrix(p.count, p.width)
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


cdef struct SecondDerivatives:
    Index size
    Index* colour
    Index* row
    Index* first
    Index* second
    double* value


cdef SecondDerivatives read_second(second, Index count, Index width, Index n) except *:
    cdef Index size = length(second.value)
    return SecondDerivatives(
        size,
        indices(second.colour, size, count),
        indices(second.row, size, width),
        indices(second.first, size, n),
        indices(second.second, size, n),
        vector(second.value, size),
    )


def SecondDerivatives_weighted(home, second, weights, Index n, bint is_sparse):
    """Σ wᵢ ∇²cᵢ"""
    if is_sparse:
        raise Declined
    cdef SecondDerivatives s = read_second(second, n, length(weights), n)
    w, hessian = vector(weights, length(weights)), new_matrix(n, n)
    clear(data(hessian), n * n)
    for e in range(s.size):
        data(hessian)[s.first[e] * n + s.second[e]] += w[s.row[e]] * s.value[e]
    return hessian


cdef void add_entry(
    SecondDerivatives* s, Index colour, Index row, Index first, Index second, double value
) noexcept:
    cdef Index e = s.size
    s.colour[e], s.row[e], s.first[e], s.second[e], s.value[e] = colour, row, first, second, value
    s.size += 1


def second_derivatives(home, differences, stencil, pairs, noise, wanted):
    """(c(x + hᵢ + hⱼ) − c(x + hᵢ) − c(x + hⱼ) + c(x)) / hᵢhⱼ, wherever that is above the noise."""
    cdef Pattern p = read_pattern(differences.pattern)
    cdef Index n = p.n, width = p.width, number = len(differences.functions)
    cdef Index count = length(pairs.first), most = (p.count + 2 * count) * width
    cdef double multiple = home.NOISE_MULTIPLE
    cdef Scratch scratch = new_scratch()
    if most > MOST_ENTRIES:
        raise Declined
    near, starts = stencil.near, differences.starts
    x, end, h = vector(near.x, n), vector(near.end, n), vector(near.offsets, n)
    slopes, curvature = compressed(&p, near.slopes), compressed(&p, stencil.curvature)
    first, second = indices(pairs.first, count, p.count), indices(pairs.second, count, p.count)
    floor, depends = vector(noise, width), flags(wanted, p.count, number)
    places = <Index*>scratch.take(4 * most * sizeof(Index))
    cdef SecondDerivatives s = SecondDerivatives(
        0, places, places + most, places + 2 * most, places + 3 * most, scratch.floats(most)
    )
    for k in range(p.count):
        for i in range(width):
            if fabs(curvature[k * width + i] * by_entry(&p, h, k, i) ** 2) > multiple * floor[i]:
                own = variable_of(&p, k, i)
                add_entry(&s, k, i, own, own, curvature[k * width + i])

    cdef Index diagonal = s.size
    cdef Changes changes = changes_from(differences, near.x)
    point, mixed, both = scratch.floats(n), scratch.floats(width), <Flag*>scratch.take(number)
    for pair in range(count):
        a, b = first[pair], second[pair]
        for j in range(n):
            point[j] = end[j] if p.colours[j] == a or p.colours[j] == b else x[j]
        for f in range(number):
            both[f] = depends[a * number + f] and depends[b * number + f]
        changes.at(point, both, mixed)
        for f in range(number):
            for i in range(<Index>starts[f], <Index>starts[f + 1] if both[f] else 0):
                ha, hb = by_entry(&p, h, a, i), by_entry(&p, h, b, i)
                rest = mixed[i] - slopes[a * width + i] * ha - slopes[b * width + i] * hb
                if fabs(rest) > multiple * floor[i] and ha * hb != 0:
                    add_entry(&s, a, i, variable_of(&p, a, i), variable_of(&p, b, i), rest / (ha * hb))
    for e in range(diagonal, s.size):
        add_entry(&s, p.colours[s.second[e]], s.row[e], s.second[e], s.first[e], s.value[e])
    fields = [index_vector_of(places + part * most, s.size) for part in range(4)]
    return record(home.SecondDerivatives, (*fields, vector_of(s.value, s.size)))


def fits(home, values):
    """Whether the last of each column is on the line or parabola through the others."""
    cdef Index count = length(values)
    cdef Index width = cnp.PyArray_DIM(checked(values, cnp.NPY_DOUBLE, 2), 1)
    cdef double[4] t = [0.0, home.SHARES[0], home.SHARES[1], home.SHARES[2]]
    cdef double[4] change
    cdef double of_value = home.VALUE_ROUNDING, of_terms = home.TERM_ROUNDING
    cdef double unresolved = home.UNRESOLVED
    if count not in (3, 4):
        raise Declined
    c, result = data(values), new_vector(width, cnp.NPY_BOOL)
    for i in range(width):
        for k in range(count):
            change[k] = c[k * width + i] - c[i]
        slope = change[1] / t[1]
        curvature = 0.0 if count == 3 else (change[2] / t[2] - slope) / (t[2] - t[1])
        remainder = change[count - 1] - t[count - 1] * (slope + curvature * (t[3] - t[1]))
        rounding, largest = of_value * fabs(c[i]), max_abs(change, count)
        (<Flag*>data(result))[i] = (rounding <= unresolved * largest or largest == 0) and (
            fabs(remainder) <= rounding + of_terms * (fabs(slope) + fabs(curvature))
        )
    return result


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


cdef inline double power_below(double value) noexcept:
    cdef int exponent = 0
    if isfinite(value):
        frexp(value, &exponent)
    return ldexp(0.5, exponent)


def power_of_two(home, lengths):
    """2^⌊log₂ length⌋"""
    cdef Index n = length(lengths)
    powers = vector_of(vector(lengths, n), n)
    for j in range(n):
        data(powers)[j] = power_below(data(powers)[j])
    return powers


def line(home, region, point, scale):
    """Points at `SHARES` of the scales along a line, of which the first is on a coarse grid."""
    cdef Index n = length(point)
    cdef double fineness = home.GRID, nearest = home.SHARES[0], farthest = home.SHARES[2], share
    x, s, lengths = vector(point, n), vector(scale, n), new_vector(n)
    for j in range(n):
        data(lengths)[j] = farthest * s[j]
    outward = region.outward(point, lengths)
    first = vector_of(vector(outward, n), n)
    for j in range(n):
        move, grid = nearest / farthest * data(first)[j], power_below(fineness * s[j])
        data(first)[j] = x[j] if move == 0 else rint((x[j] + move) / grid) * grid
    clip(region, data(first), n)
    points = [first]
    for share in home.SHARES[1:]:
        points.append(following := new_vector(n))
        for j in range(n):
            data(following)[j] = x[j] + share / nearest * (data(first)[j] - x[j])
        clip(region, data(following), n)
    return points


def interact(home, differences, origin, end, first, second):
    """Whether c(x + A + B) − c(x + A) − c(x + B) + c(x) exceeds rounding, for each pair of sets."""
    cdef Pattern p = read_pattern(differences.pattern)
    cdef Index count = length(first), width = p.width
    cdef Scratch scratch = new_scratch()
    cdef double of_value = home.VALUE_ROUNDING, of_change = home.CHANGE_ROUNDING
    x, far, point = vector(origin, p.n), vector(end, p.n), scratch.floats(p.n)
    A, B = flags(first, count, p.count), flags(second, count, p.count)
    cdef Changes changes = changes_from(differences, origin)
    found, result = scratch.floats(3 * count * width), new_vector(count, cnp.NPY_BOOL)
    for row in range(3 * count):
        part, k = row // count, row % count
        for j in range(p.n):
            e = k * p.count + p.colours[j]
            moves = p.colours[j] >= 0 and (part != 1 and A[e] or part != 0 and B[e])
            point[j] = far[j] if moves else x[j]
        changes.at(point, NULL, found + row * width)
    memset(data(result), False, count)
    for e in range(count * width):
        a, b, both = found[e], found[count * width + e], found[2 * count * width + e]
        allowed = of_value * fabs(data(changes.base)[e % width]) + of_change * (fabs(a) + fabs(b))
        (<Flag*>data(result))[e // width] |= not fabs(both - a - b) <= allowed
    return result
