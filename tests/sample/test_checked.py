"""Every kind of input gives the same sample, or an error that names the cause."""

import datetime
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mtp2core import NoEstimateError
from mtp2core._sample.checked import make_sample
from mtp2core._utils import threads

X = np.array([[0.0, 1], [1, 0], [3, 4], [2, 7]])
NAMED = {"a": [0, 1, 3, 2], "b": [1.0, 0, 4, 7]}


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


KINDS = {
    "list": X.tolist(),
    "tuple of rows": tuple(X),
    "int8": X.astype(np.int8),
    "uint64": X.astype(np.uint64),
    "float16": X.astype(np.float16),
    "longdouble": X.astype(np.longdouble),
    "big-endian": X.astype(">f8"),
    "fortran": np.asfortranarray(X),
    "strided": np.repeat(X, 2, axis=0)[::2],
    "reversed": X[::-1].copy()[::-1],
    "unaligned": unaligned(X),
    "nothing masked": np.ma.array(X, mask=False),
    "objects": [[Decimal(0), True], [Fraction(1), 0], [3, 4.0], [np.int8(2), 7]],
    "unnamed frame": pd.DataFrame(X),
}


@pytest.mark.parametrize("values", KINDS.values(), ids=KINDS)
def test_kinds_of_array(values):
    sample = make_sample(values)
    assert type(sample.points) is np.ndarray
    assert sample.points.dtype == np.float64
    assert sample.points.flags.c_contiguous and sample.points.flags.aligned
    assert np.array_equal(sample.points, X)
    assert (sample.low.tolist(), sample.high.tolist(), sample.names) == ([0, 0], [3, 7], None)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(NAMED, index=[7, 5, 3, 1]),
        pd.DataFrame(NAMED).convert_dtypes(),
        pd.DataFrame(NAMED).to_records(index=False),
    ],
)
def test_frames_keep_their_names(frame):
    sample = make_sample(frame)
    assert np.array_equal(sample.points, X)
    assert sample.names == ("a", "b")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_series_is_one_named_column(library):
    sample = make_sample(pytest.importorskip(library).Series([1, 2, 5]).rename("a"))
    assert (sample.points.tolist(), sample.names) == ([[1], [2], [5]], ("a",))


def test_booleans_are_two_valued():
    assert make_sample(X > 1).is_two_valued()
    late_third_value = np.vstack([np.tile(X > 1, (100, 1)), [0.5, 1]])
    assert not make_sample(late_third_value).is_two_valued()


def test_contiguous_floats_are_shared_and_left_as_they_were(tmp_path):
    mine, weights = X.copy(), np.array([1.0, 2, 3, 4])
    assert np.shares_memory(make_sample(mine).points, mine)
    assert not make_sample(mine).points.flags.writeable
    make_sample(mine, weights, resolution=2.0)
    assert mine.flags.writeable and weights.flags.writeable
    assert np.array_equal(mine, X) and weights.tolist() == [1, 2, 3, 4]
    np.save(tmp_path / "x.npy", X)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    assert np.shares_memory(make_sample(mapped).points, mapped)


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ([[0, 1], [2, np.nan], [np.nan, 0]], ValueError, r"NaN\) at row 1, column 1.*1 more"),
        ([[0, 1], [-np.inf, 2]], ValueError, "-inf at row 1, column 0"),
        ([[0, 1], [None, 2]], ValueError, "missing value.*row 1, column 0"),
        (np.ma.masked_equal(X, 4), ValueError, "masked values, the first in row 2"),
        (list(np.ma.masked_equal(X, 4)), ValueError, "masked values, the first in row 2"),
        (X + 0j, TypeError, "complex"),
        (X.astype(str), TypeError, "text"),
        (np.array([[1, "2"], [3, 4]], object), TypeError, "the text '2'"),
        (np.array(["2020-01-01", "2020-01-05"], "M8[D]"), TypeError, "dates"),
        (np.array([1, 2], "m8[s]"), TypeError, "durations"),
        ([datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)], TypeError, "date"),
        (sparse.csr_array(X), TypeError, "toarray"),
        ("data.csv", TypeError, "not str"),
        (None, TypeError, "not NoneType"),
        (NAMED, TypeError, "not dict"),
        (iter(X), TypeError, "array of numbers"),
        ([[1, 2], [3]], ValueError, "same length"),
        (3.0, ValueError, r"shape \(\)"),
        (np.ones((2, 2, 2)), ValueError, r"shape \(2, 2, 2\)"),
        (np.ones((0, 2)), ValueError, "empty"),
        (np.ones((3, 0)), ValueError, "empty"),
        ([2**53 + 1, 0], ValueError, "9007199254740993.*exactly"),
        ([-(2**53) - 1, 0.5], ValueError, "9007199254740993.*exactly"),
        (np.array([0, 2**64 - 1], np.uint64), ValueError, "exactly"),
        ([10**400, 0], ValueError, "too large"),
        ([[0, -1e308], [1, 1e308]], ValueError, "column 1.*rescale"),
        ([0, 1e-200], ValueError, "rescale"),
        (pd.DataFrame({"a": [1, 2], "b": pd.array([1, None])}), ValueError, "row 1, column 'b'"),
        (pd.DataFrame({"b": pd.array([True, None])}), ValueError, "row 1, column 'b'"),
        (pd.DataFrame({"a": [1, 2], "b": ["1", "2"]}), TypeError, "column 'b'.*text"),
        ([[1, 2]], NoEstimateError, "only one distinct point"),
        (pd.DataFrame({"a": [1, 2], "b": [5, 5]}), NoEstimateError, "'b' is constant at 5"),
    ],
)
def test_bad_data(values, error, message):
    with pytest.raises(error, match=message):
        make_sample(values)


