"""`ShapeWarning` is raised far outside the class, and not on its boundary."""

import numpy as np
import pandas as pd
import pytest
from samples import gaussian

import mtp2core
from mtp2core._sample.checked import make_sample
from mtp2core._sample.contradictions import contradiction


def said(X, weights=None, shape="mtp2"):
    return str(contradiction(make_sample(X, weights), shape) or "")


@pytest.mark.parametrize("shape", ["mtp2", "llc"])
def test_a_fit_to_opposed_columns_warns_at_the_callers_line(shape):
    table = pd.DataFrame(
        np.rint(2 * gaussian(100, 2, correlation=-0.9)), columns=["price", "sales"]
    )
    with pytest.warns(mtp2core.ShapeWarning, match="'price' and column 'sales'.*Negate") as caught:
        mtp2core.fit(table, shape=shape)
    assert [warning.filename for warning in caught] == [__file__]
    assert f"{table.corr().iloc[0, 1]:.2f}" in str(caught[0].message)


def test_each_remedy_works():
    opposed = gaussian(100, 2, correlation=-0.9)
    assert not said(opposed * [1, -1])
    assert not said(opposed, shape="logconcave")
    uneven = gaussian(100, 2, correlation=0.99) * [1, 100]
    assert "Standardise" in said(uneven, shape="llc")
    assert "Standardise" in said(uneven[:, ::-1], shape="llc")
    assert not said(uneven / uneven.std(axis=0), shape="llc")
    assert not said(uneven, shape="mtp2")


@pytest.mark.parametrize("odd", range(4))
def test_it_names_the_column_that_opposes_the_rest(odd):
    rng = np.random.default_rng(0)
    X = rng.gamma(2, size=(300, 4)) + rng.gamma(4, size=(300, 1))
    X[:, odd] *= -1
    assert f"Negate column {odd}," in said(X)


@pytest.mark.parametrize("scale", [1e-140, 1, 1e140])
def test_scales_do_not_matter(scale):
    X = gaussian(200, 2, correlation=-0.8)
    weights = np.random.default_rng(0).random(200)
    assert said(X * scale, weights * scale, "llc") == said(X, weights, "llc") != ""
    assert not said(X[:8] * scale, np.arange(1, 9) * scale)


@pytest.mark.parametrize("n", [1000, 100_003])
def test_the_heavy_rows_decide(n):
    for rho in (-0.9, 0.9):
        X = np.vstack([gaussian(n, 2, correlation=-rho), gaussian(100, 2, correlation=rho)])
        weights = np.repeat([1e-300, 1], [n, 100])
        assert bool(said(X, weights)) == (rho < 0)
    X = np.vstack([gaussian(n, 2, correlation=0.9), gaussian(5, 2, correlation=-0.99)])
    assert not said(X, np.repeat([1e-12, 1], [n, 5]))


def test_the_order_of_a_large_sample_does_not_matter():
    grid = np.indices((300, 300)).reshape(2, -1).T
    assert not said(grid, shape="llc")
    assert said(
        np.vstack([gaussian(5000, 2, correlation=0.5), gaussian(50_000, 2, correlation=-0.5)])
    )


BOUNDARY = {
    "opposite skews": ("mtp2", lambda rng: rng.exponential(size=(60, 2)) * [1, -1]),
    "rare and common": ("mtp2", lambda rng: rng.random((150, 2)) < [0.03, 0.97]),
    "many columns": ("mtp2", lambda rng: rng.random((30, 10))),
    "decimal steps": ("llc", lambda rng: (rng.poisson(0.3, (200, 2)) / 10).cumsum(axis=1)),
}


@pytest.mark.parametrize("case", BOUNDARY)
def test_the_boundary_of_the_class_raises_no_alarm(case):
    shape, draw = BOUNDARY[case]
    rng = np.random.default_rng(0)
    samples = [draw(rng) for _ in range(600)]
    assert not any(said(X, shape=shape) for X in samples if X.std(axis=0).all())
