import itertools
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from geometry_twins import as_set, corners, grid
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from mtp2core import TooLargeError
from mtp2core.geometry import lnatural_extension, lnatural_hull, min_max_closure, min_max_hull

HULLS = [min_max_hull, lnatural_hull]


def sample(d, seed):
    rng = np.random.default_rng(seed)
    return rng.integers(0, 5, (6, d)).astype(float) if seed % 2 else rng.normal(size=(3 + seed, d))


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("seed", range(6))
def test_min_max_hull_is_the_intersection_of_its_projections(d, seed):
    X = sample(d, seed)
    walls = []
    for pair in map(list, itertools.combinations(range(d), 2)):
        for *normal, offset in ConvexHull(min_max_closure(X[:, pair])).equations:
            walls.append([*(normal @ np.eye(d)[pair]), -offset])
    walls = np.unique(np.round(walls, 14), axis=0)
    assert as_set(min_max_hull(X).vertices) == as_set(corners(walls[:, :d], walls[:, d]))


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("seed", [1, 3, 5])
def test_lnatural_hull_is_the_hull_of_the_extension(d, seed):
    X = sample(d, seed)
    extension = lnatural_extension(X, 1)
    assert lnatural_hull(X).volume == pytest.approx(ConvexHull(extension).volume, rel=1e-12)
    box = grid(*[7] * d) - 1
    assert as_set(box[lnatural_hull(X).contains(box)]) == as_set(extension)


@pytest.mark.parametrize("function", HULLS)
@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_walls_vertices_and_volume_agree(function, d, seed):
    X = sample(d, seed)
    hull = function(X)
    assert hull.contains(X).all()
    assert hull.contains(hull.vertices).all()
    assert len(hull.vertices) == len(as_set(corners(hull.A, hull.b)))
    assert hull.volume == pytest.approx(ConvexHull(hull.vertices).volume, rel=1e-11)
    for normal, offset in zip(hull.A, hull.b, strict=True):
        face = hull.vertices[abs(hull.vertices @ normal - offset) < 1e-9]
        assert np.linalg.matrix_rank(face - face[0], tol=1e-9) == d - 1
        assert not hull.contains(face.mean(0) + 1e-9 * normal)


@pytest.mark.parametrize("function", HULLS)
@pytest.mark.parametrize("d", [1, 2, 5, 7])
def test_cube_and_order_simplex(function, d):
    cube, simplex = function(grid(*[2] * d)), function(np.tri(d + 1, d, -1))
    assert (len(cube.b), len(cube.vertices), cube.volume) == (2 * d, 2**d, pytest.approx(1))
    assert (len(simplex.b), simplex.volume) == (d + 1, pytest.approx(1 / math.factorial(d)))


@pytest.mark.parametrize("function", HULLS)
@pytest.mark.parametrize(
    "X",
    [
        [[1.5, -2]],
        [[0, 0.1], [0.2, 0.3], [0.7, 0.8]],
        [[0, 3, 0], [1, 3, 0], [0, 3, 1], [1, 3, 1]],
        [[0, 0, 4], [0, 1, 4], [1, 0, 5], [1, 1, 5]],
    ],
)
def test_flat_hulls(function, X):
    hull = function(X)
    assert hull.volume == 0
    assert as_set(hull.vertices) == as_set(corners(hull.A, hull.b)) <= as_set(X)
    assert hull.contains(X).all()


def test_a_falling_line_has_a_hull_with_area():
    assert min_max_hull([[0, 2], [1, 1], [2, 0]]).volume == pytest.approx(4)


def test_min_max_hull_follows_the_scale_and_offset_of_each_column():
    X, scale, offset = sample(3, 5), np.array([1e-8, 1, 1e8]), np.array([0, 1e9, 0])
    hull, moved = min_max_hull(X), min_max_hull(X * scale + offset)
    assert moved.contains(X * scale + offset).all()
    assert moved.volume == pytest.approx(hull.volume, rel=1e-12)
    np.testing.assert_allclose((moved.vertices - offset) / scale, hull.vertices, atol=1e-6)


@pytest.mark.parametrize("function", HULLS)
def test_fifty_dimensions(function):
    X = np.random.default_rng(0).normal(size=(3, 50))
    hull = function(X)
    assert hull.contains(min_max_closure(X)).all()
    for sign, axis in [(1, 0), (-1, 7)]:
        best = linprog(sign * np.eye(50)[axis], hull.A, hull.b, bounds=(None, None))
        assert best.fun == pytest.approx((sign * X[:, axis]).min())
    for name in ("vertices", "volume"):
        with pytest.raises(TooLargeError, match="contains"):
            getattr(hull, name)


def test_contains_takes_any_queries():
    hull = min_max_hull(np.eye(2))
    assert hull.contains([[np.nan, 0], [np.inf, 0], [1, 1]]).tolist() == [False, False, True]
    assert hull.contains(np.empty((0, 2))).shape == hull.contains([]).shape == (0,)
    assert min_max_hull([0, 1]).contains([0.5, 2]).tolist() == [True, False]
    with pytest.raises(ValueError, match=r"\(m, 2\)"):
        hull.contains([[1, 2, 3]])


@pytest.mark.parametrize("function", HULLS)
@pytest.mark.parametrize("digits", range(7, 17))
def test_noise_on_degenerate_points_barely_moves_the_volume(function, digits):
    rng = np.random.default_rng(digits)
    X, noise = rng.integers(0, 3, (7, 4)), 10.0**-digits
    hull = function(X + noise * rng.normal(size=X.shape))
    assert hull.volume == pytest.approx(function(X).volume, abs=1e3 * noise + 1e-10)
    assert hull.contains(hull.vertices).all()


@pytest.mark.parametrize("function", HULLS)
@pytest.mark.parametrize("seed", [1, 3, 5, 7])
def test_decimals_give_the_vertices_of_their_integers(function, seed):
    X = sample(4, seed)
    np.testing.assert_allclose(function(X * 0.1 + 0.7).vertices, function(X).vertices / 10 + 0.7)


def test_the_pickled_hull_of_an_earlier_release():
    pytest.importorskip("numpy._core", reason="numpy 1.26.0 reads no array that numpy 2 pickled")
    old = pickle.loads((Path(__file__).parents[1] / "saved" / "v3-polytope.pickle").read_bytes())
    new = min_max_hull([[0, 0, 0], [6, 0, 0], [6, 4, 0], [8, 4, 2]])
    assert old.contains([[6, 4, 1.5], [6, 4, 1.6]]).tolist() == [True, False]
    assert old.volume == pytest.approx(new.volume, rel=1e-12)
    assert old.vertices == pytest.approx(new.vertices)
