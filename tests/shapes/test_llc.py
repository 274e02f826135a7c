import math

import numpy as np
import pytest
from lattice_twins import assert_llc, best_loglik
from numpy.testing import assert_allclose, assert_array_equal
from samples import gaussian

import mtp2core
from mtp2core import ConvergenceWarning, NoEstimateError, TooLargeError
from mtp2core._fits import exact as exact_path

pytestmark = pytest.mark.filterwarnings("error", "ignore::mtp2core.ShapeWarning")


def fit(X, weights=None, **options):
    return mtp2core.fit(X, weights, shape="llc", **options)


SAMPLE = gaussian(80, 2)
DECIMALS = SAMPLE.round(1)


@pytest.mark.parametrize(
    "points",
    [
        [[0, 0], [2, 1]],
        [[0, 2], [1, 1], [3, 0], [1, 0]],
        [[0, 0, 0], [2, 1, 0], [1, 1, 1]],
        [[0, 1, 0], [1, 0, 0], [1, 1, 1], [0, 0, 1]],
    ],
)
def test_it_matches_a_general_solver_on_every_pair(points):
    weights = np.arange(1.0, len(points) + 1) ** 2
    density, best = fit(points, weights), best_loglik(np.array(points), weights)
    assert density.loglik - 1e-9 <= best <= density.loglik + density.gap + 1e-9
    assert density.gap <= 1e-6


@pytest.mark.parametrize("d", [2, 8, 30])
def test_the_corners_of_a_staircase_give_the_uniform_law_of_sorted_rows(d):
    density = mtp2core.fit(np.tril(np.ones((d + 1, d)), -1))
    assert density.loglik == pytest.approx(math.lgamma(d + 1), abs=1e-6)
    assert_allclose(density.mean(), np.arange(d, 0, -1) / (d + 1), atol=1e-4)


def test_product_weights_give_the_product_of_the_marginal_fits():
    first, second = np.array([1, 5, 2, 4, 1.0]), np.array([3, 1, 4, 0.5])
    grid = np.argwhere(np.ones((5, 4)))
    apart = sum(mtp2core.fit(np.arange(len(w)), w).loglik for w in (first, second))
    assert fit(grid, np.outer(first, second).ravel()).loglik == pytest.approx(apart, abs=1e-6)


def test_two_valued_columns_may_have_any_scales():
    rows = gaussian(200, 6) > 0
    scales = 10.0 ** np.array([0, 8, -5, 1, 0, 3])
    density, unit = mtp2core.fit(rows * scales + 7), fit(rows)
    assert density.gap <= 1e-6
    assert density.loglik + np.log(scales).sum() == pytest.approx(unit.loglik, abs=1e-6)
    assert_llc(unit, rows)


def test_three_points_in_eight_dimensions():
    X = [[0, 1, 2, 3, 0, 4, 1, 2], [1, 0, 4, 3, 3, 2, 2, 0], [2, 3, 0, 1, 1, 4, 0, 3]]
    density = fit(X)
    assert density.gap <= 1e-6
    assert_allclose(density.mean(), np.mean(X, axis=0), atol=1e-3)
    assert np.isfinite(density.logpdf(density.sample(200, 0))).all()


@pytest.mark.parametrize(
    "X",
    [
        np.vstack([DECIMALS, np.rint(SAMPLE * 10) * 0.1]),
        DECIMALS + np.array([1e9, np.pi]),
        DECIMALS.astype(np.float32),
        DECIMALS[::-1, ::-1],
        -DECIMALS,
    ],
    ids=["last bit", "offsets", "float32", "permuted", "reflected"],
)
def test_a_lattice_is_recognised_in_disguise(X):
    density, plain = fit(X), fit(SAMPLE, resolution=0.1)
    assert density.converged
    assert density.gap <= 2e-6
    assert density.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert np.isfinite(density.logpdf(X)).all()


def test_the_gap_allows_for_data_that_are_slightly_off_their_lattice():
    whole = np.rint(gaussian(30, 2) * 2) + 1000
    squeezed = whole + 2e-5 * (whole.mean(0) - whole) * np.random.default_rng(0).uniform(
        1, 2, (30, 1)
    )
    density = fit(squeezed)
    assert fit(whole).loglik + 4e-5 < density.loglik + density.gap < density.loglik + 2e-3
    assert_llc(density, squeezed)


@pytest.mark.parametrize(("n", "tol"), [(2000, None), (40, 1e-3)])
@pytest.mark.parametrize("skewed", [False, True])
def test_the_loop_brackets_the_exact_fit_of_a_lattice(n, tol, skewed, monkeypatch):
    X = (np.exp(gaussian(n, 2) / 2) * [1, 2] if skewed else gaussian(n, 2)).round(1)
    exact = fit(X)
    monkeypatch.setattr(exact_path, "own_lattice", lambda sample, task: None)
    found = fit(X, tol=tol)
    assert found.converged and 1e-6 < found.gap <= (tol or 1e-2)
    assert exact.loglik - 3e-3 < found.loglik <= exact.loglik + exact.gap
    assert exact.loglik <= found.loglik + found.gap


def test_no_mass_lies_beyond_the_support():
    X = np.exp(2 * gaussian(300, 2))
    draws = fit(X).sample(2000, rng=0)
    for values, sample in [(draws, X), (np.diff(draws), np.diff(X))]:
        assert (values >= sample.min(0) - 1e-9).all() and (values <= sample.max(0) + 1e-9).all()


