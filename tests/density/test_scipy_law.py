"""`to_scipy` against scipy's own distributions, closed forms and quadrature."""

import pickle

import numpy as np
import pytest
from made_densities import flat_simplex, scattered, tent_over, tilted_box
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.stats import sampling

import mtp2core

LAWS = {
    "fit": lambda: scattered(1),
    "marginal": lambda: scattered(2).marginal(1),
    "conditional": lambda: scattered(2).conditional({0: 0.3}),
    "tailed": lambda: scattered(1).with_tails(0.2),
    "tailed marginal": lambda: scattered(2).with_tails().marginal(0),
    "smoothed": lambda: scattered(1).smoothed(),
    "smoothed marginal": lambda: tilted_box([1.0, 0.0]).smoothed().marginal(0),
}


@pytest.fixture(scope="module", params=LAWS)
def pair(request):
    ours = LAWS[request.param]()
    return ours, ours.to_scipy()


@pytest.mark.parametrize(
    ("ours", "known"),
    [
        (tilted_box([3.0]), stats.truncexpon(3, scale=1 / 3)),
        (tilted_box([3.0]).with_tails(0), stats.truncexpon(3, scale=1 / 3)),
        (flat_simplex(3).marginal(1), stats.beta(1, 3)),
        (flat_simplex(2).conditional({0: 0.25}), stats.uniform(0, 0.75)),
    ],
)
def test_a_law_that_scipy_has(ours, known):
    law = ours.to_scipy()
    assert type(law) is type(known)
    x = np.array([[-np.inf, -1, 0.1, 0.3], [0.7, 2, np.inf, np.nan]])
    for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"):
        assert_allclose(getattr(law, name)(x), getattr(known, name)(x), rtol=1e-9, err_msg=name)
    assert_allclose(law.support(), known.support())
    assert_allclose(law.interval([0.5, 1]), known.interval([0.5, 1]))
    assert_allclose(law.stats("mvsk"), known.stats("mvsk"), atol=1e-6)
    assert_allclose([law.moment(3), law.moment(5)], [known.moment(3), known.moment(5)], rtol=1e-6)
    assert law.entropy() == pytest.approx(known.entropy(), abs=1e-6)
    assert law.expect(np.cos) == pytest.approx(known.expect(np.cos))


def test_shapes_are_those_of_a_univariate_law(pair):
    _, law = pair
    for shape in [(), (0,), (1,), (3,), (3, 1), (2, 1, 2)]:
        assert np.shape(law.rvs(size=shape, random_state=0)) == shape
        for method in (law.pdf, law.cdf, law.logcdf, law.sf, law.ppf, law.isf):
            assert np.shape(method(np.full(shape, 0.4))) == shape
    assert all(isinstance(each, float) for each in (law.rvs(), law.cdf(0), law.mean(), law.std()))


def test_the_cdf_integrates_the_density_and_ppf_inverts_it(pair):
    ours, law = pair
    levels = np.array([1e-6, 0.1, 0.3, 0.5, 0.9, 1 - 1e-6])
    assert_allclose(law.cdf(law.ppf(levels)), levels, rtol=1e-8)
    assert_allclose(law.sf(law.isf(levels)), levels, rtol=1e-8)
    grid = np.linspace(*law.ppf([0.3, 0.9]), 2001)
    assert integrate.simpson(ours.pdf(grid), x=grid) == pytest.approx(0.6, abs=1e-6)


def test_draws_follow_the_law_and_their_seed(pair):
    _, law = pair
    assert stats.kstest(law.rvs(2000, random_state=1), law.cdf).pvalue > 0.001
    copy = pickle.loads(pickle.dumps(law))
    for seeded in (int, np.random.default_rng, np.random.RandomState):
        assert_array_equal(law.rvs(3, seeded(5)), copy.rvs(3, seeded(5)))
    assert copy.cdf(0.4) == law.cdf(0.4)


def test_a_monte_carlo_test_sees_a_shift():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(100)
    law = mtp2core.fit(x).to_scipy()
    law.random_state = rng
    assert stats.monte_carlo_test(x + 0.5, law.rvs, np.mean, n_resamples=999).pvalue == 0.002


