import dataclasses

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from mtp2core._sample import prepared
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
    monkeypatch.setattr(prepared, "CHUNK", 7000)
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
