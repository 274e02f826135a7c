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


def small(path=None):
    """55 standard Gaussian points, as in the paper's example, or else a CSV with a header."""
    if path is None:
        return gaussian(55, rho=0)
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def binary(n, d):
    """The signs of a Gaussian sample."""
    return (gaussian(n, d) > 0).astype(float)


def three_points(d):
    """Coordinates from 0 to 2 and no two columns a constant apart, for d up to 8."""
    return np.indices((1, 3, 3), dtype=float).reshape(3, -1)[:, 1 : d + 1]
