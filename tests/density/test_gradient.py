"""`grad_logpdf`, against closed forms, differences and the definition of a supergradient."""

import numpy as np
import pytest
from made_densities import bowl, on_lattice, scattered, tilted_box, wrap
from numpy.testing import assert_allclose, assert_array_equal

import mtp2core
from mtp2core._mesh.simplex_tent import SimplexTent

TENTS = {
    "line": lambda: scattered(1),
    "plane": lambda: scattered(2, 300),
    "four": lambda: scattered(4),
    "fit": lambda: mtp2core.fit(np.random.default_rng(0).gamma(2, size=(30, 2)).cumsum(axis=1)),
    "lattice line": lambda: on_lattice([[0], [5]], bowl),
    "lattice plane": lambda: on_lattice([[0, 0], [3, 1], [4, 5]], bowl),
    "lattice space": lambda: on_lattice([[0, 2, 1], [3, 0, 0], [4, 4, 3]], bowl),
    "chains": lambda: on_lattice(np.vstack([np.tri(7, 6, -1), [2, 1, 2, 0, 1, 1]]), bowl),
}


@pytest.fixture(scope="module", params=TENTS)
def density(request):
    return TENTS[request.param]()


def assert_matches_differences(law, rows):
    steps = 1e-8 * np.eye(law.d)
    rises = law.logpdf(rows[:, None] + steps) - law.logpdf(rows[:, None] - steps)
    assert_allclose(law.grad_logpdf(rows), rises / 2e-8, rtol=1e-5, atol=1e-5)


def test_against_differences(density):
    assert_matches_differences(density, density.sample(300, 0))


@pytest.mark.parametrize("share", [0.05, 1])
def test_with_tails_inside_and_out(density, share):
    tailed = density.with_tails(share)
    assert_matches_differences(tailed, np.vstack([density.sample(50, 0), 3 * tailed.sample(50, 0)]))


def test_on_creases_and_edges_the_tangent_plane_is_above_the_tent(density):
    rng = np.random.default_rng(0)
    corners = density.points[rng.choice(density.simplices, 200)]
    rows = np.vstack([corners[:, 0], corners[:, -1], corners[:, :2].mean(axis=1)])
    others = density.sample(500, rng)
    rises = np.einsum("ik,ijk->ij", density.grad_logpdf(rows), others - rows[:, None])
    assert (density.logpdf(rows)[:, None] + rises >= density.logpdf(others) - 1e-6).all()


def test_shapes_and_rows_outside(density):
    d = density.d
    rows = np.full((4, d), [[1e308], [-np.inf], [np.nan], [99]])
    assert np.isnan(density.grad_logpdf(rows)).all()
    assert np.isnan(density.with_tails(0).grad_logpdf(rows)).all()
    assert np.isnan(density.with_tails().grad_logpdf(rows)[2]).all()
    for law in (density, density.with_tails()):
        assert law.grad_logpdf([]).shape == (0, d)
        assert law.grad_logpdf(np.zeros((2, 3, d))).shape == (2, 3, d)


def test_conditionals_and_reordered_axes():
    box = tilted_box([1.0, -2.0, 3.0])
    assert_allclose(box.conditional({1: 0.3}).grad_logpdf([0.2, 1]), [-1, -3])
    assert_allclose(box.marginal([2, 0, 1]).grad_logpdf([0.2, 0.3, 0.4]), [-3, -1, 2])
    assert_array_equal(box.conditional({1: 0.3}).grad_logpdf([0.2, 2]), np.nan)
    for law in (box, box.with_tails()):
        with pytest.raises(ValueError, match="marginal has no grad_logpdf"):
            law.marginal(0).grad_logpdf(0.5)


@pytest.mark.parametrize("width", [0, 1e-16, 5e-15])
def test_a_flat_simplex_on_the_edge_has_its_neighbours_slope(width):
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, -width]])
    heights = points @ [2, -1] + [0, 0, 0, 1e-15]
    density = wrap(SimplexTent.normalised(points, heights, np.array([[0, 3, 1], [0, 1, 2]])))
    assert_allclose(density.grad_logpdf([points[3], [0.25, -width / 2]]), [[2, -1]] * 2)
