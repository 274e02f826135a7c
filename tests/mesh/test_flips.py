import math

import numpy as np
import pytest
from geometry_twins import grid
from scipy.spatial import ConvexHull

from mtp2core._kernels.flips import KineticTriangulation
from mtp2core._mesh.hull import hull_of


def as_sets(simplices):
    return set(map(frozenset, simplices.tolist()))


def started(points, heights):
    mesh = KineticTriangulation(points)
    assert mesh.adopt(hull_of(points).lift(heights), heights)
    return mesh


def wandering(points, size, rng, steps=25):
    """Heights near a paraboloid's, under whose tents poles sink and rise."""
    noise = np.zeros(len(points))
    for _ in range(steps):
        noise = 0.97 * noise + size * rng.standard_normal(len(points))
        yield noise - (points**2).sum(axis=1)


@pytest.mark.parametrize("d", [2, 3, 4, 5, 6])
def test_scattered_points_keep_the_upper_facets_of_qhull(d):
    rng = np.random.default_rng(d)
    points = rng.standard_normal((600 // d**2 + 5, d))
    points[0] = points[1 : d + 2].mean(axis=0)
    points[: d + 2] /= 30  # the first lies amid so close a ring that it sinks and rises
    path = wandering(points, 0.02, rng)
    mesh, counts = started(points, next(path)), set()
    for heights in path:
        assert mesh.lift(heights)
        lifted = ConvexHull(np.column_stack([points, heights]))
        assert as_sets(mesh.simplices) == as_sets(lifted.simplices[lifted.equations[:, d] > 0])
        counts.add(len(np.unique(mesh.simplices)))
    assert len(counts) > 1


@pytest.mark.parametrize("sizes", [(7, 6), (5, 4, 3), (3, 3, 3, 3)])
def test_a_skewed_lattice_keeps_a_concave_tiling(sizes):
    d, rng, lattice = len(sizes), np.random.default_rng(0), grid(*sizes)
    skew = 0.3 * (np.eye(d) + rng.uniform(-0.3, 0.3, (d, d)))
    points = (lattice - lattice.mean(axis=0)) @ skew
    design = np.column_stack([points, np.ones(len(points))])
    volume = np.prod(np.subtract(sizes, 1)) * np.linalg.det(skew) * math.factorial(d)
    path = (heights + 0.2 * design[:, 0] for heights in wandering(points, 0.02, rng))
    mesh, counts = started(points, next(path)), set()
    for heights in path:
        assert mesh.lift(heights)
        simplices = mesh.simplices
        assert abs(np.linalg.det(design[simplices])).sum() == pytest.approx(volume, rel=1e-12)
        planes = np.linalg.solve(design[simplices], heights[simplices][..., None])[..., 0]
        assert (planes @ design.T - heights).min() > -1e-10
        counts.add(len(np.unique(simplices)))
    assert len(counts) > 1


def test_a_small_move_makes_few_simplices():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((300, 3))
    first, second = wandering(points, 1e-3, rng, steps=2)
    mesh = started(points, first)
    count = mesh.created
    assert mesh.lift(second)
    assert 0 < mesh.created - count < count / 10


def test_a_failed_move_holds_until_the_next_adoption():
    points = np.random.default_rng(0).standard_normal((2000, 3))
    squares = (points**2).sum(axis=1)
    mesh = started(points, squares)
    assert not mesh.lift(-squares)  # every pole rises
    assert not mesh.lift(squares) and len(mesh.simplices) == 0
    assert mesh.adopt(hull_of(points).lift(-squares), -squares)
    assert mesh.lift(-2 * squares)


def test_bad_simplices_are_not_adopted():
    points = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [0, -1]], float)
    mesh, heights = KineticTriangulation(points), np.zeros(6)
    assert not mesh.adopt(np.array([[0, 1, 2]], np.int32), heights)
    assert not mesh.adopt(np.array([[0, 1, 3], [0, 1, 4], [0, 1, 5]], np.int32), heights)
    with pytest.raises(ValueError, match="index"):
        mesh.adopt(np.array([[0, 1, 6]], np.int32), heights)
