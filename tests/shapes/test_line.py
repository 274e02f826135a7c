import itertools

import numpy as np
import pytest
from lattice_twins import assert_llc, best_loglik
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

import mtp2core
from mtp2core._kernels.knots import scan
from mtp2core._sample import intervals
from mtp2core._sample.checked import make_sample
from mtp2core._solvers import knots, newton

pytestmark = pytest.mark.filterwarnings("error")

NORMAL = np.random.default_rng(0).normal(size=300)


@pytest.mark.parametrize("share", [0.5, 0.3, 1e-3])
def test_two_values_give_a_truncated_exponential(share):
    slope = 0.0
    if share < 0.5:
        slope = brentq(lambda s: 1 / -s + np.exp(s) / np.expm1(s) - share, -1e4, -1e-3)
    ends = np.log(slope / np.expm1(slope) if slope else 1) + np.array([0, slope])
    assert_allclose(mtp2core.fit([0, 1], [1 - share, share]).heights, ends, atol=1e-7)


def test_it_matches_a_general_solver():
    values, weights = np.array([0, 1, 3, 4, 5, 9]), np.array([1, 4, 2, 9, 3, 1.0])
    density = mtp2core.fit(values, weights)
    assert density.loglik == pytest.approx(best_loglik(values[:, None], weights), abs=1e-7)


@pytest.mark.parametrize("n", [50, 30_000])
def test_the_integrated_distribution_functions_touch_at_the_knots_and_never_cross(n):
    sample = np.sort(np.random.default_rng(n).gamma(3, size=n))
    density = mtp2core.fit(sample, shape="logconcave")
    knots = density.points[:, 0]
    grid = np.union1d(np.linspace(sample[0], sample[-1], 200_000), knots)
    fitted = density.pdf(grid[:, None])
    for _ in range(2):
        fitted = cumulative_trapezoid(fitted, grid, initial=0)
    below = np.searchsorted(sample, grid)
    excess = fitted - (below * grid - np.append(0, np.cumsum(sample))[below]) / n
    assert density.gap <= 1e-6
    assert excess.max() < 1e-7
    assert abs(excess[np.searchsorted(grid, knots)]).max() < 1e-7


@pytest.mark.parametrize(
    ("sample", "weights"),
    [
        (np.random.default_rng(1).standard_cauchy(300), None),
        (np.append(NORMAL, 1e6), None),
        (np.append(NORMAL.round(1), np.rint(NORMAL * 10) * 0.1), None),
        (NORMAL, 10 ** np.random.default_rng(2).uniform(-12, 0, 300)),
        (NORMAL, np.where(abs(NORMAL) > 1, 1e-10, 1)),
    ],
    ids=["cauchy", "outlier", "last bit", "twelve orders", "light tails"],
)
def test_hard_samples_are_proven(sample, weights):
    density = mtp2core.fit(sample, weights)
    assert density.gap <= 1e-6
    assert density.mean() == pytest.approx(np.average(sample, weights=weights), rel=1e-6)
    assert_llc(density, sample[:, None])


def test_a_knot_that_was_pushed_out_can_return():
    counts = (
        "1 1 4 3 2 2 7 3 9 7 15 16 18 21 24 27 24 38 30 34 51 55 50 57 65 63 86 69 59 88 72 86 87 "
        "82 81 68 61 58 72 50 55 53 28 23 36 28 15 17 12 12 15 7 7 10 3 3 7 1 3 4 1 "
    )
    values = np.array([-38, *range(-29, 30), 38], np.float32) / 10
    assert mtp2core.fit(values.repeat(np.array(counts.split(), int))).gap <= 1e-6


def test_weightless_tails_only_widen_the_support():
    inner = abs(NORMAL) < 1
    density = mtp2core.fit(NORMAL, np.where(inner, 1, 1e-300))
    assert density.gap <= 1e-6
    assert density.loglik == pytest.approx(mtp2core.fit(NORMAL[inner]).loglik, abs=1e-6)
    assert_llc(density, NORMAL[:, None])


@pytest.mark.parametrize(("scale", "offset"), [(-1, 0), (1e-100, 0), (1e100, 0), (1, 1e9)])
def test_an_affine_map_only_moves_the_fit(scale, offset):
    moved = mtp2core.fit(NORMAL * scale + offset).loglik + np.log(abs(scale))
    assert moved == pytest.approx(mtp2core.fit(NORMAL).loglik, abs=1e-6)


@pytest.mark.parametrize("oracle", ["osqp", "lp"])
def test_both_methods_agree(oracle):
    density = mtp2core.fit(NORMAL, method="frank-wolfe", oracle=oracle)
    assert density.loglik == pytest.approx(mtp2core.fit(NORMAL).loglik, abs=1e-6)


def test_every_early_stop_is_valid_and_honest():
    best = mtp2core.fit(NORMAL)
    for steps in range(1, best.n_iter - 1):
        with pytest.warns(mtp2core.ConvergenceWarning):
            density = mtp2core.fit(NORMAL, max_iter=steps)
        assert density.loglik + density.gap >= best.loglik
        assert_llc(density, NORMAL[:, None])
    assert np.isfinite(density.gap)


LARGE = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "censored": lambda rng, n: rng.normal(size=n).clip(1),
    "narrow clusters": lambda rng, n: rng.normal(size=n) + 1e6 * (rng.random(n) < 0.3),
    "decimals": lambda rng, n: rng.gamma(3, size=n).round(3),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", LARGE)
def test_binning_changes_neither_the_fit_nor_the_truth_of_a_bound(name, weighted, monkeypatch):
    rng = np.random.default_rng(0)
    X = LARGE[name](rng, 25_000)
    sample = make_sample(X, rng.lognormal(0, 2, len(X)) if weighted else None)
    monkeypatch.setattr(intervals, "MOST_BITS", 4)  # so coarse that the binned fit is clearly short
    found = list(itertools.islice(knots.estimates(sample, newton.solver(1), lambda: True), 60))
    monkeypatch.setattr(intervals, "FEW_ROWS", len(X))
    best = mtp2core.fit(X, sample.weights, tol=1e-8).loglik
    assert best - 1e-12 <= min(estimate.bound for estimate in found) <= best + 1e-7
    assert found[-1].loglik == pytest.approx(best, abs=1e-8)
    for curve, loglik, _ in found[:: len(found) // 4 + 1]:
        assert np.average(curve.at(X), weights=sample.weights) == pytest.approx(loglik, abs=1e-10)


def test_the_excess_inside_a_binned_interval_is_bounded():
    X = np.sort(np.random.default_rng(0).random(1000))
    listed = np.sort(np.append(np.arange(0, 1000, 50), np.arange(49, 1000, 50)))
    runs = X.reshape(-1, 50)
    at_high = ((runs - runs[:, :1]) / np.ptp(runs, axis=1, keepdims=True)).sum(axis=1)
    weights = np.column_stack([50 - at_high, at_high]).ravel() / 1000
    is_binned = (np.arange(39) % 2 == 0).astype(np.uint8)
    bounds = scan(X[listed], weights, is_binned, np.array([0, 39]), np.zeros(2), 39)[3]
    # The density is 1, so the mean of the ramp (t − x)₊ under it is (t − X[0])² / 2.
    excess = (X[1:] - X[0]) ** 2 / 2 / (X[1:, None] - X).clip(0).mean(axis=1) - 1
    worst = np.append(0, excess).reshape(-1, 50)
    assert bounds[0] == np.inf
    assert (worst.max(axis=1) <= np.maximum(bounds[::2], worst[:, [0, -1]].max(axis=1))).all()
    assert bounds[-1] < worst[-1].max() + 0.01
