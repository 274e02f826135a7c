from types import SimpleNamespace

import numpy as np
import pytest
from made_densities import bowl, on_lattice, scattered, tilted_box
from scipy import special, stats

import mtp2core
from mtp2core import metrics


def box_against_gaussian(d):
    """The uniform law on the unit cube against N(0, I), in closed form."""
    inside = stats.norm.cdf(1) - 0.5
    affinity = (8 * np.pi) ** 0.25 * (stats.norm.cdf(0.5**0.5) - 0.5)
    return {
        "l2": np.sqrt(1 - 2 * inside**d + (4 * np.pi) ** (-d / 2)),
        "hellinger": np.sqrt(1 - affinity**d),
        "sup": 1 - stats.norm.pdf(1) ** d,
        "kl": d * (np.log(2 * np.pi) / 2 + 1 / 6),
    }


@pytest.mark.parametrize(("d", "rtol"), [(1, 1e-8), (2, 1e-4), (3, 1e-2), (4, 5e-2)])
def test_closed_forms_are_within_the_errors(d, rtol):
    truth = stats.multivariate_normal(np.zeros(d))
    found = metrics.distances(tilted_box(np.zeros(d)), truth, rtol=rtol)._asdict()
    for name, exact in box_against_gaussian(d).items():
        value, error = found[name]
        if name == "sup":
            assert exact - 1e-3 < value <= exact + 1e-12
        else:
            assert abs(value - exact) <= error + 1e-13
            assert error <= 1.1 * rtol * exact


@pytest.mark.parametrize(
    "density",
    [scattered(2), scattered(2).smoothed(), on_lattice([[0, 50], [50, 0], [60, 60], [0, 0]], bowl)],
    ids=["tent", "smoothed", "fine"],
)
def test_against_draws(density):
    truth, draws = stats.multivariate_normal(density.mean(), density.cov()), density.sample(8000, 0)
    ratios = density.logpdf(draws) - truth.logpdf(draws)
    for value, terms in (
        (metrics.kl(density, truth).value, ratios),
        (metrics.hellinger(density, truth).value ** 2, 1 - np.exp(-ratios / 2)),
    ):
        assert abs(value - terms.mean()) < 4 * stats.sem(terms)


def test_sup_beats_a_grid():
    density, truth = scattered(2), stats.multivariate_normal([0, 0])
    grid = np.mgrid[-4:4:500j, -4:4:500j].T
    on_grid = np.abs(density.pdf(grid) - truth.pdf(grid)).max()
    assert on_grid <= metrics.sup(density, truth).value < 1.05 * on_grid


def test_a_density_is_at_no_distance_from_itself():
    assert max(value for value, _ in metrics.distances(scattered(2), scattered(2))) < 1e-12


def test_a_truth_with_a_smaller_support():
    found = metrics.distances(tilted_box([0.0]), lambda x: (abs(x - 0.2) < 0.1) * 5.0, rtol=1e-5)
    assert found.kl.value == np.inf
    assert found.l2.value == pytest.approx(2, rel=1e-3)
    assert found.sup.value == pytest.approx(4)


def test_a_truth_far_away():
    found = metrics.hellinger(tilted_box([0.0, 0.0]), stats.multivariate_normal([12, 9]))
    assert found.value == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("truth", "error", "words"),
    [
        (lambda x: np.exp(-(x**2).sum(1)), ValueError, "integrates to 3.14"),
        (stats.norm(), ValueError, "one value for each row"),
        (lambda x: x[:, 0], ValueError, "negative"),
        ("gaussian", TypeError, "logpdf or pdf"),
    ],
)
def test_refusals(truth, error, words):
    with pytest.raises(error, match=words):
        metrics.l2(scattered(2), truth)


def test_an_estimate_without_moments_borrows_the_truths():
    shifted = stats.norm(1001, 2)
    for estimate in (shifted, shifted.pdf):
        assert metrics.kl(estimate, stats.norm(1000, 2)).value == pytest.approx(1 / 8, rel=1e-2)
    with pytest.raises(TypeError, match="mean and cov"):
        metrics.kl(shifted.pdf, stats.cauchy())


@pytest.mark.parametrize(
    "truth",
    [
        stats.chi2(1),
        stats.chi2(1, loc=1e6),
        stats.gamma(0.3),
        stats.beta(2, 0.5),
        stats.dgamma(0.5),
    ],
)
def test_a_singularity_that_has_no_l2(truth):
    for estimate in (mtp2core.fit(truth.rvs(100, random_state=0)), stats.norm(truth.mean())):
        found = metrics.distances(estimate, truth)
        assert found.l2 == found.sup == metrics.l2(estimate, truth) == (np.inf, 0)
        assert 0 < found.hellinger.value < 1


