"""The quick CSR functions, against dense arrays."""

import numpy as np
import pytest
from scipy import sparse

from scipy_critsqp._qp.sparse.csr import canonical_copy, first_row_and_rest, stacked_rows


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csr_matrix, sparse.coo_array])
def test_a_copy_sums_duplicates_and_leaves_the_original_alone(kind):
    given = kind(sparse.csr_array(([1.0, 2.0, 3.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2)))
    copy = canonical_copy(given)
    assert given.nnz == 3
    given.data[:] = 0
    assert (copy.data.tolist(), copy.indices.tolist()) == ([2, 4], [0, 1])


def test_blocks_of_any_kind_are_stacked_and_split():
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(7, 5)) * (rng.random((7, 5)) < 0.5)
    blocks = [whole[:1], sparse.csc_array(whole[1:3]), whole[3:3], np.asfortranarray(whole[3:])]
    first, rest = first_row_and_rest(stacked_rows(blocks))
    np.testing.assert_array_equal(np.vstack((first, rest.toarray())), whole)
