# Twins: _qp/secant.py.


def damped_bfgs(home, estimate, move, change):
    """B + y yᵀ / sᵀy − B s sᵀB / sᵀBs, with y moved towards B s until sᵀy ≥ share · sᵀBs."""
    cdef Index n = length(move)
    cdef Scratch scratch = new_scratch()
    B, s, given = matrix(estimate, n, n), vector(move, n), vector(change, n)
    product, y = scratch.zeros(n), scratch.floats(n)
    add_product(B, n, n, s, product)
    cdef double estimated = dot(s, product, n), observed = dot(s, given, n)
    cdef double least = home.POWELL_SHARE, share
    if not estimated > 0:
        return estimate
    copy(given, y, n)
    if not observed >= least * estimated:
        share = (1 - least) * estimated / (estimated - observed)
        for j in range(n):
            y[j] = share * y[j] + (1 - share) * product[j]
    added, removed = scratch.floats(n), scratch.floats(n)
    observed = dot(s, y, n)
    for j in range(n):
        added[j], removed[j] = y[j] / observed, product[j] / estimated
    updated = new_matrix(n, n)
    out = data(updated)
    for i in range(n):
        for j in range(n):
            out[i * n + j] = B[i * n + j] + y[i] * added[j] - product[i] * removed[j]
    return updated


def is_positive_definite(home, estimate):
    """Whether B has a Cholesky factor."""
    cdef Index n = length(estimate)
    cdef Scratch scratch = new_scratch()
    B, factor = matrix(estimate, n, n), scratch.floats(n * n)
    copy(B, factor, n * n)
    return least_pivot(factor, n) > 0
