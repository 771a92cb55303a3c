"""What LAPACK leaves behind when it reports a failure is not used."""

import numpy as np

from scipy_critsqp._qp.dense import eigen, face
from scipy_critsqp._qp.program import WorkingSet
from tests.qp.test_solve import program_of


def test_eigenvalues_that_have_not_converged(monkeypatch):
    monkeypatch.setattr(eigen, "dsyevd", lambda matrix: (np.zeros(2), np.zeros((2, 2)), 1))
    values, vectors = eigen.eigenpairs(np.array([[2.0, 1.0], [1.0, 2.0]]))
    np.testing.assert_allclose(values, [1, 3])
    np.testing.assert_allclose(abs(vectors), 0.5**0.5)
    assert np.isnan(eigen.eigenpairs(np.full((2, 2), np.inf))[0]).all()


def test_least_squares_that_has_failed(monkeypatch):
    monkeypatch.setattr(face, "dgels", lambda matrix, right: (matrix, right + 7, 1))
    program = program_of(np.eye(2), [0, 0], [[1, 0], [1, 0]], [1, 1], 2)
    factors_of = getattr(face.factors_of, "__wrapped__", face.factors_of)
    inverse = factors_of(program, WorkingSet(np.arange(2), np.zeros(2))).inverse
    np.testing.assert_allclose(inverse, [[0.5, 0.5], [0, 0]], atol=1e-15)
