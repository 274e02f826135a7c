"""Conditional quantiles, with tails and without, against closed forms and quadrature."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from made_densities import bowl, flat_simplex, on_lattice, scattered, tent_over, tilted_box, wrap
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mtp2core
from mtp2core._density import outside, section

LEVELS = np.array([1e-9, 0.05, 0.5, 0.95, 1 - 1e-9])
LAWS = {
    "plane": lambda: scattered(2),
    "space": lambda: scattered(3),
    "five columns": lambda: scattered(5, 14),
    "planar lattice": lambda: on_lattice([[0, 2], [3, 0], [4, 4], [0, 0]], bowl),
    "lattice": lambda: on_lattice([[0, 2, 1, 0], [3, 0, 0, 1], [3, 3, 3, 2], [0, 0, 0, 0]], bowl),
    "conditional": lambda: scattered(4, 14).conditional({1: 0.0}),
    "marginal": lambda: scattered(3, 12).marginal([2, 0]),
}


@pytest.fixture(scope="module", params=LAWS)
def law(request):
    return LAWS[request.param]()


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_a_flat_simplex_has_uniform_conditionals(d):
    given = np.vstack([np.full(d - 1, 0.1), np.zeros(d - 1), np.eye(d - 1)[0] / 2])
    levels = np.r_[0, LEVELS, 1]
    expected = np.outer(1 - given.sum(axis=1), levels)
    assert_allclose(flat_simplex(d).conditional_ppf(1, given, levels), expected, atol=1e-14)


@pytest.mark.parametrize("rate", [-900.0, -3.0, 3.0, 900.0])
@pytest.mark.parametrize("others", [[1.0], [1.0, -2.0, 0.0]])
def test_a_tilted_box_has_truncated_exponentials(rate, others):
    known = stats.truncexpon(abs(rate), scale=1 / abs(rate))
    expected = known.ppf(LEVELS) if rate > 0 else 1 - known.ppf(1 - LEVELS)
    given = np.outer([0, 0.3, 0.5, 1], np.ones(len(others)))  # along edges and diagonals
    found = tilted_box([rate, *others]).conditional_ppf(0, given, LEVELS)
    assert_allclose(found, np.tile(expected, (4, 1)), atol=1e-9)


def test_the_quantiles_are_those_of_each_conditional(law, monkeypatch):
    monkeypatch.setattr(section, "LINES_IN_BATCH", 2)
    given = law.sample(3, rng=0)[:, 1:]
    expected = [law.conditional(dict(enumerate(row, 1))).ppf(LEVELS) for row in given]
    assert_allclose(law.conditional_ppf(0, given, LEVELS), expected, atol=1e-7)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_poles_have_quantiles_wherever_they_have_a_mean(d):
    density = scattered(d, 12)
    given = np.vstack([density.points[:, :-1], np.outer([9, np.inf, np.nan], np.ones(d - 1))])
    low, high = density.conditional_ppf(-1, given, [0, 1]).T
    means = density.conditional_mean(-1, given)
    assert np.isnan([low[12:], high[12:], means[12:]]).all()
    for inner in (means[:12], density.points[:, -1]):
        assert ((low[:12] - 1e-6 <= inner) & (inner <= high[:12] + 1e-6)).all()


def test_shapes_and_refusals():
    density = scattered(2, names=("a", "b"))
    for law in (density, density.with_tails()):
        for given in (0.0, [], [0.0], [0.0, 0.5, 99]):
            for q in (0.5, [], [0.5], [0.1, 0.9]):
                assert law.conditional_ppf("b", given, q).shape == np.shape(given) + np.shape(q)
        for q in (95, [0.5, -0.1], np.nan):
            with pytest.raises(ValueError, match="q must be between 0 and 1"):
                law.conditional_ppf("b", [0.0], q)
        with pytest.raises(ValueError, match=r"given must have shape \(m, 1\)"):
            law.conditional_ppf("b", np.zeros((3, 2)), 0.5)
        with pytest.raises(ValueError, match="must name exactly one"):
            law.conditional_ppf("c", [0.0], 0.5)
        with pytest.raises(ValueError, match="use ppf"):
            law.marginal(0).conditional_ppf(0, [0.0], 0.5)
    with pytest.raises(ValueError, match="one dimension"):
        density.with_tails().cdf([0, 0])


@pytest.mark.parametrize("kind", ["plane", "space", "lattice", "marginal"])
def test_conditionals_with_tails_against_quadrature(kind):
    if kind == "marginal":
        tailed = scattered(3, 12).with_tails(0.3).marginal([2, 0])
    else:
        tailed = LAWS[kind]().with_tails(0.3)
    given = np.vstack([tailed.mean()[1:] + 0.2, tailed.mean()[1:] + 5 * tailed.std()[1:]])
    means, quantiles = tailed.conditional_mean(0, given), tailed.conditional_ppf(0, given, LEVELS)

    grid = np.linspace(-14, 14, 40_001)
    for row, mean, found in zip(given, means, quantiles, strict=True):
        masses = tailed.pdf(np.column_stack([grid, np.tile(row, (len(grid), 1))]))
        masses /= masses.sum()
        assert mean == pytest.approx(masses @ grid, abs=1e-3)
        assert_allclose(np.interp(found, grid, masses.cumsum() - masses / 2), LEVELS, atol=1e-3)

        conditional = pickle.loads(pickle.dumps(tailed.conditional(dict(enumerate(row, 1)))))
        assert_allclose(conditional.cdf(found), LEVELS, rtol=1e-8)
        assert_allclose(conditional.ppf(LEVELS), found, atol=1e-7)
        assert_allclose(conditional.pdf(grid[::99]) * 7e-4, masses[::99], rtol=1e-3, atol=1e-15)
        assert conditional.mean() == pytest.approx(mean)
        assert conditional.var() == pytest.approx(masses @ (grid - mean) ** 2, rel=2e-3)
        assert stats.kstest(conditional.sample(300, 0)[:, 0], conditional.cdf).pvalue > 0.001


def test_conditioning_in_two_steps_is_conditioning_once():
    tailed = scattered(3).with_tails(0.2)
    for first, second in ((0.1, -0.2), (0.1, 9.0), (9.0, 0.1)):
        plane, once = tailed.conditional({0: first}), tailed.conditional({0: first, 1: second})
        assert plane.conditional({0: second}).share == pytest.approx(once.share)
        assert_allclose(plane.conditional_ppf(1, second, LEVELS), once.ppf(LEVELS), atol=1e-7)
        assert_allclose(plane.grad_logpdf([second, 0.3])[1], once.grad_logpdf(0.3)[0])


def test_outside_the_support_the_gaussian_predicts():
    tailed = tilted_box([0.0, 0.0], sample_cov=[[1, 0.6], [0.6, 1]]).with_tails()
    given = np.array([-2, 50, 1e150, -1e300])
    means = 0.5 + 0.6 * (given - 0.5)
    assert_allclose(tailed.conditional_mean(1, given), means)
    expected = stats.norm(means[:, None], 0.8).ppf([0, 0.1, 1])
    assert_allclose(tailed.conditional_ppf(1, given, [0, 0.1, 1]), expected)
    assert tailed.conditional({0: -1e300}).median() == pytest.approx(means[-1])
    assert np.isnan(tailed.conditional_ppf(1, [np.nan, np.inf], 0.5)).all()


def test_a_share_of_zero_is_the_fit():
    density, given = scattered(2), [0.0, 9.0]
    bare = density.with_tails(0)
    assert_array_equal(bare.conditional_ppf(1, given, 0.3), density.conditional_ppf(1, given, 0.3))
    assert_array_equal(bare.conditional_mean(1, given), density.conditional_mean(1, given))
    assert bare.conditional({0: 0.0}).median() == density.conditional({0: 0.0}).median()
    with pytest.raises(ValueError, match="no conditional"):
        bare.conditional({0: 9.0})


@pytest.mark.parametrize("share", [1e-3, 0.05, 1])
def test_a_tailed_uniform_in_closed_form(share):
    law = tent_over([[999], [1001]], [0, 0], sample_cov=[[4.0]]).with_tails(share)
    x = np.array([-np.inf, 950, 999, 999.5, 1000, np.inf, np.nan])
    masses = (1 - share) * stats.uniform(999, 2).cdf(x) + share * stats.norm(1000, 2).cdf(x)
    assert_allclose([law.cdf(x), law.sf(2000 - x)], [masses, masses], rtol=1e-9)
    assert_allclose([law.ppf(masses), law.isf(masses)], [x, 2000 - x], rtol=1e-12)
    assert np.isnan(law.ppf([-0.1, 1.1])).all()


def uniform_on_square(size, rng):
    return rng.random((size, 2))


def test_the_chance_outside_against_known_counts():
    """Of N uniform rows in a square, about (8/3)(log(N/2) + γ) are vertices (Rényi and Sulanke).

    Under MTP2 half of them count, with the few extremes that lie in the other two corners. Under
    LLC there are six bounds, which only rarely share a row.
    """
    vertices = 8 / 3 * (np.log(600 / 2) + np.euler_gamma)
    counts = {
        shape: 600 * outside.chance_outside(uniform_on_square, 2, 599, shape)
        for shape in ("logconcave", "mtp2", "llc")
    }
    assert counts["logconcave"] == pytest.approx(vertices, rel=0.25)
    assert vertices / 2 < counts["mtp2"] < vertices / 2 + 4
    assert 5.5 < counts["llc"] <= 6


def test_the_automatic_share_grows_with_the_chance_and_survives_saving():
    def fit_of(d, n, shape="mtp2"):
        density = wrap(scattered(d, 12)._tent, shape=shape)
        density._set(n=n)
        return density

    shares = [fit_of(d, n).with_tails("auto").share for d, n in ((2, 10**6), (2, 100), (4, 100))]
    assert 0 < shares[0] < 1e-3 < 0.1 < shares[1] < shares[2] < 1
    assert fit_of(1, 99).with_tails("auto").share == pytest.approx(0.06 / 1.04)
    assert fit_of(3, 2, "llc").with_tails("auto").share == pytest.approx(1)

    stream = io.BytesIO()
    fit_of(4, 100).save(stream)
    stream.seek(0)
    assert mtp2core.load(stream).with_tails("auto").share == shares[2]
    with pytest.raises(TypeError, match="or 'auto'"):
        fit_of(1, 99).with_tails("Auto")


@pytest.mark.parametrize("kind", ["simplices", "lattice"])
def test_a_fit_from_the_first_release_predicts(kind):
    density = mtp2core.load(Path(__file__).parents[1] / "saved" / f"v1-{kind}.npz")
    row = density.mean()
    for law in (density, density.with_tails("auto")):
        median = law.conditional(dict(enumerate(row[1:], 1))).median()
        assert law.conditional_ppf(0, [row[1:]], 0.5) == pytest.approx(median)
