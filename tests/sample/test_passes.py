"""The passes over many rows agree with plain NumPy, in any layout and on any number of threads."""

import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay

from mtp2core._fit import fit_quietly
from mtp2core._mesh import restriction
from mtp2core._mesh.lattice import Lattice, difference_bounds, tighten
from mtp2core._mesh.restriction import restricted
from mtp2core._mesh.simplex_tent import SimplexTent
from mtp2core._sample import light
from mtp2core._sample.checked import Sample, make_sample
from mtp2core._sample.contradictions import contradiction
from mtp2core._sample.prepared import prepare
from mtp2core._sample.raster import Raster
from mtp2core._sample.subsample import Subsample
from mtp2core._utils.threads import CHUNK


def random_tent(d, rng, count=60):
    """Any heights on a triangulation of the cube [−8, 8]^d: a walk needs no concavity."""
    corners = np.array(list(itertools.product([-8.0, 8.0], repeat=d)))
    points = np.vstack([corners, rng.uniform(-2, 2, size=(count, d))])
    if d == 1:
        simplices = np.lib.stride_tricks.sliding_window_view(points[:, 0].argsort(), 2)
    else:
        simplices = Delaunay(points).simplices
    return SimplexTent(points, rng.normal(size=len(points)), simplices.astype(np.int32))


def every_pass(X, weights, tent, n_threads):
    sample = make_sample(X, weights, n_threads=n_threads)
    step = np.full(sample.d, 0.5)
    bounds = difference_bounds(sample.table, sample.low, step, n_threads)
    lattice = Lattice(tighten(np.ceil(bounds).astype(np.int64)))
    assert contradiction(sample, "mtp2") is None
    if sample.d == 1:
        line = sample.partly_sorted(n_threads)
        line.sort_within(line.is_binned & (line.values[1:] > 2), n_threads)
        cells = line.values, line.weights
    else:
        cells = prepare(sample, True, 1000, n_threads).rows
    return [
        *sample.moments(n_threads),
        *cells,
        sample.loglik(tent, n_threads),
        sample.spread(lattice, sample.low, step, n_threads),
    ]


@pytest.mark.parametrize(("d", "weighted"), [(1, True), (2, False), (2, True)])
def test_no_layout_and_no_count_of_threads_changes_a_bit(d, weighted, tmp_path):
    rng = np.random.default_rng(d)
    singles = rng.standard_normal((2 * CHUNK + 77, d), np.float32)
    weights = rng.random(len(singles), np.float32) + 0.01 if weighted else None
    tent = random_tent(d, rng)
    expected = every_pass(
        singles.astype(float), weights.astype(float) if weighted else None, tent, 1
    )
    np.save(tmp_path / "rows.npy", np.asfortranarray(singles))
    backwards = singles[::-1, ::-1].astype(float)[::-1, ::-1]
    for X in (singles, np.load(tmp_path / "rows.npy", mmap_mode="r"), backwards):
        for found, wanted in zip(every_pass(X, weights, tent, 3), expected, strict=True):
            assert_array_equal(found, wanted)


