import numpy as np
import pytest
from geometry_twins import as_set, closure, grid

from mtp2core import TooLargeError
from mtp2core.geometry import is_tidy, lnatural_extension, min_max_closure


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("seed", range(6))
def test_closure_matches_its_definition(d, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(-2, 1 + seed, (rng.integers(1, 7 if d < 4 else 5), d)) / 3
    np.testing.assert_array_equal(min_max_closure(X), closure(X))


def test_free_distributive_lattice():
    # Four generic points in enough dimensions generate Dedekind's 168 elements, less the two ends.
    assert len(min_max_closure(grid(2, 2, 2, 2).T)) == 166


def test_closure_of_a_long_chain_is_the_chain():
    chain = np.arange(30_000.0).reshape(-1, 3)
    np.testing.assert_array_equal(min_max_closure(chain[::-1]), chain)


def test_closure_of_a_falling_line_is_its_grid():
    line = np.column_stack([np.arange(300), np.arange(300)[::-1]])
    np.testing.assert_array_equal(min_max_closure(line), grid(300, 300))


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_extension_matches_its_definition(d, seed):
    X = np.random.default_rng(seed).integers(-2, 2, (2 + seed, d))
    np.testing.assert_array_equal(lnatural_extension(X, 1), closure(X, range(4)))


@pytest.mark.parametrize(
    ("step", "offset"), [(1, 0), (0.1, 0), (1 / 3, np.pi), (2, 1e9), (1e-200, 0)]
)
def test_extension_finds_the_step(step, offset):
    whole = np.array([[0, 6], [10, 0], [15, 21]])
    X = whole * step + [offset, 0]
    extension = lnatural_extension(X)
    assert as_set((extension - [offset, 0]) / step) == as_set(lnatural_extension(whole, 1))
    assert set(map(tuple, X)) <= set(map(tuple, extension))
    assert is_tidy(extension, "llc")


def test_extension_rounds_to_the_resolution():
    X = np.random.default_rng(0).standard_normal((20, 2))
    assert set(map(tuple, np.rint(X / 0.1) * 0.1)) <= set(map(tuple, lnatural_extension(X, 0.1)))
    with pytest.raises(ValueError, match="resolution"):
        lnatural_extension(X)


def test_one_point_is_closed():
    assert lnatural_extension([[0.3, 7]]).tolist() == min_max_closure([[0.3, 7]]).tolist()


@pytest.mark.parametrize("size", [(1_000_000, 2), (100_000, 3), (100, 40)])
def test_a_huge_closure_is_refused(size):
    with pytest.raises(TooLargeError, match="round the points"):
        min_max_closure(np.random.default_rng(0).random(size))


@pytest.mark.parametrize("resolution", [1e-5, 1e-12, 1e-320])
def test_a_huge_extension_is_refused(resolution):
    with pytest.raises(TooLargeError, match="larger resolution"):
        lnatural_extension(np.eye(3), resolution)


def test_a_very_wide_extension_is_refused():
    with pytest.raises(TooLargeError, match="one row a point"):
        lnatural_extension(np.eye(3, 3000))
