"""A fit mixed with a little of the sample's Gaussian, so that every row has a finite score."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import expit

from .._utils.arguments import Axis, axis_numbers, checked_threads, query_rows
from .._utils.errors import ignoring_underflow
from .._utils.gaussians import gaussian_logpdf
from .._utils.typing import Floats
from .base import Distribution
from .tent_law import TentLaw

SINGULAR = 1e-14  # least eigenvalue of a correlation matrix; rounding alone can leave this much


class Tailed(Distribution):
    """The mixture of a fit with a Gaussian of the same mean. It has no shape.

    `Density.with_tails` makes these.

    Attributes
    ----------
    share : float
        The Gaussian's weight.
    """

    share: float
    _body: TentLaw
    _gaussian_cov: Floats
    _root: Floats

    def __init__(self, body: TentLaw, gaussian_cov: Floats, share: float) -> None:
        self._set(
            d=body.d,
            names=body.names,
            share=share,
            _body=body,
            _gaussian_cov=gaussian_cov,
            _root=np.linalg.cholesky(gaussian_cov),
        )

    def __repr__(self) -> str:
        return f"Tailed({self._body!r}, share={self.share})"

    @ignoring_underflow
    def marginal(self, axes: Axis | Iterable[Axis]) -> Tailed:
        """The exact distribution of some axes, given by position or name."""
        kept = axis_numbers(axes, self.d, self.names)
        gaussian_cov = self._gaussian_cov[np.ix_(kept, kept)]
        return Tailed(self._body._marginal(kept), gaussian_cov, self.share)

    @ignoring_underflow
    def grad_logpdf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The (m, d) gradients of `logpdf`, as in `Density.grad_logpdf`.

        Outside the fit's support it is the Gaussian's. The density jumps at the edge of that
        support, which no gradient shows.
        """
        rows, shape = query_rows(Z, self.d, self.names)
        n_threads = checked_threads(n_threads)
        gradients = self._body._gradient(rows, n_threads)
        if self.share > 0:
            with np.errstate(all="ignore"):  # a row may be infinite or NaN
                body, gaussian = self._log_parts(rows, n_threads)
                whiten = solve_triangular(self._root, np.eye(self.d), lower=True)
                pulls = (self._body.mean() - rows) @ whiten.T @ whiten

                # Each part's gradient counts by the probability that the row came from it.
                from_body = expit(body - gaussian)[:, None]
                gradients = np.where(from_body > 0, pulls + from_body * (gradients - pulls), pulls)
        return gradients.reshape(*shape, self.d)

    def _logpdf(self, rows: Floats, n_threads: int | None) -> Floats:
        with np.errstate(all="ignore"):  # a share may be 0, and a row may be infinite or NaN
            return np.logaddexp(*self._log_parts(rows, n_threads))

    def _log_parts(self, rows: Floats, n_threads: int | None) -> tuple[Floats, Floats]:
        """The log-densities of the fit and of the Gaussian, each times its share."""
        body = np.log1p(-self.share) + self._body._logpdf(rows, n_threads)
        gaussian = gaussian_logpdf(rows, self._body.mean(), self._gaussian_cov)
        return body, np.log(self.share) + gaussian

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        from_tails = rng.random(size) < self.share
        count = int(from_tails.sum())
        draws = np.empty((size, self.d))
        draws[from_tails] = self._body.mean() + rng.standard_normal((count, self.d)) @ self._root.T
        draws[~from_tails] = self._body.sample(size - count, rng)
        return draws

    def _moments(self) -> tuple[Floats, Floats]:
        mean, body_cov = self._body._moments()
        return mean, (1 - self.share) * body_cov + self.share * self._gaussian_cov


def gaussian_cov(sample_cov: Floats) -> Floats:
    """The sample's covariance, or its diagonal if the sample lies in a hyperplane."""
    variances = sample_cov.diagonal()
    if not (np.isfinite(sample_cov).all() and (variances > 0).all()):
        raise ValueError("the variances are beyond the range of float64: rescale the columns")
    scales = np.sqrt(variances)
    correlations = sample_cov / scales / scales[:, None]
    if np.linalg.eigvalsh(correlations)[0] > SINGULAR:
        return sample_cov
    return np.diag(variances)