@pytest.mark.parametrize(("start", "width"), [(0, 1), (1e4, 1), (0, 1e-9), (-1e9, 1e9)])
@pytest.mark.parametrize("blur", [1e-3, 0.3, 10])
def test_a_smoothed_uniform_in_closed_form(start, width, blur):
    variance = width**2 * (1 / 12 + blur**2)
    ours = tent_over([[start], [start + width]], [0, 0], sample_cov=[[variance]]).smoothed()
    law = ours.to_scipy()

    def ramp(z):  # the integral of the Gaussian's cdf
        return z * stats.norm.cdf(z) + stats.norm.pdf(z)

    u = np.append(blur * np.array([-30, -8, -1, 0, 0.5]), 0.4)
    masses = blur * (ramp(u / blur) - ramp((u - 1) / blur))
    assert_allclose(law.cdf(start + width * u), masses, rtol=1e-6)
    assert_allclose(law.sf(start + width * (1 - u)), masses, rtol=1e-6)
    assert_allclose((law.ppf(masses) - start) / width, u, atol=1e-6)
    assert law.support() == (-np.inf, np.inf) and law.cdf([-1e300, 1e300]).tolist() == [0, 1]
    kurtosis = -1 / 120 / (1 / 12 + blur**2) ** 2  # cumulants add
    assert_allclose(law.stats("sk"), [0, kurtosis], atol=1e-6)


@pytest.mark.parametrize("share", [1e-3, 0.05, 1])
def test_a_tailed_uniform_in_closed_form(share):
    law = tent_over([[999], [1001]], [0, 0], sample_cov=[[4.0]]).with_tails(share).to_scipy()
    body, gaussian = stats.uniform(999, 2), stats.norm(1000, 2)
    x = np.array([950, 990, 999, 999.5, 1000])
    masses = (1 - share) * body.cdf(x) + share * gaussian.cdf(x)
    assert_allclose([law.cdf(x), law.sf(2000 - x)], [masses, masses], rtol=1e-9)
    assert_allclose([law.ppf(masses), law.isf(masses)], [x, 2000 - x], rtol=1e-12)
    fourth = (1 - share) / 5 + share * 3 * 4**2
    assert law.stats("k") == pytest.approx(fourth / law.var() ** 2 - 3, rel=1e-6, abs=1e-6)

    def surprise(x):
        density = (1 - share) * body.pdf(x) + share * gaussian.pdf(x)
        return -density * np.log(density)

    entropy = integrate.quad(surprise, 970, 1030, points=[999, 1001])[0]
    assert law.entropy() == pytest.approx(entropy, abs=1e-6)


def test_several_columns_are_refused():
    for ours in (scattered(2), scattered(2).smoothed(), scattered(2).with_tails()):
        with pytest.raises(ValueError, match=r"take marginal\(axis\) first"):
            ours.to_scipy()


def test_scipys_samplers_take_the_law(pair):
    _, law = pair
    grid = law.ppf(np.linspace(0.01, 0.99, 99))
    sampler = sampling.SimpleRatioUniforms(law, mode=grid[law.pdf(grid).argmax()], random_state=0)
    for method in (law.dist._pdf, law.dist._logpdf, law.dist._cdf):  # as the samplers call them
        assert np.shape(method(0.4)) == ()
    assert stats.kstest(sampler.rvs(100), law.cdf).pvalue > 0.001


@pytest.mark.parametrize("name", ["NumericalInversePolynomial", "NumericalInverseHermite"])
def test_scipys_inversions_find_the_quantiles(name):
    sampler = getattr(sampling, name)(tilted_box([3.0]).to_scipy(), u_resolution=1e-6)
    levels = [0.1, 0.5, 0.9]
    assert_allclose(stats.truncexpon(3, scale=1 / 3).cdf(sampler.ppf(levels)), levels, atol=2e-6)


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="it came with scipy 1.15")
def test_make_distribution_takes_the_law(pair):
    ours, law = pair
    variable = stats.make_distribution(law.dist)()
    assert variable.cdf(0.4) == law.cdf(0.4)
    assert variable.variance() == pytest.approx(ours.var()[0], rel=1e-5)
    assert variable.sample((2, 3), rng=0).shape == (2, 3)


def test_the_law_raises_no_floating_point_error(pair):
    ours, law = pair
    x = np.array([-1e300, -60, 1e-310, 60])
    with np.errstate(all="raise"):
        fresh = ours.to_scipy()
        found = [fresh.pdf(x), fresh.cdf(x), fresh.sf(x), fresh.ppf([1e-300, 0.1, 0.5, 0.9])]
    assert_array_equal(found[:3], [law.pdf(x), law.cdf(x), law.sf(x)])
    assert (np.diff(found[3]) > 0).all()
