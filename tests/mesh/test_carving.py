import math
import tracemalloc

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay, HalfspaceIntersection

from mtp2core._kernels.carve import carve
from mtp2core._mesh import carving
from mtp2core._mesh.carving import CarvingError, PolytopeSubdivider
from mtp2core._mesh.qhull import determinants


def box(d):
    return np.block([[np.eye(d), np.ones((d, 1))], [-np.eye(d, d + 1)]])


def volumes(cells):
    d = cells.points.shape[1]
    return np.bincount(cells.labels, determinants(cells.points, cells.simplices)) / math.factorial(
        d
    )


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_the_diagonal_planes_cut_a_cube_into_its_kuhn_simplices(d):
    i, j = np.triu_indices(d, 1)
    cells = PolytopeSubdivider(box(d)).split(np.eye(d + 1)[i] - np.eye(d + 1)[j], 1000)
    assert len(cells.points) == 2**d
    np.testing.assert_allclose(volumes(cells), np.full(math.factorial(d), 1 / math.factorial(d)))


@pytest.mark.parametrize("d", [3, 4])
def test_pieces_fill_the_polytope_that_qhull_finds(d):
    rng = np.random.default_rng(d)
    normals = rng.standard_normal((70, d))  # more planes than one word of bits
    normals /= abs(normals).max(1, keepdims=True)
    offsets = normals.sum(1) / 2 + 0.4 * np.linalg.norm(normals, axis=1)
    walls = np.vstack([box(d), np.column_stack([normals, offsets])])
    corners = HalfspaceIntersection(walls * np.append(np.ones(d), -1), np.full(d, 0.5))
    expected = ConvexHull(corners.intersections).volume

    planes = np.column_stack([normals[:4], normals[:4].sum(1) / 2 + 0.05])
    split = PolytopeSubdivider(walls).split(planes, 100_000)
    assert volumes(split).sum() == pytest.approx(expected, rel=1e-10)
    sides = (split.points @ planes[:, :d].T - planes[:, d])[split.simplices]
    assert ((sides.min(1) > -1e-12) | (sides.max(1) < 1e-12)).all()

    cover = np.vstack([np.indices((2,) * d).reshape(d, -1).T * 1.2 - 0.1, rng.random((8, d))])
    cover += rng.uniform(-0.01, 0.01, cover.shape)
    simplices = Delaunay(cover).simplices
    clipped = PolytopeSubdivider(walls).trim(cover, simplices, simplices[:0], 100_000)
    assert volumes(clipped).sum() == pytest.approx(expected, rel=1e-10)


def test_too_many_pieces_are_refused():
    with pytest.raises(CarvingError):
        PolytopeSubdivider(box(4)).split(np.empty((0, 5)), 23)


def test_the_kernel_checks_its_indices():
    simplices = np.array([[0, 1, 3]], np.int32)
    with pytest.raises(ValueError, match="index"):
        carve(np.zeros((3, 2)), simplices, box(2), 4, np.empty(0, np.int32), 1e-13, 1.0, 10)


@pytest.mark.parametrize("corner", [(0, 0, 0), (1, 0, 1)])
def test_cells_far_smaller_than_the_box_keep_their_volumes(corner):
    width, signs = 2.0**-30, 1 - 2 * np.array(corner)
    centre = corner + signs * width
    sliver = np.array([[1, -1, 0, 0], [1, -1, 0, 2.0**-16 * width]]) * np.append(signs, 1)
    sliver[:, -1] += sliver[:, :-1] @ corner
    planes = np.vstack([np.column_stack([np.eye(3), centre]), sliver])
    pieces = PolytopeSubdivider(box(3), width, centre).partition(
        [np.array([p, -p]) for p in planes], 1000
    )
    near = (abs(pieces.points - corner) <= width).all(axis=1)[pieces.simplices].all(axis=1)
    found = np.bincount(pieces.labels, near * determinants(pieces.points, pieces.simplices) / 6)
    thin = (1 - (1 - 2.0**-16) ** 2) / 2
    np.testing.assert_allclose(np.sort(found)[-3:] / width**3, [thin, 0.5 - thin, 0.5], rtol=1e-6)


def test_a_high_limit_reserves_no_memory_that_walls_do_not_need():
    tracemalloc.start()
    try:
        PolytopeSubdivider(box(3)).partition([], 5_000_000)
        assert tracemalloc.get_traced_memory()[1] < 20e6  # the limit's worth is 660 MB
    finally:
        tracemalloc.stop()


def test_walls_that_cut_more_pieces_than_usual_get_the_whole_limit(monkeypatch):
    monkeypatch.setattr(carving, "USUAL_PIECES", 1)
    pieces = PolytopeSubdivider(box(7)).partition([], 100_000)
    assert len(pieces.simplices) > 1001
    assert pieces.determinants.sum() == pytest.approx(math.factorial(7))
