import numpy as np
import pytest
from geometry_twins import as_set, grid
from scipy.spatial import ConvexHull

from mtp2core import NoEstimateError, TooLargeError
from mtp2core.geometry import candidate_subdivision, is_bimonotone, min_max_closure, min_max_hull

FIVE = np.array([[0, 0, 0], [6, 0, 0], [6, 4, 0], [8, 4, 2], [6, 4, 1.5]])
WEIGHTS = [15, 1, 1, 1, 10]


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), ([1e-3, 1, 1e8], [5, -7, 0])])
def test_the_five_points_gain_two_and_get_the_papers_cells(scale, shift):
    points, cells = candidate_subdivision(FIVE * scale + shift, WEIGHTS)
    expected = np.vstack([FIVE, [6, 3, 1.5], [7.5, 4, 1.5]])
    np.testing.assert_allclose((points - shift) / scale, expected, atol=1e-9)
    assert [list(cell) for cell in cells] == [
        [0, 1, 2, 4], [0, 1, 4, 5], [1, 2, 4, 6], [1, 3, 4, 5, 6],
    ]  # fmt: skip


def test_repeated_rows_are_weights_and_weightless_rows_are_absent():
    X = np.vstack([np.repeat(FIVE, WEIGHTS, axis=0), [[9, 9, -9]]])
    found = candidate_subdivision(X, [1] * 28 + [0])
    np.testing.assert_equal(found, candidate_subdivision(FIVE, WEIGHTS))


def test_a_bimonotone_subdivision_is_kept():
    cube = grid(2, 2, 2)
    points, cells = candidate_subdivision(cube, np.where(np.ptp(cube, axis=1) == 0, 10, 1))
    np.testing.assert_array_equal(points, cube)
    assert [len(cell) for cell in cells] == [4] * 6


@pytest.mark.parametrize(("n", "d"), [(6, 2), (4, 3), (5, 3), (3, 4)])
def test_the_cells_of_any_sample_are_bimonotone_and_tile_its_hull(n, d):
    X = np.random.default_rng(0).standard_normal((n, d))
    points, cells = candidate_subdivision(X)
    assert as_set(min_max_closure(X).round(9)) <= as_set(points.round(9))
    assert all(is_bimonotone(points[cell], np.zeros(len(cell))) for cell in cells)
    volume = sum(ConvexHull(points[cell]).volume for cell in cells)
    assert volume == pytest.approx(min_max_hull(X).volume, rel=1e-8)


@pytest.mark.parametrize(
    ("X", "weights", "error", "words"),
    [
        ([0, 1, 2], None, ValueError, "two columns"),
        (FIVE, [1, 1], ValueError, "weights"),
        (FIVE, [1, 1, 1, 1, -1], ValueError, "negative"),
        ([[0, 1], [np.nan, 0]], None, ValueError, "NaN"),
        (FIVE[:, [0, 1, 0]], None, NoEstimateError, "rising line"),
        (np.random.default_rng(0).random((40, 3)), None, TooLargeError, "closed"),
        (np.random.default_rng(0).random((600, 3)), None, TooLargeError, "distinct"),
    ],
)
def test_bad_arguments_are_refused(X, weights, error, words):
    with pytest.raises(error, match=words):
        candidate_subdivision(X, weights)
