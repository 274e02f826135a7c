import numpy as np
import pytest
from scipy.spatial import ConvexHull

from mtp2core._kernels import creases, stars
from mtp2core._kernels.envelope import Envelope
from mtp2core._shapes.planar.rows import Rows
from mtp2core._shapes.planar.surface import Surface

LAYOUTS = {
    "scattered": lambda rng: rng.normal(size=(60, 2)),
    "decimals": lambda rng: np.unique(rng.integers(0, 7, (60, 2)), axis=0) * 0.1,
    "circle": lambda rng: np.exp(1j * rng.uniform(0, 7, 40)).view(float).reshape(-1, 2),
}
HEIGHTS = {
    "noise": lambda rng, points: rng.normal(size=len(points)),
    "bowl": lambda rng, points: -(points**2).sum(1),
    "plane": lambda rng, points: points @ [0.3, 0.7],
    "zero": lambda rng, points: np.zeros(len(points)),
    "steps": lambda rng, points: rng.integers(0, 2, len(points)) * 1.0,
}


def lowest_plane(points, heights, queries):
    solid = np.vstack([np.column_stack([points, heights]), np.column_stack([points, heights - 99])])
    planes = ConvexHull(solid).equations
    planes = planes[planes[:, 2] > 1e-9]
    return (-(queries @ planes[:, :2].T + planes[:, 3]) / planes[:, 2]).min(1)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("height", HEIGHTS)
def test_tent_equals_that_of_qhull(layout, height):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        points = LAYOUTS[layout](rng)
        tent = Surface(points, HEIGHTS[height](rng, points))
        corners = points[tent.triangles]
        areas = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
        assert areas.min() > -1e-15
        assert areas.sum() == pytest.approx(ConvexHull(points).volume, rel=1e-12)
        queries = np.vstack([points, rng.dirichlet(np.full(len(points), 0.1), 50) @ points])
        expected = lowest_plane(points, tent.heights, queries)
        np.testing.assert_allclose(tent(queries), expected, atol=1e-8)
        np.testing.assert_allclose(tent.values, expected[: len(points)], atol=1e-8)


@pytest.mark.parametrize("points", [[[1, 2]], [[1, 2], [1, 2]], [[0, 0], [1, 1], [3, 3], [2, 2]]])
def test_points_without_area_have_no_faces(points):
    points = np.array(points, dtype=float)
    assert Envelope(points).lift(points[:, 0]).shape == (0, 3)


def rows_of(kind, points, heights):
    envelope = Envelope(points)
    envelope.lift(heights)
    if kind == "hinges":
        return Rows(*stars.hinges(envelope))
    return Rows.concavity(*stars.continuations(envelope, np.zeros(len(points), np.uint8)))


@pytest.mark.parametrize("layout", ["scattered", "decimals"])
@pytest.mark.parametrize("kind", ["hinges", "continuations"])
def test_rows_vanish_on_planes_and_hold_on_the_tent(layout, kind):
    points = LAYOUTS[layout](np.random.default_rng(0))
    bowl = -(points**2).sum(1)
    rows = rows_of(kind, points, bowl)
    assert rows.size > len(points)
    np.testing.assert_allclose(rows.times(5 + points @ [2, -3]), 0, atol=1e-13)
    assert rows.times(bowl).min() > -1e-13


@pytest.mark.parametrize("layout", ["scattered", "decimals"])
def test_continuations_hold_for_every_concave_function(layout):
    rng = np.random.default_rng(1)
    points = LAYOUTS[layout](rng)
    rows = rows_of("continuations", points, -(points**2).sum(1))
    for _ in range(50):
        ridge = -abs((points - points[rng.integers(len(points))]) @ rng.normal(size=2))
        assert rows.times(ridge).min() > -1e-13


def test_an_edge_meets_the_ridge_of_a_roof():
    points = np.array([[0.0, 0], [4, 0], [1, -1], [1, 2]])
    tent = Surface(points, np.array([-3.0, -2, 0, -0.3]))
    shares, heights = creases.follow(tent.envelope, tent.values, np.int32([[0, 1], [2, 3]]))
    np.testing.assert_allclose(shares, [0.25, 0])
    assert heights[0] == pytest.approx(-0.1)