def test_no_pass_copies_the_rows():
    rng = np.random.default_rng(0)
    X, tent = rng.standard_normal((2, 8 * CHUNK), np.float32).T, random_tent(2, rng)
    tracemalloc.start()
    try:
        every_pass(X, None, tent, 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("shape", ["mtp2", "llc", "logconcave"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_large_fit_of_float32_is_that_of_float64_without_a_copy(d, shape, monkeypatch):
    def small_points(sample):
        assert sample.n < 25_000
        return np.ascontiguousarray(sample.table, np.float64)

    monkeypatch.setattr(Sample, "points", property(small_points))
    X = np.random.default_rng(0).standard_normal((d, 25_000), np.float32).T
    singles, doubles = (
        fit_quietly(rows, shape=shape, max_iter=10)[0] for rows in (X, X.astype(float, order="C"))
    )
    assert (singles.loglik, singles.gap) == (doubles.loglik, doubles.gap)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
def test_a_walk_scores_as_the_locator_does(d):
    rng = np.random.default_rng(d)
    tent = random_tent(d, rng, 120 // d)
    X = rng.standard_t(3, size=(21_000, d)).clip(-8, 8)  # some on the boundary
    X[:100] = tent.points[tent.simplices[rng.integers(len(tent.simplices), size=100), :2]].mean(1)
    weights = rng.random(len(X))
    expected = np.average(tent.evaluate(X), weights=weights)
    assert make_sample(X, weights).loglik(tent) == pytest.approx(expected, abs=1e-13)
    X[-1, -1] = 8 + 1e-11
    assert make_sample(X, weights).loglik(tent) == -np.inf


@pytest.mark.parametrize(("d", "count"), [(1, 9000), (2, 5000), (3, 1500), (4, 420), (5, 150)])
def test_a_restricted_tent_keeps_every_simplex_that_holds_a_row(d, count, monkeypatch):
    monkeypatch.setattr(restriction, "MOST_KEPT", 1)
    rng = np.random.default_rng(d)
    tent = random_tent(d, rng, count)
    rows = np.vstack([tent.points[:3], tent.points[-3:], rng.uniform(1, 2, (10, d))])
    part = restricted(tent, rows.astype(np.float32, order="F"))
    assert len(part.simplices) < len(tent.simplices)

    # Solve for each row's barycentric coordinates in every simplex.
    corners = np.insert(tent.points[tent.simplices], 0, 1, axis=2)
    is_solid = abs(np.linalg.det(corners)) > 1e-9
    barycentric = np.insert(rows[6:], 0, 1, axis=1) @ np.linalg.inv(corners[is_solid])
    holding = tent.simplices[is_solid][(barycentric.min(axis=2) > 1e-4).any(axis=1)]
    assert len(holding) and {*map(tuple, holding)} <= {*map(tuple, part.simplices)}
    assert_allclose(restricted(tent, rows).evaluate(rows), tent.evaluate(rows), atol=1e-9)


def test_poles_on_and_between_tied_values_of_a_line_are_scored():
    X = np.random.default_rng(0).normal(size=30_000).round(3)
    poles = np.array([X.min(), -1, -0.0004, 0, 0.5001, 0.5002, X.max()])
    heights = np.array([-9, 2, -3, 5, -40, 7, 1.0])
    segments = np.arange(6, dtype=np.int32)[:, None] + np.array([0, 1], np.int32)
    found = make_sample(X).loglik(SimplexTent(poles[:, None], heights, segments))
    assert found == pytest.approx(np.interp(X, poles, heights).mean(), abs=1e-12)
    assert make_sample(X).loglik(SimplexTent(poles[:, None], heights, segments[1:])) == -np.inf


def test_rows_past_a_gap_or_in_a_sliver_are_scored():
    # Two squares meet at a vertex in the middle of an edge, and the second holds a flat triangle.
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [1, 0.5], [2, 0], [2, 1], [1 + 1e-13, 0.7]])
    simplices = [[0, 1, 2], [0, 2, 3], [1, 5, 4], [4, 5, 7], [4, 7, 2], [7, 5, 6], [7, 6, 2]]
    tent = SimplexTent(points, points @ [2, -3], np.array(simplices, np.int32))
    X = np.random.default_rng(0).random((30_000, 2)) * [2, 1]
    X[:1000, 0] = 1 + 2e-14
    assert make_sample(X).loglik(tent) == pytest.approx((X @ [2, -3]).mean(), abs=1e-13)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_a_surrounded_cell_has_a_row_in_each_orthant_beyond_it(d):
    X = np.random.default_rng(d).gamma(2, size=(500, d))
    raster = Raster.around(Subsample.of(X, None), 4**d * 10)
    occupied = raster.cells_of(X)
    places = np.indices(raster.shape).reshape(d, -1).T
    signs = np.sign(places[occupied] - places[:, None])
    orthants = itertools.product([-1, 1], repeat=d)
    expected = np.all([(signs == way).all(axis=2).any(axis=1) for way in orthants], axis=0)
    assert expected.any()
    assert_array_equal(raster.surrounded(occupied), expected)
    is_inner = (places > 0).all(axis=1)
    assert_array_equal(raster.cells_of(raster.centres()[expected]), np.flatnonzero(expected))
    assert not expected[~is_inner].any()


def test_ties_are_merged_across_chunks():
    X = np.sort(np.random.default_rng(0).integers(40, size=(CHUNK + 999, 2)), axis=0) / 4
    rows, counts = np.unique(X @ [1, 1j], return_counts=True)
    found, weights = make_sample(X).distinct(len(rows), 2)
    assert_array_equal(found @ [1, 1j], rows)
    assert_allclose(weights, counts / len(X))
    assert make_sample(X).distinct(len(rows) - 1, 2) is None  # though no chunk has so many


def test_light_rows_are_raised_or_dropped():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(CHUNK + 999, 2))
    weights = np.exp(-5 * (X**2).sum(axis=1))
    sample = make_sample(X, weights)
    weights /= weights.sum()
    floor = light.floor_of(1e-7, len(X))
    raised = np.maximum(weights, floor) / np.maximum(weights, floor).sum()
    floored = light.floored(sample, 1e-7, 2)
    assert_allclose(floored.weights, raised, rtol=1e-12)
    assert_allclose(floored.moments()[1], np.cov(X.T, aweights=raised, bias=True), rtol=1e-11)
    assert_allclose(sample.mean_deviations(), weights @ abs(X - weights @ X), rtol=1e-12)
    heavy, allowance = light.without(sample, 1e-7, 2)
    assert_array_equal(heavy.points, X[weights >= floor])
    assert allowance == pytest.approx(2 * weights[weights < floor].sum(), rel=1e-6)