def test_polars_frames_keep_their_names_and_are_checked():
    frame = pytest.importorskip("polars").DataFrame
    test_frames_keep_their_names(frame(NAMED))
    for values, error, message in [
        (frame({"a": [1, 2], "b": [1, None]}), ValueError, "row 1, column 'b'"),
        (frame({"a": [1, 2], "b": ["1", "2"]}), TypeError, "column 'b'.*text"),
        (frame({"a": [1.5], "b": [datetime.date(2020, 1, 1)]}), TypeError, "'b'.*dates"),
        (frame({"a": [1.5, 2], "b": [2**53 + 1, 0]}), ValueError, "'b'.*exactly"),
        (frame(NAMED).lazy(), TypeError, "not LazyFrame"),
    ]:
        test_bad_data(values, error, message)


def test_large_integers_pass_when_they_are_exact():
    assert make_sample([2**60, -(2**63)]).points.tolist() == [[2**60], [-(2**63)]]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1, -2, 1], "row 2.*-2"),
        ([1, np.nan, 1, 1], "row 1"),
        ([1, 1, 1, np.inf], "row 3"),
        ([0, 0, 0, 0], "all zero"),
        ([1, 2, 3], r"\(4,\).*\(3,\)"),
        (np.ones((4, 1)), r"\(4, 1\)"),
        ([1, 2], "transposed"),
        (np.ma.masked_equal([1, 2, 3, 4], 2), "masked"),
        ([0, 0, 1, 0], "one distinct point of positive weight"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        make_sample(X, weights)


@pytest.mark.parametrize("scale", [1, 2**62, 4e307, 1e-300, 5e-324])
def test_the_scale_of_weights_is_immaterial(scale):
    weights = make_sample(X, [scale * k for k in (1, 2, 3, 4)]).weights
    np.testing.assert_allclose(weights, [0.1, 0.2, 0.3, 0.4], rtol=1e-15)


def test_a_weight_that_underflows_stays_positive():
    assert make_sample(X, [1e300, 1e-300, 1, 1]).weights.min() > 0


def test_a_row_of_weight_zero_is_absent():
    sample = make_sample([[np.nan, 1e9], *X], [0, 2, 2, 2, 2])
    assert np.array_equal(sample.points, X)
    assert sample.weights is None and sample.high.tolist() == [3, 7]
    with pytest.raises(ValueError, match="row 2, column 1"):
        make_sample([[np.nan, 0], [1, 1], [2, np.nan]], [0, 1, 1])


def test_rounding():
    sample = make_sample([[-0.2, 0.74], [1.3, 0.76]], resolution=0.5)
    assert sample.points.tolist() == [[0, 0.5], [1.5, 1]]
    assert (sample.low.tolist(), sample.high.tolist()) == ([0, 0.5], [1.5, 1])
    with pytest.raises(NoEstimateError, match="finer resolution"):
        make_sample(X, resolution=10.0)
    with pytest.raises(ValueError, match="finer than float64"):
        make_sample(X, resolution=1e-300)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("weighted", [False, True])
def test_distinct_rows_against_a_counter(d, weighted):
    rng = np.random.default_rng(d)
    points = np.round(rng.standard_normal((500, d)))  # has −0.0 beside 0.0
    weights = rng.integers(1, 5, 500) if weighted else np.ones(500, int)
    counts = Counter(map(tuple, np.repeat(points, weights, axis=0)))
    sample = make_sample(points, weights)
    for limit in (None, len(counts)):
        rows, shares = sample.distinct(limit)
        assert list(map(tuple, rows)) == sorted(counts)
        np.testing.assert_allclose(shares * weights.sum(), [counts[k] for k in sorted(counts)])
    assert sample.distinct(len(counts) - 1) is None


@pytest.mark.parametrize("weighted", [False, True])
def test_passes_over_several_chunks(weighted):
    rng = np.random.default_rng(0)
    centred = rng.standard_normal((threads.CHUNK + 1500, 2)) @ [[1, 0.5], [0, 2]]
    points, weights = centred + 1e9, rng.random(len(centred)) if weighted else None
    sample = make_sample(points, weights)
    assert np.array_equal([sample.low, sample.high], [points.min(0), points.max(0)])
    mean, cov = sample.moments(1)
    exact = points - 1e9
    np.testing.assert_allclose(mean - 1e9, np.average(exact, 0, weights), atol=2e-7)
    np.testing.assert_allclose(cov, np.cov(exact.T, aweights=weights, bias=True), rtol=1e-11)
    assert np.array_equal(cov, sample.moments(3)[1])
    points[-1, 1] = np.nan
    with pytest.raises(ValueError, match=f"row {len(points) - 1}, column 1"):
        make_sample(points)
