"""The worked examples of Robeva, Sturmfels, Tran and Uhler. Their labels count from 1."""

import itertools

import numpy as np
import pytest
from geometry_twins import as_set, grid

from mtp2core import geometry

CHAIN = np.array([[0, 0, 0], [6, 0, 0], [6, 4, 0], [8, 4, 2]])
FIVE = np.vstack([CHAIN, [6, 4, 1.5]])
SEVEN = np.vstack([FIVE, [6, 3, 1.5], [7.5, 4, 1.5]])
WEIGHTS = np.array([15, 1, 1, 1, 10, 0, 0]) / 28

CUBES = grid(2, 2, 3)
FIRST = np.array([5, 6, 1, 1, 4, 1, 1, 4, 1, 1, 6, 5])
SECOND = np.array([11, 9, 1, 1, 0, 0, 10, 12, 16, 11, 21, 27])
MIX = 5 / 12 * FIRST + 7 / 12 * SECOND


def labels(points, heights, **options):
    """The cells, with 10, 11 and 12 written a, b and c."""
    cells = geometry.subdivision(points, heights, **options)
    return " ".join("".join(f"{index + 1:x}" for index in cell) for cell in cells)


def loglik(points, heights):
    return WEIGHTS[: len(points)] @ heights - np.log(geometry.tent_integral(points, heights)[0])


def test_chain_is_closed_but_its_hull_gains_a_vertex():
    np.testing.assert_array_equal(geometry.min_max_closure(CHAIN), CHAIN)
    assert as_set(geometry.min_max_hull(CHAIN).vertices) == as_set(FIVE)
    assert not geometry.is_bimonotone(CHAIN, np.zeros(4))


def test_chain_has_the_six_stated_walls():
    stated = np.array(
        [[0, 0, -1, 0], [0, -1, 2, 0], [-1, 0, 4, 0], [-2, 3, 0, 0], [0, 1, 0, 4], [1, 0, -1, 6]]
    )
    hull = geometry.min_max_hull(CHAIN)
    assert len(hull.b) == 6
    assert as_set(np.column_stack([hull.A, hull.b])) == as_set(
        stated / abs(stated[:, :3]).max(1, keepdims=True)
    )


def test_five_points_have_two_triangulations_and_neither_is_bimonotone():
    assert geometry.supermodular_inequalities(FIVE, minimal=False).shape == (0, 5)
    assert not geometry.is_tidy(FIVE, "mtp2")
    samples = np.random.default_rng(0).normal(size=(12, 5))
    assert len({labels(FIVE, heights) for heights in samples}) == 2
    assert not any(geometry.is_bimonotone(FIVE, heights) for heights in samples)


def test_two_cubes_have_the_stated_triangulations():
    assert labels(CUBES, FIRST) == "125b 128b 145b 14ab 178b 17ab 236c 239c 256c 25bc 289c 28bc"
    assert labels(CUBES, SECOND) == "126c 129c 146c 14ab 14bc 179c 17ab 17bc 236c 239c"
    assert labels(CUBES, MIX) == "125c 129c 145c 14ab 14bc 178c 17ab 17bc 189c 236c 239c 256c"


def test_bimonotone_heights_are_not_a_convex_set():
    assert geometry.is_bimonotone(CUBES, FIRST)
    assert geometry.is_bimonotone(CUBES, SECOND)
    assert not geometry.is_bimonotone(CUBES, MIX)
    assert (geometry.supermodular_inequalities(CUBES) @ MIX >= 0).all()


def test_two_cubes_are_tidy_only_for_llc():
    assert geometry.is_tidy(CUBES, "llc")
    assert not geometry.is_tidy(CUBES, "mtp2")
    assert geometry.is_lnatural(CUBES, FIRST)
    assert not geometry.is_lnatural(CUBES, SECOND)


def test_supermodular_heights_on_a_cube_give_the_lovasz_extension():
    cube = grid(2, 2, 2)
    heights = cube.sum(1) ** 2
    paths = [[0, *np.cumsum(steps)] for steps in itertools.permutations([1, 2, 4])]
    assert [cell.tolist() for cell in geometry.subdivision(cube, heights)] == sorted(paths)


@pytest.mark.parametrize("seed", range(5))
def test_supermodular_heights_in_the_plane_give_a_supermodular_tent(seed):
    points = geometry.min_max_closure(np.random.default_rng(seed).normal(size=(8, 2)))
    heights = points.prod(1) - (points**2).sum(1)
    assert geometry.is_bimonotone(points, heights)


def test_the_printed_heights_of_the_last_example_are_not_optimal():
    printed = np.array([2.95, -22.05, -14.08, -5.16, 0.40, -2.52, -6.47])
    best = np.array([2.8313, -25.157, -14.3446, -6.7751, 1.2999, -4.3735, -5.6972])
    assert loglik(SEVEN, printed) == pytest.approx(0.2429, abs=1e-4)
    assert loglik(SEVEN, best) == pytest.approx(0.328290, abs=1e-5)
    # The four cells of the candidate subdivision merge in pairs, leaving the wall 3y = 8z.
    assert labels(SEVEN, best, tol=1e-3) == "12357 124567"
    assert geometry.is_bimonotone(SEVEN, best, tol=1e-3)


@pytest.mark.parametrize("d", [2, 3, 6])
def test_three_points_give_mtp2_a_support_and_two_give_llc_one(d):
    X = np.random.default_rng(d).normal(size=(3, d))
    assert geometry.min_max_hull(X).volume > 0
    assert geometry.lnatural_hull(X[:2]).volume > 0
