import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import ConvexHull

from mtp2core._sample import binning, prepared
from mtp2core._sample.cells import Weighted, drawn_in, loosened
from mtp2core._sample.checked import make_sample

DRAWS = {
    "gaussian": lambda rng, size: rng.normal(size=size),
    "cauchy": lambda rng, size: rng.standard_cauchy(size),
    "timestamps": lambda rng, size: rng.random(size) * np.logspace(0, 8, size[1]) + 1e9,
    "band": lambda rng, size: rng.normal(size=size) * 1e-3 + rng.normal(size=(size[0], 1)),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("d", [2, 3])
def test_means_keep_the_hull_and_the_mean_and_raise_concave_sums(name, weighted, d, monkeypatch):
    monkeypatch.setattr(binning, "CHUNK", 3500)
    monkeypatch.setattr(binning, "FRINGE_CHUNK", 3500)
    monkeypatch.setattr(binning, "FEW_ROWS", 6 + weighted)  # with a raster, and without
    rng = np.random.default_rng(0)
    sample = make_sample(DRAWS[name](rng, (20_000, d)), rng.random(20_000) if weighted else None)
    fine = prepared.prepare(sample, False, 3000, n_threads=2)
    rows = fine.frame.inward(sample.points)
    np.testing.assert_array_equal(fine.frame.outward(rows), sample.points)
    np.testing.assert_array_equal(
        fine.rows.points, prepared.prepare(sample, False, 3000, 1).rows.points
    )

    coarse = fine.cells(600)
    assert coarse.size == 600 < fine.rows.size < 8000 and not fine.exact
    mean = np.average(rows, axis=0, weights=sample.weights)
    spread = np.average(abs(rows - mean).sum(1), weights=sample.weights)
    hull = {tuple(row) for row in rows[ConvexHull(rows).vertices]}
    assert {tuple(row) for row in fine.rows.points[fine.corners]} == hull
    for points, weights in (fine.rows, coarse):
        assert hull <= {tuple(row) for row in points}
        np.testing.assert_allclose(weights @ points, mean, atol=1e-13)
        assert 0.9 * spread < weights @ abs(points - mean).sum(1) <= spread + 1e-15


def test_cells_thin_out_toward_a_dense_boundary():
    rows = np.random.default_rng(0).random((15_000, 2))
    sample = prepared.prepare(make_sample(rows), False, len(rows), 1)
    points, _ = sample.cells(1000).take(np.arange(len(sample.corners), 1000))
    # Even cells would keep their means 1 / 64 of a side from the boundary.
    assert np.sort(sample.frame.outward(points)[:, 0])[5] < 1 / 300


@pytest.mark.parametrize("mend", [drawn_in, lambda rows: drawn_in(loosened(rows))])
def test_far_rows_are_drawn_in_as_means_of_the_rows(mend):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 3))
    X[:2] = [[1e8, 0, -3e7], [0, 1e6, 0]]
    weights = np.append([1e-9, 1e-12], np.full(10, 0.1))
    weights /= weights.sum()
    points, drawn = mend(Weighted(X, weights))
    assert abs(points).max() < 1e4 and drawn.min() > 0
    np.testing.assert_allclose(drawn.sum(), 1, rtol=1e-14)
    np.testing.assert_allclose(drawn @ points, weights @ X, atol=1e-14)
    for slopes in rng.normal(size=(50, 3, 4)):  # each gives a concave function
        before, after = (np.min(Y @ slopes + slopes[0], axis=1) for Y in (X, points))
        assert 0 <= drawn @ after - weights @ before + 1e-14 < 0.01


def test_copies_of_an_observation_add_no_information():
    sample = make_sample(np.random.default_rng(0).normal(size=(80, 2)))
    found = prepared.prepare(dataclasses.replace(sample, copies=4), False, 100, 1)
    assert found.effective_size == pytest.approx(20)


LAWS = {
    **DRAWS,
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "censored": lambda rng, size: (rng.normal(size=size) + rng.normal(size=(size[0], 1))).clip(0),
    "clusters": lambda rng, size: rng.normal(size=size) + 1e4 * (rng.random((size[0], 1)) < 0.4),
    "rounded": lambda rng, size: rng.normal(size=size).round(1),
    "rare ones": lambda rng, size: (
        rng.random(size) * (rng.random(size) < [2, *[1e-4] * size[1]][:-1])
    ),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("d", [2, 3, 5])
def test_binning_keeps_the_hull_of_every_pair_of_columns(name, d):
    X = LAWS[name](np.random.default_rng(1), (30_000, d))
    X[:d] += np.eye(d)
    found = prepared.prepare(make_sample(X), True, 1000, 1)
    rows, corners = found.frame.inward(X), found.rows.points[found.corners]
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False) + 0.01
    directions = np.array([np.cos(angles), np.sin(angles)])
    for pair in itertools.combinations(range(d), 2):
        reach = (directions.T @ rows[:, pair].T).max(axis=1)
        np.testing.assert_allclose((corners[:, pair] @ directions).max(axis=0), reach, atol=1e-15)
    np.testing.assert_allclose(found.rows.weights @ found.rows.points, rows.mean(0), atol=1e-13)
    assert found.rows.size < 2000


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_blur_is_what_the_means_add_to_a_gaussian_log_likelihood(d):
    rng = np.random.default_rng(d)
    X = (rng.normal(size=(40_000, d)) + rng.normal(size=(40_000, 1))) * np.arange(1, d + 1) + 50
    found = prepared.prepare(make_sample(X), True, 1000, 1)
    law = stats.multivariate_normal(X.mean(axis=0), np.cov(X.T, bias=True))
    on_means = found.rows.weights @ law.logpdf(found.frame.outward(found.rows.points))
    assert found.binning_bias == pytest.approx(on_means - law.logpdf(X).mean(), rel=1e-6)
    # The best cells lose about 2 in the plane, and 4 in d = 4, over k^(2/d).
    assert found.binning_bias < 1.6 * d * 1000 ** (-2 / d)


@pytest.mark.parametrize("name", ["square", "triangle", "lognormal"])
def test_the_means_hold_their_part_of_every_cap_of_the_hull(name):
    """Or else a fit would gain on the means by falling steeply across that cap."""
    X = np.random.default_rng(0).random((200_000, 2))
    X = {"square": X, "triangle": np.sort(X, axis=1), "lognormal": np.exp(stats.norm.ppf(X))}[name]
    found = prepared.prepare(make_sample(X), True, 16_384, 1)
    means, weights = found.frame.outward(found.rows.points), found.rows.weights
    for angle in np.arange(16) * np.pi / 8:
        direction = [np.cos(angle), np.sin(angle)]
        along = np.sort(X @ direction)
        for edge in along[[-300, -3000]]:
            on_means = weights @ np.maximum(means @ direction - edge, 0)
            assert on_means > 0.9 * np.maximum(along - edge, 0).mean()


def test_means_of_tied_values_are_those_values():
    X = np.random.default_rng(0).normal(size=(100_000, 2))
    X[:, 0] = (4 * X[:, 0]).round() / 10 + 0.7
    found = prepared.prepare(make_sample(X), True, 16_384, 1)
    assert np.diff(np.unique(found.rows.points[:, 0])).min() > 1e-9