@pytest.mark.parametrize("a", [0.52, 0.6, 0.9, 1])
@pytest.mark.parametrize("start", [1e-4, 0.03])
def test_an_edge_or_a_mild_singularity_just_outside_the_fit(a, start):
    truth = stats.gamma(a)
    overlap = truth.cdf(start + 1) - truth.cdf(start)
    square = special.gamma(2 * a - 1) / special.gamma(a) ** 2 / 2 ** (2 * a - 1)
    found = metrics.distances(mtp2core.fit([start, start + 1]), truth)
    assert abs(found.l2.value - np.sqrt(1 - 2 * overlap + square)) <= found.l2.error + 1e-9
    assert found.l2.error < np.inf
    assert (found.sup.value == np.inf) == (a < 1)


def test_a_narrow_spike_is_not_a_singularity():
    def spiked(x):
        return 0.99 * stats.norm.pdf(x) + 0.01 * stats.laplace.pdf(x, scale=1e-3)

    assert metrics.sup(stats.norm(), spiked).value == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("freedom", [1, 2, 5])
def test_kl_from_a_heavy_tail(freedom):
    estimate = stats.t(freedom)
    variance = freedom / (freedom - 2) if freedom > 2 else np.inf
    exact = (np.log(2 * np.pi) + variance) / 2 - estimate.entropy()
    assert metrics.kl(estimate, stats.norm()).value == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("order", [1, -1], ids=["estimate", "truth"])
def test_a_smoothed_fit_is_measured_as_its_exact_values_are(order):
    smooth, normal = scattered(2).smoothed(), stats.multivariate_normal([0.2, 0], 1.5)
    plain = SimpleNamespace(logpdf=smooth.logpdf, mean=smooth.mean, cov=smooth.cov)
    found = metrics.distances(*(smooth, normal)[::order])
    exact = metrics.distances(*(plain, normal)[::order])
    for rough, fine in zip(found, exact, strict=True):
        assert rough.value == pytest.approx(fine.value, rel=1e-5)
        assert abs(rough.value - fine.value) <= rough.error


def test_a_smoothed_fit_escapes_a_support_that_its_grid_does_not_reach():
    smooth = scattered(2).smoothed()
    edge = 4 + 15 * np.sqrt(smooth.kernel_cov.max())

    def logpdf(x):
        return np.where(abs(x).max(axis=1) < edge, stats.norm.logpdf(x).sum(axis=1), -np.inf)

    assert metrics.kl(smooth, SimpleNamespace(logpdf=logpdf)).value == np.inf


@pytest.mark.parametrize("d", [1, 2, 4])
def test_the_callers_handling_of_underflow_changes_nothing(d):
    pair = tilted_box(np.zeros(d)), stats.multivariate_normal(np.zeros(d))
    expected = metrics.distances(*pair, rtol=0.2)
    with np.errstate(all="raise"):
        assert metrics.distances(*pair, rtol=0.2) == expected


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("margin", [1e-2, 1e-5])
def test_a_truth_that_ends_just_outside_the_fit(d, margin):
    """All of the distance lies in a thin shell: the unit cube against a slightly larger one."""
    volume = (1 + 2 * margin) ** d

    def truth(x):
        return (abs(x - 0.5).max(axis=1) <= 0.5 + margin) / volume

    found = metrics.distances(tilted_box(np.zeros(d)), truth)._asdict()
    exact = {
        "l2": np.sqrt(1 - 1 / volume),
        "hellinger": np.sqrt(1 - volume**-0.5),
        "kl": np.log(volume),
    }
    for name, value in exact.items():
        assert abs(found[name].value - value) <= found[name].error <= 0.011 * value


def test_a_costly_density_is_asked_less_and_its_error_is_still_true():
    """A marginal of the uniform cube is the uniform square."""
    marginal, asked = tilted_box(np.zeros(3)).marginal([0, 1]), []

    def truth(x):
        asked.append(len(x))
        return stats.norm.pdf(x).prod(axis=1)

    value, error = metrics.l2(marginal, truth)
    assert abs(value - box_against_gaussian(2)["l2"]) <= error < 0.05 * value
    assert sum(asked) < 40_000


def test_the_errors_of_like_estimates_average_out():
    """Uniform laws on nearly equal parallelograms, each inside a truth of 4 times its area."""
    errors = []
    for shear in np.linspace(0.001, 0.002, 30):
        corners = np.array([[0, 0], [1, shear], [0, 1], [1, 1 + shear]])
        uniform = mtp2core.fit(corners, shape="logconcave")
        found = metrics.hellinger(uniform, lambda x: (abs(x - 0.5).max(axis=1) <= 1) / 4)
        errors.append(found.value - 0.5**0.5)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(len(errors))
