"""Gaussians and mixtures of them, to set beside a fit or to start one.

scikit-learn's mixture takes no weights, and is not a required dependency.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .typing import Floats

REACH = 39.0  # standard deviations; a Gaussian's tail beyond them underflows
MOST_ROWS = 5000  # rows that a mixture needs to learn from; more would hardly improve it
MAX_EM_STEPS = 1000  # of EM; a mixture need not have converged to be a density


def gaussian_logpdf(rows: Floats, mean: Floats, cov: Floats) -> Floats:
    """(m,) log-densities at (m, d) rows, of the Gaussian with a (d,) mean and (d, d) covariance."""
    root = np.linalg.cholesky(cov)
    whitened = solve_triangular(root, (rows - mean).T, lower=True, check_finite=False)
    with np.errstate(over="ignore"):
        squares = (whitened**2).sum(axis=0)
    # A row so far out that it overflows can give inf − inf.
    squares[np.isnan(squares)] = np.inf
    log_scale = np.log(root.diagonal()).sum() + len(mean) * math.log(2 * math.pi) / 2
    return -squares / 2 - log_scale


def conditional_gaussian(
    mean: Floats, cov: Floats, given: list[int], free: list[int], rows: Floats
) -> tuple[Floats, Floats]:
    """The law of a Gaussian's `free` axes, at (m, len(given)) values of the `given` ones.

    Returns the (m, len(free)) means, and the covariance, which is the same for all. Both come from
    one Cholesky factor, so the covariance is positive definite however strong the correlations.
    """
    k, order = len(given), [*given, *free]
    root = np.linalg.cholesky(cov[np.ix_(order, order)])
    slopes = np.linalg.solve(root[:k, :k].T, root[k:, :k].T)
    with np.errstate(over="ignore", invalid="ignore"):  # a row may be near the largest float
        means = mean[free] + (rows - mean[given]) @ slopes
    return means, root[k:, k:] @ root[k:, k:].T


@dataclass(frozen=True)
class GaussianMixture:
    """`parts` has the mixing proportion π, (d,) mean μ and (d, d) covariance Σ of each Gaussian."""

    parts: list[tuple[float, Floats, Floats]]

    def joint(self, rows: Floats) -> Floats:
        """(count, m) values of log πₖ + log N(x; μₖ, Σₖ), at (m, d) rows x."""
        return np.array(
            [
                math.log(proportion) + gaussian_logpdf(rows, mean, cov)
                for proportion, mean, cov in self.parts
            ]
        )

    def logpdf(self, rows: Floats) -> Floats:
        """The (m,) log-densities at (m, d) rows."""
        return np.logaddexp.reduce(self.joint(rows))


def fit_mixture(
    points: Floats, weights: Floats, centres: Floats, tol: float, floors: Floats | float = 0.0
) -> GaussianMixture:
    """A Gaussian mixture for (n, d) standardised points, whose (n,) weights sum to 1, by EM.

    Each point starts in the component of the nearest of the (count, d) `centres`. EM stops when a
    step adds under `tol` nats to the mean log-likelihood. `floors`, one number or (d,), is added to
    every variance.
    """
    n, d = points.shape
    count = len(centres)
    distances = np.array([((points - centre) ** 2).sum(axis=1) for centre in centres])
    responsibilities = np.eye(count)[:, distances.argmin(axis=0)]
    loglik = -np.inf
    for _ in range(MAX_EM_STEPS):
        parts = []
        for masses in responsibilities * weights:
            mean = masses @ points / (masses.sum() or 1)
            centred = points - mean
            # One imaginary row, of variance 1 / n, keeps a Gaussian from collapsing.
            mass = masses.sum() + 1 / n
            scatter = (centred.T * masses) @ centred + np.eye(d) / n**2
            parts.append((mass / (1 + count / n), mean, scatter / mass + floors * np.eye(d)))
        mixture = GaussianMixture(parts)

        joint = mixture.joint(points)
        scores = np.logaddexp.reduce(joint)
        responsibilities = np.exp(joint - scores)
        if weights @ scores - loglik < tol:
            break
        loglik = weights @ scores
    return mixture


def standardiser(points: Floats) -> tuple[Floats, Floats]:
    """The (d,) means and standard deviations of (n, d) points. A constant column gets 1."""
    return points.mean(axis=0), np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1)
