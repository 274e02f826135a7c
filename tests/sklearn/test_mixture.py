"""EM finds clusters, and its result is the mixture that it claims to be."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import parametrize_with_checks

import mtp2core
from mtp2core.sklearn import TotallyPositiveMixture, _em

RNG = np.random.default_rng(0)
SKEWED = np.concatenate([RNG.gamma(2, size=(200, 1)), RNG.normal(8, size=(100, 1))])


@pytest.fixture(scope="module")
def model():
    return TotallyPositiveMixture(random_state=0).fit(SKEWED)


EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": (
        "its sample has 30 columns, past the limit on d; "
        "test_weights_equal_repeated_rows checks the same on the line"
    ),
}


@pytest.mark.filterwarnings("ignore::mtp2core.ConvergenceWarning", "ignore::mtp2core.ShapeWarning")
@parametrize_with_checks(
    [TotallyPositiveMixture(max_iter=2)], expected_failed_checks=lambda _: EXPECTED_FAILURES
)
def test_conventions(estimator, check, monkeypatch):
    # One solver step gives a valid density, which is all that these checks need.
    hasty = functools.partial(_em.fit_quietly, max_iter=1)
    monkeypatch.setattr(_em, "fit_quietly", lambda X, w, shape, **_: hasty(X, w, shape=shape))
    check(estimator)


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


def test_a_failed_fit_leaves_it_unfitted():
    model = TotallyPositiveMixture(random_state=0).fit(SKEWED[::10])
    with pytest.raises(mtp2core.NoEstimateError):
        model.fit(np.ones((9, 2)))
    with pytest.raises(NotFittedError):
        model.predict(np.ones((9, 2)))
    assert not hasattr(model, "components_")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("strays", [[[60, 60]], [[1e4, 1e4], [-500, 90]]])
def test_stray_rows_do_not_take_a_cluster(strays, seed):
    near, far = np.random.default_rng(seed).standard_normal((2, 20, 2))
    X = np.vstack([near, far + 8, strays])
    labels = TotallyPositiveMixture(tol=1e-2, random_state=seed).fit_predict(X)
    assert adjusted_rand_score(labels[:40], [0] * 20 + [1] * 20) > 0.8


@pytest.mark.parametrize("values", [[0, 1, 2, 3, 1000], [0, 1, 2, 1000], [0] * 50 + [5, 6, 7, 8]])
def test_a_component_cannot_shrink_to_nothing(values):
    X = np.array(values)[:, None]
    model = TotallyPositiveMixture(random_state=0).fit(X)
    assert model.score(X) == pytest.approx(model.loglik_)
    assert all(part.converged for part in model.components_)


def test_it_warns_once_of_a_contradicted_shape():
    cloud = np.rint(np.random.default_rng(0).standard_normal((400, 2)) @ [[4, -4], [0, 2]])
    table = pd.DataFrame(np.vstack([cloud, cloud + 60]), columns=["a", "b"])
    with pytest.warns(mtp2core.ShapeWarning, match="in component 0, column 'a'") as caught:
        TotallyPositiveMixture(random_state=0).fit(table)
    assert [warning.filename for warning in caught] == [__file__]


def test_draws_follow_the_estimators_seed(model):
    assert np.array_equal(model.sample(9)[0], model.sample(9, random_state=0)[0])
    assert not np.array_equal(model.sample(9)[0], model.sample(9, random_state=1)[0])


def test_means_are_those_of_the_rows_by_membership(model):
    memberships = model.predict_proba(SKEWED)
    expected = memberships.T @ SKEWED / memberships.sum(axis=0)[:, None]
    np.testing.assert_allclose(model.means_, expected, atol=0.05)


def test_more_starts_never_lose_and_can_win():
    rng = np.random.default_rng(0)
    X = (rng.exponential(size=(30, 3)) * [4, 1, 1] + [0, 14, 17]).reshape(-1, 1)
    scores = [TotallyPositiveMixture(3, n_init=k, random_state=0).fit(X).loglik_ for k in (1, 2, 5)]
    assert scores == sorted(scores)
    assert scores[-1] > scores[0] + 0.01


def test_held_out_scores_choose_the_number_of_components():
    search = GridSearchCV(
        TotallyPositiveMixture(tails=0.05, random_state=0),
        {"n_components": [1, 2, 5]},
        cv=KFold(5, shuffle=True, random_state=0),
        refit=False,
    )
    assert search.fit(SKEWED).best_params_ == {"n_components": 2}


COUNTS = np.random.default_rng(0).poisson(3, (500, 1))


@pytest.mark.parametrize(
    ("X", "step"),
    [
        (COUNTS, 1),
        ((COUNTS - COUNTS.mean()) / COUNTS.std(), 1 / COUNTS.std()),
        ((COUNTS / 10).astype(np.float32), 0.1),
        (np.vstack([COUNTS, COUNTS.mean()]), 1),
    ],
    ids=["counts", "standardised", "float32", "imputed"],
)
def test_no_component_is_narrower_than_the_recorded_step(X, step):
    model = TotallyPositiveMixture(3, random_state=0).fit(X)
    assert min(part.std()[0] for part in model.components_) > 0.999 * step / 12**0.5
    assert model.resolution_ == pytest.approx([step])
    # The mixture cannot give the rows more than all the probability.
    entropy = stats.entropy(np.unique(X, return_counts=True)[1])
    assert model.loglik_ + np.log(step) < -entropy + 0.02


def test_held_out_scores_find_the_clusters_in_counts():
    two = np.vstack([COUNTS, np.random.default_rng(1).poisson(15, (300, 1))])
    for X, truth in [(COUNTS, 1), (two, 2)]:
        search = GridSearchCV(
            TotallyPositiveMixture(tails=0.05, random_state=0),
            {"n_components": [1, 2, 3]},
            cv=KFold(5, shuffle=True, random_state=0),
            refit=False,
        )
        scores = search.fit(X).cv_results_["mean_test_score"]
        assert np.flatnonzero(scores > scores.max() - 0.02)[0] + 1 == truth


@pytest.mark.parametrize("shape", ["mtp2", "llc", "logconcave"])
def test_a_component_cannot_collapse_onto_a_tied_diagonal(shape):
    rng = np.random.default_rng(0)
    first = rng.binomial(12, 0.5, 300)
    X = np.column_stack([first, first + rng.choice([-1, 0, 0, 0, 0, 1, 2], 300)])
    model = TotallyPositiveMixture(2, shape=shape, tol=1e-2, random_state=0).fit(X)
    entropy = stats.entropy(np.unique(X, axis=0, return_counts=True)[1])
    assert model.loglik_ < -entropy + 0.02


def test_continuous_columns_have_no_step(model):
    assert model.resolution_ == 0
