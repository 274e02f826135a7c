"""Masks, units and labels of other libraries' containers are never dropped in silence.

Each class stands in for one library, with the attributes by which that library is recognised.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from made_densities import scattered
from numpy.testing import assert_array_equal

import mtp2core
from mtp2core._sample.checked import make_sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.random.default_rng(0).uniform(-0.3, 0.3, (6, 2))
HOLES = np.arange(12).reshape(6, 2) == 5
FRAME = pd.DataFrame(X, columns=["a", "b"])


class Subclass(np.ndarray):
    """astropy's Masked and Quantity: an array with a `mask` or a `unit` beside it."""

    @classmethod
    def of(cls, values, **attributes):
        array = np.asarray(values).view(cls)
        vars(array).update(attributes)
        return array


class Quantity:
    """pint."""

    def __init__(self, magnitude, units):
        self.magnitude, self.units, self.ndim = magnitude, units, np.ndim(magnitude)

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.magnitude)


class Lazy:
    """Dask."""

    def __init__(self, result):
        self._result = result
        if hasattr(result, "columns"):
            self.columns = result.columns

    def __dask_graph__(self):
        return {}

    def compute(self):
        return self._result

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self._result)


class Table:
    """astropy's Table, whose `iloc` finds rows."""

    iloc = None

    def __init__(self, **columns):
        self.colnames, self._columns = list(columns), columns

    def __getitem__(self, name):
        return self._columns[name]


class DataArray:
    """xarray."""

    def __init__(self, data, dims, **indexes):
        self.data, self.dims, self.ndim = data, dims, len(dims)
        self.indexes = {dim: pd.Index(labels) for dim, labels in indexes.items()}

    def transpose(self, _, last):
        dims = (*(dim for dim in self.dims if dim != last), last)
        return DataArray(np.moveaxis(self.data, self.dims.index(last), -1), dims, **self.indexes)

    def __getitem__(self, key):
        return self.data[key]

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.data)


class Scalar:
    """A 0-d array of JAX or PyTorch."""

    ndim = 0

    def __init__(self, value):
        self._value = value

    def __array__(self, dtype=None, copy=None):
        return np.array(self._value)


@pytest.fixture(scope="module")
def density():
    return scattered(2, names=("a", "b"))


MASKED = {
    "subclass": Subclass.of(X, mask=HOLES),
    "in a quantity": Quantity(np.ma.array(X, mask=HOLES), "meter"),
    "lazy": Lazy(np.ma.array(X, mask=HOLES)),
    "list of rows": [Subclass.of(row, mask=hole) for row, hole in zip(X, HOLES, strict=True)],
    "list of lists": [list(row) for row in np.ma.array(X, mask=HOLES)],
    "table": Table(a=X[:, 0], b=Subclass.of(X[:, 1], mask=HOLES[:, 1])),
}


@pytest.mark.parametrize("values", MASKED.values(), ids=MASKED)
def test_any_mask_is_refused(density, values):
    for call in (mtp2core.fit, density.logpdf):
        with pytest.raises(ValueError, match="masked values, the first in row 2"):
            call(values)


def test_an_empty_mask_and_a_pure_number_pass():
    for values in (Subclass.of(X, mask=np.False_, unit=""), Quantity(X, "dimensionless")):
        assert_array_equal(make_sample(values).points, X)


def test_columns_with_the_names_of_attributes_are_only_columns():
    names = ["mask", "unit", "units", "magnitude", "colnames", "data_vars", "dims", "indexes"]
    frame = pd.DataFrame(np.tile(X, 4), columns=names)
    for table in (frame, frame.to_records(index=False)):
        assert make_sample(table).names == tuple(names)


@pytest.mark.parametrize(
    "values",
    [
        Subclass.of(X, unit="cm"),
        Quantity(X, "cm"),
        DataArray(Quantity(X, "cm"), ("row", "column")),
        [Quantity(row, "cm") for row in X],
        Table(a=X[:, 0], b=Subclass.of(X[:, 1], unit="cm")),
    ],
)
def test_units_are_dropped_with_a_warning_at_the_callers_line(density, values):
    with pytest.warns(UserWarning, match="units .'cm'.*not converted") as caught:
        assert_array_equal(density.cdf(values), density.cdf(X))
        assert_array_equal(make_sample(values).points, X)
    assert [warning.filename for warning in caught] == [__file__] * 2


