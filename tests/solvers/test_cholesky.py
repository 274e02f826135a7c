import numpy as np
import pytest
from scipy.spatial import Delaunay

from mtp2core._kernels.cholesky import Cholesky
from mtp2core._kernels.ordering import adjacency, dissect

NO_ROWS = np.zeros(1, np.int32), np.zeros(0, np.int32)


def mesh(rng, n, d):
    points = rng.normal(size=(n, d))
    simplices = Delaunay(points).simplices
    return points, np.vstack([simplices[:, [i, j]] for i in range(d + 1) for j in range(i)])


def chain(rng):
    return np.arange(200.0)[:, None], np.column_stack([np.arange(199), np.arange(1, 200)])


def hub(rng):
    points, pairs = mesh(rng, 400, 2)
    return points, np.vstack([pairs, np.column_stack([np.zeros(399, int), np.arange(1, 400)])])


GRAPHS = {
    "one unknown": lambda rng: (np.zeros((1, 2)), np.zeros((0, 2), int)),
    "no edges": lambda rng: (rng.normal(size=(100, 2)), np.zeros((0, 2), int)),
    "one place": lambda rng: (np.zeros((90, 2)), rng.integers(90, size=(200, 2))),
    "dense": lambda rng: (rng.normal(size=(150, 3)), np.argwhere(np.tri(150, k=-1))),
    "chain": chain,
    "plane": lambda rng: mesh(rng, 700, 2),
    "space": lambda rng: mesh(rng, 400, 3),
    "hub": hub,
}


def analysed(points, pairs, lanes=8):
    graph = adjacency(len(points), np.ascontiguousarray(pairs, np.int32), *NO_ROWS)
    return Cholesky(*graph, *dissect(*graph, points), lanes)


def solve(points, pairs, matrix, right, lanes=8):
    factor = analysed(points, pairs, lanes)
    factor.allocate()
    entries = np.ascontiguousarray(np.argwhere(np.tril(matrix)), np.int32)
    for scale in (3.0, 1.0):  # a factor is reused, and must keep nothing of the last matrix
        factor.factorise(factor.slots(entries), scale * matrix[tuple(entries.T)])
    found = right.copy()
    factor.divide(found)
    return found


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("name", GRAPHS)
def test_solution_equals_the_dense_one(name, lanes):
    rng = np.random.default_rng(0)
    points, pairs = GRAPHS[name](rng)
    matrix = np.zeros((len(points), len(points)))
    matrix[tuple(pairs.T)] = rng.normal(size=len(pairs))
    matrix += matrix.T
    np.fill_diagonal(matrix, abs(matrix).sum(1) + 0.1)
    right = rng.normal(size=len(points))
    found = solve(points, pairs, matrix, right, lanes)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, right), atol=1e-11)


def test_a_lost_pivot_holds_its_unknown_at_zero():
    matrix = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 2]])
    found = solve(np.zeros((3, 1)), np.array([[0, 1]]), matrix, np.array([3.0, 3, 4]))
    np.testing.assert_allclose(found, [3, 0, 2])


def test_a_hub_adds_one_vertex_to_each_separator():
    plain = analysed(*mesh(np.random.default_rng(0), 400, 2))
    assert analysed(*hub(np.random.default_rng(0))).operations < 1.5 * plain.operations
    assert plain.operations < 400**3 / 3 / 20


def test_rows_join_all_of_their_entries():
    indptr, indices = np.array([0, 3, 5], np.int32), np.array([0, 2, 3, 2, 0], np.int32)
    start, neighbours = adjacency(4, np.array([[1, 1], [1, 3]], np.int32), indptr, indices)
    found = [sorted(part) for part in np.split(neighbours, start[1:-1])]
    assert found == [[2, 3], [3], [0, 3], [0, 1, 2]]
