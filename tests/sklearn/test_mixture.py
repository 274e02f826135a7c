"""EM finds clusters, and its result is the mixture that it claims to be."""

import numpy as np
import pytest
from scipy.integrate import trapezoid
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

import mtp2core
from mtp2core.sklearn import TotallyPositiveMixture

RNG = np.random.default_rng(0)
SKEWED = np.concatenate([RNG.gamma(2, size=(200, 1)), RNG.normal(8, size=(100, 1))])


@pytest.fixture(scope="module")
def model():
    return TotallyPositiveMixture(random_state=0).fit(SKEWED)


def test_distant_clusters_get_their_own_fits():
    near, far = np.random.default_rng(1).standard_normal((2, 12, 2))
    X = np.vstack([near, far[:8] + 50])
    model = TotallyPositiveMixture(random_state=0)
    assert adjusted_rand_score(model.fit_predict(X), [0] * 12 + [1] * 8) == 1
    parts = [(0.6, mtp2core.fit(near)), (0.4, mtp2core.fit(far[:8] + 50))]
    expected = sum(share * (np.log(share) + part.loglik) for share, part in parts)
    assert model.loglik_ == pytest.approx(expected, abs=1e-5)


def test_it_is_a_density_that_beats_the_gaussian_mixture(model):
    grid = np.linspace(SKEWED.min(), SKEWED.max(), 100_001)
    assert trapezoid(np.exp(model.score_samples(grid[:, None])), grid) == pytest.approx(1, abs=1e-4)
    assert model.converged_ and model.score(SKEWED) == pytest.approx(model.loglik_)
    assert model.loglik_ > GaussianMixture(2, random_state=0).fit(SKEWED).score(SKEWED)
    assert adjusted_rand_score(model.predict(SKEWED), [0] * 200 + [1] * 100) > 0.8


def test_probabilities_follow_bayes_rule(model):
    joint = model.weights_ * np.column_stack([part.pdf(SKEWED) for part in model.components_])
    np.testing.assert_allclose(model.predict_proba(SKEWED), joint / joint.sum(1, keepdims=True))


def test_rows_outside_every_support_go_to_the_nearer_cluster(model):
    outside = np.array([[SKEWED.min() - 0.5], [SKEWED.max() + 0.5]])
    assert np.isneginf(model.score_samples(outside)).all()
    assert np.array_equal(model.predict(outside), model.predict([[1], [8]]))
    smooth = TotallyPositiveMixture(smooth=True, random_state=0).fit(SKEWED)
    assert np.isfinite(smooth.score_samples(outside)).all()


def test_draws_have_the_shares_and_means_of_the_components(model):
    draws, labels = model.sample(20_000, random_state=0)
    for label, part in enumerate(model.components_):
        assert (labels == label).mean() == pytest.approx(model.weights_[label], abs=0.02)
        assert draws[labels == label].mean() == pytest.approx(part.mean()[0], abs=0.05)


def test_weights_equal_repeated_rows():
    X, counts = SKEWED[::5], np.arange(60) % 3
    weighted = TotallyPositiveMixture(random_state=0).fit(X, sample_weight=counts)
    repeated = TotallyPositiveMixture(random_state=0).fit(X.repeat(counts, axis=0))
    assert weighted.loglik_ == pytest.approx(repeated.loglik_, abs=1e-5)


def test_running_out_of_steps_or_rows_is_said():
    with pytest.warns(mtp2core.ConvergenceWarning, match="max_iter"):
        assert not TotallyPositiveMixture(max_iter=1, random_state=0).fit(SKEWED).converged_
    with pytest.raises(mtp2core.NoEstimateError, match="too few"):
        TotallyPositiveMixture(3).fit(SKEWED[:5])
    with pytest.raises(mtp2core.NoEstimateError, match="a component has shrunk"):
        TotallyPositiveMixture(random_state=0).fit([[0], [1], [2], [3], [1000]])
