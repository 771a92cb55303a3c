# Calls a kernel, or its twin if the kernel declines.

cdef extern from *:
    """
    static void enable_vectorcall(PyTypeObject* kind, Py_ssize_t offset) {
        kind->tp_vectorcall_offset = offset;
        kind->tp_flags |= Py_TPFLAGS_HAVE_VECTORCALL | Py_TPFLAGS_METHOD_DESCRIPTOR;
    }
    """
    void enable_vectorcall(PyTypeObject* kind, Py_ssize_t offset)
    object PyVectorcall_Call(function, tuple args, dict kwargs)
    object PyMethod_New(function, instance)
    object PyObject_Vectorcall(function, PyObject** args, size_t count, PyObject* names)


cdef class Declined(Exception):
    """The input is not of the plain dense kind that the kernel handles."""


@cython.final
cdef class Kernel:
    """A function or method that calls `compiled`, and `twin` if that declines."""

    cdef dict __dict__
    cdef object compiled, twin
    cdef void* vectorcall

    def __cinit__(self, compiled, twin):
        self.compiled, self.twin, self.vectorcall = compiled, twin, <void*>dispatch

    def __get__(self, instance, owner):
        return self if instance is None else PyMethod_New(self, instance)

    def __call__(self, *args, **kwargs):
        return PyVectorcall_Call(self, args, kwargs)


cdef object dispatch(Kernel kernel, PyObject** args, size_t count, PyObject* names):
    if not names:  # A kernel need not name its arguments as its twin does.
        try:
            return PyObject_Vectorcall(kernel.compiled, args, count, NULL)
        except Declined:
            pass
    return PyObject_Vectorcall(kernel.twin, args, count, names)


# Packing the arguments in a tuple would take longer than a small kernel does. Cython has no syntax
# for the protocol that avoids it (PEP 590).
cdef Kernel specimen = Kernel(None, None)
enable_vectorcall(<PyTypeObject*>Kernel, <char*>&specimen.vectorcall - <char*><PyObject*>specimen)
