"""What the two estimators share."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import Density
from .._density.base import Distribution
from .._sample.checked import checked_weights
from .._utils import checks
from .._utils.arguments import Share, tail_share
from .._utils.errors import ignoring_underflow, warn_caller
from .._utils.typing import Floats

RandomState = int | np.random.RandomState | np.random.Generator | None


class DensityEstimator(DensityMixin, BaseEstimator, ABC):
    """Checks of rows, scoring, and the choice of tails or smoothing."""

    smooth: bool
    tails: Share

    @abstractmethod
    def score_samples(self, X: ArrayLike) -> Floats:
        """The log-density at each row."""

    @ignoring_underflow
    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """The mean log-likelihood of the rows, in nats.

        It is -inf, with a warning, if any row lies outside the support. Held-out rows do, unless
        `tails` or `smooth` is set.
        """
        scores = self.score_samples(X)
        weights = None
        if sample_weight is not None:
            weights = checked_weights(sample_weight, scores.shape)
            checks.warn_if_indexes_differ(X, sample_weight, "sample_weight")
            scores = scores[weights > 0]
            weights = weights[weights > 0] / weights.max()
        if np.isneginf(scores).any():
            warn_caller(
                "the score is -inf, as some rows lie outside the support of the fit, so it cannot "
                "compare models; set tails=0.05 or tails='auto' to score held-out rows"
            )
            return -np.inf
        return float(np.average(scores, weights=weights))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "converged_")

    def _scored_form(self, density: Density) -> Distribution:
        """What is scored and sampled in place of a fit, by `tails` and `smooth`."""
        if self.tails != 0:
            return density.with_tails(self.tails)
        return density.smoothed() if self.smooth else density

    def _training_rows(self, X: ArrayLike) -> Floats:
        """scikit-learn's checks and records, then ours, which refuse what it would change."""
        # Forget any earlier fit, so that a failure leaves no mix of the two.
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        if not isinstance(self.smooth, (bool, np.bool_)):
            raise TypeError(f"smooth must be True or False, not {self.smooth!r}")
        if tail_share(self.tails, "tails") != 0 and self.smooth:
            raise ValueError("set smooth or tails, not both; tails is the better for scoring")
        validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        self._names = checks.column_names(X)
        return checks.as_table(X, "X")

    def _query_rows(self, X: ArrayLike) -> Floats:
        """The checked (m, d) rows of a query, which must have the training rows' columns."""
        check_is_fitted(self)
        validate_data(self, X, dtype=np.float64, reset=False)
        names = checks.column_names(X)  # scikit-learn 1.7 sees none in a polars 2 frame
        if names and self._names and names != self._names:
            raise ValueError(f"X must have the columns {self._names}, in the same order as in fit")
        return checks.as_table(X, "X")


def generator(random_state: RandomState) -> np.random.Generator:
    """A Generator for any of scikit-learn's seeds. None follows `numpy.random.seed`."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1, size=4))
