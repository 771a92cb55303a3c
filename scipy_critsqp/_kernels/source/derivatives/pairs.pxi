# Twins: in _derivatives/differences/, pairs.py and bends.py.

# Room is made for every second derivative that could be found, so larger sets go to the twin.
cdef Index MOST_ENTRIES = 2**18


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
                    own, other = variable_of(&p, a, i), variable_of(&p, b, i)
                    add_entry(&s, a, i, own, other, rest / (ha * hb))
    for e in range(diagonal, s.size):
        add_entry(&s, p.colours[s.second[e]], s.row[e], s.second[e], s.first[e], s.value[e])
    fields = [index_vector_of(places + part * most, s.size) for part in range(4)]
    return record(home.SecondDerivatives, (*fields, vector_of(s.value, s.size)))


def predicted(home, second, move, Index m):
    """The change of an m-by-n Jacobian over a move."""
    cdef Index n = length(move)
    cdef SecondDerivatives s = read_second(second, n, m, n)
    d, change = vector(move, n), new_matrix(m, n)
    clear(data(change), m * n)
    for e in range(s.size):
        data(change)[s.row[e] * n + s.second[e]] += s.value[e] * d[s.first[e]]
    return change


def follows(home, before, after, expected, slack, double share, scale):
    """Whether |ΔJ − expected| ≤ slack + share · ‖ΔJ‖ + rounding, by rows and scaled."""
    cdef Index m = length(before), n = length(scale)
    cdef double rounding = <double>home.BEYOND_ROUNDING * DBL_EPSILON, missed, turn, size
    cdef Scratch scratch = new_scratch()
    a, b, e, s = matrix(before, m, n), matrix(after, m, n), matrix(expected, m, n), vector(scale, n)
    room = spread(slack, m * n, scratch) if isinstance(slack, float) else matrix(slack, m, n)
    for i in range(m):
        missed, turn, size = -INFINITY, 0.0, 0.0
        for j in range(n):
            k = i * n + j
            change = (b[k] - a[k]) * s[j]
            missed = maximum(missed, fabs(change - e[k] * s[j]) - room[k] * s[j])
            turn, size = maximum(turn, fabs(change)), maximum(size, (fabs(a[k]) + fabs(b[k])) * s[j])
        if not missed - share * turn - rounding * size <= 0:
            return False
    return True
