"""A fit mixed with some of the sample's Gaussian, so that every row has a score and a forecast."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import expit, log_expit, ndtr, ndtri

from .._utils.arguments import Axis, axis_numbers, checked_threads, given_values, query_rows
from .._utils.checks import as_floats
from .._utils.errors import ignoring_underflow
from .._utils.gaussians import REACH, conditional_gaussian, gaussian_logpdf
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Integers
from .conditionals import Conditionals
from .predictive import Predictive
from .quantiles import invert_each, invert_from_ends
from .tent_law import TentLaw

if TYPE_CHECKING:
    from .base import ScipyLaw

SINGULAR = 1e-14  # least eigenvalue of a correlation matrix; rounding alone can leave this much
LAST_STEP = 1e-10  # relative error that a quantile's last step mends; it may cross a jump


class Tailed(Predictive):
    """The mixture of a fit with a Gaussian. It has no shape.

    `Density.with_tails` makes these, with a Gaussian that has the fit's mean. Their marginals and
    conditionals are such mixtures too.

    Attributes
    ----------
    share : float
        The Gaussian's weight. In a conditional it is the probability, given the known values, that
        the row came from the Gaussian: 1 outside the fit's support.
    """

    share: float
    _body: TentLaw  # the part that comes from the fit
    _gaussian_cov: Floats
    _root: Floats  # the Cholesky factor of that covariance

    def __init__(self, body: TentLaw, gaussian_cov: Floats, share: float) -> None:
        self._set(
            d=body.d,
            names=body.names,
            share=share,
            _body=body,
            _gaussian_cov=gaussian_cov,
            _root=np.linalg.cholesky(gaussian_cov),
        )

    @lazy_property
    def _gaussian_mean(self) -> Floats:
        """The Gaussian's (d,) mean. A marginal or a conditional sets its own in place of this."""
        return self._body.mean()

    @lazy_property
    def _log_odds(self) -> float:
        """log((1 − share) / share), which keeps the digits of a weight that is nearly 1.

        A marginal or a conditional sets its own in place of this.
        """
        with np.errstate(divide="ignore"):
            return float(np.log1p(-self.share) - np.log(self.share))

    @property
    def _has_body(self) -> bool:
        """Whether the fit's part has any weight. If not, `_body` must not be used."""
        return self._log_odds > -math.inf

    @property
    def _has_gaussian(self) -> bool:
        """Whether the Gaussian has any weight."""
        return self._log_odds < math.inf

    def __repr__(self) -> str:
        return f"Tailed({self._body!r}, share={self.share})"

    @ignoring_underflow
    def marginal(self, axes: Axis | Iterable[Axis]) -> Tailed:
        """The exact distribution of some axes, given by position or name."""
        return self._marginal(axis_numbers(axes, self.d, self.names))

    def _marginal(self, kept: list[int]) -> Tailed:
        """`marginal`, for checked positions."""
        marginal = Tailed(
            self._body._marginal(kept), self._gaussian_cov[np.ix_(kept, kept)], self.share
        )
        marginal._set(_gaussian_mean=self._gaussian_mean[kept], _log_odds=self._log_odds)
        return marginal

    @ignoring_underflow
    def conditional(self, given: Mapping[Any, float]) -> Tailed:
        """The exact distribution of the other axes, in their order, given any finite values.

        It mixes the fit's conditional with the Gaussian's, each weighted by its probability given
        the values. Outside the fit's support it is the Gaussian's alone.

        Parameters
        ----------
        given : mapping
            The value of each axis that is known, by position or column name.

        Examples
        --------
        >>> import mtp2core
        >>> tailed = mtp2core.fit([[0, 0], [1, 0], [1, 1]]).with_tails()
        >>> tailed.conditional({0: 2.0}).share, tailed.conditional({0: 2.0}).mean().round(2)
        (1.0, array([1.]))
        """
        known = given_values(given, self.d, self.names)
        if not known:
            return self
        axes, row = list(known), np.array([list(known.values())])
        free = [axis for axis in range(self.d) if axis not in known]
        [log_odds] = self._marginal(axes)._log_odds_at(row, 1)
        [mean], cov = conditional_gaussian(self._gaussian_mean, self._gaussian_cov, axes, free, row)
        if log_odds > -math.inf:
            body = self._body._conditional(known, dict(given))
        else:  # it has no weight, so any law of these axes will do
            body = self._body._marginal(free)
        conditional = Tailed(body, cov, float(expit(-log_odds)))
        conditional._set(_gaussian_mean=mean, _log_odds=float(log_odds))
        return conditional

    def _conditional_means(self, axis: int, rows: Floats, n_threads: int | None) -> Floats:
        if not self._has_gaussian:
            return self._body._conditional_means(axis, rows, n_threads)
        others, means, _ = self._gaussian_regression(axis, rows)
        weights = expit(self._marginal(others)._log_odds_at(rows, n_threads))
        inside = weights > 0
        of_body = self._body._conditional_means(axis, rows[inside], n_threads)
        means[inside] += weights[inside] * (of_body - means[inside])
        return means

    def _conditional_quantiles(
        self, axis: int, rows: Floats, levels: Floats, n_threads: int | None
    ) -> Floats:
        if not self._has_gaussian:
            return self._body._conditional_quantiles(axis, rows, levels, n_threads)
        others, means, std = self._gaussian_regression(axis, rows)
        quantiles = means[:, None] + std * ndtri(levels)
        inner = (levels > 0) & (levels < 1)
        if not (self._has_body and inner.any()):
            return quantiles
        given, section = self._marginal(others), self._body._section
        for batch, laws in section.conditionals(self._body._with_last(axis), rows, n_threads):
            log_odds = given._log_odds_from(laws.log_given - section.log_mass, rows[batch])
            quantiles[batch, inner] = _mixture_quantiles(
                laws, log_odds, means[batch], std, levels[inner]
            )
        return quantiles

    def _gaussian_regression(self, axis: int, rows: Floats) -> tuple[list[int], Floats, float]:
        """The other axes, and the Gaussian's (m,) means and its deviation given rows of them."""
        others = [other for other in range(self.d) if other != axis]
        means, [[variance]] = conditional_gaussian(
            self._gaussian_mean, self._gaussian_cov, others, [axis], rows
        )
        return others, means[:, 0], math.sqrt(variance)

    @ignoring_underflow
    def cdf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The probability of at most each value, in one dimension. See `Density.cdf`."""
        return self._checked_tail(Z, 1, n_threads)

    @ignoring_underflow
    def sf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """``1 - cdf``, in one dimension. It stays accurate where `cdf` rounds to 1."""
        return self._checked_tail(Z, -1, n_threads)

    @ignoring_underflow
    def ppf(self, q: ArrayLike) -> Floats:
        """The quantiles, in one dimension: the inverse of `cdf`, and NaN outside [0, 1]."""
        return self._quantiles(q, 1)

    @ignoring_underflow
    def isf(self, q: ArrayLike) -> Floats:
        """The inverse of `sf`, in one dimension."""
        return self._quantiles(q, -1)

    def median(self) -> float:
        """``ppf(0.5)``, in one dimension."""
        return float(self.ppf(0.5))

    def _require_one_axis(self) -> None:
        """Refuse a query that a mixture answers only in one dimension."""
        if self.d != 1:
            raise ValueError(
                f"with tails, cdf, sf and quantiles need one dimension, not {self.d}: "
                "take marginal(axis) or a conditional first"
            )

    def _checked_tail(self, Z: ArrayLike, sign: int, n_threads: int | None) -> Floats:
        """`_tail` of a caller's arguments, in the shape of `Z`."""
        self._require_one_axis()
        rows, shape = query_rows(Z, 1, self.names)
        return self._tail(rows[:, 0], sign, checked_threads(n_threads)).reshape(shape)[()]

    def _tail(self, values: Floats, sign: int, n_threads: int | None = None) -> Floats:
        """The probability below each of (m,) values, or above it if `sign` is negative."""
        with np.errstate(over="ignore"):
            of_gaussian = ndtr(sign * (values - self._gaussian_mean[0]) / self._root[0, 0])
        if not self._has_body:
            return of_gaussian
        of_body = self._body._tail(values, sign, n_threads)
        weights = expit([self._log_odds, -self._log_odds])
        return (weights[0] * of_body + weights[1] * of_gaussian) / weights.sum()

    def _quantiles(self, q: ArrayLike, sign: int) -> Floats:
        """The inverse of `_tail`."""
        self._require_one_axis()
        levels = as_floats(q, "q")
        if not self._has_gaussian:
            return self._body._quantiles(levels, sign)
        [mean], [[std]] = self._gaussian_mean, self._root
        of_gaussian = mean + sign * std * ndtri(levels)
        if not self._has_body:
            return of_gaussian[()]
        ends = np.append(self._body.ppf([0, 1]), [mean - REACH * std, mean + REACH * std])
        span = np.array([ends.min(), ends.max()])
        found = invert_from_ends(self._tail, self.pdf, span, levels, sign)
        return np.where(np.isinf(of_gaussian), of_gaussian, found)[()]

    @ignoring_underflow
    def grad_logpdf(self, Z: ArrayLike, *, n_threads: int | None = None) -> Floats:
        """The (m, d) gradients of `logpdf`, as in `Density.grad_logpdf`.

        Outside the fit's support it is the Gaussian's. The density jumps at the edge of that
        support, which no gradient shows.
        """
        rows, shape = query_rows(Z, self.d, self.names)
        n_threads = checked_threads(n_threads)
        gradients = self._body._gradient(rows, n_threads) if self._has_body else rows * np.nan
        if self._has_gaussian:
            with np.errstate(all="ignore"):  # a row may be infinite or NaN
                whiten = solve_triangular(self._root, np.eye(self.d), lower=True)
                pulls = (self._gaussian_mean - rows) @ whiten.T @ whiten

                # Each part's gradient counts by the probability that the row came from it.
                from_body = expit(self._log_odds_at(rows, n_threads))[:, None]
                gradients = np.where(from_body > 0, pulls + from_body * (gradients - pulls), pulls)
        return gradients.reshape(*shape, self.d)

    def _logpdf(self, rows: Floats, n_threads: int | None) -> Floats:
        with np.errstate(all="ignore"):  # a row may be infinite or NaN
            body = log_expit(self._log_odds) + self._body_logpdf(rows, n_threads)
            return np.logaddexp(body, log_expit(-self._log_odds) + self._gaussian_logpdf(rows))

    def _body_logpdf(self, rows: Floats, n_threads: int | None) -> Floats:
        """The body's log-density at (m, d) rows. If it has no weight it is not evaluated."""
        if self._has_body:
            return self._body._logpdf(rows, n_threads)
        return np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)

    def _gaussian_logpdf(self, rows: Floats) -> Floats:
        """The Gaussian's log-density at (m, d) rows, without its weight."""
        return gaussian_logpdf(rows, self._gaussian_mean, self._gaussian_cov)

    def _log_odds_at(self, rows: Floats, n_threads: int | None) -> Floats:
        """The log-odds that each of (m, d) rows came from the body and not from the Gaussian."""
        if not self._has_gaussian:
            return np.full(len(rows), np.inf)
        return self._log_odds_from(self._body_logpdf(rows, n_threads), rows)

    def _log_odds_from(self, body_logpdf: Floats, rows: Floats) -> Floats:
        """`_log_odds_at`, from the body's (m,) log-densities at the rows."""
        with np.errstate(over="ignore", invalid="ignore"):  # both densities may be 0
            log_odds = self._log_odds + body_logpdf - self._gaussian_logpdf(rows)
        return np.where(np.isneginf(body_logpdf), -np.inf, log_odds)

    def _to_scipy(self) -> ScipyLaw:
        from .scipy_law import frozen_tailed

        return frozen_tailed(self) if self._has_gaussian else self._body._to_scipy()

    def _sample(self, size: int, rng: np.random.Generator) -> Floats:
        from_tails = rng.random(size) < self.share
        count = int(from_tails.sum())
        draws = np.empty((size, self.d))
        noise = rng.standard_normal((count, self.d)) @ self._root.T
        draws[from_tails] = self._gaussian_mean + noise
        draws[~from_tails] = self._body.sample(size - count, rng)
        return draws

    def _moments(self) -> tuple[Floats, Floats]:
        if not self._has_body:
            return self._gaussian_mean, self._gaussian_cov
        body_mean, body_cov = self._body._moments()
        offset = self._gaussian_mean - body_mean
        of_body = body_cov + self.share * np.outer(offset, offset)
        cov = expit(self._log_odds) * of_body + self.share * self._gaussian_cov
        return body_mean + self.share * offset, cov


