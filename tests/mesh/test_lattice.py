import numpy as np
import pytest
from lattice_twins import bounds_of, box_scan, midpoint_rows, permutation_simplices, random_lattice
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from mtp2core import TooLargeError
from mtp2core._mesh.lattice import Lattice, count_points, difference_bounds, tighten


@pytest.mark.parametrize("d", [1, 2, 3, 4])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_points_match_a_scan_of_the_box(d, n):
    bounds = bounds_of(np.random.default_rng(d + n).integers(-3, 3, (n, d)))
    lattice, expected = Lattice(bounds), box_scan(bounds)
    assert_array_equal(lattice.corner + lattice.points, expected)
    assert count_points(bounds, 10**6) == len(expected)
    assert count_points(bounds, len(expected) - 1) >= len(expected)
    assert_array_equal(lattice.find(lattice.points), np.arange(len(expected)))
    assert (lattice.find(lattice.points.astype(np.int64) + 2**32) == -1).all()


def test_cost_follows_the_lattice_and_not_its_box():
    staircase = np.tril(np.ones((61, 60), np.int64), -1)
    lattice = Lattice(bounds_of(staircase))
    assert len(lattice) == 61
    assert len(lattice.simplices()) == 1


def test_a_huge_lattice_is_refused():
    with pytest.raises(TooLargeError, match="resolution"):
        Lattice(bounds_of(np.vstack([np.eye(6, dtype=np.int64), -np.eye(6, dtype=np.int64)]) * 99))


def test_slack_bounds_are_refused():
    with pytest.raises(ValueError, match="tight"):
        Lattice(np.array([[0, 0, 0], [1, 0, 5], [1, 1, 0]]))


@pytest.mark.parametrize(
    "points",
    [
        [[0], [4]],
        [[0, 0], [4, 4]],
        [[0, 0], [5, 4]],
        [[0, 1], [4, 0]],
        [[0, 0, 0], [3, 2, 1]],
        [[0, 0, 0], [3, 3, 1]],
        [[0, 0, 0], [2, 0, -2]],
        [[0, 0, 0], [3, 2, 2], [1, 1, 2]],
        [[0, 0, 0, 0], [2, 1, 1, 2], [1, 1, 0, 0]],
    ],
)
def test_local_rows_and_all_pairs_span_the_same_cone(points):
    lattice = Lattice(bounds_of(np.array(points)))
    local, pairs = lattice.rows().toarray(), midpoint_rows(lattice.points)
    assert max(nnls(local.T, row)[1] for row in pairs) < 1e-9
    assert {tuple(row) for row in local} <= {tuple(row) for row in pairs}


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_simplices_match_a_scan_of_permutations(d):
    lattice = random_lattice(d, d)
    assert_array_equal(lattice.simplices(), permutation_simplices(lattice.points))


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_interpolation_and_spreading_on_every_kind_of_face(d):
    rng, lattice = np.random.default_rng(d), random_lattice(d, d)
    origin, step = rng.normal(size=d), rng.uniform(0.1, 2, d)
    corners = rng.choice(lattice.simplices(), 2000)
    shares = rng.random(corners.shape) * (rng.random(corners.shape) < 0.6)
    shares[shares.sum(1) == 0, 0] = 1
    shares /= shares.sum(1, keepdims=True)
    rows = origin + step * np.einsum("ij,ijk->ik", shares, lattice.points[corners])
    heights, weights = rng.normal(size=len(lattice)), rng.dirichlet(np.ones(len(rows)))
    values = lattice.interpolate(heights, rows, origin, step, np.full(d, 1e-13))
    assert_allclose(values, (shares * heights[corners]).sum(1), atol=1e-12)
    expected = np.bincount(corners.ravel(), (shares * weights[:, None]).ravel(), len(lattice))
    assert_allclose(lattice.spread(rows, weights, origin, step), expected, atol=1e-14)
    assert_array_equal(difference_bounds(rows, origin, step), bounds_of((rows - origin) / step))


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("has_box", [True, False])
def test_spreading_is_the_adjoint_of_interpolation(d, has_box, monkeypatch):
    if not has_box:
        monkeypatch.setattr("mtp2core._mesh.lattice.MOST_BOX_POINTS", 0)
    rng = np.random.default_rng(d)
    origin, step = np.full(d, -3.0), np.linspace(1, 2, d)
    units = rng.uniform(0, 2, (3001, d)) + rng.uniform(0, 2, (3001, 1))
    units[:1000] = units[:1000].round()  # on walls, and on the boundary
    rows, weights = origin + step * units, rng.random(len(units))
    lattice = Lattice(tighten(np.ceil(bounds_of(units)).astype(np.int64)))
    heights = rng.normal(size=len(lattice))
    values = lattice.interpolate(heights, rows, origin, step, np.full(d, 1e-9))
    totals = lattice.spread(rows, weights, origin, step)
    assert_allclose(totals @ heights, np.average(values, weights=weights), atol=1e-13)
    assert_allclose(totals @ lattice.points, np.average(units, 0, weights), atol=1e-13)
