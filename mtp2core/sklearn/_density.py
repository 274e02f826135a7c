"""One density as a scikit-learn estimator."""

from __future__ import annotations

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .. import fit
from .._utils.arguments import Share
from .._utils.typing import Floats, Method, Oracle, Shape
from ._base import DensityEstimator, RandomState, generator


class TotallyPositiveDensity(DensityEstimator):
    """The maximum likelihood density of a shape, with no bandwidth to choose.

    Parameters
    ----------
    shape : {"mtp2", "llc", "logconcave"}
        The class of densities.
    tails : float or "auto"
        Unless it is 0, score and sample from ``density_.with_tails(tails)``. The estimate itself
        is zero outside its support, so cross-validation needs this: "auto" serves well.
    smooth : bool
        Score and sample from ``density_.smoothed()`` instead. It is positive everywhere too, but
        its tails are too thin to compare models by.
    method, oracle, tol, resolution, max_iter, n_threads
        As in `mtp2core.fit`.

    Attributes
    ----------
    density_ : mtp2core.Density
        The estimate itself.
    distribution_
        What is scored and sampled: `density_`, or its form with tails or smoothing.
    converged_ : bool
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only after a fit to a data frame.

    Examples
    --------
    >>> from mtp2core.sklearn import TotallyPositiveDensity
    >>> model = TotallyPositiveDensity().fit([[0, 0], [2, 0], [0, 2], [2, 2]])
    >>> model.score_samples([[1, 1], [3, 1]]).round(2)
    array([-1.39,  -inf])
    """

    def __init__(
        self,
        shape: Shape = "mtp2",
        *,
        tails: Share = 0.0,
        smooth: bool = False,
        method: Method = "newton",
        oracle: Oracle = "osqp",
        tol: float | None = None,
        resolution: float | None = None,
        max_iter: int | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.shape = shape
        self.tails = tails
        self.smooth = smooth
        self.method = method
        self.oracle = oracle
        self.tol = tol
        self.resolution = resolution
        self.max_iter = max_iter
        self.n_threads = n_threads

    def fit(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> TotallyPositiveDensity:
        """Fit the (n, d) rows of `X`, with non-negative weights. `y` is ignored."""
        self._training_rows(X)
        density = fit(
            X,
            sample_weight,
            shape=self.shape,
            method=self.method,
            oracle=self.oracle,
            tol=self.tol,
            resolution=self.resolution,
            max_iter=self.max_iter,
            n_threads=self.n_threads,
        )
        self.distribution_ = self._scored_form(density)
        self.density_ = density
        self.n_iter_ = density.n_iter
        self.converged_ = density.converged
        return self

    def score_samples(self, X: ArrayLike) -> Floats:
        """The log-density at each row: -inf outside the support, without `tails` or `smooth`."""
        rows = self._query_rows(X)
        return self.distribution_.logpdf(rows, n_threads=self.n_threads)

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Floats:
        """(n_samples, d) exact draws."""
        check_is_fitted(self)
        return self.distribution_.sample(n_samples, generator(random_state))
