import numpy as np
import pytest
from scipy.spatial import ConvexHull

from mtp2core._kernels import fans
from mtp2core._kernels.envelope import PlanarHull
from mtp2core._kernels.triangulation import Triangulation
from mtp2core._mesh.constraints import Constraints
from mtp2core._mesh.creases import crease_points
from mtp2core._mesh.integral import SimplexIntegral
from mtp2core._mesh.regular import RegularTriangulation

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
        tent = RegularTriangulation(points, HEIGHTS[height](rng, points))
        corners = points[tent.simplices]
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
    assert PlanarHull(points).lift(points[:, 0]).shape == (0, 3)


def poles_of(layout, d):
    rng = np.random.default_rng(0)
    if layout == "scattered":
        return rng.normal(size=(60, d))
    return np.unique(rng.integers(0, 5, (60, d)), axis=0) * 0.1


def bowl_over(points):
    return 1e-7 * np.random.default_rng(0).random(len(points)) - (points**2).sum(1)


def constraints_of(kind, points):
    simplices = RegularTriangulation(points, bowl_over(points)).simplices
    walker, integral = Triangulation(points, simplices), SimplexIntegral(points, simplices)
    if kind == "hinges":
        return Constraints(*walker.facet_concavity_constraints(integral.determinants)[:2])
    if kind == "fans":
        return Constraints(*fans.edge_concavity_constraints(points, simplices, 1000))
    return Constraints(*walker.edge_concavity_constraints(integral.edges, 1000))


each_layout = pytest.mark.parametrize("layout", ["scattered", "decimals"])
CONTINUATIONS = [("fans", 2), *(("continuations", d) for d in (2, 3, 4))]
each_dimension = pytest.mark.parametrize("d", [2, 3, 4])


@each_layout
@each_dimension
def test_points_are_located_by_shares_that_reproduce_them(layout, d):
    points = poles_of(layout, d)
    queries = np.vstack(
        [points, np.random.default_rng(1).dirichlet(np.full(len(points), 0.05), 200) @ points]
    )
    corners, shares = RegularTriangulation(points, bowl_over(points)).hull.locate(queries)
    assert shares.min() > -1e-12
    np.testing.assert_allclose(
        np.einsum("ij,ijk->ik", shares, points[corners]), queries, atol=1e-13
    )


@each_layout
@pytest.mark.parametrize(("kind", "d"), [*CONTINUATIONS, *(("hinges", d) for d in (2, 3, 4))])
def test_constraints_vanish_on_planes_and_hold_on_the_tent(layout, d, kind):
    points = poles_of(layout, d)
    constraints = constraints_of(kind, points)
    assert constraints.size > len(points)
    np.testing.assert_allclose(constraints.slack(5 + points @ np.arange(-2, d - 2)), 0, atol=1e-12)
    assert constraints.slack(bowl_over(points)).min() > -1e-12


@each_layout
@pytest.mark.parametrize(("kind", "d"), CONTINUATIONS)
def test_continuations_hold_for_every_concave_function(layout, kind, d):
    rng, points = np.random.default_rng(1), poles_of(layout, d)
    constraints = constraints_of(kind, points)
    for _ in range(50):
        ridge = -abs((points - points[rng.integers(len(points))]) @ rng.normal(size=d))
        assert constraints.slack(ridge).min() > -1e-13


def test_fans_give_the_continuations_that_a_walk_does():
    points = poles_of("scattered", 2)
    heights = np.random.default_rng(1).normal(size=len(points))
    by_fans, by_walk = (
        np.sort(constraints_of(kind, points).slack(heights)) for kind in ("fans", "continuations")
    )
    np.testing.assert_allclose(by_fans, by_walk, atol=1e-10)


def test_an_edge_meets_the_ridge_of_a_roof():
    points = np.array([[0.0, 0], [4, 0], [1, -1], [1, 2]])
    tent = RegularTriangulation(points, np.array([-3.0, -2, 0, -0.3]))
    across = SimplexIntegral(points, np.int32([[0, 1, 2], [0, 1, 3]]))
    np.testing.assert_allclose(crease_points(tent, across, 1e-9, 10), [[1, 0]], atol=1e-15)


def test_an_edge_meets_a_wall_in_space():
    points = np.array([[-1.0, 0, 0], [3, 0, 0], [0, 1, 0], [0, -1, 1], [0, -1, -1]])
    tent = RegularTriangulation(points, -abs(points[:, 0]))
    around = SimplexIntegral(points, np.int32([[0, 1, 2, 3], [0, 1, 3, 4], [0, 1, 2, 4]]))
    np.testing.assert_allclose(crease_points(tent, around, 1e-9, 10), [[0, 0, 0]], atol=1e-15)


def test_a_wall_narrower_than_the_rounding_is_no_face():
    poles = np.array([[0, 0], [1, 0], [0.5, 1], [0.5, 1e-7]])
    heights = np.array([0, 0, 0, 1.0])
    assert len(RegularTriangulation(poles, heights).simplices) == 3
    assert (
        len(RegularTriangulation(poles, heights, coordinate_ulp=np.array([1e-7, 0])).simplices) == 3
    )
    assert (
        len(RegularTriangulation(poles, heights, coordinate_ulp=np.array([0, 1e-7])).simplices) == 2
    )


def test_scattered_queries_do_not_each_cross_a_fan():
    rng, n = np.random.default_rng(0), 6000
    angles = 2 * np.pi * np.arange(n) / n
    points = np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), np.zeros(2)])
    fan = np.column_stack([np.full(n, n), np.arange(n), (np.arange(n) + 1) % n]).astype(np.int32)
    sectors = rng.permutation(n)
    middles = points[fan[sectors, 1:]].mean(axis=1)
    walker = Triangulation(points, fan)
    slopes = walker.slopes(np.append(np.zeros(n), 1.0), 0.9 * middles)
    np.testing.assert_allclose(slopes, -middles / np.cos(np.pi / n) ** 2, atol=1e-9)
    assert walker.steps < 100 * n
