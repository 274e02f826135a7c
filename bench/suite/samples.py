"""Seeded samples. A smaller one is the start of a larger one."""

import numpy as np

BLOCK = 1 << 16  # rows transformed at once, so that making a sample takes no memory beyond it


def gaussian(n, d=2, rho=0.5):
    """Unit variances and equal correlations."""
    X = np.random.default_rng(0).standard_normal((n, d))
    root = np.linalg.cholesky(rho + (1 - rho) * np.eye(d))
    for start in range(0, n, BLOCK):
        X[start : start + BLOCK] = X[start : start + BLOCK] @ root.T
    return X


def skewed(n, d=2):
    """Log-normal, like losses or prices: a dense corner and a long, nearly empty tail."""
    return np.exp(gaussian(n, d))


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
