"""Where EM starts: the probability that each row belongs to each cluster."""

import numpy as np
from scipy.special import softmax
from sklearn.cluster import kmeans_plusplus

from .._mesh.qhull import whiten
from .._utils.gaussians import MOST_ROWS, fit_mixture, standardiser
from .._utils.typing import Floats

GAUSSIAN_STARTS = 5  # Gaussian mixtures, of which a thorough start takes the likeliest
THOROUGH_TOL = 1e-5  # nats; the gain at which such a mixture has converged
QUICK_TOL = 1e-2  # nats; the same for the other starts, which begin at random rows and stop early
MAX_EXCLUSIONS = 8  # times that stray rows are set aside before Gaussians are given up
OVERLAP = 0.1  # fraction of each row that the last resort spreads over all the clusters


def starting_memberships(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator, thorough: bool
) -> Floats:
    """(count, n) memberships of distinct rows, such that each cluster has an estimate."""
    n, d = points.shape
    usable = np.ones(n, bool)
    for _ in range(MAX_EXCLUSIONS):
        memberships = _gaussian_memberships(points, weights * usable, count, rng, thorough)
        labels = memberships.argmax(axis=0)
        flat = [label for label in range(count) if _is_flat(points[usable & (labels == label)])]
        if not flat:
            return memberships

        # A Gaussian has settled on an outlier, or on tied rows. Learn again without them.
        usable &= ~np.isin(labels, flat)
        if usable.sum() < max(count * (d + 1), n / 2):
            break
    return _slabs(points, count)


def _is_flat(points: Floats) -> bool:
    """Whether the points span no volume, so that they have no log-concave estimate."""
    return len(points) == 0 or whiten(points) is None


def _gaussian_memberships(
    points: Floats, weights: Floats, count: int, rng: np.random.Generator, thorough: bool
) -> Floats:
    """Memberships of all the rows, under Gaussians fitted to those of positive weight."""
    known = np.flatnonzero(weights)
    centre, scales = standardiser(points[known])
    standard = (points - centre) / scales
    probabilities = weights[known] / weights.sum()
    if len(known) > MOST_ROWS:
        known = rng.choice(known, MOST_ROWS, p=probabilities)
        probabilities = np.full(MOST_ROWS, 1 / MOST_ROWS)
    training = standard[known]

    if not thorough:
        centres = rng.choice(training, count, replace=False)
        return softmax(
            fit_mixture(training, probabilities, centres, QUICK_TOL).joint(standard), axis=0
        )
    mixtures = []
    for seed in rng.integers(2**31, size=GAUSSIAN_STARTS):
        centres, _ = kmeans_plusplus(
            training, count, sample_weight=probabilities, random_state=int(seed)
        )
        mixtures.append(fit_mixture(training, probabilities, centres, THOROUGH_TOL))
    likeliest = max(mixtures, key=lambda mixture: probabilities @ mixture.logpdf(training))
    return softmax(likeliest.joint(standard), axis=0)


def _slabs(points: Floats, count: int) -> Floats:
    """Equal slabs across the longest axis. Every cluster has a little of every row."""
    centre, scales = standardiser(points)
    standard = (points - centre) / scales
    longest = np.linalg.eigh(standard.T @ standard)[1][:, -1]
    labels = (standard @ longest).argsort().argsort() * count // len(points)
    return (1 - OVERLAP) * np.eye(count)[:, labels] + OVERLAP / count
