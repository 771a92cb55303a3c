# Twins: _derivatives/hessians/.


def Terms_at(home, kind, knowledge, iterate, bint with_objective, option):
    """The weights (1, λ) of the values, and the curved sources by whether they have a Hessian."""
    layout, zero, is_given = knowledge.layout, home.Hessian.ZERO, home.Hessian.KNOWN
    cdef Index total = layout.starts[len(layout.starts) - 1]
    cdef bint uses_learnt = option == "auto" or option == "finite-difference"
    cdef list known = [], unknown = []
    weights = new_vector(1 + total)
    data(weights)[0] = with_objective
    sum_weights(layout, iterate.multipliers, total, data(weights) + 1)
    for source in knowledge.jacobians.sources:
        order = source.second_order
        if order is zero or not (with_objective or source.rows[len(source.rows) - 1]):
            continue
        if source.functions[0].has_hessian or (
            order is is_given and (uses_learnt or type(source) is home.Given)
        ):
            known.append(source)
        else:
            unknown.append(source)
    if with_objective and begins_with_objective(unknown):
        unknown += [source for source in known if not source.functions[0].has_hessian]
        known = [source for source in known if source.functions[0].has_hessian]
    guesses_objective = with_objective and not begins_with_objective(known)
    return record(kind, (weights, known, unknown, guesses_objective))


cdef bint begins_with_objective(list sources) except -1:
    if not sources:
        return False
    rows = sources[0].rows
    return length(rows) and (<Index*>typed_vector(rows, cnp.NPY_INTP, length(rows)))[0] == 0


def Terms_known_hessians(home, terms, at):
    """Each source that has weight, with its weights and the Hessian of that sum."""
    cdef Index total = length(terms.weights), size
    weights, pairs = vector(terms.weights, total), []
    for source in terms.known:
        size = length(source.rows)
        rows, own = indices(source.rows, size, total), new_vector(size)
        for i in range(size):
            data(own)[i] = weights[rows[i]]
        if max_abs(data(own), size) != 0:
            pairs.append((source, own))
    return [(source, own, source.hessian(at, own)) for source, own in pairs]


def Terms_unknown_weights(home, terms):
    """The weights of the sources that have no Hessian, and zero elsewhere."""
    cdef Index total = length(terms.weights)
    weights, result = vector(terms.weights, total), new_vector(total)
    clear(data(result), total)
    for source in terms.unknown:
        rows = indices(source.rows, length(source.rows), total)
        for i in range(length(source.rows)):
            data(result)[rows[i]] = weights[rows[i]]
    return result


def finite_sum(home, list parts, Index n):
    """The sum of matrices, with zero in place of NaN and infinity."""
    result = new_matrix(n, n)
    total = data(result)
    clear(total, n * n)
    for part in parts:
        entries = matrix(part, n, n)
        for e in range(n * n):
            total[e] += entries[e]
    for e in range(n * n):
        total[e] = total[e] if isfinite(total[e]) else 0.0
    return result


def weighted_change(home, weights, new, old):
    """wᵀ(J⁺ − J)"""
    cdef Index m = length(weights), n = columns_of(new)
    w, after, before = vector(weights, m), matrix(new, m, n), matrix(old, m, n)
    change = new_vector(n)
    clear(data(change), n)
    for i in range(m):
        for j in range(n):
            data(change)[j] += w[i] * (after[i * n + j] - before[i * n + j])
    return change


def curvature_ratio(home, estimate, move, change):
    """sᵀy / sᵀBs"""
    cdef Index n = length(move)
    cdef Scratch scratch = new_scratch()
    s, product = vector(move, n), scratch.zeros(n)
    add_transposed_product(matrix(estimate, n, n), n, n, s, product)
    return dot(s, vector(change, n), n) / dot(product, s, n)


def shown_curvature(home, secants, point, scale, basis):
    """Gram-Schmidt on the nearby steps, for as long as each shows a clearly positive curvature."""
    directions = cnp.PyArray_GETCONTIGUOUS(basis)
    cdef Index n = length(point), d = columns_of(directions)
    cdef Index count = 0
    cdef Scratch scratch = new_scratch()
    cdef double largest = 0.0, nearby = home.NEARBY, margin = home.CLEARLY_POSITIVE, noise
    x, s, Z = vector(point, n), vector(scale, n), matrix(directions, n, d)
    explored, products, errors = scratch.zeros(d * d), scratch.zeros(d * d), scratch.floats(d)
    step, product, overlap = scratch.floats(n), scratch.floats(n), scratch.floats(d)
    for start, move, change, _, noise in secants:
        origin, direction, y, distance = vector(start, n), vector(move, n), vector(change, n), 0.0
        for j in range(n):
            distance = maximum(distance, fabs((x[j] - origin[j]) / s[j]))
            step[j], product[j] = direction[j] / s[j], y[j] * s[j]
        if distance > nearby or count == d:
            break
        size = sqrt(dot(step, step, n))
        divide(step, n, size)
        divide(product, n, size)
        largest = max(largest, sqrt(dot(product, product, n)))
        new, image = explored + count * d, products + count * d
        clear(new, d)
        clear(image, d)
        clear(overlap, d)
        add_transposed_product(Z, n, d, step, new)
        add_transposed_product(Z, n, d, product, image)
        add_product(Z, n, d, new, step, -1.0)
        add_product(explored, count, d, new, overlap)
        add_transposed_product(explored, count, d, overlap, new, -1.0)
        add_transposed_product(products, count, d, overlap, image, -1.0)
        error = largest * (distance + sqrt(dot(step, step, n)) + noise)
        for k in range(count):
            error += fabs(overlap[k]) * errors[k]
        size = sqrt(dot(new, new, d))
        if min(dot(new, image, d), largest * size * size) > margin * error * size:
            divide(new, d, size)
            divide(image, d, size)
            errors[count], count = error / size, count + 1
    return matrix_of(explored, count, d), matrix_of(products, count, d)
