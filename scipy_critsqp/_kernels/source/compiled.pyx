# cython: language_level=3, boundscheck=True, wraparound=False, cdivision=True, cpow=True
# cython: auto_pickle=False, infer_types=True
"""The compiled kernels. The folders follow the package's, and each file names its twins.

A kernel's first argument, `home`, is its twin's module. It reads all of its input through the
checks in support/arrays.pxi before it changes anything, so it can always decline and leave the call
to the twin.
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

include "support/dispatch.pxi"
include "support/arrays.pxi"
include "support/algebra.pxi"

include "qp/reductions.pxi"
include "qp/program.pxi"
include "qp/face.pxi"
include "qp/active_set.pxi"
include "qp/convex.pxi"
include "qp/secant.pxi"
include "qp/sparse.pxi"

include "sqp/iterate.pxi"
include "sqp/model.pxi"
include "sqp/extrapolation.pxi"
include "sqp/optimality.pxi"
include "sqp/kinks.pxi"

include "functions/calls.pxi"
include "functions/region.pxi"
include "functions/layout.pxi"

include "derivatives/problem.pxi"
include "derivatives/knowledge.pxi"
include "derivatives/pattern.pxi"
include "derivatives/chords.pxi"
include "derivatives/pairs.pxi"
include "derivatives/structure.pxi"
include "derivatives/polynomial.pxi"
include "derivatives/hessians.pxi"

include "scipy/boundary.pxi"