def test_the_unit_of_weights_is_immaterial():
    assert make_sample(X, Quantity(np.ones(6), "kg")).weights is None


@pytest.mark.parametrize(
    "swapped",
    [
        Lazy(FRAME[["b", "a"]]),
        Table(b=X[:, 1], a=X[:, 0]),
        DataArray(X[:, ::-1], ("row", "column"), column=["b", "a"]),
    ],
)
def test_any_labelled_table_is_matched_by_name(density, swapped):
    assert_array_equal(density.logpdf(swapped), density.logpdf(X))
    sample = make_sample(swapped)
    assert sample.names == ("b", "a")
    assert_array_equal(sample.points, X[:, ::-1])
    with pytest.raises(ValueError, match="rename"):
        scattered(2, names=("a", "c")).logpdf(swapped)


def test_an_xarray_may_have_its_columns_along_any_dimension(density):
    square = DataArray(X[:2, ::-1].T, ("column", "row"), column=["b", "a"])
    assert_array_equal(density.logpdf(square), density.logpdf(X[:2]))
    point = DataArray(X[0, ::-1], ("column",), column=["b", "a"])
    assert density.logpdf(point) == density.logpdf(X[0])


def test_weights_with_another_index_go_by_position_with_a_warning():
    rows, weights = FRAME.sort_values("b"), np.exp(FRAME.a)
    with pytest.warns(UserWarning, match="paired by position"):
        fitted = mtp2core.fit(rows, weights, shape="logconcave")
    assert fitted.loglik == mtp2core.fit(rows, weights.to_numpy(), shape="logconcave").loglik
    make_sample(rows, weights.loc[rows.index])
    make_sample(rows.to_numpy(), weights)


def test_a_position_that_is_another_columns_label_gets_a_warning():
    density = scattered(2, names=("1", "2"))
    for law in (density, density.with_tails(), density.smoothed()):
        with pytest.warns(UserWarning, match="position, which is the column labelled 2") as caught:
            assert law.marginal(1).names == ("2",)
        assert len(caught) == 1
        assert law.marginal("2").names == ("2",)
    with pytest.warns(UserWarning, match="position"):
        assert density.conditional({1: 0.0}).names == ("1",)
    with pytest.raises(ValueError, match="pass the text '2'"):
        density.marginal(2)

    # The package's own use of positions is no cause for one.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        density.conditional_mean("1", [0.0])
        scattered(2, names=("1", "0")).rosenblatt(X)


@pytest.mark.parametrize("wrap", [np.array, Scalar])
def test_a_0d_array_is_a_number(density, wrap):
    expected = density.conditional({0: 0.25}).mean()
    assert density.conditional({0: wrap(0.25)}).mean() == expected
    assert density.marginal(wrap(1)).names == ("b",)
    assert density.with_tails(wrap(0.25)).share == 0.25
    assert density.sample(wrap(3), 0).shape == (3, 2)
    with pytest.raises(TypeError, match="must be a number"):
        density.conditional({0: wrap("0.25")})


def test_a_masked_or_measured_number(density):
    with pytest.raises(ValueError, match="masked"):
        density.conditional({0: np.ma.masked})
    with pytest.warns(UserWarning, match="units"):
        density.conditional({0: Quantity(0.25, "cm")})


@pytest.mark.parametrize("duration", [np.timedelta64(1, "ns"), np.array(1, "m8[ns]")])
def test_a_duration_is_no_number(density, duration):
    for call in (
        lambda: density.conditional({0: duration}),
        lambda: density.marginal(duration),
        lambda: density.sample(duration),
        lambda: density.with_tails(duration),
        lambda: density.logpdf([duration, 0.5]),
        lambda: density.logpdf(np.array([None, duration], object)),
        lambda: mtp2core.fit(X, resolution=duration),
    ):
        with pytest.raises(TypeError):
            call()


def test_long_doubles_give_the_same_answers_as_doubles():
    X = np.random.default_rng(0).normal(size=(20, 2))
    weights = np.linspace(1, 2, 20)
    plain = mtp2core.fit(X, weights)
    long = mtp2core.fit(X.astype(np.longdouble), weights.astype(np.longdouble))
    assert long.loglik == plain.loglik
    for query in ("logpdf", "cdf", "rosenblatt"):
        assert (getattr(long, query)(X.astype(np.longdouble)) == getattr(plain, query)(X)).all()
