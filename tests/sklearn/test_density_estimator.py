"""`TotallyPositiveDensity` against scikit-learn's conventions and against `fit`."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import mtp2core
from mtp2core.sklearn import TotallyPositiveDensity

X = np.random.default_rng(0).standard_normal((24, 2)) @ [[1, 0.5], [0, 1]]

EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": (
        "its sample has 30 columns, past the limit on d; "
        "test_weights_equal_repeated_rows checks the same in the plane"
    ),
}


# One step gives a valid density, which is all that these checks of conventions need.
@pytest.mark.filterwarnings("ignore::mtp2core.ConvergenceWarning")
@parametrize_with_checks(
    [TotallyPositiveDensity(max_iter=1)], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
def test_conventions(estimator, check):
    check(estimator)


def test_it_scores_as_the_fit_does():
    weights = np.arange(len(X))
    model = TotallyPositiveDensity("llc", resolution=0.5).fit(X, sample_weight=weights)
    density = mtp2core.fit(X, weights, shape="llc", resolution=0.5)
    assert np.array_equal(model.score_samples(X), density.logpdf(X))
    rounded = np.rint(2 * X) / 2
    rounded[0] = 99  # of weight 0
    assert model.score(rounded, sample_weight=weights) == pytest.approx(density.loglik)
    with pytest.warns(UserWarning, match="set tails=") as caught:
        assert model.score(rounded) == -np.inf
    assert [warning.filename for warning in caught] == [__file__]


def test_weights_equal_repeated_rows():
    counts = np.arange(12) % 3
    weighted = TotallyPositiveDensity().fit(X[:12], sample_weight=counts)
    repeated = TotallyPositiveDensity().fit(X[:12].repeat(counts, axis=0))
    np.testing.assert_allclose(weighted.score_samples(X), repeated.score_samples(X), atol=1e-3)


def test_cross_validation_needs_tails_or_smoothing():
    model = TotallyPositiveDensity("logconcave", tol=1e-2)
    with pytest.warns(UserWarning, match="set tails="):
        assert np.isneginf(cross_val_score(model, X, cv=2)).all()
    assert np.isfinite(cross_val_score(model.set_params(tails=0.05), X, cv=2)).all()
    assert np.isfinite(cross_val_score(model.set_params(tails=0, smooth=True), X, cv=2)).all()


def test_tails_mix_in_the_samples_gaussian():
    model = TotallyPositiveDensity("logconcave", tails=0.2).fit(X)
    gaussian = multivariate_normal(X.mean(axis=0), np.cov(X.T, bias=True))
    expected = 0.8 * model.density_.pdf(2 * X) + 0.2 * gaussian.pdf(2 * X)
    np.testing.assert_allclose(model.score_samples(2 * X), np.log(expected), atol=0.02)


@pytest.mark.parametrize(
    "options", [{"tails": 2}, {"tails": "0.1"}, {"tails": 0.1, "smooth": True}, {"shape": "mtp"}]
)
def test_a_failed_fit_names_the_cause_and_leaves_it_unfitted(options):
    model = TotallyPositiveDensity().fit(X[:, :1]).set_params(**options)
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        model.fit(X)
    with pytest.raises(NotFittedError):
        model.score(X)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames(library):
    frame = pytest.importorskip(library).DataFrame
    table = frame({"a": np.rint(X[:, 0]), "b": np.rint(X[:, 1])})
    model = TotallyPositiveDensity("llc").fit(table)
    assert model.density_.names == ("a", "b")
    if frame is pd.DataFrame:  # for polars it depends on the two libraries' versions
        assert tuple(model.feature_names_in_) == ("a", "b")
    assert model.score(table) == pytest.approx(model.density_.loglik)
    with pytest.raises(ValueError, match="same order"):
        model.score(table[["b", "a"]])


def test_masked_values_are_refused():
    with pytest.raises(ValueError, match="masked"):
        TotallyPositiveDensity().fit(np.ma.masked_greater(X, 1))


@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
def test_draws_follow_the_seed(seed):
    model = TotallyPositiveDensity().fit(X[:, :1])
    draws = model.sample(2000, seed(0))
    assert np.array_equal(draws, model.sample(2000, seed(0)))
    assert not np.array_equal(draws, model.sample(2000, seed(1)))
    assert draws.mean() == pytest.approx(X[:, 0].mean(), abs=0.1)


def test_automatic_tails():
    rows = np.random.default_rng(0).gamma(3, size=(30, 1))
    model = TotallyPositiveDensity(tails="auto").fit(rows)
    assert model.distribution_.share == model.density_.with_tails("auto").share > 0.05
    assert np.isfinite(model.score([[-5.0]]))
    with pytest.raises(ValueError, match="not both"):
        TotallyPositiveDensity(tails="auto", smooth=True).fit(rows)
