import numpy as np
import pytest
from geometry_twins import grid, implies, pair_rows

from mtp2core import TooLargeError
from mtp2core.geometry import (
    lnatural_extension,
    lnatural_inequalities,
    min_max_closure,
    supermodular_inequalities,
)


def row_set(matrix):
    assert matrix.has_canonical_format
    rows = set(map(tuple, matrix.toarray().tolist()))
    assert len(rows) == matrix.shape[0]
    return rows


@pytest.mark.parametrize("d", [1, 2, 3, 5])
@pytest.mark.parametrize("seed", range(6))
def test_supermodular_rows(d, seed):
    rng = np.random.default_rng(seed)
    points = rng.permutation(min_max_closure(rng.integers(0, 2 + seed, (4 if d > 2 else 6, d))))
    every = row_set(supermodular_inequalities(points, minimal=False))
    local = row_set(supermodular_inequalities(points))
    assert every == pair_rows(points)
    assert local <= every
    assert implies(list(local), list(every))
    rows = list(local)
    assert not any(implies(rows[:k] + rows[k + 1 :], [rows[k]]) for k in range(len(rows)))


@pytest.mark.parametrize("seed", range(10))
def test_sorted_planar_points_give_the_same_rows_as_any_others(seed):
    rng = np.random.default_rng(seed)
    X = np.cumsum(rng.standard_normal((25, 2)) + seed / 8, axis=0).round(seed % 2)
    points = min_max_closure(X)
    lifted = np.column_stack([points, points[:, 0]])
    assert row_set(supermodular_inequalities(points)) == row_set(supermodular_inequalities(lifted))


def test_every_planar_subset_is_accepted_exactly_if_closed():
    whole = grid(3, 3)
    for bits in grid(*[2] * 9)[1:]:
        points = whole[bits > 0]
        if len(min_max_closure(points)) == len(points):
            assert row_set(supermodular_inequalities(points)) <= pair_rows(points)
        else:
            with pytest.raises(ValueError, match="not min-max closed"):
                supermodular_inequalities(points)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_lnatural_rows(d, seed):
    rng = np.random.default_rng(seed)
    points = rng.permutation(lnatural_extension(rng.integers(0, 7 - d, (2 + seed % 2, d)), 1))
    every = row_set(lnatural_inequalities(points / 10 + 0.03, 0.1, minimal=False))
    local = row_set(lnatural_inequalities(points / 10 + 0.03))
    assert every == pair_rows(points, range(7))
    assert local <= every
    assert implies(list(local), list(every))


def test_a_diagonal_keeps_its_concavity():
    assert lnatural_inequalities([[0, 5], [1, 6], [2, 7]]).toarray().tolist() == [[-1, 2, -1]]


def test_all_pairs_accept_points_that_are_not_closed():
    points = np.random.default_rng(0).permutation(grid(3, 4, 3))[:20]
    assert row_set(supermodular_inequalities(points, minimal=False)) == pair_rows(points)
    assert row_set(lnatural_inequalities(points, minimal=False)) == pair_rows(points, range(4))
    with pytest.raises(ValueError, match="not L♮-closed"):
        lnatural_inequalities(points)


@pytest.mark.parametrize("function", [supermodular_inequalities, lnatural_inequalities])
@pytest.mark.parametrize("minimal", [True, False])
def test_repeated_points_are_refused(function, minimal):
    with pytest.raises(ValueError, match="row 2 of points repeats"):
        function([[0, 0], [0, 1], [-0.0, 1]], minimal=minimal)


def test_points_off_the_lattice_are_refused():
    with pytest.raises(ValueError, match="not on a lattice of step 1"):
        lnatural_inequalities([0, 1, 2.4], 1)


@pytest.mark.parametrize("function", [supermodular_inequalities, lnatural_inequalities])
def test_too_many_pairs_are_refused(function):
    with pytest.raises(TooLargeError, match="minimal=True"):
        function(grid(200, 200), minimal=False)
