"""Fits of samples in three or more dimensions that have far outliers."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from validity import faults

import mtp2core
from mtp2core._mesh.cover import covering_tent
from mtp2core._mesh.exact_hull import exact_upper_hull
from mtp2core._mesh.hull import hull_of

pytestmark = pytest.mark.filterwarnings("ignore::mtp2core.ShapeWarning")


def with_outlier(d, distance, seed=2):
    X = np.random.default_rng(seed).normal(size=(10, d))
    X[0] = distance * np.array([1, 0.5, 0.8, -0.3])[:d]
    return X


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("far", ["oblique", "codes", "one column"])
def test_the_hull_is_the_exact_one(d, far):
    rng = np.random.default_rng(d)
    points = rng.normal(size=(25, d))
    heights = -(points**2).sum(axis=1)
    if far == "oblique":
        points[0] = 1e10 * rng.normal(size=d)
    elif far == "codes":
        points[[0, 1, 2], [0, 1, 1]] = 99_999_999
    else:
        points[:3, 1] = 1e20 * rng.uniform(1, 2, 3)
    found, exact = hull_of(points).lift(heights), exact_upper_hull(points, heights)
    assert sorted(np.sort(found).tolist()) == sorted(exact.tolist())


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("distance", [1e8, 1e10])
@pytest.mark.parametrize("weight", [1, 1e-12])
def test_the_fit_holds_the_ordinary_rows(d, distance, weight):
    X, weights = with_outlier(d, distance), np.append(weight, np.ones(9))
    density = mtp2core.fit(X, weights, shape="logconcave")
    assert np.isfinite(density.logpdf(X[1:].mean(axis=0)))
    assert not faults(density, X, weights)
    assert density.gap < 1e-4


def test_the_support_has_the_volume_of_the_hull():
    X = with_outlier(3, 1e8)
    density = mtp2core.fit(X, shape="logconcave")
    corners = np.vectorize(Fraction)(density.points)[density.simplices]
    a, b, c = np.moveaxis(corners[:, 1:] - corners[:, :1], 1, 0)
    volume = abs((a * np.cross(b, c)).sum(axis=1)).sum() / math.factorial(3)

    # So far out, the hull is a cone over the other rows' shadow.
    length = np.linalg.norm(X[0])
    shadow = ConvexHull(X[1:] @ np.linalg.svd(X[:1])[2][1:].T).volume
    assert float(volume) == pytest.approx(shadow * length / 3, rel=1e-6)


def test_stretching_leaves_the_mass_at_the_rows():
    points = np.vstack([np.zeros(3), np.eye(3), np.full(3, 1e9)])
    heights = np.array([0, 0, 0, 0, -1e15])
    simplices = np.array([[0, 1, 2, 3], [1, 2, 3, 4]], np.int32)
    rows = np.array([[0.3, 0.3, -1e-4], [0.3, 0.3, 0.3]])
    tent = covering_tent(points, heights, simplices, rows)
    np.testing.assert_allclose(tent.evaluate(rows), math.log(6), atol=0.01)


@pytest.mark.parametrize("shape", ["logconcave", "mtp2", "llc"])
@pytest.mark.parametrize("weight", [1, 1e-14])
def test_a_row_beyond_float64_is_refused_by_name(shape, weight):
    X, weights = with_outlier(3, 1e14)[::-1], np.append(np.ones(9), weight)
    weights[3] = 0
    with pytest.raises(ValueError, match=r"row 9 .*1e\+14, 5e\+13, 8e\+13.*remove it"):
        mtp2core.fit(X, weights, shape=shape)


def test_a_heavy_row_may_be_any_way_out_in_one_column():
    X = with_outlier(3, 1)
    X[0, 1] = 1e20
    density = mtp2core.fit(X, shape="logconcave")
    assert not faults(density, X)


def test_a_flat_sample_is_not_blamed_on_its_far_row():
    X = np.rint(10 * with_outlier(3, 1e7))
    X[:, 2] = X[:, 0] + X[:, 1]
    with pytest.raises(mtp2core.NoEstimateError, match="hyperplane"):
        mtp2core.fit(X, shape="logconcave")


@pytest.mark.parametrize("far", [(1, -1), (1, 2), (-3, 1), (1, -1, 2)])
@pytest.mark.parametrize("distance", [1e9, 1e11, 1e13, 1e17])
def test_a_far_row_in_a_simple_ratio_makes_no_false_lattice(far, distance):
    X = np.random.default_rng(0).normal(size=(12, len(far)))
    X[0] = distance * np.array(far)
    try:
        density = mtp2core.fit(X, shape="llc")
    except mtp2core.NoEstimateError as refusal:
        assert distance > 1e9 and "row 0 " in str(refusal)
    else:
        assert not faults(density, X)