@pytest.mark.parametrize(
    "X",
    [
        SAMPLE[:2],
        gaussian(100, 3),
        np.random.default_rng(0).standard_cauchy((500, 2)),
        np.vstack([SAMPLE, [1e6, -1e6]]),
        np.vstack([SAMPLE, [1e6, 1e6]]),
        gaussian(80, 2, 0.9999),
        gaussian(80, 2, 0.9999) * [1, -1],
        SAMPLE[:, :1] * [1, 2],
    ],
    ids=["two", "space", "cauchy", "outlier", "diagonal outlier", "rising", "falling", "line"],
)
def test_any_sample_gets_a_valid_fit(X):
    density = fit(X)
    assert density.converged
    assert_llc(density, X)


@pytest.mark.parametrize("mixing", [[[1, 0], [0, 1e8]], [[1, 1], [0, 1e-5]]], ids=["wide", "thin"])
def test_lopsided_samples_get_the_product_of_their_margins(mixing):
    X = SAMPLE @ mixing
    apart = sum(mtp2core.fit(column).loglik for column in SAMPLE.T) - np.log(mixing[1][1])
    density = fit(X)
    assert density.loglik == pytest.approx(apart, abs=3e-3) and density.gap <= 1e-2
    assert_llc(density, X)


@pytest.mark.parametrize("seed", range(4))
def test_twin_poles_leave_the_bound_above_the_product(seed):
    """Cuts between columns 10⁸ apart in scale make poles that are 10⁻⁸ apart."""
    X = gaussian(30, 2, seed=seed) * [1e8, 1]
    apart = sum(mtp2core.fit(column).loglik for column in X.T)
    density = fit(X, tol=1e-3)
    assert apart <= density.loglik + density.gap <= apart + 1e-3


def test_covering_fits_keep_the_invariances():
    counts = np.random.default_rng(0).integers(1, 40, len(SAMPLE))
    loglik = fit(SAMPLE, counts).loglik
    assert fit(np.repeat(SAMPLE, counts, axis=0)).loglik == pytest.approx(loglik, abs=1e-6)
    assert fit(SAMPLE[::-1, ::-1], counts[::-1]).loglik == pytest.approx(loglik, abs=1e-6)
    moved = fit(SAMPLE * 1e3 + [1e9, -5], counts).loglik
    assert moved + 2 * np.log(1e3) == pytest.approx(loglik, abs=1e-6)


def test_the_thread_count_changes_nothing():
    X = gaussian(600_000, 2)
    assert_array_equal(fit(X, n_threads=1).heights, fit(X, n_threads=2).heights)


@pytest.mark.parametrize("light", [1e-6, 1e-13, 1e-20, 1e-300])
def test_light_rows_at_the_edge(light):
    X = np.rint(SAMPLE * 4)
    inner = abs(X).max(axis=1) < 5
    density, without = fit(X, np.where(inner, 1, light)), fit(X[inner])
    assert density.gap <= 1e-6
    assert -1e-7 < without.loglik - density.loglik < 1e-6 + 10 * np.sqrt(light)
    assert_llc(density, X)


def test_a_few_rows_in_a_long_thin_lattice_converge():
    X = np.array([[-1.18627, -1.20441], [0.65156, 0.65134], [0.19122, 0.2135], [0.86731, 0.87676]])
    density = fit(X)
    assert density.converged
    assert density.loglik > -np.log(np.ptp(X[:, 0]) * np.ptp(X[:, 1] - X[:, 0]))  # a uniform band


def test_heavy_rows_without_volume_get_a_blunt_fit():
    X = np.array([[0.0, 0], [1, 1], [0, 1]])
    with pytest.warns(ConvergenceWarning):
        density = fit(X, [1, 1, 1e-300])
    assert density.gap == np.inf and density.loglik > 10 and density.heights.min() > -1e8
    assert_llc(density, X)


@pytest.mark.parametrize("options", [{}, {"method": "frank-wolfe"}], ids=["newton", "frank-wolfe"])
@pytest.mark.parametrize("steps", [1, 3])
def test_an_early_stop_is_valid_and_honest(options, steps):
    X = np.rint(SAMPLE * 3)
    with pytest.warns(ConvergenceWarning):
        density = fit(X, max_iter=steps, **options)
    assert density.loglik + density.gap >= fit(X).loglik
    assert_llc(density, X, tolerance=1e-10)


def test_supports_without_volume_name_their_columns():
    with pytest.raises(NoEstimateError, match="column 0 and column 2 differ by a constant"):
        fit(np.column_stack([SAMPLE, SAMPLE[:, 0] + 0.1]))
    with pytest.raises(NoEstimateError, match="column 1 is constant up to rounding"):
        fit([[0, 0.3], [1, 0.1 + 0.2], [2, 0.3]])
    with pytest.raises(NoEstimateError, match="high in the same rows"):
        mtp2core.fit([[0, 1, 0], [1, 0, 5], [1, 1, 5]])


@pytest.mark.parametrize(
    ("X", "shape", "size"),
    [
        (np.eye(14), "mtp2", "16,384 points"),
        (np.eye(40), "mtp2", "over 4,194,304 points"),
        (gaussian(200, 15), "llc", "coarsest lattice"),
        (gaussian(3, 2000), "llc", "2,000 columns"),
    ],
    ids=["cube", "huge cube", "cover", "columns"],
)
def test_too_many_columns_are_refused_with_the_size(X, shape, size):
    with pytest.raises(TooLargeError, match=f"{size}.*at most 13 columns"):
        mtp2core.fit(X, shape=shape)
