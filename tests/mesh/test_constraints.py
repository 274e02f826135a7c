import numpy as np
import pytest

from mtp2core._bounds.cuts import raised_to_meet
from mtp2core._kernels.constraints import concavity_rows
from mtp2core._mesh.constraints import Constraints


@pytest.mark.parametrize("count", [0, 1, 200])
def test_the_matrix_sums_repeated_poles_and_holds_no_zero(count):
    rng = np.random.default_rng(0)
    poles = rng.integers(7, size=(count, 5), dtype=np.int32)
    coefficients = rng.integers(-2, 3, size=poles.shape).astype(float)
    dense = np.einsum("ij,ijk->ik", coefficients, np.eye(7)[poles])
    matrix = Constraints(poles, coefficients).matrix(7)
    np.testing.assert_array_equal(matrix.toarray(), dense)
    np.testing.assert_array_equal(matrix.sorted_indices().indices, np.nonzero(dense)[1])


@pytest.mark.parametrize("pole", [-1, 3])
def test_a_pole_out_of_range_is_refused(pole):
    with pytest.raises(ValueError, match="numbered from 0 to 2"):
        Constraints(np.int32([[0, 1, pole]]), np.ones((1, 3))).matrix(3)


def test_a_pole_is_set_against_no_negative_share():
    shares = np.array([[0.25, 0.75, 0], [0.6, 0.6, -0.2]])
    poles, coefficients = concavity_rows(np.int32([0, 4]), np.int32([[1, 2, 3], [1, 2, 3]]), shares)
    np.testing.assert_array_equal(poles, [[0, 1, 2, 3], [4, 1, 2, 3]])
    np.testing.assert_allclose(coefficients, [[1, -0.25, -0.75, 0], [1, -0.5, -0.5, 0]])


def test_raising_their_corners_meets_cuts_and_moves_nothing_else():
    rng = np.random.default_rng(0)
    poles = np.column_stack([rng.permutation(10)[:8].reshape(4, 2), rng.integers(10, 20, (4, 2))])
    cuts = Constraints(poles.astype(np.int32), np.tile([1.0, 1, -1, -1], (4, 1)))
    heights = rng.normal(size=20)
    raised = raised_to_meet(cuts, heights)
    assert cuts.slack(heights).min() < 0
    np.testing.assert_allclose(cuts.slack(raised), cuts.slack(heights).clip(0), atol=1e-15)
    np.testing.assert_array_equal(raised[10:], heights[10:])