def _mixture_quantiles(
    bodies: Conditionals, log_odds: Floats, means: Floats, std: float, levels: Floats
) -> Floats:
    """(m, k) quantiles of m mixtures, at (k,) levels strictly between 0 and 1.

    Mixture i has body i with the `log_odds` (m,), and otherwise a Gaussian with `means` (m,) and
    `std`. Its quantile lies between the two parts' own, which bracket the search.
    """
    quantiles = means[:, None] + std * ndtri(levels)
    inside = np.flatnonzero(expit(log_odds) > 0)
    laws, wanted = inside.repeat(len(levels)), np.tile(levels, len(inside))

    def tails(values: Floats, side: int, which: Integers) -> tuple[Floats, Floats]:
        numbers = laws[which]
        body_weights, gaussian_weights = expit(log_odds[numbers]), expit(-log_odds[numbers])
        masses, densities = bodies.tails(values, side, numbers)
        scores = side * (values - means[numbers]) / std
        bell = np.exp(-(scores**2) / 2) / (std * math.sqrt(2 * math.pi))
        return (
            body_weights * masses + gaussian_weights * ndtr(scores),
            body_weights * densities + gaussian_weights * bell,
        )

    ends = np.column_stack([bodies.quantiles(wanted, laws), quantiles[inside].ravel()])
    weights = expit(log_odds[laws])
    guesses = weights * ends[:, 0] + (1 - weights) * ends[:, 1]
    found = invert_each(tails, np.sort(ends), wanted, guesses - std * ndtri(wanted), std, LAST_STEP)
    quantiles[inside] = found.reshape(len(inside), len(levels))
    return quantiles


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
