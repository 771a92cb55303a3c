# Twins: _functions/function.py and workers.py. These call the user's code, so they never decline
# after their first call. What is not plain floats goes to the twin's own method for that step.


cdef object module_of(kind):
    return sys.modules[kind.__module__]


cdef bytes key_of(point):
    cdef Index n = length(point)
    x = cnp.PyArray_GETCONTIGUOUS(point)
    return PyBytes_FromStringAndSize(<char*>vector(x, n), n * sizeof(double))


cdef object called(home, function, callback, bytes key, tuple vectors, str part):
    """Return what the callback gives at a new copy of the point, or FAILED."""
    cdef Index n = len(key) // sizeof(double)
    budget, arguments = function.budget, vectors + function.given.args
    x = vector_of(<double*><char*>key, n)
    try:
        return budget.run(callback, x, *arguments) if arguments else budget.run(callback, x)
    except BaseException as error:
        x = vector_of(<double*><char*>key, n)
        if not home.is_caught(error, part + function.name, x, budget.start, budget.catch):
            raise
    return home.FAILED


cdef int charge(function, bint is_jacobian) except -1:
    budget = function.budget
    if budget.deadline is not None:
        budget.check_time()
    if is_jacobian:
        function.jacobian_calls += 1
    elif (calls := function.calls + 1) <= function.most_calls:
        function.calls = calls
    else:
        function.charge(1)  # Stops the solve.
    return 0


cdef bint holds_floats(returned, Index size) noexcept:
    return (
        cnp.PyArray_CheckExact(returned)
        and cnp.PyArray_TYPE(<cnp.ndarray>returned) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>returned)
        and cnp.PyArray_SIZE(<cnp.ndarray>returned) == size
    )


cdef object plain_vector(returned, Index size):
    """Return a copy of a float, or of a plain array or list of this many floats; else None."""
    if holds_floats(returned, size):
        return vector_of(data(returned), size)
    if isinstance(returned, float):
        returned = (returned,)
    if type(returned) not in (list, tuple) or len(returned) != size:
        return None
    values = new_vector(size)
    for i in range(size):
        entry = returned[i]
        if not isinstance(entry, float):
            return None
        data(values)[i] = entry
    return values


cdef object plain_matrix(returned, Index rows, Index columns):
    """Return a copy of a plain array of this shape, or of a vector if it is one row; else None."""
    if not holds_floats(returned, rows * columns):
        return None
    cdef int ndim = cnp.PyArray_NDIM(<cnp.ndarray>returned)
    if not (ndim == 2 and length(returned) == rows or ndim == 1 == rows):
        return None
    return matrix_of(data(returned), rows, columns)


cdef object remembered(home, function, dict cache, bytes key, array):
    cdef Index nbytes = cnp.PyArray_SIZE(<cnp.ndarray>array) * sizeof(double)
    budget = function.budget
    cdef Index room = <Index>budget.cache_room - len(key) - nbytes - <Index>home.ENTRY_OVERHEAD
    if room < 0:
        function.remember(cache, key, array, nbytes)
    else:
        budget.cache_room, cache[key] = room, array
    return array


cdef object stored_values(home, function, bytes key, returned):
    is_plain = not function.given.returns_gradient and function.repeats == 1
    values = plain_vector(returned, function.size) if is_plain else None
    if values is None:
        return function.store_values(key, returned)
    return remembered(home, function, function.known_values, key, values)


cdef bint is_led(home, function, tuple calls, bytes key) except -1:
    for call in calls:
        leader, is_jacobian = call.function, <bint>call.is_jacobian
        if leader.failed_at != key and (<list?>leader.latest)[is_jacobian] != key:
            if is_jacobian:
                fresh_jacobian(home, leader, key)
            else:
                fresh_values(home, leader, key)
        if leader.failed_at == key:
            return False
    return not function.budget.is_closed


cdef object fresh_values(home, function, bytes key):
    if not is_led(home, function, function.before_values, key):
        return function.store_values(key, home.FAILED)
    charge(function, False)
    function.latest[0] = key
    returned = called(home, function, function.given.fun, key, (), "")
    return stored_values(home, function, key, returned)


cdef object fresh_jacobian(home, function, bytes key):
    if function.given.returns_gradient:
        fresh_values(home, function, key)
        return function.known_jacobians[key]
    if not is_led(home, function, function.before_jacobian, key):
        return function.store_jacobian(key, home.FAILED)
    charge(function, True)
    function.latest[1] = key
    returned = called(home, function, function.given.jac, key, (), "`jac` of ")
    jacobian = plain_matrix(returned, function.size, function.variables)
    if jacobian is None:
        return function.store_jacobian(key, returned)
    return remembered(home, function, function.known_jacobians, key, jacobian)


cdef object values_at(home, function, bytes key):
    values = (<dict?>function.known_values).get(key)
    return fresh_values(home, function, key) if values is None else values


cdef object end_to_end(home, functions, bytes key):
    cdef list pieces = [values_at(home, function, key) for function in functions]
    return pieces[0] if len(pieces) == 1 else concatenated(pieces)


def Function_values(home, function, x):
    """The values at x, from memory or after the calls that must come before."""
    return values_at(home, function, key_of(x))


def Function_jacobian(home, function, x):
    """The same for the given Jacobian."""
    if function.given.matrix is not None:
        return function.given.matrix
    key = key_of(x)
    jacobian = (<dict?>function.known_jacobians).get(key)
    return fresh_jacobian(home, function, key) if jacobian is None else jacobian


def Function_hessian(home, function, x, *weights):
    """The same for a Hessian that is given as a matrix, of which only the latest is kept."""
    callback, n = function.given.hess, function.variables
    if callback is None:
        raise Declined
    key = whole_key = key_of(x)
    copies = ()
    for v in weights:
        whole_key += key_of(v)
        copies += (cnp.PyArray_NewCopy(v, cnp.NPY_CORDER),)
    if function.latest_hessian[0] != whole_key:
        returned = home.FAILED
        if is_led(home, function, function.before_jacobian[:1], key):
            function.hessian_calls += 1
            returned = called(home, function, callback, key, copies, "the Hessian of ")
        hessian = plain_matrix(returned, n, n)
        if hessian is None:
            hessian = function.read_matrix(returned, n, "the Hessian (`hess`) of ")
        function.latest_hessian = whole_key, hessian
    return function.latest_hessian[1]


cdef object values_aside(home, function, bytes key):
    values = (<dict?>function.known_values).get(key)
    if values is None:
        PyErr_CheckSignals()
        charge(function, False)
        function.latest = [b"", b""]
        returned = called(home, function, function.given.fun, key, (), "")
        values = stored_values(home, function, key, returned)
    return values


def independent_values(home, functions, points, wanted):
    """The functions' values side by side at each point, and zero where they are not wanted."""
    cdef Index count = len(points), width = 0, k, size
    cdef Flag* is_wanted = NULL
    cdef list keys = [key_of(x) for x in points]
    if wanted is not None:
        is_wanted = flags(wanted, count, len(functions))
    cdef list sizes = [function.size for function in functions]
    for size in sizes:
        if size < 0:
            raise Declined
        width += size
    values = new_matrix(count, width)
    out, calls = data(values), module_of(home.Function)
    for i in range(count):
        for k in range(len(sizes)):
            size = sizes[k]
            if is_wanted and not is_wanted[i * len(sizes) + k]:
                clear(out, size)
            else:
                found = values_aside(calls, functions[k], keys[i])
                copy(vector(found, size), out, size)
            out += size
    return values


def joined_values(home, functions, x):
    """The functions' values at x, end to end."""
    return end_to_end(home, functions, key_of(x))
