"""What the rounds promise: bounds that hold, progress, starts, and advice on the true cause."""

import numpy as np
import pytest
from samples import gaussian
from validity import faults

import mtp2core
from mtp2core import ConvergenceWarning, _fit, _shapes
from mtp2core._bounds import relaxation
from mtp2core._utils import progress as _progress

SHAPES = ["mtp2", "llc", "logconcave"]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_bound_below_the_fit_is_never_reported(shape, monkeypatch):
    honest = relaxation.upper_bound
    monkeypatch.setattr(relaxation, "upper_bound", lambda *args: honest(*args) - 0.5)
    seen, X = [], gaussian(20, 2)
    with pytest.warns(ConvergenceWarning, match=_fit.FAULTY_BOUND[1:30]):
        density = mtp2core.fit(X, shape=shape, callback=seen.append)
    assert density.gap == np.inf and not density.converged
    assert all(progress.gap > 0 for progress in seen)
    assert faults(density, X) == []


def test_only_rounding_may_put_a_bound_below_the_fit():
    assert _progress.proven_gap(1 - 1e-12, 1.0, 1e-10) == 0
    assert _progress.proven_gap(1 - 1e-9, 1.0, 1e-10) == np.inf
    assert _progress.proven_gap(np.nan, 1.0, 1e-10) == np.inf


@pytest.mark.parametrize("skewed", [False, True])
def test_cuts_bracket_the_fit_on_the_whole_grid(skewed, monkeypatch):
    X = np.exp(gaussian(45, 2)) * [1, 1000] if skewed else gaussian(45, 2)
    monkeypatch.setattr(_shapes, "binds_everywhere", lambda whole, rows: True)
    exact = mtp2core.fit(X, tol=1e-7)
    monkeypatch.setattr(_shapes, "binds_everywhere", lambda whole, rows: False)
    seen = []
    found = mtp2core.fit(X, tol=1e-5, callback=seen.append)
    assert found.converged and found.loglik <= exact.loglik + exact.gap
    assert all(exact.loglik <= step.loglik + step.gap for step in seen if np.isfinite(step.gap))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("light", [False, True])
def test_progress_shows_a_fit_long_before_the_end(shape, light, set_limits):
    set_limits(kept_rows=2000)
    X, seen = gaussian(2500, 2), []
    weights = np.append(1e-30 if light else 1, np.ones(len(X) - 1))
    density = mtp2core.fit(X, weights, shape=shape, tol=0.02, callback=seen.append)
    logliks = np.array([progress.loglik for progress in seen])
    assert np.isfinite(logliks[-5:]).all()
    assert logliks.max() <= density.loglik + density.gap


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("shape", SHAPES)
def test_cell_means_give_a_bound_in_space(shape, d, set_limits):
    set_limits(kept_rows=300, DESCENT_POLES={d: 100}, RELAXATION_POLES={d: 200})
    set_limits(LATTICE_POINTS={d: 1000}, SUM_SIMPLICES={d: 0})
    X = gaussian(2000, d)
    density = mtp2core.fit(X, shape=shape, tol=10)
    entropy = (d * np.log(2 * np.pi * np.e) + np.linalg.slogdet(np.cov(X.T, ddof=0))[1]) / 2
    assert -entropy < density.loglik + density.gap < np.inf


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("other", [(0.01, 0), (3.0, 0), (0, 50)], ids=["like", "unlike", "afar"])
def test_a_start_changes_only_the_path(shape, other):
    X, noise = gaussian(30, 2), np.random.default_rng(1).standard_normal((30, 2))
    start = mtp2core.fit(X + other[0] * noise + other[1], shape=shape)
    cold, warm = mtp2core.fit(X, shape=shape), mtp2core.fit(X, shape=shape, start=start)
    assert warm.converged and faults(warm, X) == []
    assert -warm.gap <= warm.loglik - cold.loglik <= cold.gap


def test_a_start_must_be_a_fit_of_as_many_columns():
    X = gaussian(8, 2)
    with pytest.raises(TypeError, match="start"):
        mtp2core.fit(X, start=X)
    with pytest.raises(ValueError, match="start was fitted to 1 columns"):
        mtp2core.fit(X, start=mtp2core.fit(X[:, 0]))


def test_a_loose_tol_is_met_on_a_ring():
    angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    assert mtp2core.fit(np.column_stack([np.cos(angles), np.sin(angles)]), tol=10).converged


def test_a_tol_beyond_the_limits_gets_a_good_fit_and_the_cause(set_limits):
    X = gaussian(400, 2)
    default = mtp2core.fit(X)
    set_limits(RELAXATION_POLES={2: 900}, GRID_CROSSINGS=3000)
    set_limits(LATTICE_POINTS={2: 600}, SUM_SIMPLICES={2: 0})
    with pytest.warns(ConvergenceWarning, match="over 900 poles"):
        density = mtp2core.fit(X, tol=1e-9)
    assert density.loglik > default.loglik - 1e-3 and density.gap < 0.02


def test_a_wide_llc_sample_that_fails_gets_the_hint_to_transpose():
    X = np.random.default_rng(0).standard_normal((2, 25))
    with pytest.warns(ConvergenceWarning, match=r"X\.T"):
        mtp2core.fit(X, shape="llc")


@pytest.mark.parametrize("shape", ["mtp2", "llc"])
def test_importance_weights_on_thousands_of_rows_are_proven(shape):
    X = gaussian(2000, 2)
    weights = np.exp(((X**2).sum(axis=1) - (((X - 0.3) / 0.3) ** 2).sum(axis=1)) / 2)
    density = mtp2core.fit(X, weights, shape=shape, max_iter=1000)
    assert density.converged and faults(density, X, weights) == []

    # The Gaussian with the sample's variances and no correlation is of every class.
    variances = np.cov(X.T, aweights=weights, bias=True).diagonal()
    assert density.loglik > -np.log(2 * np.pi * np.e * variances).sum() / 2


def test_mostly_zero_rows_in_space_beat_the_product_of_their_margins():
    X = np.maximum(np.exp(gaussian(5000, 3)) - 1.2, 0)
    density = mtp2core.fit(X, shape="logconcave")
    assert density.converged
    assert density.loglik >= sum(mtp2core.fit(column).loglik for column in X.T)


def test_a_floor_that_blunts_a_sharp_fit_is_lowered():
    X = np.array([[1.11, -0.18], [1.65, 1.12], [1.42, 1.91], [-0.45, 0.0], [1.48, 0.74]])
    X[:, 0] *= np.pi / 3  # off any lattice
    weights = np.array([5e-9, 2e-6, 4e-11, 1, 7e-4])
    density, heavy = (mtp2core.fit(X, w, shape="llc") for w in (weights, weights * [1, 1, 0, 1, 1]))
    assert density.converged and faults(density, X, weights) == []
    assert density.loglik == pytest.approx(heavy.loglik, abs=1e-2)


def test_a_tent_with_too_many_knots_is_repaired_on_the_greatest(set_limits):
    X = gaussian(200, 2)
    free = mtp2core.fit(X, tol=1e-3)
    set_limits(MOST_READ=10_000)
    cramped = mtp2core.fit(X, tol=1e-3)
    assert cramped.converged and faults(cramped, X) == []
    assert cramped.loglik <= free.loglik + free.gap
