import numpy as np
import pytest

from mtp2core._mesh.constraints import Constraints


@pytest.mark.parametrize("count", [0, 1, 200])
def test_the_matrix_sums_repeated_poles_and_holds_no_zero(count):
    rng = np.random.default_rng(0)
    poles = rng.integers(7, size=(count, 5), dtype=np.int32)
    coefficients = rng.integers(-2, 3, size=poles.shape).astype(float)
    dense = np.einsum("ij,ijk->ik", coefficients, np.eye(7)[poles])
    matrix = Constraints(poles, coefficients).matrix(7)
    np.testing.assert_array_equal(matrix.toarray(), dense)
    np.testing.assert_array_equal(matrix.indices, np.nonzero(dense)[1])


@pytest.mark.parametrize("pole", [-1, 3])
def test_a_pole_out_of_range_is_refused(pole):
    with pytest.raises(ValueError, match="numbered from 0 to 2"):
        Constraints(np.int32([[0, 1, pole]]), np.ones((1, 3))).matrix(3)
