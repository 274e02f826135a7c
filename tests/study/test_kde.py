"""The study's kernel density estimate, against scipy's plain sum."""

import pickle

import numpy as np
import pytest
from scipy import stats
from small_studies import run

from mtp2core import study
from mtp2core.study import _kde
from mtp2core.study._kde import KernelEstimate


def queries_around(points):
    """Rows of the sample, its outermost rows, and points from just beside those to far away."""
    centre = points.mean(axis=0)
    outermost = points[np.argsort(np.linalg.norm(points - centre, axis=1))[-20:]]
    stretched = [centre + factor * (outermost - centre) for factor in (1, 1.05, 1.2, 1.5, 30)]
    return np.vstack([points[:200], *stretched])


def assert_stated_accuracy(estimate, points):
    queries = queries_around(points)
    exact = stats.gaussian_kde(points.T).logpdf(queries.T)
    assert np.abs(estimate.pdf(queries) - np.exp(exact)).max() < 1e-3 * np.exp(exact.max())
    assert np.abs(estimate.logpdf(queries) - exact).max() < 0.05


@pytest.mark.parametrize(
    "name", ["gamma:d=1", "gaussian:rho=0.9,stretch=5", "t:df=2", "gamma:d=3", "uniform:d=3"]
)
def test_the_grid_has_its_stated_accuracy(name):
    points = study.draw(name, 2000, 0)
    assert_stated_accuracy(KernelEstimate(points), points)


@pytest.mark.parametrize(("name", "cells"), [("t:df=1", 5000), ("lognormal:d=3", 200_000)])
def test_rows_beyond_the_largest_grid_still_count(name, cells, monkeypatch):
    monkeypatch.setattr(_kde, "MAX_CELLS", cells)
    points = study.draw(name, 2000, 0)
    estimate = KernelEstimate(points)
    assert estimate._grid is not None
    assert estimate._outliers is not None
    assert_stated_accuracy(pickle.loads(pickle.dumps(estimate)), points)


@pytest.mark.parametrize(("name", "n"), [("gamma:d=1", 2), ("t:d=3", 300), ("logistic:d=4", 900)])
def test_a_small_or_wide_sample_is_summed_exactly(name, n):
    points = study.draw(name, n, 0)
    queries, exact = queries_around(points), stats.gaussian_kde(points.T)
    estimate = KernelEstimate(points)
    assert estimate.logpdf(queries) == pytest.approx(exact.logpdf(queries.T), rel=1e-12, abs=1e-9)
    assert estimate.pdf(points) == pytest.approx(exact.pdf(points.T), rel=1e-9)


@pytest.mark.parametrize("n", [50, 600])
def test_points_that_are_not_finite(n):
    estimate = KernelEstimate(study.draw("gamma:d=1", n, 0))
    np.testing.assert_array_equal(estimate.logpdf([np.nan, np.inf]), [np.nan, -np.inf])
    np.testing.assert_array_equal(estimate.pdf([np.nan, -np.inf]), [np.nan, 0])
    assert estimate.logpdf([]).shape == (0,)


def test_a_row_in_space_has_the_closed_form_of_its_l2_distance(tmp_path):
    """Each term of ∫ (f − g)² is a Gaussian density, if the truth g is Gaussian."""
    [row] = run(
        tmp_path / "rows.csv", distributions="gaussian:d=3", sizes=800, shapes="kde", replicates=1
    )
    points = study.draw("gaussian:d=3", 800, 0)
    kernel = stats.gaussian_kde(points.T).covariance
    own = stats.multivariate_normal(cov=2 * kernel).pdf(points[:, None] - points).mean()
    cross = stats.multivariate_normal(cov=kernel + np.eye(3)).pdf(points).mean()
    exact = np.sqrt(own - 2 * cross + (4 * np.pi) ** -1.5)
    assert abs(row["l2"] - exact) <= row["l2_error"] <= 0.011 * exact
