"""Seeded samples. A smaller one is the start of a larger one."""

import numpy as np

BLOCK = 1 << 16  # rows transformed at once, so that making a sample takes no memory beyond it


def gaussian(n, d=2, rho=0.5, dtype="float64", order="C"):
    """Unit variances and equal correlations."""
    rng, X = np.random.default_rng(0), np.empty((n, d), dtype, order)
    root = np.linalg.cholesky(rho + (1 - rho) * np.eye(d))
    for start in range(0, n, BLOCK):
        block = X[start : start + BLOCK]
        block[:] = rng.standard_normal(block.shape) @ root.T
    return X


def skewed(n, d=2):
    """Log-normal, like losses or prices: a dense corner and a long, nearly empty tail."""
    return np.exp(gaussian(n, d))


def gamma(n, d=2):
    """Sums of a gamma variable for each column and a shared one: skewed, and log-concave."""
    terms = np.random.default_rng(0).gamma(2.0, size=(n, d + 1))
    return terms[:, :d] + terms[:, d:]


def heavy(n, d=2):
    """Student's t with 3 degrees of freedom, which has none of the shapes."""
    return gaussian(n, d) / np.sqrt(np.random.default_rng(1).chisquare(3, (n, 1)) / 3)


def weak(n, d=2):
    """A Gaussian with correlations of −0.1: just outside MTP2, so that nearly every cut binds."""
    return gaussian(n, d, rho=-0.1)


def importance(n, d=2):
    """Points and importance weights, which span many orders of magnitude."""
    X = 3 * gaussian(n, d)
    return X, np.exp(-4 / 9 * np.einsum("ij,ij->i", X, X))


def responsibilities(n, d=2):
    """Two distant clusters, and weights that all but drop one, as a mixture's EM step has."""
    X = gaussian(n, d)
    X[1::2] += 20
    return X, np.exp(-np.logaddexp(0, np.minimum(40 / 3 * (X.sum(axis=1) - 10 * d), 700)))


def uneven(n, d=2):
    """Strongly correlated columns, each on a scale 100 times the last."""
    return gaussian(n, d, rho=0.9) * 100.0 ** np.arange(d)


def rounded(n, d=2):
    """A Gaussian sample with one decimal."""
    return gaussian(n, d).round(1)


def clusters(n, d=2):
    """Three Gaussian clusters that touch."""
    return gaussian(n, d) + 3 * np.eye(3, d)[np.arange(n) % 3]


def binary(n, d):
    """The signs of a Gaussian sample."""
    return (gaussian(n, d) > 0).astype(float)


def three_points(d):
    """Coordinates from 0 to 2 and no two columns a constant apart, for d up to 8."""
    return np.indices((1, 3, 3), dtype=float).reshape(3, -1)[:, 1 : d + 1]


def bowl(n, d=2):
    """Points, and noisy concave heights over them."""
    points = gaussian(n, d)
    return points, 0.01 * np.random.default_rng(1).random(n) - (points**2).sum(1) / 2
