from collections import Counter
from itertools import combinations, permutations

import numpy as np
import pytest
from layouts import LAYOUTS, delaunay, gaussian
from numpy.testing import assert_allclose, assert_array_equal

from mtp2core._mesh.locator import Locator

EPS = np.finfo(float).eps


@pytest.fixture(params=LAYOUTS, scope="module")
def mesh(request):
    points, simplices = LAYOUTS[request.param](300)
    return points, simplices, Locator(points, simplices)


def locate(locator, queries):
    """Each query's simplex and barycentric coordinates, as the compiled interface finds them."""
    queries = np.ascontiguousarray(queries, float)
    found, weights = np.empty(len(queries), np.int32), np.empty(np.add(queries.shape, (0, 1)))
    locator.index.locate(queries, found, weights)
    return found, weights


def mixes(points, faces, count, rng):
    """Rounded random points of the faces, with the face and weights of each."""
    chosen = rng.integers(len(faces), size=count)
    weights = rng.dirichlet(np.ones(faces.shape[1]), count)
    return np.einsum("ij,ijk->ik", weights, points[faces[chosen]]), chosen, weights


def boundary(simplices):
    facets = (f for row in simplices for f in combinations(sorted(row), len(row) - 1))
    return np.array([facet for facet, count in Counter(facets).items() if count == 1])


def test_points_of_every_face_are_found_and_reproduced(mesh):
    points, simplices, locator = mesh
    rng = np.random.default_rng(0)
    shuffled = rng.permuted(simplices, axis=1)
    for faces in [boundary(simplices)] + [shuffled[:, :k] for k in range(1, points.shape[1] + 2)]:
        queries = mixes(points, faces, 3000, rng)[0]
        found, weights = locate(locator, queries)
        assert found.min() >= 0 and weights.min() >= 0
        assert_allclose(weights.sum(1), 1, rtol=1e-15)
        missed = np.einsum("ij,ijk->ik", weights, points[simplices[found]] - queries[:, None])
        assert (abs(missed) <= EPS * (8 * abs(points).max(0) + 128 * np.ptp(points, axis=0))).all()


def test_interior_points_get_their_own_simplex(mesh):
    points, simplices, locator = mesh
    queries, chosen, weights = mixes(points, simplices, 3000, np.random.default_rng(1))
    deep = weights.min(1) > 0.01
    assert_array_equal(locate(locator, queries)[0][deep], chosen[deep])


def test_vertices_get_their_heights_exactly(mesh):
    points, _, locator = mesh
    heights = -(10 ** np.random.default_rng(2).uniform(-3, 9, len(points)))
    assert_array_equal(locator.interpolate(heights, points), heights)


def test_points_just_outside_are_outside(mesh):
    points, simplices, locator = mesh
    extent, facets = np.ptp(points, axis=0), boundary(simplices)
    queries, chosen, _ = mixes(points, facets, 2000, np.random.default_rng(3))
    scaled = (points - points[0]) / extent
    corners = scaled[facets[chosen]]
    edges = np.concatenate([corners[:, 1:] - corners[:, :1], 0 * corners[:, :1]], axis=1)
    normals = np.linalg.svd(edges)[2][:, -1]
    normals *= np.sign((normals * (corners[:, 0] - scaled.mean(0))).sum(1))[:, None]
    step = max(1e-9, 32 * EPS * (abs(points).max(0) / extent).max())
    found, weights = locate(locator, queries + step * normals * extent)
    assert (found == -1).all() and not weights.any()


@pytest.mark.parametrize("thickness", [0, 1e-17, 1e-16, 1e-15, 1e-13, 1e-11])
@pytest.mark.parametrize("offset", [0, 1e3])
def test_an_upright_sliver_on_the_edge_does_not_lower_it(thickness, offset):
    """The sliver's corners are nearly in line, but their heights are not."""
    points = np.array([[0, 0], [1, 0.7], [0.3, 0.21 + thickness], [0, 1]]) + offset
    locator = Locator(points, [[0, 1, 2], [0, 2, 3], [1, 2, 3]])
    along = np.linspace(0, 1, 1001)
    edge = points[2] + along[:, None] * (points[1] - points[2])
    assert_allclose(locator.interpolate([0, 0, 1, 0], edge), 1 - along, atol=1e-11)


