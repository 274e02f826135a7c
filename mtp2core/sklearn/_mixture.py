"""A mixture of shape-constrained densities as a scikit-learn estimator."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax
from sklearn.utils.validation import check_is_fitted

from .. import ConvergenceWarning, NoEstimateError
from .._sample.checked import make_sample
from .._utils import checks
from .._utils.arguments import Share
from .._utils.errors import ignoring_underflow, warn_or_hold
from .._utils.gaussians import gaussian_logpdf
from .._utils.typing import Floats, Integers, Shape
from ._base import DensityEstimator, RandomState, generator
from ._em import EM, EMState
from ._start import starting_memberships
from ._ties import recorded_steps


class TotallyPositiveMixture(DensityEstimator):
    """A mixture of maximum likelihood densities of a shape, for clustering.

    EM starts from a Gaussian mixture. Each step refits every component to the sample, weighted
    by the probability that each row belongs to it. The result is a local optimum.

    Parameters
    ----------
    n_components : int
        The number of clusters.
    shape : {"mtp2", "llc", "logconcave"}
        The class of each component. The mixture itself need not be in it.
    tails : float or "auto"
        Unless it is 0, score, predict and sample from each component's ``with_tails(tails)``, as
        cross-validation needs.
    smooth : bool
        Use each component's ``smoothed()`` instead.
    tol : float
        Stop when a step gains less than this in mean log-likelihood, in nats.
    max_iter : int
        The most EM steps to take from each start.
    n_init : int
        The number of starts, of which the likeliest result is kept.
    random_state : int, RandomState or Generator, optional
        The seed of the starts, and by default of `sample`.
    n_threads : int, optional
        As in `mtp2core.fit`.

    Attributes
    ----------
    components_ : list of mtp2core.Density
        Without tails or smoothing.
    weights_ : ndarray, shape (n_components,)
        Their proportions, which sum to 1.
    means_ : ndarray, shape (n_components, d)
    resolution_ : ndarray, shape (d,)
        The step to which each column is recorded, or 0. A component that is only a few steps wide
        is fitted to the corners of its rows' cells, and its ``n`` and ``loglik`` refer to those.
    loglik_ : float
        The weighted mean log-likelihood of the sample under those components.
    converged_ : bool
    n_iter_ : int
        The EM steps from the start that was kept.

    Examples
    --------
    >>> import numpy as np
    >>> from mtp2core.sklearn import TotallyPositiveMixture
    >>> rng = np.random.default_rng(0)
    >>> X = np.concatenate([rng.gamma(3, size=(60, 1)), rng.normal(20, size=(40, 1))])
    >>> model = TotallyPositiveMixture(2, random_state=0).fit(X)
    >>> np.sort(model.weights_).round(2)
    array([0.4, 0.6])
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        shape: Shape = "mtp2",
        tails: Share = 0.0,
        smooth: bool = False,
        tol: float = 1e-3,
        max_iter: int = 100,
        n_init: int = 1,
        random_state: RandomState = None,
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.shape = shape
        self.tails = tails
        self.smooth = smooth
        self.tol = tol
        self.max_iter = max_iter
        self.n_init = n_init
        self.random_state = random_state
        self.n_threads = n_threads

    @ignoring_underflow
    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> TotallyPositiveMixture:
        """Fit the (n, d) rows of `X`, with non-negative weights. `y` is ignored."""
        self._training_rows(X)
        count = checks.whole_number(self.n_components, "n_components")
        max_iter = checks.whole_number(self.max_iter, "max_iter")
        n_init = checks.whole_number(self.n_init, "n_init")
        tol = checks.positive_number(self.tol, "tol")
        sample = make_sample(X, sample_weight)
        points, weights = sample.distinct()
        if len(points) < 2 * count:
            raise NoEstimateError(
                f"{len(points)} distinct rows are too few for n_components={count}; use fewer"
            )

        rng = generator(self.random_state)
        steps = recorded_steps(points, weights)
        em = EM(points, weights, steps, sample.names, self.shape, tol, max_iter, self.n_threads)
        starts = (starting_memberships(points, weights, count, rng, k == 0) for k in range(n_init))
        best = max(map(em.run, starts), key=lambda mixture: mixture.loglik)

        self._scored = [self._scored_form(part.density) for part in best.components]
        self.means_ = np.array([part.density.mean() for part in best.components])
        self.components_ = [part.density for part in best.components]
        self.weights_ = best.proportions
        self.resolution_ = steps
        self.loglik_ = best.loglik
        self.n_iter_ = best.steps
        self.converged_ = best.converged
        warn_or_hold(_warnings(best))
        return self

    @ignoring_underflow
    def score_samples(self, X: ArrayLike) -> Floats:
        """The log-density at each row: -inf outside every support, without `tails` or `smooth`."""
        with np.errstate(divide="ignore"):
            return logsumexp(self._joint(self._query_rows(X)), axis=1)

    @ignoring_underflow
    def predict_proba(self, X: ArrayLike) -> Floats:
        """(m, n_components) probabilities that each row comes from each component.

        Outside every support, Gaussians with the components' means and covariances decide.
        """
        rows = self._query_rows(X)
        joint = self._joint(rows)
        outside = np.isneginf(joint).all(axis=1)
        if outside.any():
            gaussians = [
                gaussian_logpdf(rows[outside], part.mean(), part.cov()) for part in self.components_
            ]
            joint[outside] = np.log(self.weights_) + np.column_stack(gaussians)
        return softmax(joint, axis=1)

    def predict(self, X: ArrayLike) -> Integers:
        """The likeliest component of each row."""
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> Integers:
        """Fit, and return the likeliest component of each row."""
        return self.fit(X, sample_weight=sample_weight).predict(X)

    def sample(
        self, n_samples: int = 1, random_state: RandomState = None
    ) -> tuple[Floats, Integers]:
        """(n_samples, d) exact draws, and the component of each.

        Without a `random_state`, the estimator's own is used.
        """
        check_is_fitted(self)
        size = checks.whole_number(n_samples, "n_samples", 0)
        rng = generator(self.random_state if random_state is None else random_state)
        labels = rng.choice(len(self.weights_), size, p=self.weights_)
        draws = np.empty((size, self.n_features_in_))
        for label, part in enumerate(self._scored):
            draws[labels == label] = part.sample(int((labels == label).sum()), rng)
        return draws, labels

    def _joint(self, rows: Floats) -> Floats:
        """(m, n_components) log-densities of the components at the rows, each times its weight."""
        scores = [part.logpdf(rows, n_threads=self.n_threads) for part in self._scored]
        return np.log(self.weights_) + np.column_stack(scores)


def _warnings(mixture: EMState) -> list[Warning]:
    """One warning of each kind, from EM or else from the fits that it kept."""
    by_kind: dict[type, Warning] = {}
    if not mixture.converged:
        message = f"EM did not converge in {mixture.steps} steps; raise max_iter or tol"
        by_kind[ConvergenceWarning] = ConvergenceWarning(message)
    for label, component in enumerate(mixture.components):
        for warning in component.warnings:
            kind = type(warning)
            by_kind.setdefault(kind, kind(f"in component {label}, {warning}"))
    return list(by_kind.values())
