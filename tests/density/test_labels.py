"""Labelled queries are matched to the sample's columns, or refused."""

import numpy as np
import pytest
from made_densities import scattered
from numpy.testing import assert_array_equal

import mtp2core

pd = pytest.importorskip("pandas")

X = np.random.default_rng(0).gamma(3, size=(12, 2)) * [1, 10]
ROW = [-0.25, 0.5]


@pytest.fixture(scope="module")
def density():
    return scattered(2, names=("a", "b"))


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b"],
        [0, 1],
        [0.5, 1.5],
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]),
        pd.to_datetime(["2020-01-01", "2020-01-02"]),
    ],
    ids=["text", "integers", "floats", "tuples", "dates"],
)
def test_any_kind_of_label(labels):
    frame = pd.DataFrame(X, columns=labels)
    density = mtp2core.fit(frame.iloc[:, ::-1], shape="logconcave")
    expected = density.logpdf(X[:, ::-1])
    assert np.isfinite(expected).all()
    assert_array_equal(density.logpdf(frame), expected)
    assert density.logpdf(frame.iloc[3]) == expected[3]
    assert_array_equal(density.logpdf([frame.iloc[3], frame.iloc[4]]), expected[3:5])


def test_any_kind_of_container(density):
    columns = {"note": ["x"], "b": ROW[1:], "a": ROW[:1]}
    frame = pd.DataFrame(columns)
    records = frame.to_records()
    for table in (frame, records, list(frame.itertuples())):
        assert_array_equal(density.logpdf(table), [density.logpdf(ROW)])
    for row in (frame.iloc[0], records[0], next(frame.itertuples())):
        assert density.logpdf(row) == density.logpdf(ROW)


def test_a_polars_frame(density):
    frame = pytest.importorskip("polars").DataFrame({"note": ["x"], "b": ROW[1:], "a": ROW[:1]})
    assert_array_equal(density.logpdf(frame), [density.logpdf(ROW)])


def test_an_arrow_table(density):
    table = pytest.importorskip("pyarrow").table({"b": ROW[1:], "a": ROW[:1]})
    assert_array_equal(density.logpdf(table), [density.logpdf(ROW)])


def test_a_series_in_one_dimension_is_a_column_or_a_row(density):
    line = density.marginal("b")
    assert_array_equal(line.pdf(pd.Series(ROW, ["u", "v"])), line.pdf(ROW))
    assert_array_equal(line.pdf(pd.Series(ROW, ["a", "b"])), line.pdf(ROW[1:]))


def test_unlabelled_queries_or_samples_go_by_position(density):
    assert density.logpdf(pd.Series(ROW)) == density.logpdf(ROW)
    assert density.logpdf(pd.DataFrame([ROW])) == density.logpdf(ROW)
    assert scattered(2).logpdf(pd.DataFrame([ROW], columns=["b", "a"])) == density.logpdf(ROW)


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (("a", "b"), ["a", "c"]),
        (("a", "b"), ["a", "b", "b"]),
        (("a", "b"), [5, 6]),
        (("1", "2"), [0, 1]),
        (None, [1, 0]),
    ],
)
def test_labels_that_do_not_match_are_refused(names, labels):
    frame = pd.DataFrame(np.zeros((1, len(labels))), columns=labels)
    for queries in (frame, frame.iloc[0]):
        with pytest.raises(ValueError, match="rename"):
            scattered(2, names=names).logpdf(queries)


def test_integers_of_128_bits():
    pl = pytest.importorskip("polars")
    if not hasattr(pl, "Int128"):
        pytest.skip("this polars has no Int128")
    column = pl.Series("a", [0, 1, 1, 4], pl.Int128)
    plain = mtp2core.fit([0, 1, 1, 4])
    for sample in (column, column.to_frame()):
        assert mtp2core.fit(sample).loglik == plain.loglik
        assert_array_equal(plain.logpdf(sample), plain.logpdf([0, 1, 1, 4]))
    with pytest.raises(ValueError, match="cannot hold exactly"):
        mtp2core.fit(pl.Series([0, 2**100 + 1], dtype=pl.Int128))
    with pytest.raises(ValueError, match="missing value"):
        mtp2core.fit(pl.Series([0, 1, None], dtype=pl.Int128))
