# cython: language_level=3, boundscheck=True, wraparound=False, cdivision=True, cpow=True
# cython: auto_pickle=False, infer_types=True
"""The compiled kernels. Each file below names the twins that it translates.

A kernel's first argument, `home`, is its twin's module. It reads all of its input through the
checks in arrays.pxi before it changes anything, so it can always decline and leave the call to
the twin.
"""

import sys

cimport cython
cimport numpy as cnp
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.object cimport PyObject, PyTypeObject
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, exp, fabs, fmax, fmod, frexp, isfinite, isnan, ldexp, log
from libc.math cimport rint, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

cnp.import_array()

cdef extern from *:
    const unsigned long CHECKSUM "SOURCE_CHECKSUM"

SOURCE_CHECKSUM = CHECKSUM

include "dispatch.pxi"
include "arrays.pxi"
include "algebra.pxi"
include "reductions.pxi"
include "program.pxi"
include "face.pxi"
include "active_set.pxi"
include "convex.pxi"
include "secant.pxi"
include "iterate.pxi"
include "extrapolation.pxi"
include "optimality.pxi"
include "boundary.pxi"
include "sparse.pxi"
include "model.pxi"
include "functions.pxi"
include "knowledge.pxi"
include "differences.pxi"
include "problem.pxi"
include "polynomial.pxi"
include "hessians.pxi"
include "kinks.pxi"
