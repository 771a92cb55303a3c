# Twins: _sqp/kinks/pieces.py. The functions are numbered f, h, g.


cdef struct Linearisation:
    Index n, m
    double fun
    double* x
    double* constraints
    double* gradient
    double* jacobian


cdef Linearisation read_values(iterate) except *:
    cdef Linearisation at
    at.n, at.m, at.fun = length(iterate.x), length(iterate.constraints), iterate.fun
    at.x, at.constraints = vector(iterate.x, at.n), vector(iterate.constraints, at.m)
    return at


cdef Linearisation read_linearisation(iterate) except *:
    cdef Linearisation at = read_values(iterate)
    at.gradient, at.jacobian = vector(iterate.gradient, at.n), matrix(iterate.jacobian, at.m, at.n)
    return at


cdef inline double value_of(Linearisation* at, Index function) noexcept:
    return at.constraints[function - 1] if function else at.fun


cdef inline double* slopes_of(Linearisation* at, Index function) noexcept:
    return at.jacobian + (function - 1) * at.n if function else at.gradient


cdef double* move_between(Linearisation* a, Linearisation* b, Scratch scratch) except NULL:
    if a.n != b.n or a.m != b.m:
        raise Declined
    move = scratch.floats(a.n)
    for j in range(a.n):
        move[j] = b.x[j] - a.x[j]
    return move


def Chord_between(home, kind, first, last, scale):
    """‖Δx‖∞, and for each function ‖Δ∇c‖, Δ∇cᵀΔx and the error of the trapezoidal rule."""
    cdef Linearisation a = read_linearisation(first), b = read_linearisation(last)
    cdef Scratch scratch = new_scratch()
    cdef double distance = 0.0
    s, move, turn = vector(scale, a.n), move_between(&a, &b, scratch), scratch.floats(a.n)
    turns, bends, errors = new_vector(1 + a.m), new_vector(1 + a.m), new_vector(1 + a.m)
    for j in range(a.n):
        distance = maximum(distance, fabs(move[j] / s[j]))
    for i in range(1 + a.m):
        for j in range(a.n):
            turn[j] = slopes_of(&b, i)[j] - slopes_of(&a, i)[j]
        data(turns)[i], data(bends)[i] = scaled_norm(turn, s, a.n), dot(turn, move, a.n)
        rest = value_of(&b, i) - value_of(&a, i) - dot(slopes_of(&a, i), move, a.n)
        data(errors)[i] = fabs(rest - data(bends)[i] / 2)
    return record(kind, (distance, turns, bends, errors))


def tangent_errors(home, iterate, other):
    """|Δc − ∇cᵀΔx| for each function."""
    cdef Linearisation a = read_linearisation(iterate), b = read_values(other)
    cdef Scratch scratch = new_scratch()
    move, errors = move_between(&a, &b, scratch), new_vector(1 + a.m)
    for i in range(1 + a.m):
        data(errors)[i] = fabs(value_of(&b, i) - value_of(&a, i) - dot(slopes_of(&a, i), move, a.n))
    return errors