@pytest.mark.parametrize("thickness", [0, 1e-17, 1e-15, 1e-12, 1e-8])
def test_a_lone_sliver_interpolates_along_its_length(thickness):
    points = np.array([[0, 0], [1, 0.7], [0.3, 0.21 + thickness]])
    locator = Locator(points, [[0, 1, 2]])
    queries = mixes(points, np.array([[0, 1, 2]]), 1000, np.random.default_rng(0))[0]
    assert_allclose(locator.interpolate(points[:, 0], queries), queries[:, 0], atol=1e-13)
    assert (locate(locator, [[1 + 1e-9, 0.7 + 0.7e-9], [0.5, 0.35 - 1e-9]])[0] == -1).all()


@pytest.mark.parametrize("seed", range(4))
def test_flat_simplices_of_a_squeezed_lattice_claim_only_their_own_points(seed):
    rng = np.random.default_rng(seed)
    points, simplices = delaunay(np.unique(rng.integers(4, size=(90, 3)), axis=0) * 0.1)
    points[:, 1] = points[:, 0] + 1e-12 * points[:, 1]
    points = (points + np.array([1, 0, 0])) * rng.uniform(1, 9, 3)
    queries = mixes(points, rng.permuted(simplices, axis=1)[:, :3], 1000, rng)[0]
    values = Locator(points, simplices).interpolate(points.sum(1), queries)
    assert_allclose(values, queries.sum(1), atol=1e-12)


def test_every_lattice_point_of_a_cube_in_six_dimensions():
    bits = 1 << np.arange(6)
    points = ((np.arange(64)[:, None] & bits) > 0) * 0.3 + 0.1
    simplices = [np.cumsum([0, *order]) for order in permutations(bits)]
    queries = np.random.default_rng(0).integers(4, size=(500, 6)) * 0.1 + 0.1
    values = Locator(points, simplices).interpolate(points.min(1), queries)
    assert_allclose(values, queries.min(1), atol=1e-14)


def test_queries_that_are_not_finite_or_not_there():
    points, simplices = gaussian(20)
    locator, heights = Locator(points, simplices), np.zeros(20)
    queries = [
        [np.nan, 0],
        [0, np.nan],
        [np.inf, np.nan],
        [np.inf, 0],
        [-np.inf, np.inf],
        [1e308, 0],
    ]
    assert_array_equal(locator.interpolate(heights, queries), [np.nan] * 3 + [-np.inf] * 3)
    assert (locate(locator, queries)[0] == -1).all()
    assert locator.interpolate(heights, np.empty((0, 2))).shape == (0,)


def test_copies_of_one_simplex_do_not_grow_the_index_without_end():
    locator = Locator(np.eye(3, 2), np.tile([0, 1, 2], (5000, 1)))
    assert_array_equal(locate(locator, [[0.2, 0.2], [0.6, 0.6]])[0], [0, -1])


def test_bad_arguments_never_reach_the_kernel():
    locator = Locator(np.eye(3, 2), [[0, 1, 2]])
    for call, message in [
        (lambda: Locator(np.eye(3, 2), np.empty((0, 3), int)), "at least one"),
        (lambda: Locator(np.eye(3, 2) * 1e308, [[0, 1, 2]]), "rescale"),
        (lambda: locator.interpolate(np.zeros(3), np.zeros((2, 3))), "queries"),
        (lambda: locator.interpolate(np.zeros(2), np.zeros((2, 2))), "heights"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_cliff_a_few_last_places_wide_keeps_its_foot():
    base = 1e9
    step = np.spacing(base)
    points = np.array([[0, base], [1, base], [0.5, base + 1], [0.5, base + 7 * step]])
    locator = Locator(points, np.array([[0, 1, 3], [0, 3, 2], [3, 1, 2]], np.int32))
    values = locator.interpolate(np.array([0, 0, 1, 1.0]), np.array([[0.49, base], points[3]]))
    np.testing.assert_allclose(values, [0, 1], atol=1e-6)
