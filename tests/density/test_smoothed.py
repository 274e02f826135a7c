import numpy as np
import pytest
from made_densities import bowl, on_lattice, scattered, tilted_box, wrap
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_ndtr

from mtp2core._density.convolution import GRID_ERROR, GRID_FLOOR, SampledConvolution


def smoothed_box(rates, variance):
    """A tilted box under an isotropic Gaussian, and its log-density in closed form."""
    rates, sd = np.array(rates), np.sqrt(variance)
    box = tilted_box(rates)._tent
    smooth = wrap(box, sample_cov=box.moments()[1] + variance * np.eye(len(rates))).smoothed()

    def exact(rows):
        centre = rows - rates * variance
        near = np.maximum(-centre, centre - 1) / sd
        first, second = log_ndtr(-near), log_ndtr(-near - 1 / sd)
        tilt = np.log(rates / -np.expm1(-rates)) - rates * rows + rates**2 * variance / 2
        return (tilt + first + np.log(-np.expm1(second - first))).sum(axis=1)

    return smooth, exact


@pytest.mark.parametrize("variance", [1e-6, 0.01, 4.0])
@pytest.mark.parametrize("rates", [[2.0], [0.5, 3.0], [40.0, 0.1]])
def test_exact_near_and_far(rates, variance):
    smooth, exact = smoothed_box(rates, variance)
    rng, d = np.random.default_rng(0), len(rates)
    spread = np.geomspace(1e-3, 300, 200)[:, None] * rng.standard_normal((200, d))
    rows = np.vstack([spread, np.zeros(d), np.full(d, 0.5), np.ones(d)])
    assert_allclose(smooth.logpdf(rows), exact(rows), rtol=1e-9, atol=1e-8)


def test_sampled_rule_against_the_closed_form():
    smooth, exact = smoothed_box([0.5, 3.0, 1.0], 0.01)
    rows = smooth.sample(100, 0)
    assert np.abs(smooth.logpdf(rows) - exact(rows)).mean() < 0.015
    far = np.random.default_rng(0).normal(0, 3, (20, 3))
    assert_allclose(smooth.logpdf(far), exact(far), rtol=0.05, atol=0.3)
    assert_allclose(smooth.logpdf(rows[7]), smooth.logpdf(rows)[7], rtol=1e-12)


def test_the_two_rules_agree_on_a_correlated_tent():
    density = scattered(2)
    smooth = density.smoothed()
    rule = SampledConvolution(
        density._tent, [0, 1], *density._tent.moments(), np.linalg.cholesky(smooth.kernel_cov)
    )
    rows = smooth.sample(50, 0)
    assert_allclose(rule(rows, 1), smooth.logpdf(rows), atol=0.05)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_finite_everywhere(d):
    rows = np.geomspace(1, 1e140, 30)[:, None] * np.random.default_rng(0).standard_normal((30, d))
    assert np.isfinite(scattered(d).smoothed().logpdf(rows)).all()


def test_mass_and_covariance_by_quadrature_and_draws():
    density = scattered(2)
    smooth, line = density.smoothed(), np.linspace(-7, 7, 51)
    grid = np.dstack(np.meshgrid(line, line)).reshape(-1, 2)
    masses = smooth.pdf(grid) * (line[1] - line[0]) ** 2
    assert (smooth.restores, smooth.shape) == ("covariance", "logconcave")
    assert_allclose(masses.sum(), 1, rtol=1e-8)
    assert_allclose(np.cov(grid.T, aweights=masses, ddof=0), density.sample_cov, rtol=1e-7)
    assert_allclose(smooth.cov(), density.sample_cov)
    assert_allclose(np.cov(smooth.sample(50_000, 0).T), density.sample_cov, atol=0.03)


@pytest.mark.parametrize(
    ("shortfall", "keep_shape", "restores"),
    [
        ([0.1, 0.05], True, "variances"),
        ([0.1, -0.2], False, "variances"),
        ([0, 0], False, "nothing"),
    ],
)
def test_a_diagonal_kernel_keeps_the_shape(shortfall, keep_shape, restores):
    tent = on_lattice([[0, 2], [3, 0], [4, 4], [0, 0]], bowl)._tent
    sample_cov = tent.moments()[1] + [shortfall, shortfall[::-1]]
    smooth = wrap(tent, sample_cov=sample_cov, shape="llc").smoothed(keep_shape=keep_shape)
    assert (smooth.restores, smooth.shape) == (restores, "llc")
    expected = np.full(2, 0.1) if shortfall[0] else np.diag(sample_cov) / 50
    assert_allclose(smooth.kernel_cov, np.diag(expected))
    rng = np.random.default_rng(0)
    u, v = rng.normal(0, 1.5, (2, 300, 2))
    shift = rng.exponential(0.5, (300, 1)) * rng.integers(2, size=(300, 1))
    moved = smooth.logpdf(np.minimum(u + shift, v)) + smooth.logpdf(np.maximum(u, v - shift))
    assert_array_equal(moved >= smooth.logpdf(u) + smooth.logpdf(v) - 1e-7, True)


@pytest.mark.parametrize("variance", [1e-6, 0.01, 4.0])
@pytest.mark.parametrize("rates", [[0.5, 3.0], [1.0, 40.0, 0.5]])
def test_the_marginal_of_one_axis(rates, variance):
    marginal = smoothed_box(rates, variance)[0].marginal(1)
    line, exact = smoothed_box(rates[1:2], variance)
    rows = np.linspace(-3, 4, 71)[:, None]
    assert_allclose(marginal.logpdf(rows), exact(rows), rtol=1e-9, atol=1e-8)
    assert_allclose(marginal.var(), line.var())


def test_marginals_of_a_correlated_tent_by_quadrature():
    smooth = scattered(2, names=("a", "b")).smoothed()
    across, along = np.linspace(-3.5, 3.5, 15), np.linspace(-8, 8, 161)
    grid = np.dstack(np.meshgrid(along, across))
    expected = np.log(smooth.pdf(grid).sum(axis=1) * 0.1)
    marginal = smooth.marginal("b")
    assert marginal.names == ("b",)
    assert_allclose(marginal.logpdf(across)[4:-4], expected[4:-4], atol=2e-6)
    assert_allclose(marginal.logpdf(across), expected, atol=1e-4)
    assert_allclose(smooth.marginal([1, 0]).logpdf(grid[7, :, ::-1]), smooth.logpdf(grid[7]))
    assert_allclose(marginal.sample(50_000, 0).var(), smooth.var()[1], rtol=0.03)


def test_the_marginal_of_two_axes_among_three():
    marginal = smoothed_box([0.5, 3.0, 1.0], 0.01)[0].marginal([2, 0])
    exact = smoothed_box([1.0, 0.5], 0.01)[1]
    rows = marginal.sample(100, 0)
    assert np.abs(marginal.logpdf(rows) - exact(rows)).mean() < 0.015


@pytest.mark.parametrize(
    ("rates", "variance"), [([0.5, 3.0], 4e-3), ([0.5, 3.0], 4.0), ([90.0, 0.1], 0.01)]
)
def test_the_grid_against_the_closed_form(rates, variance):
    smooth, exact = smoothed_box(rates, variance)
    rng = np.random.default_rng(0)
    rows = rng.random((2000, 2)) + rng.normal(0, 6 * variance**0.5, (2000, 2))
    found, expected = smooth._gridded()(rows), exact(rows)
    above = expected + np.log(variance) > GRID_FLOOR
    assert 0 < above.mean() < 1
    assert_allclose(found[above], expected[above], rtol=0, atol=GRID_ERROR)
    assert np.isneginf(found[~above]).all()
